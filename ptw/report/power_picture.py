"""Power against the harm done in the trial, with each point labelled where it stands."""

import numpy as np
from matplotlib.axes import Axes

from ptw.arrays import Floats
from ptw.numerics.moments import Figure
from ptw.report.drawing import panels, picture, styled, wrapped
from ptw.report.labels import label_points
from ptw.report.outline import PER_100, TOTAL, Outline, setting, spread
from ptw.report.page import Picture
from ptw.report.sweep_pictures import errors_words
from ptw.report.words import grouped
from ptw.scenario.model import Scenario

_MOST_POINTS, _FEW_POINTS = 24, 6


@styled()
def power_picture(outline: Outline) -> Picture | None:
    """A panel for each setting. None unless some designs can be compared under an alternative."""
    x, y = outline.fair.label, outline.power.label
    tested = [s for s in outline.scenarios if outline.figure(s, "rejection")]
    # A design's own keys tell points apart; the trial's swept keys tell panels apart.
    swept = {key for some in outline.designs.values() for key in outline.differing(some)}
    of_design = {key for scenario in tested for key in scenario.resolved["design"]}
    shared = [key for key in outline.keys if key in swept - of_design]
    own = [key for key in outline.keys if key not in shared]
    powered = [scenario for scenario in tested if _power(outline, scenario)]
    crowded = len({(s.name, setting(s, own)) for s in powered}) > _FEW_POINTS
    powered = outline.lattice(powered, shared, 2 if crowded else 4)
    settings = grouped(powered, lambda scenario: setting(scenario, shared))
    groups = [(t, spread(some, _MOST_POINTS)) for t, some in settings.items() if len(some) > 1]
    if not groups:
        return None
    levels = {s.number: f.estimate for s in powered if (f := outline.errors.largest(s))}
    figure, grid = panels(
        [title for title, _ in groups],
        x,
        y,
        columns=1 if crowded else 2,
        height=4.2 if crowded else 2.8,
        share="y",
    )
    points = [
        _draw_points(axes, outline, some) for axes, (_, some) in zip(grid, groups, strict=True)
    ]
    low, high = grid[0].get_ylim()
    grid[0].set_yticks([y for y in grid[0].get_yticks() if max(low, 0) <= y <= min(high, 1.001)])
    if any(scenario.number in levels for scenario in powered):
        figure.suptitle("In brackets: the type I error", x=0.99, ha="right", size=7.5)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # labels are placed in the panels as they now stand
    for axes, (_, some), places in zip(grid, groups, points, strict=True):
        labels = [
            wrapped(", ".join(filter(None, [s.name, setting(s, own)])), 30)
            + (f" ({levels[s.number]:.3f})" if s.number in levels else "")
            for s in some
        ]
        label_points(axes, places, labels)
    shown = [scenario for _, some in groups for scenario in some]
    claims = dict.fromkeys(outline.verdict(scenario).power_words() for scenario in shown)
    return picture(
        figure,
        "power",
        f"{y} against {x.lower()}",
        "Up and to the left is better. Designs at nearly the same point share a label.",
        f"Power is the probability that {' or '.join(claims)}."
        if outline.power.metric == "rejection_better"
        else "A rejection counts whether it is for benefit or for harm.",
        "The type I error is the design's largest probability of a false rejection, either way, "
        "in the run's matching scenarios where a null hypothesis holds."
        if any(scenario.number in levels for scenario in shown)
        else "No matching scenario is a null one, so the type I errors are not known.",
        "Power is comparable only between designs with the same type I error.",
        "The trials' sizes differ, so regret is divided by the expected number enrolled."
        * (outline.fair == PER_100),
        "Regret counts the patients after the trial too, who get the arm that it selects."
        * (outline.fair == TOTAL),
        "Under a prior, power is averaged over it."
        * any(scenario.design_prior for scenario in shown),
        errors_words(outline),
        outline.selection(shown),
    )


def _power(outline: Outline, scenario: Scenario) -> Figure | None:
    verdict = outline.verdict(scenario)
    if outline.power.metric == "rejection":
        return None if verdict.null else outline.measure(scenario, outline.power)
    return verdict.power or verdict.assurance


def _draw_points(axes: Axes, outline: Outline, scenarios: list[Scenario]) -> Floats:
    """(points, 2, 2): each point's place, and how far its bars reach."""
    places = []
    for scenario in scenarios:
        x, y = outline.measure(scenario, outline.fair), _power(outline, scenario)
        assert x and y
        shade = outline.colours[scenario.name]
        axes.errorbar(
            x.estimate, y.estimate, 2 * y.mcse, 2 * x.mcse, "o", ms=5.5, color=shade, elinewidth=0.8
        )
        places.append([(x.estimate, y.estimate), (2 * x.mcse, 2 * y.mcse)])
    axes.margins(0.2, 0.33)
    axes.grid(color="#f0f0f0")
    axes.set_axisbelow(True)
    return np.nan_to_num(places)
