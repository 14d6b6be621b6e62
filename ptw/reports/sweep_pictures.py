"""Pictures of the main measures: design by design, or against a swept key."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ptw.reports.drawing import (
    LEVEL_STYLE,
    MARKERS,
    PALE_GREY,
    error_bars_caption,
    label_lanes,
    legend,
    legend_line,
    panels,
    picture,
    styled,
    wrapped,
)
from ptw.reports.levels import CUSTOMARY, ErrorLevel, level_of, levels_caption
from ptw.reports.main_measures import pictured_measures
from ptw.reports.measure import Measure
from ptw.reports.names import key_label, setting_text, value_text
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.selection import selection_caption
from ptw.reports.sequences import evenly_spaced
from ptw.reports.sweep_lines import SweepLines, estimates_with_reach
from ptw.reports.text import capital
from ptw.scenario.scenario import Scenario

_MOST_DESIGNS = 24
#: Fewer values of a key make no curve worth drawing.
_FEWEST_FOR_CURVE = 3


class _SweepPanel(NamedTuple):
    title: str
    #: The one of `SweepLines.panel_titles` whose lines are drawn.
    lines: str
    measure: Measure


@styled()
def sweep_pictures(outline: Outline) -> list[Picture]:
    """Draw curves if a key has enough values, or else set the designs side by side."""
    if len(outline.designs) == 1:
        has_curve = any(
            len({value_text(scenario, key) for scenario in outline.scenarios}) >= _FEWEST_FOR_CURVE
            for key in outline.keys
        )
        return _against_key(outline) if has_curve else []
    most_settings = max(map(len, outline.designs.values()))
    if outline.keys and most_settings >= _FEWEST_FOR_CURVE:
        return _against_key(outline)
    return [_side_by_side(outline)]


def _error_levels(
    outline: Outline, scenarios: Sequence[Scenario], measures: Sequence[Measure]
) -> list[ErrorLevel]:
    """Return the levels to mark, if the type I error is among the measures."""
    if all(measure.metric != "false_rejection" for measure in measures):
        return []
    nulls = [scenario for scenario in scenarios if outline.verdict(scenario).error]
    levels = list(dict.fromkeys(level_of(outline.run.study, scenario) for scenario in nulls))
    # Beside one design's own level, the customary one would be taken for the others' aim.
    return [level for level in levels if level != CUSTOMARY] or levels


def _side_by_side(outline: Outline) -> Picture:
    """Draw a panel for each measure, with a row for each design and a mark for each setting."""
    designs = evenly_spaced(list(outline.designs), _MOST_DESIGNS)
    shown = [scenario for name in designs for scenario in outline.designs[name]]
    keys = outline.keys_swept_within(designs)
    settings = dict.fromkeys(setting_text(scenario, keys) for scenario in shown)
    styles = {setting: _marker_style(index) for index, setting in enumerate(settings)}
    measures = pictured_measures(outline)
    # Long names often differ only at the end, so they are wrapped where there is room.
    labels = [wrapped(name, 26, min(_MOST_DESIGNS // len(designs), 4)) for name in designs]
    text_lines = len(designs) * max(label.count("\n") + 1 for label in labels)

    titles = [measure.label for measure in measures]
    figure, grid = panels(titles, columns=3, height=0.4 + 0.16 * text_lines, share="y")
    for axes, measure in zip(grid, measures, strict=True):
        estimates, reaches = estimates_with_reach(outline, shown, measure)
        for scenario, estimate, reach in zip(shown, estimates, reaches, strict=True):
            row = designs.index(scenario.name)
            colour = outline.colours[scenario.name]
            axes.plot([estimate - reach, estimate + reach], [row, row], color=colour, linewidth=0.8)
            axes.plot(estimate, row, color=colour, **styles[setting_text(scenario, keys)])
        for level in _error_levels(outline, shown, [measure]):
            axes.axvline(level.value, **LEVEL_STYLE)
        axes.grid(color=PALE_GREY)
        axes.margins(x=0.08)
    label_lanes(grid[0], labels)
    if keys:
        entries = [(legend_line(**styles[setting]), setting or "not swept") for setting in settings]
        legend(figure, entries)
    caption = _caption(outline, shown, measures)
    return picture(figure, "designs", "The designs side by side", *caption)


def _marker_style(index: int) -> dict[str, Any]:
    """Return a setting's marker. Every second one is hollow, so that two at one place both show."""
    style: dict[str, Any] = {"marker": MARKERS[index % len(MARKERS)], "linestyle": ""}
    if index % 2 == 1:
        style |= {"markerfacecolor": "none", "markersize": 5.5}
    return style


def _against_key(outline: Outline) -> list[Picture]:
    """Draw all the measures in one picture if each needs one panel, or else a picture for each."""
    lines = SweepLines(outline)
    measures = pictured_measures(outline)
    if len(lines.panel_titles) == 1:
        only = lines.panel_titles[0]
        contents = [_SweepPanel(measure.label, only, measure) for measure in measures]
        return [_curves(outline, lines, contents, "sweep", y_label="")]
    pictures = []
    for measure in measures:
        contents = [_SweepPanel(title, title, measure) for title in lines.panel_titles]
        pictures.append(_curves(outline, lines, contents, _file_name(measure), measure.label))
    return pictures


def _curves(
    outline: Outline, lines: SweepLines, contents: list[_SweepPanel], name: str, y_label: str
) -> Picture:
    """Draw one picture. `y_label` is empty if its panels have different measures."""
    axis = lines.axis
    titles = [panel.title for panel in contents]
    figure, grid = panels(titles, capital(axis.label), y_label, share="xy" if y_label else "x")
    for axes, panel in zip(grid, contents, strict=True):
        lines.draw(axes, panel.lines, panel.measure)
        for level in _error_levels(outline, lines.shown, [panel.measure]):
            axes.axhline(level.value, **LEVEL_STYLE)
        axes.grid(color=PALE_GREY)
        axis.set_ticks(axes)
    if len(lines.line_names) > 1:
        legend(figure, lines.legend_entries())
    caption = _caption(outline, lines.shown, [panel.measure for panel in contents])
    if any(math.isnan(axis.position(scenario)) for scenario in lines.shown):
        caption.append(f"A dashed line is a design that has no {key_label(axis.key)}.")
    heading = f"{y_label or 'The main metrics'} against {axis.label}"
    return picture(figure, name, heading, *caption)


def _caption(outline: Outline, shown: list[Scenario], measures: list[Measure]) -> list[str]:
    return [
        error_bars_caption(outline.exact),
        levels_caption(_error_levels(outline, shown, measures)),
        selection_caption(outline, shown),
    ]


def _file_name(measure: Measure) -> str:
    """Return a name that is safe for a file, though a decision's name may hold any character."""
    escaped = re.sub(r"[^a-z0-9_.-]", lambda match: f"~{ord(match[0]):x}", measure.metric)
    return f"sweep-{escaped[:99]}"
