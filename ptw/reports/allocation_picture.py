"""A picture of one arm's allocation probability along the trial."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ptw.arrays import Array, Floats
from ptw.reports.drawing import GREY, legend, legend_line, panels, picture, styled, whole_x_ticks
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.selection import selection_caption
from ptw.reports.trial_sample import TrialSample, featured_arm_titles, samples_text
from ptw.scenario.scenario import Scenario

_MOST_POINTS = 120
#: A line ends where fewer trials than this are still running.
_FEWEST_RUNNING = 20
_OTHER_ARMS_COLOUR = "#999999"
_BAND_STYLE: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}
_LIMIT_STYLE: dict[str, Any] = {"linestyle": "--", "linewidth": 0.8}


class _AllocationPanel(NamedTuple):
    """This says what a panel shows, for the legend and the caption."""

    scenario: Scenario
    exact_mean: bool
    has_band: bool
    has_limit: bool
    patients_per_point: int


@styled()
def allocation_picture(outline: Outline, samples: Sequence[TrialSample]) -> Picture:
    """Draw a panel for each sample, with the mean probability and the middle 90% of trials."""
    scenarios = [sample.scenario for sample in samples]
    arm, titles = featured_arm_titles(outline, samples)
    can_stop = any(scenario.trial.stopping for scenario in scenarios)
    same_size = not can_stop and len({scenario.patients for scenario in scenarios}) == 1
    figure, grid = panels(
        titles, "Patient", f"Probability of getting {arm}", share="xy" if same_size else "y"
    )
    drawn = [_draw_panel(axes, outline, sample) for axes, sample in zip(grid, samples, strict=True)]
    if any(scenario.arms > 2 for scenario in scenarios):
        grid[0].set_ylim(0, 1.05 * grid[0].get_ylim()[1])
    else:
        grid[0].set_ylim(-0.03, 1.03)
    legend(figure, _legend_entries(outline, drawn))
    return picture(
        figure,
        "allocation",
        "Allocation probability along the trial",
        f"The probability that each patient is given {arm}.",
        selection_caption(outline, scenarios),
        _source_sentence(outline, samples, drawn),
        *_reading_notes(drawn),
    )


def _draw_panel(axes: Axes, outline: Outline, sample: TrialSample) -> _AllocationPanel:
    scenario = sample.scenario
    colour = outline.colours[scenario.name]
    enough_running = _enough_running(sample)
    exact_means = _exact_means(outline, scenario)
    means = sample.mean_probabilities[enough_running] if exact_means is None else exact_means
    per_point = math.ceil(len(means) / _MOST_POINTS)

    patients, groups = _pooled(sample.probabilities[enough_running], per_point)
    low, high = np.array([np.nanquantile(group, (0.05, 0.95)) for group in groups]).T
    # The band of a rule that leaves nothing to chance would run from 0 to 1, and say nothing.
    has_band = bool(scenario.rule.adaptive and np.median(high - low) < 1 - 1e-6)
    if has_band:
        axes.fill_between(patients, low, high, color=colour, **_BAND_STYLE)

    patients, groups = _pooled(means, per_point)
    lines = np.array([group.mean(axis=0) for group in groups])
    if scenario.arms > 2:
        other_arms = np.delete(lines, sample.arm, axis=1)
        axes.plot(patients, other_arms, color=_OTHER_ARMS_COLOUR, linewidth=0.6)
    marker = "o" if len(patients) == 1 else ""
    axes.plot(patients, lines[:, sample.arm], color=colour, marker=marker)

    limit = outline.figure(scenario, "allocation_limit", scenario.names[sample.arm])
    if limit:
        axes.axhline(limit.estimate, color="black", **_LIMIT_STYLE)
    whole_x_ticks(axes)
    return _AllocationPanel(
        scenario,
        exact_mean=exact_means is not None,
        has_band=has_band,
        has_limit=limit is not None,
        patients_per_point=per_point,
    )


def mean_lines(sample: TrialSample) -> tuple[Floats, Floats]:
    """Return some points along the trial, and the arms' mean probabilities (points, arms) there."""
    return pooled_lines(sample.mean_probabilities[_enough_running(sample)])


