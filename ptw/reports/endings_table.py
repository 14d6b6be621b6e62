"""A table of which arm wins and how large the trial is, for designs that can stop early."""

from ptw.numerics.moments import Figure
from ptw.reports.outline import Outline
from ptw.reports.text import NO_FIGURE
from ptw.scenario.scenario import Scenario

_SIZE_QUANTILES = {
    "sample_size_q05": "Size: 5%",
    "sample_size_q25": "Size: 25%",
    "sample_size_q50": "Size: median",
    "sample_size_q75": "Size: 75%",
    "sample_size_q95": "Size: 95%",
}

#: Under each heading is a figure for each scenario.
_FiguresByHeading = dict[str, list[Figure | None]]


def endings(outline: Outline) -> tuple[list[list[str]], str]:
    """Return the table's rows and its note. There are no rows if no design can stop early."""
    scenarios = [
        scenario
        for scenario in outline.scenarios
        if scenario.stopping and outline.figure(scenario, "sample_size_q50")
    ]
    if not scenarios:
        return [], ""
    probabilities = _wins(outline, scenarios)
    notes = []
    if probabilities:
        notes.append("An arm wins if the stopping rule ends the trial with it as the winner.")
    reversals = [outline.figure(scenario, "reversed") for scenario in scenarios]
    if any(reversals):
        probabilities["Reversed"] = reversals
        notes.append(
            "“Reversed” is the probability of a stop for success that is no longer past its bound "
            "once the pending responses are in."
        )
    notes.append("The sizes are quantiles of the patients enrolled.")
    errors = [
        figure.mcse
        for column in probabilities.values()
        for figure in column
        if figure and figure.mcse > 0
    ]
    if errors:
        notes.append(f"A probability's Monte Carlo error is at most {max(errors):.2g}.")

    rows = [[*outline.key_header(), *probabilities, *_SIZE_QUANTILES.values()]]
    for index, scenario in enumerate(scenarios):
        cells = outline.key_cells(scenario)
        cells += [_cell(column[index], ".4f") for column in probabilities.values()]
        cells += [_cell(outline.figure(scenario, metric), ",.0f") for metric in _SIZE_QUANTILES]
        rows.append(cells)
    return rows, " ".join(notes)


def _wins(outline: Outline, scenarios: list[Scenario]) -> _FiguresByHeading:
    """Return the probabilities of winning, for each arm that ever wins."""
    columns = {}
    for arm in dict.fromkeys(name for scenario in scenarios for name in scenario.names):
        figures = [outline.figure(scenario, "won", arm) for scenario in scenarios]
        if any(figure and figure.estimate for figure in figures):
            columns[f"“{arm}” wins"] = figures
    return columns


def _cell(figure: Figure | None, number_format: str) -> str:
    return format(figure.estimate, number_format) if figure else NO_FIGURE
