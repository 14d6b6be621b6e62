"""A picture of when trials end, and why."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ptw.numerics.moments import Figure
from ptw.reports.drawing import legend, panels, picture, styled, whole_x_ticks
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.selection import pictured_scenarios, selection_caption

#: The label of each reason to stop, and a colour that no design has.
_REASONS = {
    "stopped_success": ("With a winner", "#1b5e4b"),
    "stopped_futility": ("For futility", "#a6a6a6"),
    "stopped_harm": ("For harm", "#8c2d04"),
    "stopped_equivalence": ("For equivalence", "#d9c58b"),
}


@styled()
def stopping_picture(outline: Outline) -> Picture | None:
    """Draw the probability of having stopped by each look, or nothing if no trial stops."""
    run = outline.run
    if not run.writes_looks:
        return None
    shown = [scenario for scenario in pictured_scenarios(outline) if run.looks[scenario.number - 1]]
    if not shown:
        return None
    figure, grid = panels(outline.titles(shown), "Look", "Probability of having ended", share="y")
    drawn_reasons = set()
    for axes, scenario in zip(grid, shown, strict=True):
        drawn_reasons |= _draw_stack(axes, run.looks[scenario.number - 1])
    if not drawn_reasons:
        return None
    entries = [
        (Patch(color=colour), label)
        for reason, (label, colour) in _REASONS.items()
        if reason in drawn_reasons
    ]
    legend(figure, entries)
    return picture(
        figure,
        "stopping",
        "The chance of stopping, by look",
        "The probability that the stopping rule has ended the trial by each look, stacked by "
        "reason. The last look is the end of the trial.",
        selection_caption(outline, shown),
    )


def _draw_stack(axes: Axes, figures: Sequence[tuple[int, Figure]]) -> set[str]:
    """Stack the cumulative probability of each reason to stop. Return the reasons that occur."""
    looks = max(look for look, _ in figures)
    edges = np.arange(looks + 1) + 0.5
    bottom = np.zeros(looks)
    reasons = set()
    for reason, (_, colour) in _REASONS.items():
        probabilities = np.zeros(looks)
        for look, figure in figures:
            if figure.metric == reason:
                probabilities[look - 1] = figure.estimate
        if probabilities.any():
            top = bottom + probabilities.cumsum()
            axes.stairs(top, edges, baseline=bottom, fill=True, color=colour, linewidth=0)
            bottom = top
            reasons.add(reason)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1))
    whole_x_ticks(axes)
    return reasons
