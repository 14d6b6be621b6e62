"""The main metrics: design by design, or against a swept key."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import NullLocator

from ptw.arrays import Floats
from ptw.report.drawing import (
    COLOURS,
    GREY,
    LEVEL,
    MARKERS,
    legend,
    panels,
    picture,
    sample_line,
    styled,
    wrapped,
)
from ptw.report.levels import CUSTOMARY, Level, level_of, level_words
from ptw.report.names import capital, key_label
from ptw.report.outline import FEW_PANELS, MOST_PANELS, Measure, Outline, setting, spread
from ptw.report.page import Picture
from ptw.report.words import grouped
from ptw.scenario.model import Scenario
from ptw.scenario.study import show

_MOST_ROWS, _MOST_TICKS, _FEW_SETTINGS = 24, 8, 3


def sweep_pictures(outline: Outline) -> list[Picture]:
    values = (len({show(s.value(key)) for s in outline.scenarios}) for key in outline.keys)
    if len(outline.designs) == 1 and max(values, default=0) < _FEW_SETTINGS:  # no curve to draw
        return []
    most = max(map(len, outline.designs.values()))
    if not outline.keys or (len(outline.designs) > 1 and most < _FEW_SETTINGS):
        return [_by_design(outline)]
    return _against_key(outline)


def errors_words(outline: Outline) -> str:
    if outline.exact:
        return "The figures are exact."
    return "Bars, where longer than the mark, reach two Monte Carlo errors each way."


def _values(outline: Outline, scenarios: Sequence[Scenario], measure: Measure) -> Floats:
    """(2, scenarios): the estimates, and twice their errors; NaN where there is none."""
    figures = (outline.measure(scenario, measure) for scenario in scenarios)
    return np.array([(f.estimate, 2 * f.mcse) if f else (math.nan,) * 2 for f in figures]).T


def _levels(outline: Outline, scenarios: Sequence[Scenario], *measures: Measure) -> list[Level]:
    """What the type I errors among these figures are held against."""
    if all(measure.metric != "false_rejection" for measure in measures):
        return []
    erring = (scenario for scenario in scenarios if outline.verdict(scenario).error)
    levels = list(dict.fromkeys(level_of(outline.run.study, scenario) for scenario in erring))
    # Beside a design's own level, the customary one would pass for the others' aim.
    return [level for level in levels if level != CUSTOMARY] or levels


@styled()
def _by_design(outline: Outline) -> Picture:
    designs = spread(list(outline.designs), _MOST_ROWS)
    shown = [scenario for name in designs for scenario in outline.designs[name]]
    swept = {key for name in designs for key in outline.differing(outline.designs[name])}
    keys = [key for key in outline.keys if key in swept]
    settings = list(grouped(shown, lambda scenario: setting(scenario, keys)))
    styles: dict[str, dict[str, Any]] = {
        text: {"marker": MARKERS[k % len(MARKERS)], "linestyle": ""}
        | ({"markerfacecolor": "none", "markersize": 5.5} if k % 2 else {})
        for k, text in enumerate(settings)
    }
    titles = [measure.label for measure in outline.drawn]
    # Long names often differ only at the end, so they are folded where there is room.
    labels = [wrapped(name, 26, min(_MOST_ROWS // len(designs), 4)) for name in designs]
    lines = len(designs) * max(label.count("\n") + 1 for label in labels)
    figure, grid = panels(titles, columns=3, height=0.4 + 0.16 * lines, share="y")
    for axes, measure in zip(grid, outline.drawn, strict=True):
        for scenario, (value, reach) in zip(shown, _values(outline, shown, measure).T, strict=True):
            row, shade = designs.index(scenario.name), outline.colours[scenario.name]
            axes.plot([value - reach, value + reach], [row, row], color=shade, linewidth=0.8)
            axes.plot(value, row, color=shade, **styles[setting(scenario, keys)])
        for level in _levels(outline, shown, measure):
            axes.axvline(level.value, **LEVEL)
        axes.grid(color="#ebebeb")
        axes.margins(x=0.08)
    grid[0].set_yticks(range(len(designs)), labels)
    grid[0].set_ylim(len(designs) - 0.5, -0.5)
    if keys:
        legend(figure, [(sample_line(**styles[text]), text or "not swept") for text in settings])
    levels = level_words(_levels(outline, shown, *outline.drawn))
    caption = (errors_words(outline), levels, outline.selection(shown))
    return picture(figure, "designs", "The designs side by side", *caption)


class _Axis:
    """The swept key with the most values, as positions along the x axis."""

    def __init__(self, outline: Outline) -> None:
        scenarios = outline.scenarios
        distinct = {key: {show(s.value(key)) for s in scenarios} - {""} for key in outline.keys}
        self.key = self.label = max(distinct, key=lambda key: len(distinct[key]))
        values = {show(v): v for s in scenarios if (v := s.value(self.key)) is not None}
        if all(isinstance(value, list) for value in values.values()):
            # Such as success, where only one treatment's value moves.
            arms = [f"{self.key}.{name}" for name in scenarios[0].names]
            moving = [arm for arm in arms if len({s.value(arm) for s in scenarios}) > 1]
            if len(moving) == 1:
                self.label = moving[0]
                values = {show(s.value(self.key)): s.value(self.label) for s in scenarios}
        self.numeric = all(type(value) in (int, float) for value in values.values())
        self.places = values if self.numeric else {text: k for k, text in enumerate(values)}

    def place(self, scenario: Scenario) -> float:
        """NaN for a design that lacks the key."""
        return float(self.places.get(show(scenario.value(self.key)), math.nan))

    def mark(self, axes: Axes) -> None:
        low, high = min(self.places.values()), max(self.places.values())
        if not self.numeric:
            texts = spread(list(self.places), _MOST_TICKS)
            labels = [wrapped(text, 18, 1) for text in texts]
            axes.set_xticks([self.places[text] for text in texts], labels, rotation=40, ha="right")
            axes.set_xlim(low - 0.5, high + 0.5)
        elif low > 0 and high >= 50 * low and np.median(list(self.places.values())) < high / 4:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:,.10g}")
            axes.xaxis.set_minor_locator(NullLocator())


def _tint(shade: str, place: int, count: int) -> tuple[float, ...]:
    """From light to dark through the design's colour."""
    tone = 0.0 if count == 1 else 0.5 - 1.05 * place / (count - 1)
    return tuple(part + tone * (1 - part if tone > 0 else part) for part in to_rgb(shade))


