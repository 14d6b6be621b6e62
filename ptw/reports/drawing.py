"""What every picture shares: style, colours, panels, and SVG that is the same each time."""

import colorsys
import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ptw.arrays import Array
from ptw.reports.page import Picture
from ptw.reports.text import join_nonempty

#: Six of Okabe and Ito's colours and two of Paul Tol's, for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255")
MARKERS = "os^Dv<P>Xp"
GREY = "#555555"
PALE_GREY = "#ebebeb"
#: The style of the line at the level of a type I error.
LEVEL_STYLE: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 0.9}
#: Sizes are in inches. The height leaves room on a printed page for a heading and a caption.
WIDTH = 7.5
MOST_HEIGHT = 8.4
#: A panel's usual height, by the number of columns.
_PANEL_HEIGHTS = {1: 2.8, 2: 1.6, 3: 1.5, 4: 1.2}
_ARM_DASHES = ("-", "--", "-.", ":")

_STYLE: dict[str, Any] = {
    "font.size": 8,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "font.sans-serif": ["DejaVu Sans"],
    "text.parse_math": False,
    "svg.fonttype": "none",
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "figure.labelsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
}
#: XML forbids these characters, and a user's name for something may hold them.
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the report's style, and set the user's own matplotlib settings aside meanwhile."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Text stays text, so the reader's fonts supply what matplotlib's lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def colour(index: int) -> str:
    """Return a design's or arm's colour. Past `COLOURS`, hues are a golden angle apart."""
    if index < len(COLOURS):
        return COLOURS[index]
    extra = index - len(COLOURS)
    hue = (0.2 + 0.381966 * extra) % 1
    lightness = 0.3 if extra % 2 == 0 else 0.6
    return to_hex(colorsys.hls_to_rgb(hue, lightness, 0.6))


def wrapped(text: str, width: int, most_lines: int = 2) -> str:
    """Wrap each line of the text at `width` characters, and cut it short after `most_lines`."""
    paragraphs = []
    for line in text.split("\n"):
        pieces = textwrap.wrap(line, width)
        paragraph = "\n".join(pieces[:most_lines])
        paragraphs.append(f"{paragraph}…" if len(pieces) > most_lines else paragraph)
    return "\n".join(paragraphs)


