"""The findings on what patients lose, told so that a trial gains nothing by being small."""

from ptw.numerics.moments import Figure
from ptw.report.matching import Conventional
from ptw.report.names import regret_words
from ptw.report.outline import PER_100, TOTAL, Measure, Outline
from ptw.report.sentences import Column
from ptw.report.words import listed
from ptw.results.overview import failures_are
from ptw.scenario.model import Scenario


def _steady(scenario: Scenario) -> bool:
    """Whether a change in regret is one in failures: the best arm does as well in any trial."""
    trial = scenario.trial
    moved = trial.selection_bias or (trial.trend and trial.trend.size)
    return scenario.outcome.cost == "failures" and not moved


class Costs:
    def __init__(self, outline: Outline, rows: list[Scenario]) -> None:
        self._outline, self._rows, self._conventional = outline, rows, Conventional(outline)
        self._compared = any(map(self._conventional.twin, rows))
        self._costly = any(f and f.estimate for f in self._each(outline.cost))
        horizons = {scenario.trial.horizon or 0 for scenario in rows}
        self._everyone = f"all {listed(f'{h:,}' for h in horizons)} patients of the horizon"
        if len(horizons) > 1:
            self._everyone = "all the patients of the horizon"
        self._steady = all(map(_steady, rows))

    def _each(self, measure: Measure) -> list[Figure | None]:
        return [self._outline.measure(scenario, measure) for scenario in self._rows]

    def _change(self, measure: Measure, heading: str, subject: str) -> Column:
        name = self._conventional.name
        return Column(
            f"Change in {heading} from “{name}”",
            [self._conventional.change(scenario, measure)[0] for scenario in self._rows],
            f"against “{name}”, the change in the {subject}",
            "+",
        )

    def _fewer(self, scenario: Scenario) -> str:
        change, _ = self._conventional.change(scenario, Measure("", "sample_size"))
        if not change or abs(change.estimate) < 0.05:
            return ""
        count = f"{abs(change.estimate):,.1f}".removesuffix(".0")
        more = "more" if change.estimate > 0 else "fewer"
        return f", which enrols {count} {more} patient{'s' * (count != '1')}"

    def columns(self) -> list[Column]:
        if not self._costly:
            return []
        outline, alone = self._outline, not self._compared
        cost, fair = outline.cost, outline.fair
        noun = cost.label.lower().removeprefix("expected ")
        counted = cost.label.lower().replace("expected", "expected number of")
        stops = len(outline.designs) > 1 and any(scenario.stopping for scenario in self._rows)
        enrolled = " among those enrolled" * (fair != cost or stops)
        said = f"the {counted}{enrolled}" * (alone and not outline.uneven)
        own = Column(cost.label + enrolled, self._each(cost), said)
        change = self._change(cost, noun + enrolled, counted + enrolled)
        if outline.uneven:  # in a table, it would be read without the sizes
            change = change._replace(heading="", asides=[*map(self._fewer, self._rows)])
        total = Column(TOTAL.label, self._each(TOTAL))  # where only some have a horizon
        if fair == cost:
            return [total, own, change]
        if fair == PER_100:
            heading, subject = "regret per 100 patients", "regret per 100 patients enrolled"
            first = [total, Column(fair.label, self._each(fair), f"the {subject}" * alone)]
        else:
            heading, subject = "regret over the horizon", f"regret of {self._everyone}"
            first = [total._replace(subject=f"the {subject}" * alone)]
            if self._steady:
                heading = f"{noun} over the horizon"
            if all(map(_steady, outline.hoped)):  # the sentence speaks only of these
                subject = f"{counted} among {self._everyone}"
        return [*first, self._change(fair, heading, subject), own, change]

    def notes(self) -> list[str]:
        outline, rows, conventional = self._outline, self._rows, self._conventional
        shown = {outline.cost, outline.fair} if self._costly else set()
        regret = any("regret" in measure.metric for measure in shown)
        changes = (conventional.change(s, m) for s in rows for m in shown - {PER_100})
        error = "paired: the designs meet the same simulated patients"
        if any(bound for _, bound in changes):
            error = "an upper bound"
        return [
            f"Regret is {regret_words(rows)}."
            * (regret and not all(outline.verdict(s).null for s in rows)),
            (
                "Over the horizon, it also counts the patients after the trial, who get the arm "
                "that it selects."
                + (
                    f" A change in it is the change in the {failures_are(rows)} expected of all"
                    + ", where there is no trend or selection bias" * (not self._steady)
                    + "."
                )
                * (self._compared and any(map(_steady, rows)))
            )
            * (TOTAL in shown),
            (
                "Per 100 patients, it is divided by the expected number enrolled"
                + ", and its errors are upper bounds" * (not outline.exact)
                + "."
            )
            * (PER_100 in shown),
            f"“{conventional.name}” is taken as the conventional design, since its allocation "
            "ignores the responses." * self._compared,
            f"{'Any other' if PER_100 in shown else 'A'} change's error is {error}."
            * (self._compared and self._costly and not outline.exact),
        ]
