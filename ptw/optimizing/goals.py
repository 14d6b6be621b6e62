"""The objective and the constraints of a search, and the figures that they read.

A candidate's figures are kept as a row. Its first column is the objective, and then each
constraint has a column for each of the truths under which it must hold.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey, as_percent, suggest
from ptw.numerics.moments import Figure
from ptw.optimizing.keys import OptimizeKeys
from ptw.planning.claims import without_nonbinding_stops
from ptw.planning.evaluator import Evaluation
from ptw.results.glossary import METRICS, entry
from ptw.results.wanted import Wanted
from ptw.scenario.scenario import Scenario

#: These are type I errors, which must hold even if a stop that is not binding is overruled.
TYPE_I_ERRORS = ("false_rejection", "worst_error")
#: An exact figure may pass its limit by this share, through rounding alone.
_ROUNDING = 1e-12


class Goal(NamedTuple):
    """A goal is the objective, or one side of a requirement."""

    #: Its key in the file.
    key: str
    metric: str
    treatment: str
    #: 1 if lower is better, and −1 if higher is.
    sign: int
    #: The places of its truths among a design's scenarios.
    truths: tuple[int, ...]
    #: The objective has none.
    limit: float = math.nan

    @property
    def name(self) -> str:
        return f"{self.metric}.{self.treatment}" if self.treatment else self.metric

    @property
    def limit_words(self) -> str:
        return f"at {'most' if self.sign > 0 else 'least'} {self.limit:g}"


class TruthRun(NamedTuple):
    """This is one of the runs that a candidate needs."""

    truth: int
    #: Whether the stops that are not binding are left out.
    binding_only: bool

    def scenario(self, scenarios: Sequence[Scenario]) -> Scenario:
        scenario = scenarios[self.truth]
        return without_nonbinding_stops(scenario) if self.binding_only else scenario


class Goals:
    """These are the goals of one design, given its scenarios at any point and their labels."""

    def __init__(
        self, keys: OptimizeKeys, scenarios: Sequence[Scenario], labels: list[str]
    ) -> None:
        self.truth_labels = labels
        self.objective = _objective(keys, scenarios)
        self.constraints = _constraints(keys, scenarios)
        goals = [self.objective, *self.constraints]
        self.wanted = Wanted(tuple(goal.metric for goal in goals))
        self._has_nonbinding_stops = without_nonbinding_stops(scenarios[0]) is not scenarios[0]
        self.runs = sorted({self._run(goal, truth) for goal in goals for truth in goal.truths})
        #: Each column's goal, and the places of the runs that it is the mean of.
        self.columns = [(self.objective, self._run_places(self.objective, self.objective.truths))]
        for goal in self.constraints:
            self.columns += [(goal, self._run_places(goal, [truth])) for truth in goal.truths]
        self.signs = np.array([goal.sign for goal, _ in self.columns])
        self.limits = np.array([goal.limit for goal, _ in self.columns])

    def _run(self, goal: Goal, truth: int) -> TruthRun:
        is_error = goal.metric.partition(".")[0] in TYPE_I_ERRORS  # of the trial, or of a level
        return TruthRun(truth, self._has_nonbinding_stops and is_error)

    def _run_places(self, goal: Goal, truths: Sequence[int]) -> list[int]:
        return [self.runs.index(self._run(goal, truth)) for truth in truths]

    def columns_of(self, goal: Goal) -> list[int]:
        return [place for place, (owner, _) in enumerate(self.columns) if owner == goal]

    def read(self, evaluations: Sequence[Evaluation]) -> tuple[Floats, Floats]:
        """Return a row of figures and one of errors, from the `runs`. A missing figure is NaN.

        The truths share their random numbers, so the error of a mean over them is an upper bound.
        """
        missing = Figure("", "", math.nan)
        means = []
        for goal, runs in self.columns:
            name = (goal.metric, goal.treatment)
            figures = [evaluations[run].figures.get(name, missing) for run in runs]
            means.append(np.mean([(figure.estimate, figure.mcse) for figure in figures], axis=0))
        figures_row, errors_row = np.array(means).T
        return figures_row, np.nan_to_num(errors_row)

    def holds(self, figures: Floats, limits: Floats | None = None) -> Array:
        """Return whether each column of some rows is within its limit, and is known."""
        limits = self.limits if limits is None else limits
        beyond = self.signs * (figures - limits) > _ROUNDING * np.abs(limits)
        return np.asarray(~(beyond | np.isnan(figures)))

    def worst_column(self, goal: Goal, figures: Floats) -> int:
        """Return the column of a constraint's truth in which a row is nearest to failing."""
        columns = self.columns_of(goal)
        return columns[int(np.argmax(goal.sign * figures[columns]))]

    def truth_of(self, column: int) -> str:
        _, runs = self.columns[column]
        return self.truth_labels[self.runs[runs[0]].truth]

    def refuse_missing_figures(self, design: str, evaluations: Sequence[Evaluation]) -> None:
        """Refuse a goal whose figure the `runs` of one candidate do not have."""
        for goal, runs in self.columns:
            for run in runs:
                figures = evaluations[run].figures
                if (goal.metric, goal.treatment) not in figures:
                    label = self.truth_labels[self.runs[run].truth]
                    whose = f"{design!r} under {label!r}" if label else repr(design)
                    raise _no_such_figure(goal, whose, list(figures))