@styled()
def _against_key(outline: Outline) -> list[Picture]:
    """A line is one design at one setting of the other keys. Panels keep the lines few."""
    axis = _Axis(outline)
    others, label = [key for key in outline.keys if key != axis.key], key_label(axis.label)
    lines = grouped(outline.scenarios, lambda s: (s.name, setting(s, others)))
    designs, rests = list(outline.designs), list(dict.fromkeys(rest for _, rest in lines))
    together = 1 < len(designs) <= len(COLOURS) and len(lines) == len(designs) * len(rests)
    if together:
        rests = titles = spread(rests, FEW_PANELS)
    else:
        rests = spread(rests, len(MARKERS))
        kept = [name for name in designs if any((name, rest) in lines for rest in rests)]
        designs = titles = spread(kept, MOST_PANELS)
    lines = {key: line for key, line in lines.items() if key[0] in designs and key[1] in rests}
    labels = designs if together else rests
    shown = [scenario for line in lines.values() for scenario in line]

    def style(shade: str, line: str) -> dict[str, Any]:
        place = labels.index(line)
        colour = shade if together else _tint(shade, place, len(labels))
        look = {"color": colour, "marker": MARKERS[place], "markersize": 3.2, "linewidth": 1}
        return look | {"linestyle": "-" * axis.numeric}  # nothing lies between unordered values

    def draw(axes: Axes, title: str, measure: Measure) -> None:
        for (name, rest), line in lines.items():
            if title == (rest if together else name):
                which = name if together else rest
                aside = 0.5 * ((labels.index(which) + 0.5) / len(labels) - 0.5) * (not axis.numeric)
                look = style(outline.colours[name], which)
                _line(axes, axis, line, _values(outline, line, measure), look, aside)
        for level in _levels(outline, shown, measure):
            axes.axhline(level.value, **LEVEL)
        axes.grid(color="#ebebeb")
        axis.mark(axes)

    def finish(name: str, heading: str, parts: list[tuple[str, str, Measure]], y: str) -> Picture:
        figure, grid = panels([p[0] for p in parts], capital(label), y, share="xy" if y else "x")
        for axes, (_, title, measure) in zip(grid, parts, strict=True):
            draw(axes, title, measure)
        if len(labels) > 1:
            shade = outline.colours[designs[0]] if len(designs) == 1 else GREY
            looks = (style(outline.colours[x] if together else shade, x) for x in labels)
            handles = [sample_line(look.pop("color"), **look) for look in looks]
            for (design, _), line in lines.items():
                if together and math.isnan(axis.place(line[0])):
                    handles[labels.index(design)].set(linestyle="--", marker="")
            legend(figure, [(h, x or "not swept") for h, x in zip(handles, labels, strict=True)])
        return picture(
            figure,
            name,
            f"{heading} against {label}",
            errors_words(outline),
            level_words(_levels(outline, shown, *(measure for _, _, measure in parts))),
            outline.selection(shown),
            f"A dashed line is a design that has no {key_label(axis.key)}."
            * any(math.isnan(axis.place(scenario)) for scenario in shown),
        )

    if len(titles) == 1:
        parts = [(measure.label, titles[0], measure) for measure in outline.drawn]
        return [finish("sweep", "The main metrics", parts, "")]
    return [
        finish(_file(m), m.label, [(title, title, m) for title in titles], m.label)
        for m in outline.drawn
    ]


def _file(measure: Measure) -> str:
    """A decision's name may hold anything."""
    return "sweep-" + re.sub(r"[^a-z0-9_.-]", lambda odd: f"~{ord(odd[0]):x}", measure.metric)[:99]


def _line(
    axes: Axes,
    axis: _Axis,
    line: list[Scenario],
    values: Floats,
    look: dict[str, Any],
    aside: float,
) -> None:
    """Set `aside`, marks at one value do not hide each other."""
    places = np.array([axis.place(scenario) for scenario in line]) + aside
    if np.isnan(places).all():
        if np.isfinite(values[0, 0]):
            axes.axhline(values[0, 0], color=look["color"], linestyle="--", linewidth=1)
        return
    order = np.argsort(places)
    x, (y, reach) = places[order], values[:, order]
    axes.plot(x, y, markevery=math.ceil(len(x) / 25) if axis.numeric else 1, **look)
    bars = np.array([[x, x, x], [y - reach, y + reach, y * np.nan]])[:, :, reach > 0]
    axes.plot(*bars.transpose(0, 2, 1).reshape(2, -1), color=look["color"], linewidth=0.6)
