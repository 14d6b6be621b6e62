"""Pictures that need exact answers: the whole curve of the type I error, and the frontier."""

import numpy as np
from matplotlib.axes import Axes

from ptw.reports.drawing import (
    LEVEL_STYLE,
    faint_grid,
    legend,
    legend_line,
    panels,
    picture,
    styled,
    wrapped,
)
from ptw.reports.levels import level_of, levels_caption
from ptw.reports.names import setting_text
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.point_labels import LabelledPoint, fix_layout, label_points
from ptw.reports.sequences import evenly_spaced, grouped
from ptw.reports.text import join_nonempty
from ptw.results.frontier import Question, questions
from ptw.results.names import ERRORS, FRONTIER
from ptw.scenario.scenario import Scenario

_MOST_ERROR_PANELS = 6
_MOST_ERROR_LINES = 8
_MOST_FRONTIERS = 2
_MOST_POINTS = 24
_DASHES = ("-", "--", ":", "-.")

#: The colour and the dashes of each line, by its label.
_LineStyles = dict[str, tuple[str, str]]


def _estimate(outline: Outline, scenario: Scenario, metric: str) -> float:
    figure = outline.figure(scenario, metric)
    return figure.estimate if figure else np.nan


def _labels(
    outline: Outline, scenarios: list[Scenario], ignored: tuple[str, ...] = ()
) -> list[str]:
    """Return each scenario's design, with the values that tell it from the design's others."""
    by_design = grouped(scenarios, lambda scenario: scenario.name)
    labels = []
    for scenario in scenarios:
        differing = outline.differing_keys(by_design[scenario.name])
        keys = [key for key in differing if key.partition(".")[0] not in ignored]
        labels.append(join_nonempty(", ", [scenario.name, setting_text(scenario, keys)]))
    return labels


@styled()
def error_picture(outline: Outline) -> Picture | None:
    """Draw the type I error at each probability that the arms share, if the run has it."""
    curves = outline.run.curves.get(ERRORS, {})
    with_curve = [scenario for scenario in outline.scenarios if scenario.number in curves]
    if not with_curve:
        return None
    by_size = grouped(with_curve, lambda scenario: scenario.patients)
    sizes = evenly_spaced(list(by_size), _MOST_ERROR_PANELS)
    titles = [f"{size:,} patients" for size in sizes]
    x_label = f"The {with_curve[0].outcome.effect} on both arms"
    figure, grid = panels(titles, x_label, "Type I error")
    styles: _LineStyles = {}
    shown = []
    for axes, size in zip(grid, sizes, strict=True):
        scenarios = evenly_spaced(by_size[size], _MOST_ERROR_LINES)
        _draw_error_curves(axes, outline, scenarios, styles)
        shown += scenarios
    for axes in grid:
        axes.set(xlim=(0, 1), ylim=(0, None))
    entries = [
        (legend_line(colour, linestyle=dashes), label) for label, (colour, dashes) in styles.items()
    ]
    legend(figure, entries)
    caption = [
        "A dot marks each design's worst.",
        levels_caption(level_of(outline.run.study, scenario) for scenario in shown),
    ]
    if len(shown) < len(with_curve):
        caption.append(f"{ERRORS} has the other curves.")
    return picture(figure, "error", "Type I error wherever the treatments are equal", *caption)


def _draw_error_curves(
    axes: Axes, outline: Outline, scenarios: list[Scenario], styles: _LineStyles
) -> None:
    """Draw one panel. Add its new lines to `styles`, which all the panels share."""
    ignored = (*scenarios[0].outcome.truth_keys, *outline.truth_keys)
    labels = _labels(outline, scenarios, ignored=ignored)
    for scenario, label in zip(scenarios, labels, strict=True):
        design_colour = outline.colours[scenario.name]
        if label not in styles:
            same_colour = [style for style in styles.values() if style[0] == design_colour]
            styles[label] = (design_colour, _DASHES[len(same_colour) % len(_DASHES)])
        colour, dashes = styles[label]
        probability, error = outline.run.curves[ERRORS][scenario.number].T
        axes.plot(probability, error, color=colour, linestyle=dashes)
        worst_at = _estimate(outline, scenario, "worst_error_at")
        axes.plot(worst_at, _estimate(outline, scenario, "worst_error"), "o", color=design_colour)
    for level in {level_of(outline.run.study, scenario).value for scenario in scenarios}:
        axes.axhline(level, **LEVEL_STYLE)


@styled()
def frontier_picture(outline: Outline) -> Picture | None:
    """Draw the designs beside the fewest failures possible at each power, if the run has that."""
    curves = outline.run.curves.get(FRONTIER)
    if not curves:
        return None
    served = {
        question: [outline.scenarios[index] for index in indices]
        for question, indices in questions(outline.scenarios).items()
    }
    shown = evenly_spaced(list(served), _MOST_FRONTIERS)
    titles = [_frontier_title(question, served[question][0]) for question in shown]
    figure, grid = panels(titles, outline.cost.label, "Power", columns=1, height=4.0, share="")
    points = [
        _draw_frontier(axes, outline, served[question], question.level)
        for axes, question in zip(grid, shown, strict=True)
    ]
    figure.suptitle(
        "Line: the best possible. In brackets: the distance", x=0.99, ha="right", size=7.5
    )
    fix_layout(figure)
    for axes, panel_points in zip(grid, points, strict=True):
        label_points(axes, panel_points)
    caption = [
        "No design, with any test that holds the type I error, lies to the left of the line.",
        "Figures are averaged over which arm is the better, since a design cannot know that.",
        "A hollow point's type I error is above the level, so it may cross the line.",
    ]
    if len(shown) < len(curves):
        caption.append(f"{FRONTIER} has the other curves.")
    return picture(figure, "frontier", "The frontier", *caption)


def _frontier_title(question: Question, scenario: Scenario) -> str:
    outcome = scenario.outcome
    values = " and ".join(f"{value:g}" for value in outcome.values or ())
    return (
        f"{question.patients} patients, {outcome.key} {values}, "
        f"type I error at most {question.level:g}"
    )


def _draw_frontier(
    axes: Axes, outline: Outline, scenarios: list[Scenario], level: float
) -> list[LabelledPoint]:
    """Draw one frontier and its designs. Return their points, to be labelled later."""
    frontier_power, frontier_failures = outline.run.curves[FRONTIER][scenarios[0].number].T
    axes.plot(frontier_failures, frontier_power, color="black")
    scenarios = evenly_spaced(scenarios, _MOST_POINTS)
    points = []
    for scenario, name in zip(scenarios, _labels(outline, scenarios), strict=True):
        power = _estimate(outline, scenario, "frontier_power")
        fewest = _estimate(outline, scenario, "frontier_failures")
        gap = _estimate(outline, scenario, "frontier_gap")
        label = wrapped(name, 30)
        if np.isnan(gap):
            failures = _estimate(outline, scenario, "failures")
        else:
            failures = fewest + gap
            label += f" ({gap:+.1f})"
        colour = outline.colours[scenario.name]
        above_level = _estimate(outline, scenario, "worst_error") > level * (1 + 1e-9)
        fill = "white" if above_level else colour
        axes.plot([fewest, failures], [power, power], color=colour, linewidth=0.8, alpha=0.25)
        axes.plot(failures, power, "o", markersize=5.5, color=colour, markerfacecolor=fill)
        points.append(LabelledPoint(failures, power, label))
    axes.margins(x=0.12)
    axes.set_ylim(-0.04, 1.04)
    faint_grid(axes)
    return points
