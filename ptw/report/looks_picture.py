"""When trials end, and why."""

import numpy as np
from matplotlib.patches import Patch

from ptw.report.drawing import count_patients, legend, panels, picture, styled
from ptw.report.outline import Outline
from ptw.report.page import Picture

#: Colours that no design has.
_WAYS = {
    "success": ("With a winner", "#1b5e4b"),
    "futility": ("For futility", "#a6a6a6"),
    "harm": ("For harm", "#8c2d04"),
    "equivalence": ("For equivalence", "#d9c58b"),
}


@styled()
def stopping_picture(outline: Outline) -> Picture | None:
    run = outline.run
    shown = [s for s in outline.pictured if run.writes_looks and run.looks[s.number - 1]]
    if not shown:
        return None
    figure, grid = panels(outline.titles(shown), "Look", "Probability of having ended", share="y")
    seen = set()
    for axes, scenario in zip(grid, shown, strict=True):
        figures = run.looks[scenario.number - 1]
        edges = np.arange(max(look for look, _ in figures) + 1) + 0.5
        below = np.zeros(len(edges) - 1)
        for way, (_, shade) in _WAYS.items():
            chances = np.zeros(len(below))
            for look, found in figures:
                if found.metric == f"stopped_{way}":
                    chances[look - 1] = found.estimate
            if chances.any():
                top = below + chances.cumsum()
                axes.stairs(top, edges, baseline=below, fill=True, color=shade, linewidth=0)
                below = top
                seen.add(way)
        axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1))
        count_patients(axes)
    if not seen:
        return None
    legend(figure, [(Patch(color=c), label) for way, (label, c) in _WAYS.items() if way in seen])
    return picture(
        figure,
        "stopping",
        "The chance of stopping, by look",
        "The probability that the stopping rule has ended the trial by each look, stacked by "
        "reason. The last look is the end of the trial.",
        outline.selection(shown),
    )
