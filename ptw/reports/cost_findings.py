"""The findings on what patients lose, told so that a trial gains nothing by being small."""

from ptw.numerics.moments import Figure
from ptw.reports.conventional_design import ConventionalDesign
from ptw.reports.findings_column import FindingsColumn
from ptw.reports.measure import HORIZON_REGRET, REGRET_PER_100, Measure
from ptw.reports.names import regret_definition
from ptw.reports.outline import Outline
from ptw.results.overview import failures_are
from ptw.scenario.scenario import Scenario


class CostFindings:
    """This gives the findings' columns and notes on failures, events and regret."""

    def __init__(self, outline: Outline, rows: list[Scenario]) -> None:
        self._outline = outline
        self._rows = rows
        self._conventional = ConventionalDesign(outline)
        #: Whether any row is compared with the conventional design.
        self._compared = any(map(self._conventional.counterpart, rows))
        self._any_cost = any(figure and figure.estimate for figure in self._figures(outline.cost))
        label = outline.cost.label.lower()
        #: The cost as a heading names it, such as "failures".
        self._noun = label.removeprefix("expected ")
        #: The cost as a sentence names it, such as "expected number of failures".
        self._phrase = label.replace("expected", "expected number of")

    def columns(self) -> list[FindingsColumn]:
        """Return the columns of the fair cost, and then those of the cost within the trial."""
        if not self._any_cost:
            return []
        fair_cost = self._outline.fair_cost
        # This column matters also where only some of the scenarios have a horizon.
        horizon = FindingsColumn(HORIZON_REGRET.label, self._figures(HORIZON_REGRET))
        if fair_cost == self._outline.cost:
            return [horizon, *self._enrolled_columns()]
        if fair_cost == REGRET_PER_100:
            return [horizon, *self._per_100_columns(), *self._enrolled_columns()]
        return [*self._horizon_columns(), *self._enrolled_columns()]

    def _figures(self, measure: Measure) -> list[Figure | None]:
        return [self._outline.measure(scenario, measure) for scenario in self._rows]

    def _value_column(self, measure: Measure, heading: str, subject: str) -> FindingsColumn:
        """Return a measure's own values. They get a sentence only if there is no change to tell."""
        if self._compared:
            return FindingsColumn(heading, self._figures(measure))
        return FindingsColumn(heading, self._figures(measure), f"the {subject}")

    def _change_column(self, measure: Measure, heading: str, subject: str) -> FindingsColumn:
        """Return a measure's changes from the conventional design."""
        name = self._conventional.name
        return FindingsColumn(
            f"Change in {heading} from “{name}”",
            [self._conventional.change(scenario, measure)[0] for scenario in self._rows],
            f"against “{name}”, the change in the {subject}",
            signed=True,
        )

    def _enrolled_columns(self) -> list[FindingsColumn]:
        """Return the cost among the patients enrolled, and its change."""
        outline = self._outline
        cost = outline.cost
        stops = len(outline.designs) > 1 and any(scenario.stopping for scenario in self._rows)
        among = " among those enrolled" if outline.fair_cost != cost or stops else ""
        values = self._value_column(cost, cost.label + among, self._phrase + among)
        changes = self._change_column(cost, self._noun + among, self._phrase + among)
        if outline.sizes_differ:
            # A cost misleads without the sizes, so only a sentence that has both compares costs.
            asides = [self._size_aside(scenario) for scenario in self._rows]
            return [values._replace(subject=""), changes._replace(heading="", asides=asides)]
        return [values, changes]

    def _size_aside(self, scenario: Scenario) -> str:
        """Say how many more or fewer patients than the conventional design the scenario has."""
        change, _ = self._conventional.change(scenario, Measure("", "sample_size"))
        if not change or abs(change.estimate) < 0.05:
            return ""
        count = f"{abs(change.estimate):,.1f}".removesuffix(".0")
        direction = "more" if change.estimate > 0 else "fewer"
        patients = "patient" if count == "1" else "patients"
        return f", which enrols {count} {direction} {patients}"

    def _per_100_columns(self) -> list[FindingsColumn]:
        subject = "regret per 100 patients enrolled"
        return [
            self._value_column(REGRET_PER_100, REGRET_PER_100.label, subject),
            self._change_column(REGRET_PER_100, "regret per 100 patients", subject),
        ]

    def _horizon_columns(self) -> list[FindingsColumn]:
        """Return the regret over the horizon, and its change, as one in failures if it is that."""
        horizons = {scenario.trial.horizon or 0 for scenario in self._rows}
        if len(horizons) == 1:
            everyone = f"all {horizons.pop():,} patients of the horizon"
        else:
            everyone = "all the patients of the horizon"
        heading = "regret over the horizon"
        subject = f"regret of {everyone}"
        values = self._value_column(HORIZON_REGRET, HORIZON_REGRET.label, subject)
        if all(map(_regret_tracks_failures, self._rows)):
            heading = f"{self._noun} over the horizon"
        # The sentence speaks only of the base cases.
        if all(_regret_tracks_failures(case.alternative) for case in self._outline.base_cases):
            subject = f"{self._phrase} among {everyone}"
        return [values, self._change_column(HORIZON_REGRET, heading, subject)]

    def notes(self) -> list[str]:
        """Return the sentences of small print that explain the columns."""
        outline = self._outline
        shown = {outline.cost, outline.fair_cost} if self._any_cost else set()
        notes = []
        all_null = all(outline.verdict(scenario).null for scenario in self._rows)
        if any("regret" in measure.metric for measure in shown) and not all_null:
            notes.append(f"Regret is {regret_definition(self._rows)}.")
        if HORIZON_REGRET in shown:
            notes += self._horizon_notes()
        if REGRET_PER_100 in shown:
            errors = "" if outline.exact else ", and its errors are upper bounds"
            notes.append(
                f"Per 100 patients, it is divided by the expected number enrolled{errors}."
            )
        if self._compared:
            notes.append(
                f"“{self._conventional.name}” is taken as the conventional design, since its "
                "allocation ignores the responses."
            )
            if self._any_cost and not outline.exact:
                notes.append(self._change_error_note(shown))
        return notes

    def _horizon_notes(self) -> list[str]:
        notes = [
            "Over the horizon, it also counts the patients after the trial, who get the arm "
            "that it selects."
        ]
        tracks = [_regret_tracks_failures(scenario) for scenario in self._rows]
        if self._compared and any(tracks):
            proviso = "" if all(tracks) else ", where there is no trend or selection bias"
            failures = failures_are(self._rows)
            notes.append(
                f"A change in it is the change in the {failures} expected of all{proviso}."
            )
        return notes

    def _change_error_note(self, shown: set[Measure]) -> str:
        changes = (
            self._conventional.change(scenario, measure)
            for scenario in self._rows
            for measure in shown - {REGRET_PER_100}
        )
        which = "Any other" if REGRET_PER_100 in shown else "A"
        if any(is_bound for _, is_bound in changes):
            return f"{which} change's error is an upper bound."
        return f"{which} change's error is paired: the designs meet the same simulated patients."


def _regret_tracks_failures(scenario: Scenario) -> bool:
    """Return whether a change in regret equals the change in failures.

    It does if the best arm's risk is the same in any trial: with no trend or selection bias.
    """
    trial = scenario.trial
    risks_move = trial.selection_bias or (trial.trend and trial.trend.size)
    return scenario.outcome.cost == "failures" and not risks_move
