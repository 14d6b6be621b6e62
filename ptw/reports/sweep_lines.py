"""The lines of a picture against a swept key, and their division among panels."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from ptw.arrays import Floats
from ptw.reports.drawing import COLOURS, GREY, MARKERS, legend_line
from ptw.reports.measure import Measure
from ptw.reports.names import setting_text
from ptw.reports.outline import Outline
from ptw.reports.selection import FEW_PANELS, MOST_PANELS
from ptw.reports.sequences import evenly_spaced, grouped
from ptw.reports.sweep_axis import SweepAxis
from ptw.scenario.scenario import Scenario

_MOST_MARKERS = 25


class SweepLines:
    """A line is one design, at one setting of the keys that are not on the x axis.

    If a few designs have all the same settings, a panel has one setting, and a line for each
    design. Otherwise a panel has one design, and a line for each setting.
    """

    def __init__(self, outline: Outline) -> None:
        self._outline = outline
        self.axis = SweepAxis(outline)
        other_keys = [key for key in outline.keys if key != self.axis.key]
        lines = grouped(
            outline.scenarios, lambda scenario: (scenario.name, setting_text(scenario, other_keys))
        )
        designs = list(outline.designs)
        settings = list(dict.fromkeys(setting for _, setting in lines))
        same_settings = len(lines) == len(designs) * len(settings)
        self._line_per_design = same_settings and 1 < len(designs) <= len(COLOURS)
        if self._line_per_design:
            settings = evenly_spaced(settings, FEW_PANELS)
        else:
            settings = evenly_spaced(settings, len(MARKERS))
            designs = [
                design
                for design in designs
                if any((design, setting) in lines for setting in settings)
            ]
            designs = evenly_spaced(designs, MOST_PANELS)
        self.panel_titles = settings if self._line_per_design else designs
        self.line_names = designs if self._line_per_design else settings
        #: Each line's scenarios, by design and setting.
        self._lines = {
            (design, setting): scenarios
            for (design, setting), scenarios in lines.items()
            if design in designs and setting in settings
        }
        self.shown = [scenario for scenarios in self._lines.values() for scenario in scenarios]

    def draw(self, axes: Axes, panel_title: str, measure: Measure) -> None:
        """Draw one panel's lines for a measure."""
        for (design, setting), scenarios in self._lines.items():
            if panel_title != (setting if self._line_per_design else design):
                continue
            name = design if self._line_per_design else setting
            positions = np.array([self.axis.position(scenario) for scenario in scenarios])
            estimates, reaches = estimates_with_reach(self._outline, scenarios, measure)
            style = self._style(name, self._outline.colours[design])
            if not np.isnan(positions).all():
                self._draw_line(axes, positions + self._offset(name), estimates, reaches, style)
            elif np.isfinite(estimates[0]):  # the design lacks the key, so it has one value
                axes.axhline(estimates[0], color=style["color"], linestyle="--", linewidth=1)

    def _draw_line(
        self, axes: Axes, x: Floats, y: Floats, reaches: Floats, style: dict[str, Any]
    ) -> None:
        order = np.argsort(x)
        x, y, reaches = x[order], y[order], reaches[order]
        marker_step = math.ceil(len(x) / _MOST_MARKERS) if self.axis.numeric else 1
        axes.plot(x, y, markevery=marker_step, **style)
        # One path holds all the error bars, with a NaN for the gap after each.
        has_bar = reaches > 0
        bar_x = np.repeat(x[has_bar], 3)
        bar_y = np.column_stack([y - reaches, y + reaches, np.full(len(y), np.nan)])[has_bar]
        axes.plot(bar_x, bar_y.ravel(), color=style["color"], linewidth=0.6)

    def _offset(self, name: str) -> float:
        """Return a line's sideways shift, so that marks at one unordered value all show."""
        if self.axis.numeric:
            return 0.0
        rank = (self.line_names.index(name) + 0.5) / len(self.line_names)
        return 0.5 * (rank - 0.5)

    def _style(self, name: str, design_colour: str) -> dict[str, Any]:
        index = self.line_names.index(name)
        count = len(self.line_names)
        return {
            "color": design_colour if self._line_per_design else _tint(design_colour, index, count),
            "marker": MARKERS[index],
            "markersize": 3.2,
            "linewidth": 1,
            "linestyle": "-" if self.axis.numeric else "",  # nothing lies between unordered values
        }

    def legend_entries(self) -> list[tuple[Line2D, str]]:
        """Return a sample of each line, with its name."""
        entries = []
        for name in self.line_names:
            style = self._style(name, self._legend_colour(name))
            if self._line_per_design and self._lacks_key(name):
                style |= {"linestyle": "--", "marker": ""}
            entries.append((legend_line(style.pop("color"), **style), name or "not swept"))
        return entries

    def _legend_colour(self, line_name: str) -> str:
        if self._line_per_design:
            return self._outline.colours[line_name]
        if len(self.panel_titles) == 1:
            return self._outline.colours[self.panel_titles[0]]
        return GREY

    def _lacks_key(self, design: str) -> bool:
        return any(
            name == design and math.isnan(self.axis.position(scenarios[0]))
            for (name, _), scenarios in self._lines.items()
        )


def estimates_with_reach(
    outline: Outline, scenarios: list[Scenario], measure: Measure
) -> tuple[Floats, Floats]:
    """Return each scenario's estimate, and twice its error. Both are NaN where there is none."""
    figures = [outline.measure(scenario, measure) for scenario in scenarios]
    estimates = np.array([figure.estimate if figure else math.nan for figure in figures])
    reaches = np.array([2 * figure.mcse if figure else math.nan for figure in figures])
    return estimates, reaches


def _tint(colour: str, index: int, count: int) -> tuple[float, ...]:
    """Return one of `count` shades of a colour, which run from light to dark."""
    lightening = 0.0 if count == 1 else 0.5 - 1.05 * index / (count - 1)
    if lightening > 0:
        return tuple(channel + lightening * (1 - channel) for channel in to_rgb(colour))
    return tuple(channel + lightening * channel for channel in to_rgb(colour))
