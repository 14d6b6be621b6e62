"""The null scenarios that give a design's type I error."""

from collections.abc import Sequence

from ptw.numerics.moments import Figure
from ptw.planning.claims import binding
from ptw.planning.rows import but_truth
from ptw.report.words import grouped
from ptw.results.verdicts import Verdict
from ptw.scenario.model import Scenario


class Errors:
    """A design's type I error, from the scenarios that differ only in the true outcomes."""

    def __init__(self, verdicts: Sequence[Verdict]) -> None:
        keys = {verdict.scenario.number: but_truth(verdict.scenario) for verdict in verdicts}
        # A false claim of harm alone says nothing of the error that goes with the power.
        nulls = (verdict for verdict in verdicts if verdict.error and verdict.some_null)
        erring = grouped(nulls, lambda verdict: keys[verdict.scenario.number])
        self._alike = {number: erring.get(key, []) for number, key in keys.items()}
        self._overruled = {
            verdict.scenario.number: erring.get(but_truth(twin), [])
            for verdict in verdicts
            if (twin := binding(verdict.scenario)) is not verdict.scenario
        }

    def overruled(self, scenario: Scenario) -> list[Verdict]:
        """The nulls that leave out its stops that are not binding, as a plan's do."""
        return self._overruled.get(scenario.number, [])

    def nulls(self, scenario: Scenario) -> list[Verdict]:
        return self._alike[scenario.number] + self.overruled(scenario)

    def largest(self, scenario: Scenario) -> Figure | None:
        errors = (verdict.error for verdict in self.nulls(scenario) if verdict.error)
        return max(errors, key=lambda figure: figure.estimate, default=None)