def _no_such_figure(goal: Goal, whose: str, known: list[tuple[str, str]]) -> BadKey:
    treatments = [treatment for metric, treatment in known if metric == goal.metric]
    if not treatments:
        return BadKey(
            goal.key,
            f"{whose} has no {goal.metric}; `ptw simulate` lists the metrics that it has",
        )
    key = f"{goal.key.rpartition('.')[0]}.treatment"
    named = [treatment for treatment in treatments if treatment]
    if not named:
        return BadKey(key, f"{goal.metric} is of the whole trial; remove it")
    if not goal.treatment:
        return BadKey(key, f"missing, as each has its own {goal.metric}; {suggest('', named)}")
    fix = suggest(goal.treatment, named)
    return BadKey(key, f"{whose} has no {goal.metric} for {goal.treatment!r}; {fix}")


def _objective(keys: OptimizeKeys, scenarios: Sequence[Scenario]) -> Goal:
    key = "optimize.minimize" if keys.minimize else "optimize.maximize"
    metric = _known_metric(key, keys.minimize or keys.maximize or "")
    truths = _truth_places("optimize.over", keys.over, scenarios)
    return Goal(key, metric, keys.treatment or "", 1 if keys.minimize else -1, truths)


def _constraints(keys: OptimizeKeys, scenarios: Sequence[Scenario]) -> list[Goal]:
    goals = []
    for number, required in enumerate(keys.require, 1):
        table = f"optimize.require.{number}"
        metric = _known_metric(f"{table}.metric", required.metric)
        truths = _truth_places(f"{table}.truth", required.truth, scenarios)
        for sign, limit in ((-1, required.at_least), (1, required.at_most)):
            if limit is None:
                continue
            if limit > 1 and _is_probability(metric):
                side = "at_most" if sign > 0 else "at_least"
                raise BadKey(f"{table}.{side}", f"is a probability; {as_percent(limit)}")
            treatment = required.treatment or ""
            goals.append(Goal(f"{table}.metric", metric, treatment, sign, truths, limit))
    return goals


def _known_metric(key: str, metric: str) -> str:
    if entry(metric) not in METRICS:
        raise BadKey(key, f"no metric is called {metric!r}; {suggest(metric, METRICS)}")
    return metric


def _truth_places(key: str, names: Sequence[str], scenarios: Sequence[Scenario]) -> tuple[int, ...]:
    """Return the places of the scenarios under these truths, or of all if none is named."""
    known = [scenario.truth.name if scenario.truth else "" for scenario in scenarios]
    for name in names:
        if name not in known:
            fix = suggest(name, known) if any(known) else "describe it in a [[truth]] table"
            raise BadKey(key, f"no truth is called {name!r}; {fix}")
    return tuple(place for place, name in enumerate(known) if name in names or not names)


def _is_probability(metric: str) -> bool:
    return metric.startswith("rejection") or METRICS[entry(metric)].startswith("Probability")
