"""What happens at each look, in a table for each scenario."""

import math
from typing import NamedTuple

from ptw.reports.outline import Outline
from ptw.reports.page import PageItem, ReportTable
from ptw.reports.selection import representative, selection_caption
from ptw.reports.sequences import grouped
from ptw.reports.text import NO_FIGURE, join_nonempty
from ptw.results.names import LOOKS
from ptw.results.overview import timed
from ptw.scenario.scenario import Scenario

_MOST_TABLES = 12
_MOST_ROWS = 20
#: Each of these can happen only once in a trial, so its probabilities add up over the looks.
_STOPS = {
    "stopped_success": "Ends with a winner",
    "stopped_futility": "Ends for futility",
    "stopped_harm": "Ends for harm",
    "stopped_equivalence": "Ends for equivalence",
    "ended_with_graduate": "Ends with a graduate",
    "undecided": "Ends undecided",
    "enrolment_stopped": "Stops enrolment",
    "dropped": "Drops",
    "promoted": "Promotes",
    "graduated": "Graduates",
}

#: A scenario's estimates, by metric and treatment, and then by look.
_LookEstimates = dict[tuple[str, str], dict[int, float]]


class _LookColumn(NamedTuple):
    heading: str
    by_look: dict[int, float]
    number_format: str

    def at(self, look: int) -> str:
        """Write the value at one look."""
        return self._text(self.by_look.get(look, math.nan))

    def total(self, looks: list[int]) -> str:
        """Write the sum of the values at several looks."""
        return self._text(sum(self.by_look.get(look, 0) for look in looks))

    def _text(self, value: float) -> str:
        # Adding zero turns -0.0 into 0.0.
        return NO_FIGURE if math.isnan(value) else format(value + 0.0, self.number_format)


def looks_tables(outline: Outline) -> list[PageItem]:
    """Return a paragraph on how to read the tables, and then the tables."""
    run = outline.run
    if not run.writes_looks:
        return []
    with_looks = [scenario for scenario in outline.scenarios if run.looks[scenario.number - 1]]
    shown = representative(outline, with_looks, _MOST_TABLES)
    tables = [
        ReportTable(_rows(outline, scenario), caption=join_nonempty(": ", ["By look", title]))
        for scenario, title in zip(shown, outline.titles(shown, ", "), strict=True)
    ]
    notes = [
        "In a table by look, “Reached” and each way to end or leave is a probability among all "
        "trials. The rest are means in the trials that hold the look. The last look is the end of "
        "the trial."
    ]
    if any("–" in row[0] for table in tables for row in table.rows):
        notes.append("A row of several looks adds up their stops, and gives the means at its last.")
    errors = [
        figure.mcse
        for scenario in shown
        for _, figure in run.looks[scenario.number - 1]
        if figure.metric in _STOPS and figure.mcse > 0
    ]
    if errors:
        notes.append(f"At any one look, a stop's Monte Carlo error is at most {max(errors):.2g}.")
    if len(shown) < len(with_looks):
        notes.append(selection_caption(outline, shown))
    notes.append(f"{LOOKS} has it all.")
    return [" ".join(notes), *tables]


def _rows(outline: Outline, scenario: Scenario) -> list[list[str]]:
    """Return the header and the rows. If there are many looks, each row covers several."""
    figures = outline.run.looks[scenario.number - 1]
    looks = sorted({look for look, _ in figures})
    estimates: _LookEstimates = {}
    for look, figure in figures:
        estimates.setdefault((figure.metric, figure.treatment), {})[look] = figure.estimate
    reached = _LookColumn("Reached", estimates.get(("reached", ""), {}), ".4f")
    means = _mean_columns(outline, scenario, estimates) + _bound_columns(estimates)
    stops = _stop_columns(estimates)

    rows = [["Look", *(column.heading for column in [reached, *means, *stops])]]
    looks_per_row = math.ceil(len(looks) / _MOST_ROWS)
    for start in range(0, len(looks), looks_per_row):
        covered = looks[start : start + looks_per_row]
        first, last = covered[0], covered[-1]
        cells = [str(first) if first == last else f"{first}–{last}", reached.at(first)]
        cells += [column.at(last) for column in means]
        cells += [column.total(covered) for column in stops]
        rows.append(cells)
    return rows


def _mean_columns(
    outline: Outline, scenario: Scenario, estimates: _LookEstimates
) -> list[_LookColumn]:
    columns = [_LookColumn("Patients", estimates.get(("patients", ""), {}), ",.1f")]
    if timed(scenario):
        columns.append(_LookColumn("Time", estimates.get(("time", ""), {}), ",.1f"))
    arm = scenario.names[outline.featured_arm(scenario)]
    columns.append(_LookColumn(f"Share on “{arm}”", estimates.get(("allocation", arm), {}), ".3f"))
    return columns


def _bound_columns(estimates: _LookEstimates) -> list[_LookColumn]:
    """Return the stopping bounds. A decision's constant bound is left to its description."""
    bounds = [(metric, treatment) for metric, treatment in estimates if "bound" in metric]
    columns = []
    for same_metric in grouped(bounds, lambda name: name[0]).values():
        for metric, treatment in same_metric:
            by_look = estimates[metric, treatment]
            distinct = {f"{value:.5g}" for value in by_look.values() if not math.isnan(value)}
            if metric in ("bound", "futility_bound") or len(distinct) > 1:
                label = metric.replace("bound.", "bound of decision ").replace("_", " ")
                columns.append(
                    _LookColumn(_heading(label.capitalize(), treatment), by_look, "#.5g")
                )
    return columns


def _stop_columns(estimates: _LookEstimates) -> list[_LookColumn]:
    """Return a column for each way to end or to leave that ever happens."""
    return [
        _LookColumn(_heading(label, treatment), by_look, ".4f")
        for stop, label in _STOPS.items()
        for (metric, treatment), by_look in estimates.items()
        if metric == stop and any(by_look.values())
    ]


def _heading(label: str, treatment: str) -> str:
    return f"{label} “{treatment}”" if treatment else label
