"""Pictures of a platform: each arm's life, and the error and power of the arms that open late."""

from collections.abc import Sequence

import numpy as np

from ptw.report import drawing
from ptw.report.drawing import panels, picture, styled, wrapped
from ptw.report.outline import Outline, setting, spread
from ptw.report.page import Picture
from ptw.report.sample import Sample
from ptw.report.sweep_pictures import errors_words
from ptw.report.world_words import timed
from ptw.results.metrics import false_claims
from ptw.scenario.model import Scenario

_POINTS, _MOST_BARS = 240, 12


@styled()
def lives_picture(outline: Outline, samples: Sequence[Sample], basis: str) -> Picture | None:
    samples = [sample for sample in samples if sample.lives]
    if not samples:
        return None
    height = 0.35 + 0.24 * max(sample.scenario.arms for sample in samples)
    samples = spread(samples, 2 * max(1, int(drawing.MOST_HEIGHT / (height + 0.4))))
    scenarios = [sample.scenario for sample in samples]
    axis = "Time" if any(map(timed, scenarios)) else "Patients enrolled"
    figure, grid = panels(outline.titles(scenarios), axis, columns=2, height=height, share="x")
    for axes, sample, scenario in zip(grid, samples, scenarios, strict=True):
        lives, shade = sample.lives, outline.colours[scenario.name]
        assert lives is not None
        edges = np.linspace(0, lives.closed.max(), _POINTS + 1)
        at = (edges[1:, None] + edges[:-1, None]) / 2
        for lane in range(scenario.arms):
            half = 0.4 * ((lives.opened[lane] < at) & (at <= lives.closed[lane])).mean(axis=1)
            axes.stairs(lane + half, edges, baseline=lane - half, fill=True, color=shade, alpha=0.7)
            judged = lives.decided[lane][lives.decided[lane] > 0]
            if lane >= scenario.treatments.first and len(judged):
                axes.plot(judged.mean(), lane, "D", color="black", markerfacecolor="white")
        axes.set_yticks(range(scenario.arms), [wrapped(name, 14, 1) for name in scenario.names])
        axes.set_ylim(scenario.arms - 0.5, -0.5)
    return picture(
        figure,
        "lives",
        "Each arm's life",
        "A band's thickness is the share of trials in which the arm is taking patients.",
        "A diamond is the mean time at which it is last judged.",
        outline.selection(scenarios),
        f"From {basis}.",
    )


@styled()
def late_arms_picture(outline: Outline) -> Picture | None:
    bars: dict[bool, list[tuple[Scenario, str]]] = {True: [], False: []}
    for scenario in (s for s in outline.scenarios if s.means and s.treatments.first):
        null = false_claims(scenario)[0][:, 0]
        for arm in np.flatnonzero(scenario.platform.late):
            if outline.figure(scenario, "rejection_better", scenario.names[arm]):
                bars[bool(null[arm - 1])].append((scenario, scenario.names[arm]))
    shown = {null: spread(own, _MOST_BARS) for null, own in bars.items() if own}
    if not shown:
        return None
    names = {name for own in shown.values() for _, name in own}
    titles = ["Type I error" if null else "Power" for null in shown]
    height = 0.4 + 0.32 * max(map(len, shown.values()))
    figure, grid = panels(titles, height=height, share="")
    for axes, own in zip(grid, shown.values(), strict=True):
        keys, labels = outline.differing([scenario for scenario, _ in own]), []
        for lane, (scenario, name) in enumerate(own):
            found = outline.figure(scenario, "rejection_better", name)
            assert found is not None
            shade = outline.colours[scenario.name]
            bar = axes.barh(lane, found.estimate, 0.6, color=shade, xerr=2 * found.mcse)
            axes.bar_label(bar, [f"{found.estimate:.3f}"], padding=3, fontsize=7)
            design = scenario.name * (len(outline.designs) > 1)
            parts = (name * (len(names) > 1), design, setting(scenario, keys))
            labels.append(wrapped(", ".join(filter(None, parts)) or name, 30))
        axes.set_yticks(range(len(own)), labels)
        axes.set_ylim(len(own) - 0.5, -0.5)
        axes.margins(x=0.22)
    whom = f"“{min(names)}”, which opens late" if len(names) == 1 else "each arm that opens late"
    return picture(
        figure,
        "late-arms",
        "The late arms' type I error and power",
        f"The probability of declaring {outline.claim} for {whom}.",
        errors_words(outline).replace("Bars, where longer than the mark,", "Lines"),
        outline.selection(list({s.number: s for own in shown.values() for s, _ in own}.values())),
    )