def panels(
    titles: Sequence[str],
    x_label: str = "",
    y_label: str = "",
    *,
    columns: int | None = None,
    height: float | None = None,
    share: str = "xy",
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a panel for each title.

    `height` is that of one panel, in inches. `share` names the axes that the panels have in common.
    """
    count = len(titles)
    columns = min(count, columns or _default_columns(count))
    rows = math.ceil(count / columns)
    titles = [wrapped(title, 104 // columns - 3) for title in titles]
    title_height = 0.14 * max(len(title.splitlines()) for title in titles)
    wanted_height = rows * ((height or _PANEL_HEIGHTS[columns]) + title_height) + 0.6
    figure_height = min(wanted_height, MOST_HEIGHT + rows * title_height)
    figure = Figure((WIDTH, figure_height), layout="constrained")
    grid = figure.subplots(rows, columns, sharex="x" in share, sharey="y" in share, squeeze=False)
    for index, axes in enumerate(grid.flat):
        if index >= count:
            axes.remove()
            continue
        axes.set_title(titles[index])
        axes.locator_params(nbins=8 - columns)
        if index + columns >= count:  # no panel is below this one
            axes.tick_params(labelbottom=True)
    if x_label:
        figure.supxlabel(wrapped(x_label, 100))
    if y_label:
        figure.supylabel(wrapped(y_label, int(figure.get_figheight() * 13)))
    return figure, list(grid.flat[:count])


def _default_columns(count: int) -> int:
    """Return three columns, unless two or four fill the rows better or the panels are many."""
    if count in (2, 4):
        return 2
    if count == 8 or count > 12:
        return 4
    return 3


def curves_by_arm(
    names: Sequence[str], x_label: str, y_label: str, draw: Callable[[Axes, int, str], None]
) -> Figure:
    """Call `draw(axes, arm, dashes)` for each arm. A few arms share a panel; more get one each."""
    if len(names) > len(_ARM_DASHES):
        figure, grid = panels(names, x_label, y_label)
        for arm, axes in enumerate(grid):
            draw(axes, arm, "-")
        return figure
    figure, (axes,) = panels([""], x_label, y_label)
    entries = []
    for arm, name in enumerate(names):
        draw(axes, arm, _ARM_DASHES[arm])
        entries.append((legend_line(colour(arm), linestyle=_ARM_DASHES[arm]), name))
    legend(figure, entries)
    return figure


def whole_x_ticks(axes: Axes) -> None:
    """Put the x axis's ticks at whole numbers, as for a count of patients or looks."""
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter("{x:,.0f}")


def faint_grid(axes: Axes) -> None:
    """Draw a grid behind a scatter plot."""
    axes.grid(color="#f0f0f0")
    axes.set_axisbelow(True)


def label_lanes(axes: Axes, labels: Sequence[str]) -> None:
    """Label the horizontal lanes at y = 0, 1, ..., with the first at the top."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)


def label_arm_lanes(axes: Axes, names: Sequence[str], width: int = 20) -> None:
    """Label a lane for each arm, with its name cut to `width` characters."""
    label_lanes(axes, [wrapped(name, width, most_lines=1) for name in names])


def patient_lanes(
    axes: Axes,
    names: Sequence[str],
    arm: Array,
    good: Array,
    colours: str | Sequence[str],
    skipped: int = 0,
) -> None:
    """Draw a lane for each arm, and a dot for each patient after the first `skipped`.

    A dot is filled where `good` is 1, hollow where it is 0, and a cross where it is NaN.
    `colours` is one colour, or one for each arm.
    """
    patient = skipped + np.arange(1, len(arm) + 1)
    axes.plot(patient, arm, color="#cccccc", linewidth=0.6, zorder=1)
    known = ~np.isnan(good)
    edges = np.broadcast_to(colours, len(names))[arm[known]]
    faces = np.where(good[known] == 1, edges, "white")
    axes.scatter(patient[known], arm[known], s=16, c=faces, edgecolors=edges.tolist(), lw=0.9)
    axes.scatter(patient[~known], arm[~known], s=16, c=GREY, marker="x", lw=0.9)
    label_arm_lanes(axes, names)
    whole_x_ticks(axes)


def legend_line(colour: Any = GREY, **style: Any) -> Line2D:
    """Return a line with no points, to stand in a legend."""
    return Line2D([], [], color=colour, **style)


def legend(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """Add a legend above the panels, where it hides nothing."""
    handles = [handle for handle, _ in entries]
    labels = [wrapped(label, 45) for _, label in entries]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = max(1, min(len(labels), 112 // (longest + 9)))
    text_lines = math.ceil(len(labels) / columns) * max(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.18 * text_lines)
    # matplotlib drops a label that starts with an underscore, unless it is set afterwards.
    placeholders = ["."] * len(labels)
    box = figure.legend(handles, placeholders, loc="outside upper center", ncols=columns)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def error_bars_caption(exact: bool, marks: str = "Bars, where longer than the mark,") -> str:
    """Say what the error bars show. `marks` is the sentence's subject."""
    if exact:
        return "The figures are exact."
    return f"{marks} reach two Monte Carlo errors each way."


def picture(figure: Figure, name: str, heading: str, *caption: str) -> Picture:
    """Finish a figure as a picture. Empty sentences of the caption are left out."""
    return Picture(name, heading, join_nonempty(" ", caption), _svg(figure, name))


def _svg(figure: Figure, name: str) -> str:
    """Return compact SVG that can stand inside a page, and is the same each time."""
    buffer = io.StringIO()
    no_metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    # The name seeds the SVG's ids, which must differ between the pictures of one page.
    with matplotlib.rc_context({"svg.hashsalt": name}):
        figure.savefig(buffer, format="svg", metadata=no_metadata)
    svg = _NOT_XML.sub("", buffer.getvalue())
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)  # the groups' ids would repeat in each picture
    svg = re.sub(r"<(path|use) [^>]*>", _shortened, svg)
    return re.sub(r"\n +", "\n", svg)


def _shortened(shape: re.Match[str]) -> str:
    """Put a shape on one line, and cut its coordinates to a hundredth of a point."""
    return re.sub(r"(\.\d\d)\d+", r"\1", " ".join(shape[0].split()))
