"""Pictures of a real trial: its arms, its course, and its randomization distribution."""

import math

import numpy as np
from matplotlib.axes import Axes

from ptw.arrays import Floats
from ptw.data.trial_data import TrialData
from ptw.engines.null_distribution import NullDistribution
from ptw.real_trial.findings import Findings
from ptw.reports.arm_pictures import arms_picture
from ptw.reports.domain_pictures import domain_analysis_pictures
from ptw.reports.drawing import (
    colour,
    curves_by_arm,
    legend,
    legend_line,
    panels,
    patient_lanes,
    picture,
    styled,
    whole_x_ticks,
)
from ptw.reports.model_pictures import fitted_picture
from ptw.reports.page import Picture
from ptw.reports.sequences import evenly_spaced
from ptw.reports.text import capital

#: A trial of up to this many patients gets a dot for each.
_MOST_DOTS = 100
_MOST_POINTS = 500
#: A curve of up to this many points gets a marker at each.
_MOST_MARKERS = 40
_MOST_BARS = 60


@styled()
def analysis_pictures(found: Findings) -> list[Picture]:
    """Draw each picture that the analysis has the data for."""
    if len(found.domains) > 1:
        return domain_analysis_pictures(found)
    pictures = []
    if found.shared_model and found.of("model_estimate"):
        pictures.append(fitted_picture(found, found.shared_model))
    if not (found.shared_model and found.response_type.picture == "posteriors"):
        pictures.append(arms_picture(found))
    if found.data:
        if len(found.data.arm) > _MOST_DOTS:
            pictures.append(_course_as_curves(found.data))
        else:
            pictures.append(_course_as_dots(found, found.data))
    if found.probabilities is not None:
        pictures.append(_allocation(found, found.probabilities))
    if found.null:
        pictures.append(_randomization(found, found.null))
    return pictures


def _course_as_curves(data: TrialData) -> Picture:
    kept = np.array(evenly_spaced(range(len(data.arm)), _MOST_POINTS))

    def draw(axes: Axes, arm: int, dashes: str) -> None:
        axes.plot(kept + 1, np.cumsum(data.arm == arm)[kept], dashes, color=colour(arm))
        whole_x_ticks(axes)

    figure = curves_by_arm(data.names, "Patient", "Patients on the arm so far", draw)
    return picture(figure, "course", "The course of the trial", "Patients in order of enrolment.")


def _course_as_dots(found: Findings, data: TrialData) -> Picture:
    arms = len(data.names)
    known = ~np.isnan(data.response)
    good, meaning = found.response_type.marked(data)
    figure, (axes,) = panels([""], "Patient", height=0.3 + 0.2 * arms)
    colours = [colour(arm) for arm in range(arms)]
    patient_lanes(axes, data.names, data.arm, np.where(known, good, np.nan), colours)
    caption = [f"Each dot is a patient, in order of enrolment. A filled dot is {meaning}."]
    if not known.all():
        caption.append("A cross is a response that is pending or lost.")
    return picture(figure, "course", "The course of the trial", *caption)


def _allocation(found: Findings, probabilities: Floats) -> Picture:
    """Draw the design's probabilities, which are (patients, arms), pooled if there are many."""
    patients = len(probabilities)
    per_point = math.ceil(patients / _MOST_POINTS)
    starts = np.arange(0, patients, per_point)
    sizes = np.diff(starts, append=patients)
    midpoints = starts + (sizes + 1) / 2
    means = np.add.reduceat(probabilities, starts) / sizes[:, None]
    marker = "o" if len(means) <= _MOST_MARKERS else ""

    def draw(axes: Axes, arm: int, dashes: str) -> None:
        axes.plot(midpoints, means[:, arm], dashes + marker, color=colour(arm))
        axes.set_ylim(-0.03, 1.03)
        whole_x_ticks(axes)

    figure = curves_by_arm(found.names, "Patient", "Allocation probability", draw)
    caption = [
        f"The probabilities that “{found.design}” gave each patient, after all that came before."
    ]
    if per_point > 1:
        caption.append(f"Each point is the mean of {per_point:,} consecutive patients.")
    return picture(figure, "allocation", "Allocation probability along the trial", *caption)


def _randomization(found: Findings, null: NullDistribution) -> Picture:
    """Draw each treatment's statistic over the allocations that the design could have made."""
    control = found.names[found.control or 0]
    titles = [f"{found.names[arm]} against {control}" for arm in found.treatments]
    statistic = null.test.kind
    # A difference is drawn on the scale of the data file, where lower may be better.
    sign = found.response_type.sign if statistic == "difference" else 1
    figure, grid = panels(titles, _statistic_label(found, statistic), "Probability")
    undefined = 0.0
    for row, (axes, arm) in enumerate(zip(grid, found.treatments, strict=True)):
        defined = np.isfinite(null.values[row])
        undefined = max(undefined, null.weights[~defined].sum())
        values = sign * null.values[row][defined]
        _draw_distribution(axes, values, null.weights[defined], colour(arm))
        observed = null.test.observed[-1, row, 0]
        if np.isfinite(observed):
            axes.axvline(sign * observed, color="black", linestyle="--", linewidth=1)
    grid[0].set_ylim(bottom=0)
    legend(figure, [(legend_line("black", linestyle="--", linewidth=1), "Observed in the trial")])
    caption = [
        "The statistic over the allocations that the design could have made, if each patient's "
        f"outcome were the same on any treatment. From the {found.methods['p_value']}."
    ]
    if undefined > 0:
        caption.append(
            f"The statistic does not exist with probability up to {undefined:.2g}, which is not "
            "drawn."
        )
    return picture(figure, "randomization", "The randomization distribution", *caption)


def _statistic_label(found: Findings, statistic: str) -> str:
    label = found.response_type.statistic_words(statistic).removeprefix("the ")
    if statistic == "difference":
        label += ", treatment − control"
    elif label.endswith(" z"):
        label += " (positive is benefit)"
    return capital(label)


def _draw_distribution(axes: Axes, values: Floats, weights: Floats, arm_colour: str) -> None:
    """Draw a spike at each value if there are few, or else a histogram."""
    # Values that differ only by rounding error count as one.
    scale = float(np.abs(values).max(initial=0)) or 1.0
    distinct, indices = np.unique((values / scale).round(9) * scale, return_inverse=True)
    if len(distinct) <= _MOST_BARS:
        axes.vlines(distinct, 0, np.bincount(indices, weights), arm_colour, linewidth=4)
    else:
        heights, edges = np.histogram(values, _MOST_BARS, weights=weights)
        axes.stairs(heights, edges, fill=True, color=arm_colour)
