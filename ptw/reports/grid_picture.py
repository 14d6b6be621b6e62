"""A picture of the results in each subgroup or domain."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch, Rectangle

from ptw.reports.drawing import (
    COLOURS,
    MOST_HEIGHT,
    PALE_GREY,
    WIDTH,
    label_lanes,
    legend,
    panels,
    picture,
    styled,
    wrapped,
)
from ptw.reports.grids import HEADINGS, GridCell, GridRow, divided_by, grid_of
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.selection import representative, selection_caption
from ptw.reports.sequences import evenly_spaced

#: A cell's colour by whether its null hypothesis is true, with the legend's words.
_SHADES = {
    False: (COLOURS[0], "A claim would be right"),
    True: (COLOURS[1], "A claim would be false"),
    None: (COLOURS[2], ""),
}
#: A cell's height, and the room for the rows' names, in inches.
_CELL_HEIGHT = 0.5
_NAMES_WIDTH = 0.9
_CHARACTERS_IN_AN_INCH = 17
#: With more arms or rows than these, a cell has no room for its figures; the table has them.
_MOST_ARMS = 12
_MOST_ROWS = 16


@styled()
def grid_picture(outline: Outline) -> Picture | None:
    """Draw a grid for each of as many scenarios as there is room for."""
    grids = {one.number: grid for one in outline.scenarios if (grid := grid_of(outline, one))}
    if not grids:
        return None
    most_arms = max(len(row.cells) for grid in grids.values() for row in grid)
    most_rows = max(map(len, grids.values()))
    if most_arms > _MOST_ARMS or most_rows > _MOST_ROWS:
        return None
    columns = 2 if most_arms <= 4 and len(grids) > 1 else 1
    height = _CELL_HEIGHT * most_rows
    room = columns * max(int(MOST_HEIGHT / (height + 0.3)), 1)
    scenarios = [one for one in outline.scenarios if one.number in grids]
    if len(outline.designs) == 1:
        scenarios = evenly_spaced(scenarios, room)
    else:
        scenarios = representative(outline, scenarios, room)
    shown = [grids[scenario.number] for scenario in scenarios]
    cells = [cell for grid in shown for row in grid for cell in row.cells]
    metric = _main_metric(cells)

    figure, all_axes = panels(outline.titles(scenarios), columns=columns, height=height, share="")
    characters = int((WIDTH / columns - _NAMES_WIDTH) / most_arms * _CHARACTERS_IN_AN_INCH)
    for axes, rows in zip(all_axes, shown, strict=True):
        _draw_grid(axes, rows, metric, characters)
    is_claim = metric.startswith("rejection")
    entries = [
        (Patch(color=colour, alpha=0.6), words)
        for null, (colour, words) in _SHADES.items()
        if words and is_claim and any(cell.null is null for cell in cells)
    ]
    if entries:
        legend(figure, [*entries, (Patch(color=PALE_GREY), "The control")])
    by = divided_by(scenarios)
    return picture(
        figure,
        "grid",
        f"Results by {by}",
        f"Each row is a {by}. The bold figure, and the depth of the colour, is the probability of "
        f"being {HEADINGS[metric].lower()}, and n is the expected number of patients.",
        "" if outline.exact else "The tables have the Monte Carlo errors.",
        selection_caption(outline, scenarios),
    )


def _main_metric(cells: Sequence[GridCell]) -> str:
    """Choose the claim that the design makes, or else what it does to the arms."""
    for metric in ("rejection_better", "rejection_worse", "dropped"):
        if any(metric in cell.figures and cell.figures[metric].estimate for cell in cells):
            return metric
    return "selected"


def _draw_grid(axes: Axes, rows: Sequence[GridRow], metric: str, characters: int) -> None:
    for place, row in enumerate(rows):
        for arm, cell in enumerate(row.cells):
            _draw_cell(axes, (arm, place), cell, metric, characters)
    label_lanes(axes, [wrapped(row.name.replace("=", " = "), 14) for row in rows])
    axes.set_xlim(-0.5, max(len(row.cells) for row in rows) - 0.5)
    axes.set_xticks([])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _draw_cell(
    axes: Axes, middle: tuple[int, int], cell: GridCell, metric: str, characters: int
) -> None:
    x, y = middle
    chance = cell.figures.get(metric)
    face = to_rgb(PALE_GREY)
    if chance:
        colour, _ = _SHADES[cell.null if metric.startswith("rejection") else None]
        depth = 0.12 + 0.58 * chance.estimate  # black text can be read on the deepest
        red, green, blue = (1 - depth * (1 - part) for part in to_rgb(colour))
        face = (red, green, blue)
    axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=face, edgecolor="white", lw=2))

    def write(text: str, offset: float, size: float, weight: str = "normal") -> None:
        axes.text(x, y + offset, text, ha="center", va="center", fontsize=size, fontweight=weight)

    write(wrapped(cell.name, characters, most_lines=1), -0.28, 7)
    if chance:
        write(f"{chance.estimate:.3f}", 0.02, 8.5, "bold")
    if patients := cell.figures.get("patients"):
        write(f"n = {patients.estimate:,.0f}", 0.3, 6.5)
