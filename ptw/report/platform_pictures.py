"""Pictures of a platform: each arm's life, and the error and power of the arms that open late."""

from collections.abc import Sequence

import numpy as np

from ptw.report import drawing
from ptw.report.drawing import panels, picture, styled, wrapped
from ptw.report.outline import Outline, setting, spread
from ptw.report.page import Picture
from ptw.report.sample import Sample, fitting
from ptw.report.sweep_pictures import errors_words
from ptw.results.overview import timed
from ptw.results.truth import true_nulls
from ptw.scenario.model import Scenario

_POINTS, _MOST_BARS = 240, 12


@styled()
def lives_picture(outline: Outline, samples: Sequence[Sample], basis: str) -> Picture | None:
    samples = [sample for sample in samples if sample.windows]
    if not samples:
        return None
    height = 0.35 + 0.24 * max(sample.scenario.arms for sample in samples)
    room = 2 * max(1, int(drawing.MOST_HEIGHT / (height + 0.4)))
    samples = [samples[place] for place in fitting(outline, samples, room)]
    scenarios = [sample.scenario for sample in samples]
    axis = "Time" if any(map(timed, scenarios)) else "Patients enrolled"
    figure, grid = panels(outline.titles(scenarios), axis, columns=2, height=height, share="x")
    for axes, sample, scenario in zip(grid, samples, scenarios, strict=True):
        windows, shade = sample.windows, outline.colours[scenario.name]
        assert windows is not None
        edges = np.linspace(0, windows.closed.max(), _POINTS + 1)
        at = (edges[1:, None] + edges[:-1, None]) / 2
        for lane in range(scenario.arms):
            half = 0.4 * ((windows.opened[lane] < at) & (at <= windows.closed[lane])).mean(axis=1)
            axes.stairs(lane + half, edges, baseline=lane - half, fill=True, color=shade, alpha=0.7)
            judged = windows.decided[lane][windows.decided[lane] > 0]
            if lane in scenario.comparisons.treatments and len(judged):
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


def _fitting(outline: Outline, bars: list[tuple[Scenario, str]]) -> list[tuple[Scenario, str]]:
    if len(bars) <= _MOST_BARS:
        return bars
    scenarios = list({scenario.number: scenario for scenario, _ in bars}.values())
    kept = {scenario.number for scenario in outline.chosen(scenarios, _MOST_BARS)}
    return spread([bar for bar in bars if bar[0].number in kept], _MOST_BARS)


@styled()
def late_arms_picture(outline: Outline) -> Picture | None:
    bars: dict[bool, list[tuple[Scenario, str]]] = {True: [], False: []}
    for scenario in (s for s in outline.scenarios if s.means and s.treatments.first):
        nulls = true_nulls(scenario).benefit[:, 0]
        for row, null in zip(scenario.comparisons, nulls, strict=True):
            late = scenario.platform.late[row.treatment]
            if late and outline.figure(scenario, "rejection_better", row.name):
                bars[bool(null)].append((scenario, row.name))
    shown = {null: _fitting(outline, own) for null, own in bars.items() if own}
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
    levels = {s.test.tail() for s, _ in shown.get(True, ()) if s.test}
    for level in levels:
        grid[0].axvline(level, **drawing.LEVEL)
    whom = f"“{min(names)}”, which opens late" if len(names) == 1 else "each arm that opens late"
    return picture(
        figure,
        "late-arms",
        "The late arms' type I error and power",
        f"The probability of declaring {outline.claim} for {whom}.",
        "The dotted line is the test's one-sided level for that arm." * bool(levels),
        errors_words(outline).replace("Bars, where longer than the mark,", "Lines"),
        outline.selection(list({s.number: s for own in shown.values() for s, _ in own}.values())),
    )
