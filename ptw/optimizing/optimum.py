"""What the search of one design found."""

from dataclasses import dataclass
from typing import Any

from ptw.numerics.moments import Figure
from ptw.optimizing.candidates import EXACT, Candidate, SearchOutcome
from ptw.optimizing.design_space import DesignSpace
from ptw.optimizing.goals import Goal, Goals
from ptw.optimizing.grid import ParameterAxis

#: A value is at the end of a fine range if it is within this share of the range from it.
_NEAR_THE_END = 0.02


@dataclass(frozen=True)
class Optimum:
    """An optimum is one design's best candidate, or the nearest to meeting the constraints."""

    space: DesignSpace
    goals: Goals
    outcome: SearchOutcome
    #: Whether the design suits the lattice, but was simulated since the budget did not.
    too_slow_for_exact: bool

    @property
    def name(self) -> str:
        return self.space.name

    @property
    def answer(self) -> Candidate:
        return self.outcome.answer

    @property
    def values(self) -> dict[str, Any]:
        """Return each parameter's value in the answer, by its name."""
        return self.space.grid.values(self.answer.point)

    @property
    def searched(self) -> bool:
        return self.space.grid.count > 1

    @property
    def exact(self) -> bool:
        return self.answer.method == EXACT

    @property
    def meets(self) -> bool:
        """Say whether the answer's own figures meet every constraint."""
        return bool(self.goals.holds(self.answer.figures).all())

    def worst(self, goal: Goal, candidate: Candidate) -> tuple[Figure, str]:
        """Return a candidate's figure for a goal, and for a constraint the truth of its worst."""
        column = self.goals.worst_column(goal, candidate.figures)
        estimate = float(candidate.figures[column])
        figure = Figure(goal.metric, goal.treatment, estimate, float(candidate.errors[column]))
        return figure, self.goals.truth_of(column) if column else ""

    def missed(self) -> list[Goal]:
        """Return the goals whose figures the answer lacks, and the constraints that it fails."""
        goals = self.goals
        holds = goals.holds(self.answer.figures)
        every_goal = (goals.objective, *goals.constraints)
        return [goal for goal in every_goal if not holds[goals.columns_of(goal)].all()]

    def end_of_range(self, axis: ParameterAxis) -> str:
        """Return "lower" or "upper" if the answer is at that end of a range of several values."""
        if axis.positions is None or len(axis) < 3:
            return ""
        position = axis.positions[axis.values.index(self.values[axis.name])]
        if position < _NEAR_THE_END:
            return "lower"
        return "upper" if position > 1 - _NEAR_THE_END else ""
