"""Pictures of a platform: each arm's life, and the error and power of the arms that open late."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ptw.numerics.moments import Figure
from ptw.reports.drawing import (
    LEVEL_STYLE,
    MOST_HEIGHT,
    error_bars_caption,
    label_arm_lanes,
    label_lanes,
    panels,
    picture,
    styled,
    wrapped,
)
from ptw.reports.names import setting_text
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.selection import representative, selection_caption
from ptw.reports.sequences import evenly_spaced
from ptw.reports.text import join_nonempty
from ptw.reports.trial_sample import TrialSample, representative_samples, samples_text
from ptw.results.overview import timed
from ptw.results.truth import true_nulls
from ptw.scenario.scenario import Scenario

_TIME_STEPS = 240
_MOST_BARS = 12


class _LateArm(NamedTuple):
    scenario: Scenario
    name: str
    #: The probability of a claim in its favor.
    claim: Figure
    #: Whether its null hypothesis is true.
    null: bool


@styled()
def lives_picture(outline: Outline, samples: Sequence[TrialSample]) -> Picture | None:
    """Draw when each arm takes patients, or nothing if no scenario is a platform."""
    platforms = [sample for sample in samples if sample.windows]
    if not platforms:
        return None
    height = 0.35 + 0.24 * max(sample.scenario.arms for sample in platforms)
    room = 2 * max(1, int(MOST_HEIGHT / (height + 0.4)))
    platforms = representative_samples(outline, platforms, room)
    scenarios = [sample.scenario for sample in platforms]
    x_label = "Time" if any(map(timed, scenarios)) else "Patients enrolled"
    figure, grid = panels(outline.titles(scenarios), x_label, columns=2, height=height, share="x")
    for axes, sample in zip(grid, platforms, strict=True):
        _draw_lives(axes, sample, outline.colours[sample.scenario.name])
    return picture(
        figure,
        "lives",
        "Each arm's life",
        "A band's thickness is the share of trials in which the arm is taking patients.",
        "A diamond is the mean time at which it is last judged.",
        selection_caption(outline, scenarios),
        f"From {samples_text(outline, samples)}.",
    )


def _draw_lives(axes: Axes, sample: TrialSample, colour: str) -> None:
    scenario = sample.scenario
    windows = sample.windows
    assert windows is not None
    edges = np.linspace(0, windows.closed.max(), _TIME_STEPS + 1)
    times = (edges[1:, None] + edges[:-1, None]) / 2
    for arm in range(scenario.arms):
        is_open = (windows.opened[arm] < times) & (times <= windows.closed[arm])  # (times, trials)
        half_width = 0.4 * is_open.mean(axis=1)
        axes.stairs(
            arm + half_width, edges, baseline=arm - half_width, fill=True, color=colour, alpha=0.7
        )
        last_judged = windows.decided[arm][windows.decided[arm] > 0]
        if arm in scenario.comparisons.treatments and len(last_judged) > 0:
            axes.plot(last_judged.mean(), arm, "D", color="black", markerfacecolor="white")
    label_arm_lanes(axes, scenario.names, width=14)


@styled()
def late_arms_picture(outline: Outline) -> Picture | None:
    """Draw a bar for each late arm's type I error or power, or nothing if no arm opens late."""
    late_arms = _late_arms(outline)
    if not late_arms:
        return None
    errors = _thinned(outline, [arm for arm in late_arms if arm.null])
    powers = _thinned(outline, [arm for arm in late_arms if not arm.null])
    by_panel = {
        title: arms for title, arms in [("Type I error", errors), ("Power", powers)] if arms
    }
    names = {arm.name for arm in errors + powers}

    height = 0.4 + 0.32 * max(len(errors), len(powers))
    figure, grid = panels(list(by_panel), height=height, share="")
    for axes, arms in zip(grid, by_panel.values(), strict=True):
        _draw_bars(axes, outline, arms, name_arms=len(names) > 1)
    levels = {arm.scenario.test.tail() for arm in errors if arm.scenario.test}
    for level in levels:
        grid[0].axvline(level, **LEVEL_STYLE)

    whom = f"“{min(names)}”, which opens late" if len(names) == 1 else "each arm that opens late"
    caption = [f"The probability of declaring {outline.claim} for {whom}."]
    if levels:
        caption.append("The dotted line is the test's one-sided level for that arm.")
    caption.append(error_bars_caption(outline.exact, marks="Lines"))
    caption.append(selection_caption(outline, _scenarios_of(errors + powers)))
    return picture(figure, "late-arms", "The late arms' type I error and power", *caption)


def _late_arms(outline: Outline) -> list[_LateArm]:
    """Return each scenario's late arms that are tested against a control."""
    arms = []
    for scenario in outline.scenarios:
        if not (scenario.means and scenario.treatments.first):
            continue
        nulls = true_nulls(scenario).benefit[:, 0]
        for comparison, null in zip(scenario.comparisons, nulls, strict=True):
            claim = outline.figure(scenario, "rejection_better", comparison.name)
            if claim and scenario.platform.late[comparison.treatment]:
                arms.append(_LateArm(scenario, comparison.name, claim, bool(null)))
    return arms


def _scenarios_of(arms: list[_LateArm]) -> list[Scenario]:
    return list({arm.scenario.number: arm.scenario for arm in arms}.values())


def _thinned(outline: Outline, arms: list[_LateArm]) -> list[_LateArm]:
    """Return as many of the arms as a panel has room for."""
    if len(arms) <= _MOST_BARS:
        return arms
    scenarios = representative(outline, _scenarios_of(arms), _MOST_BARS)
    kept = {scenario.number for scenario in scenarios}
    return evenly_spaced([arm for arm in arms if arm.scenario.number in kept], _MOST_BARS)


def _draw_bars(axes: Axes, outline: Outline, arms: list[_LateArm], *, name_arms: bool) -> None:
    keys = outline.differing_keys(_scenarios_of(arms))
    labels = []
    for lane, (scenario, name, claim, _) in enumerate(arms):
        colour = outline.colours[scenario.name]
        bar = axes.barh(lane, claim.estimate, height=0.6, color=colour, xerr=2 * claim.mcse)
        axes.bar_label(bar, [f"{claim.estimate:.3f}"], padding=3, fontsize=7)
        parts = [
            name if name_arms else "",
            scenario.name if len(outline.designs) > 1 else "",
            setting_text(scenario, keys),
        ]
        labels.append(wrapped(join_nonempty(", ", parts) or name, 30))
    label_lanes(axes, labels)
    axes.margins(x=0.22)
