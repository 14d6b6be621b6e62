"""A scenario's results as a grid: a row for each subgroup or domain, and a cell for each arm."""

from collections.abc import Sequence
from typing import NamedTuple

from ptw.numerics.moments import Figure
from ptw.reports.outline import Outline
from ptw.reports.text import figure_text
from ptw.results.truth import true_excesses
from ptw.results.verdicts import Verdict
from ptw.scenario.scenario import Scenario

#: The metrics that a cell may have, with their headings.
HEADINGS = {
    "patients": "Expected patients",
    "rejection_better": "Declared better",
    "rejection_worse": "Declared worse",
    "graduated": "Graduated",
    "dropped": "Dropped",
    "selected": "Selected",
}


class GridCell(NamedTuple):
    """A cell is one treatment in one subgroup, or one level of one domain."""

    name: str
    is_control: bool
    #: Whether a claim for it would be false; None if the design makes none, or under a prior.
    null: bool | None
    #: By metric.
    figures: dict[str, Figure]


class GridRow(NamedTuple):
    name: str
    cells: list[GridCell]


def grid_of(outline: Outline, scenario: Scenario) -> list[GridRow]:
    """Return a row for each subgroup or domain that has figures; none for a plain trial."""
    rows = (_row(outline, scenario, view) for view in scenario.in_scopes)
    return [row for row in rows if any(cell.figures for cell in row.cells)]


def _row(outline: Outline, scenario: Scenario, view: Scenario) -> GridRow:
    scope = view.scope
    assert scope is not None
    arms = scope.setting.treatments
    nulls = {}
    if view.means and view.null_margins.makes_claims:
        is_null = (true_excesses(view, Verdict(view).sign) <= 0).tolist()
        nulls = dict(zip(view.comparisons.treatments, is_null, strict=True))
    cells = []
    for arm, name in enumerate(arms.names):
        found = {metric: outline.figure(scenario, *scope.label(metric, arm)) for metric in HEADINGS}
        cells.append(
            GridCell(
                name if scope.has_trial_arms else name.removeprefix(f"{scope.name}."),
                is_control=name == arms.control,
                null=nulls.get(arm),
                figures={metric: figure for metric, figure in found.items() if figure},
            )
        )
    return GridRow(scope.name, cells)


def divided_by(scenarios: Sequence[Scenario]) -> str:
    """Say what the grids' rows are."""
    return " or ".join(dict.fromkeys(one.division.unit for one in scenarios if one.division))


def grid_table(outline: Outline) -> tuple[list[list[str]], str]:
    """Return a header and a row for each cell of every grid, and what the grids are by."""
    cells = [
        (scenario, row, cell)
        for scenario in outline.scenarios
        for row in grid_of(outline, scenario)
        for cell in row.cells
    ]
    if not cells:
        return [], ""
    by = divided_by([scenario for scenario, *_ in cells])
    metrics = [
        metric
        for metric in HEADINGS
        if any(metric in cell.figures and cell.figures[metric].estimate for *_, cell in cells)
    ]
    arm = "Level" if by == "domain" else "Treatment"
    header = [*outline.key_header(), by.capitalize(), arm, "In truth"]
    rows = [header + [HEADINGS[metric] for metric in metrics]]
    for scenario, row, cell in cells:
        figures = [figure_text(cell.figures.get(metric)) for metric in metrics]
        rows.append([*outline.key_cells(scenario), row.name, cell.name, _truth(cell), *figures])
    return rows, by


def _truth(cell: GridCell) -> str:
    if cell.null is None:
        return "control" if cell.is_control else ""
    return "a claim is false" if cell.null else "a claim is right"
