"""The null scenarios that give a design's type I error."""

from collections.abc import Sequence

from ptw.numerics.moments import Figure
from ptw.planning.claims import without_nonbinding_stops
from ptw.planning.rows import key_without_truth
from ptw.reports.sequences import grouped
from ptw.results.verdicts import Verdict
from ptw.scenario.scenario import Scenario


class NullScenarios:
    """This matches each scenario with the null ones that differ only in the true outcomes."""

    def __init__(self, verdicts: Sequence[Verdict]) -> None:
        settings = {
            verdict.scenario.number: key_without_truth(verdict.scenario) for verdict in verdicts
        }
        # A false claim of harm alone says nothing of the error that goes with the power.
        nulls = [verdict for verdict in verdicts if verdict.error and verdict.some_null]
        by_setting = grouped(nulls, lambda verdict: settings[verdict.scenario.number])
        self._same_design: dict[int, list[Verdict]] = {}
        self._binding_only: dict[int, list[Verdict]] = {}
        for verdict in verdicts:
            number = verdict.scenario.number
            self._same_design[number] = by_setting.get(settings[number], [])
            binding_design = without_nonbinding_stops(verdict.scenario)
            if binding_design is not verdict.scenario:
                self._binding_only[number] = by_setting.get(key_without_truth(binding_design), [])

    def binding_only(self, scenario: Scenario) -> list[Verdict]:
        """Return the scenario's nulls that leave out its non-binding stops, as a plan's do."""
        return self._binding_only.get(scenario.number, [])

    def matching(self, scenario: Scenario) -> list[Verdict]:
        """Return all of the scenario's nulls, with or without its non-binding stops."""
        return self._same_design[scenario.number] + self.binding_only(scenario)

    def largest_error(self, scenario: Scenario) -> Figure | None:
        """Return the largest type I error among the scenario's nulls, or None if it has none."""
        errors = [verdict.error for verdict in self.matching(scenario) if verdict.error]
        return max(errors, key=lambda figure: figure.estimate, default=None)