def pooled_lines(means: Floats) -> tuple[Floats, Floats]:
    """Do as `mean_lines`, from each patient's probabilities (patients, arms)."""
    patients, groups = _pooled(means, math.ceil(len(means) / _MOST_POINTS))
    return patients, np.array([group.mean(axis=0) for group in groups])


def _enough_running(sample: TrialSample) -> Array:
    running = np.isfinite(sample.probabilities).sum(axis=1)
    return np.asarray(running >= min(_FEWEST_RUNNING, sample.size))


def _exact_means(outline: Outline, scenario: Scenario) -> Floats | None:
    """Return the exact mean probabilities, as (patients, arms), if the run has them."""
    paths = outline.run.paths
    if not paths or paths[scenario.number - 1].size == 0:
        return None
    return paths[scenario.number - 1][: scenario.patients]


def _pooled(values: Array, per_group: int) -> tuple[Floats, list[Array]]:
    """Split the patients into consecutive groups. Return the groups' midpoints and values.

    Taking only every so many patients could fall in step with a design's blocks.
    """
    starts = range(0, len(values), per_group)
    groups = [values[start : start + per_group] for start in starts]
    sizes = np.array([len(group) for group in groups])
    return np.array(starts) + (sizes + 1) / 2, groups


def _legend_entries(outline: Outline, drawn: list[_AllocationPanel]) -> list[tuple[Artist, str]]:
    colour = outline.colours[drawn[0].scenario.name] if len(outline.designs) == 1 else GREY
    entries: list[tuple[Artist, str]] = [(legend_line(colour), "Mean")]
    if any(panel.has_band for panel in drawn):
        entries.append((Patch(color=colour, **_BAND_STYLE), "Middle 90% of trials"))
    if any(panel.has_limit for panel in drawn):
        entries.append((legend_line("black", **_LIMIT_STYLE), "Limit in theory"))
    if any(panel.scenario.arms > 2 for panel in drawn):
        entries.append((legend_line(_OTHER_ARMS_COLOUR, linewidth=0.6), "Other arms' means"))
    return entries


def _source_sentence(
    outline: Outline, samples: Sequence[TrialSample], drawn: list[_AllocationPanel]
) -> str:
    trials = samples_text(outline, samples)
    if all(panel.exact_mean for panel in drawn):
        return f"The mean is exact; the rest is from {trials}."
    if any(panel.exact_mean for panel in drawn):
        return f"The mean is exact where the run has it; the rest is from {trials}."
    return f"From {trials}."


def _reading_notes(drawn: list[_AllocationPanel]) -> list[str]:
    """Return sentences on whatever in the picture could be misread."""
    notes = []
    per_point = max(panel.patients_per_point for panel in drawn)
    if per_point > 1:
        notes.append(f"Each point pools up to {per_point:,} consecutive patients.")
    if not all(panel.has_band for panel in drawn):
        notes.append(
            "There is no band if the allocation ignores the responses, or it would run from 0 to 1."
        )
    banded_designs = [panel.scenario.design for panel in drawn if panel.has_band]
    if any(design.burn_in and design.burn_in_rule == "block" for design in banded_designs):
        notes.append(
            "In a burn-in that is split exactly, the last places are forced, which widens the band."
        )
    if any(panel.scenario.trial.stopping for panel in drawn):
        notes.append(
            "Only trials still running count, so stops can move a line. It ends when fewer than "
            f"{_FEWEST_RUNNING} are."
        )
    if any(panel.scenario.design_prior for panel in drawn):
        notes.append(
            "The true values are drawn anew for each trial, so either arm may be the better."
        )
    return notes
