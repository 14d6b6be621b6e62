"""What every picture shares: style, colours, panels, and SVG that is the same each time."""

import colorsys
import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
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
from ptw.report.page import Picture

#: Six of Okabe and Ito's colours and two of Paul Tol's, for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255")
MARKERS = "os^Dv<P>Xp"
GREY = "#555555"
#: The line at the level of a type I error.
LEVEL: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 0.9}
#: Inches; the height leaves room on a printed page for a heading and a caption.
WIDTH, MOST_HEIGHT = 7.5, 8.4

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
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@contextmanager
def styled() -> Iterator[None]:
    """Decorates whatever draws: the user's own matplotlib settings are set aside meanwhile."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Text stays text, so the reader's fonts supply what matplotlib's lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def colour(index: int) -> str:
    """Past the eight, hues a golden angle apart, dark and light by turns."""
    if index < len(COLOURS):
        return COLOURS[index]
    past = index - len(COLOURS)
    return to_hex(colorsys.hls_to_rgb((0.2 + 0.381966 * past) % 1, (0.3, 0.6)[past % 2], 0.6))


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """Each line of the text, folded and if need be cut."""
    folded = (textwrap.wrap(line, width) for line in text.split("\n"))
    return "\n".join("\n".join(parts[:lines]) + "…" * (len(parts) > lines) for parts in folded)


def panels(
    titles: Sequence[str],
    x: str = "",
    y: str = "",
    *,
    columns: int = 0,
    height: float = 0,
    share: str = "xy",
) -> tuple[Figure, list[Axes]]:
    """A panel for each title. `height` is a panel's in inches, and `share` the common axes."""
    count = len(titles)
    columns = min(count, columns or ({2: 2, 4: 2, 8: 4}.get(count, 3 if count <= 12 else 4)))
    rows = math.ceil(count / columns)
    titles = [wrapped(title, 104 // columns - 3) for title in titles]
    heading = 0.14 * max(len(title.splitlines()) for title in titles)
    tall = rows * ((height or (2.8, 1.6, 1.5, 1.2)[columns - 1]) + heading) + 0.6
    figure = Figure((WIDTH, min(tall, MOST_HEIGHT + rows * heading)), layout="constrained")
    grid = figure.subplots(rows, columns, sharex="x" in share, sharey="y" in share, squeeze=False)
    for place, axes in enumerate(grid.flat):
        if place >= count:
            axes.remove()
            continue
        axes.set_title(titles[place])
        axes.locator_params(nbins=8 - columns)
        if place + columns >= count:
            axes.tick_params(labelbottom=True)
    if x:
        figure.supxlabel(wrapped(x, 100))
    if y:
        figure.supylabel(wrapped(y, int(figure.get_figheight() * 13)))
    return figure, list(grid.flat[:count])


def count_patients(axes: Axes) -> None:
    """Whole numbers along the x axis."""
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter("{x:,.0f}")


def sample_line(colour: Any = GREY, **style: Any) -> Line2D:
    """For a legend."""
    return Line2D([], [], color=colour, **style)


def legend(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """Above the panels, where it hides nothing."""
    labels = [wrapped(label, 45) for _, label in entries]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = max(1, min(len(labels), 112 // (longest + 9)))
    lines = math.ceil(len(labels) / columns) * max(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.18 * lines)
    handles = [handle for handle, _ in entries]
    key = figure.legend(handles, ["."] * len(labels), loc="outside upper center", ncols=columns)
    for text, label in zip(key.get_texts(), labels, strict=True):
        text.set_text(label)  # given directly, a name that starts with _ would be dropped


def patient_lanes(
    axes: Axes, names: Sequence[str], arm: Array, good: Array, shade: Any, before: int = 0
) -> None:
    """A lane for each arm and a dot for each patient: filled if `good` is 1, a cross if NaN."""
    patient = before + np.arange(1, len(arm) + 1)
    shades = np.broadcast_to(shade, len(names))[arm]
    axes.plot(patient, arm, color="#cccccc", linewidth=0.6, zorder=1)
    known = ~np.isnan(good)
    faces = np.where(good == 1, shades, "white")
    edges = shades[known].tolist()
    axes.scatter(patient[known], arm[known], 16, faces[known], edgecolors=edges, lw=0.9)
    axes.scatter(patient[~known], arm[~known], 16, GREY, marker="x", lw=0.9)
    axes.set_yticks(range(len(names)), [wrapped(name, 20, 1) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    count_patients(axes)


def picture(figure: Figure, name: str, heading: str, *caption: str) -> Picture:
    buffer = io.StringIO()
    nothing = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    with matplotlib.rc_context({"svg.hashsalt": name}):  # ids differ between inlined pictures
        figure.savefig(buffer, format="svg", metadata=nothing)
    svg = _NOT_XML.sub("", buffer.getvalue())
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    svg = re.sub(r"<(path|use) [^>]*>", _shortened, svg)
    return Picture(name, heading, " ".join(filter(None, caption)), re.sub(r"\n +", "\n", svg))


def _shortened(shape: re.Match[str]) -> str:
    """A hundredth of a point is fine enough."""
    return re.sub(r"(\.\d\d)\d+", r"\1", " ".join(shape[0].split()))
