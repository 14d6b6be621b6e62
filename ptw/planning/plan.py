"""One design's plan: what it aims at, what its search found, and the figures that confirm it."""

from dataclasses import dataclass
from typing import NamedTuple

from ptw.numerics.moments import Figure
from ptw.planning.claims import PowerDefinition
from ptw.planning.keys import PlanKeys
from ptw.planning.nulls import NullTruth
from ptw.planning.rate import Rate, highest
from ptw.scenario.scenario import Scenario

#: For each key that was sought: its value, and the Monte Carlo error of that.
FoundValues = dict[str, tuple[float, float]]


class Aim(NamedTuple):
    """An aim is the power that a plan must reach, and the type I error that it must hold."""

    keys: PlanKeys
    power: PowerDefinition
    #: The highest type I error allowed.
    level: float
    #: Whether false claims of benefit and of harm are each allowed half of the level.
    halves: bool

    def error_to_hold(self, error_rates: list[Rate]) -> Rate:
        """Return the rate that must stay within the level, from those of `FalseClaims`."""
        total, *sides = error_rates
        return highest([side.times(2) for side in sides]) if self.halves else total


class SearchResult(NamedTuple):
    """This is a search's answer, before fresh trials have confirmed it."""

    scenario: Scenario
    values: FoundValues
    reached: bool
    notes: list[str]


@dataclass
class Plan:
    """A plan is one design's answer, with its figures from the confirming run."""

    #: The answer as a scenario, with the confirming run's seed and trials.
    scenario: Scenario
    found: FoundValues
    reached: bool
    aim: Aim
    power: Figure
    #: The answer's other figures for the whole trial, by metric.
    figures: dict[str, Figure]
    #: The type I error under each null that was run.
    errors: dict[NullTruth, Figure]
    #: The nulls that were given, or at which the error was held.
    nulls: list[NullTruth]
    #: The null with the highest error over every success probability, if that was sought.
    worst_of_all: NullTruth | None
    exact: bool
    notes: list[str]
    #: The power for the arm that most deserves the claim, whichever arms `power` counts.
    best_power: Figure | None

    @property
    def worst_null(self) -> NullTruth:
        """Return the one of `nulls` with the highest type I error."""
        return max(self.nulls, key=lambda null: self.errors[null].estimate)

    @property
    def whose(self) -> str:
        """Name the arms whose claims the power counts, or "" if there is one comparison."""
        power = self.aim.power
        if power.in_scopes:
            return " or ".join(power.whose(self.scenario))
        arms = power.arms
        comparisons = len(self.scenario.comparisons)
        if comparisons == 1:
            return ""
        if len(arms) == comparisons:
            return "any arm"
        return " or ".join(power.whose(self.scenario))

    def shown(self, null: NullTruth) -> str:
        """Write a null as the user would."""
        return null.text(self.scenario)
