"""What only exact answers can show: the whole curve of the type I error, and the frontier."""

from typing import Any

import numpy as np

from ptw.report.drawing import LEVEL, legend, panels, picture, sample_line, styled, wrapped
from ptw.report.labels import label_points
from ptw.report.levels import level_of, level_words
from ptw.report.outline import Outline, setting, spread
from ptw.report.page import Picture
from ptw.report.words import grouped
from ptw.results.frontier import questions
from ptw.results.names import ERRORS, FRONTIER
from ptw.scenario.model import Scenario

_MOST_PANELS, _MOST_LINES, _MOST_POINTS = 6, 8, 24


def _value(outline: Outline, scenario: Scenario, metric: str) -> float:
    figure = outline.figure(scenario, metric)
    return figure.estimate if figure else np.nan


def _names(outline: Outline, scenarios: list[Scenario], but: str = "") -> list[str]:
    """Each one's design, and the keys that tell it from others of that design."""
    alike = grouped(scenarios, lambda scenario: scenario.name)
    keys = {
        name: [key for key in outline.differing(some) if key.split(".")[0] != but]
        for name, some in alike.items()
    }
    return [", ".join(filter(None, [s.name, setting(s, keys[s.name])])) for s in scenarios]


@styled()
def error_picture(outline: Outline) -> Picture | None:
    curves = outline.run.curves.get(ERRORS, {})
    drawn = [scenario for scenario in outline.scenarios if scenario.number in curves]
    if not drawn:
        return None
    sizes = spread(list(grouped(drawn, lambda scenario: scenario.patients).items()), _MOST_PANELS)
    effect, styles = drawn[0].outcome.effect, dict[str, dict[str, Any]]()
    figure, grid = panels(
        [f"{size:,} patients" for size, _ in sizes], f"The {effect} on both arms", "Type I error"
    )
    shown = []
    for axes, (_, some) in zip(grid, sizes, strict=True):
        some = spread(some, _MOST_LINES)
        shown += some
        for scenario, name in zip(some, _names(outline, some, some[0].outcome.key), strict=True):
            shade = outline.colours[scenario.name]
            twins = sum(style["color"] == shade for style in styles.values())
            dashes = ("-", "--", ":", "-.")[twins % 4]
            styles.setdefault(name, {"color": shade, "linestyle": dashes})
            axes.plot(*curves[scenario.number].T, **styles[name])
            peak = (_value(outline, scenario, key) for key in ("worst_error_at", "worst_error"))
            axes.plot(*peak, "o", color=shade)
        for level in {level_of(outline.run.study, scenario).value for scenario in some}:
            axes.axhline(level, **LEVEL)
    for axes in grid:
        axes.set(xlim=(0, 1), ylim=(0, None))
    legend(figure, [(sample_line(s["color"], ls=s["linestyle"]), n) for n, s in styles.items()])
    return picture(
        figure,
        "error",
        "Type I error wherever the treatments are equal",
        "A dot marks each design's worst.",
        level_words(level_of(outline.run.study, scenario) for scenario in shown),
        f"{ERRORS} has the other curves." * (len(shown) < len(drawn)),
    )


@styled()
def frontier_picture(outline: Outline) -> Picture | None:
    curves, scenarios = outline.run.curves.get(FRONTIER), outline.run.study.scenarios
    if not curves:
        return None
    asked = spread(list(questions(scenarios).items()), 2)
    titles = []
    for (patients, *_, level, _), places in asked:
        outcome = scenarios[places[0]].outcome
        values = " and ".join(f"{value:g}" for value in outcome.values or ())
        titles.append(
            f"{patients} patients, {outcome.key} {values}, type I error at most {level:g}"
        )
    x = outline.cost.label
    figure, grid = panels(titles, x, "Power", columns=1, height=4.0, share="")
    labelled = []
    for axes, ((*_, level, _), places) in zip(grid, asked, strict=True):
        curve, some = curves[places[0] + 1], spread([scenarios[p] for p in places], _MOST_POINTS)
        axes.plot(*curve.T[::-1], color="black")
        points, labels = [], []
        for scenario, name in zip(some, _names(outline, some), strict=True):
            power, least, gap, worst = (
                _value(outline, scenario, metric)
                for metric in ("frontier_power", "frontier_failures", "frontier_gap", "worst_error")
            )
            failures = _value(outline, scenario, "failures") if np.isnan(gap) else least + gap
            shade, liberal = outline.colours[scenario.name], worst > level * (1 + 1e-9)
            axes.plot([least, failures], [power] * 2, color=shade, linewidth=0.8, alpha=0.25)
            axes.plot(failures, power, "o", ms=5.5, color=shade, mfc="white" if liberal else shade)
            points.append([(failures, power), (0, 0)])
            labels.append(wrapped(name, 30) + f" ({gap:+.1f})" * (not np.isnan(gap)))
        axes.margins(x=0.12)
        axes.set_ylim(-0.04, 1.04)
        axes.grid(color="#f0f0f0")
        axes.set_axisbelow(True)
        labelled.append((axes, np.array(points), labels))
    figure.suptitle(
        "Line: the best possible. In brackets: the distance", x=0.99, ha="right", size=7.5
    )
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # labels are placed in the panels as they now stand
    for panel in labelled:
        label_points(*panel)
    return picture(
        figure,
        "frontier",
        "The frontier",
        "No design, with any test that holds the type I error, lies to the left of the line.",
        "Figures are averaged over which arm is the better, since a design cannot know that.",
        "A hollow point's type I error is above the level, so it may cross the line.",
        f"{FRONTIER} has the other curves." * (len(asked) < len(curves)),
    )
