"""The conventional design, which the other designs' figures are compared with."""

import json
from typing import NamedTuple

from ptw.numerics.moments import Figure
from ptw.reports.measure import Measure
from ptw.reports.outline import Outline
from ptw.reports.sequences import grouped
from ptw.scenario.scenario import Scenario

#: These keys set only a run's precision.
_PRECISION_KEYS = ("seed", "replications")
#: A design may choose these keys for itself.
_DESIGN_KEYS = (
    "design",
    "patients",
    "events",
    "follow_up",
    "max_follow_up",
    "analysis",
    "stopping",
)


class _Pairing(NamedTuple):
    """A run pairs a scenario's trials with those of a reference, to estimate their difference."""

    #: The reference scenario's number.
    reference: int
    #: The Monte Carlo error of the difference.
    error: float


class ConventionalDesign:
    """This is the first design whose allocation ignores the responses.

    A design of fixed size is preferred to one that can stop early.
    """

    def __init__(self, outline: Outline) -> None:
        self._outline = outline
        scenarios = _conventional_scenarios(outline)
        #: None if the run has no such design.
        self.name = scenarios[0].name if scenarios else None
        self._by_world = grouped(scenarios, _world)
        self._swept_keys = outline.differing_keys(scenarios)
        #: By scenario number and metric.
        self._pairings = {
            (index + 1, figure.metric): _Pairing(reference + 1, figure.mcse)
            for index, reference, figure in outline.run.differences
            if not figure.treatment
        }

    def counterpart(self, scenario: Scenario) -> Scenario | None:
        """Return the one conventional scenario with the same world and swept values, if any."""
        if scenario.name == self.name:
            return None
        matches = [
            candidate
            for candidate in self._by_world.get(_world(scenario), ())
            if all(candidate.value(key) == scenario.value(key) for key in self._swept_keys)
        ]
        return matches[0] if len(matches) == 1 else None

    def change(self, scenario: Scenario, measure: Measure) -> tuple[Figure | None, bool]:
        """Return the figure minus its counterpart's, and whether the error is only a bound."""
        counterpart = self.counterpart(scenario)
        if counterpart is None:
            return None, False
        own = self._outline.measure(scenario, measure)
        conventional = self._outline.measure(counterpart, measure)
        if own is None or conventional is None:
            return None, False
        # The designs share their random numbers, so only a sum is sure to bound the error.
        error = own.mcse + conventional.mcse
        is_bound = True
        first = self._pairing(scenario, measure)
        second = self._pairing(counterpart, measure)
        if first.reference == second.reference:
            if first.reference in (scenario.number, counterpart.number):
                error = first.error + second.error
                is_bound = False
            else:  # each was paired with a third scenario
                error = min(error, first.error + second.error)
        difference = round(own.estimate - conventional.estimate, 9)
        return own._replace(estimate=difference, mcse=error), is_bound and error > 0

    def _pairing(self, scenario: Scenario, measure: Measure) -> _Pairing:
        """Return the scenario's pairing. One that has none is its own reference, with no error."""
        return self._pairings.get((scenario.number, measure.metric), _Pairing(scenario.number, 0.0))


def _conventional_scenarios(outline: Outline) -> list[Scenario]:
    """Return the conventional design's scenarios, or none if the run has no such design."""
    non_adaptive = [
        scenarios
        for scenarios in outline.designs.values()
        if not any(scenario.rule.adaptive for scenario in scenarios)
        and not all(outline.verdict(scenario).null for scenario in scenarios)
    ]
    for scenarios in non_adaptive:
        if not any(scenario.stopping for scenario in scenarios):
            return scenarios
    return non_adaptive[0] if non_adaptive else []


def _world(scenario: Scenario) -> str:
    """Return a text that is equal for scenarios whose patients and outcomes are alike."""
    keys = {
        key: value
        for key, value in scenario.resolved.items()
        if key not in _PRECISION_KEYS and key not in _DESIGN_KEYS
    }
    return json.dumps(keys, sort_keys=True, default=str)
