"""Pictures of what a real trial says of each arm. Each type of outcome has one."""

from collections.abc import Callable

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaincinv, betaln

from ptw.arrays import Floats
from ptw.numerics.statistics import snap_ties
from ptw.numerics.survival import kaplan_meier
from ptw.real_trial.findings import Findings
from ptw.reports.drawing import colour, curves_by_arm, label_arm_lanes, legend, panels, picture
from ptw.reports.page import Picture
from ptw.reports.sequences import evenly_spaced

_MOST_POINTS = 500


def arms_picture(found: Findings) -> Picture:
    """Draw the picture that the outcome's type asks for."""
    drawers: dict[str, Callable[[Findings], Picture]] = {
        "posteriors": _posteriors,
        "responses": _responses,
        "survival": _survival,
        "categories": _categories,
    }
    return drawers[found.response_type.picture](found)


def _basis_caption(found: Findings) -> str:
    """Say which patients are drawn, if the analysis uses strata or only some of the controls."""
    return f"Drawn from {found.basis.label()}." if found.basis.grouped else ""


def beta_density(a: float, b: float, x: Floats) -> Floats:
    """Return the density of Beta(a, b) at each x."""
    density: Floats = np.exp((a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - betaln(a, b))
    return density


def _posteriors(found: Findings) -> Picture:
    estimates = found.of("risk") or found.of("success")
    # A density that has no bound at 0 or 1 must not flatten the others, so its peak is kept apart.
    bounded_peaks: list[float] = []
    unbounded_peaks: list[float] = []

    def draw(axes: Axes, arm: int, dashes: str) -> None:
        a, b = found.posteriors[arm]
        # The posterior is of having no event, and the picture is of the risk.
        if found.response_type.sign < 0:
            a, b = b, a
        credible = estimates[arm]
        low, high = betaincinv(a, b, [1e-5, 1 - 1e-5])
        x = np.union1d(np.linspace(low, high, 300), [credible.lower, credible.upper])
        x = x.clip(1e-12, 1 - 1e-12)
        density = beta_density(a, b, x)
        if min(a, b) < 1:
            peak = float(np.quantile(density, 0.99))
            unbounded_peaks.append(peak)
        else:
            peak = float(density.max())
            bounded_peaks.append(peak)
        density = np.minimum(density, 100 * peak)
        axes.plot(x, density, dashes, color=colour(arm))
        inside = (x >= credible.lower) & (x <= credible.upper)
        axes.fill_between(x[inside], density[inside], color=colour(arm), alpha=0.2, linewidth=0)
        top = min(max(bounded_peaks + unbounded_peaks), 3 * max(bounded_peaks, default=np.inf))
        axes.set_ylim(0, 1.08 * top)

    x_label = (
        "Risk of the event (lower is better)"
        if found.response_type.lower
        else "Success probability"
    )
    figure = curves_by_arm(found.names, x_label, "Posterior density", draw)
    caption = [
        f"Each arm's beta posterior, with its {found.level * 100:g}% credible interval shaded."
    ]
    if unbounded_peaks:
        caption.append("A density that rises without bound at 0 or 1 is cut off.")
    return picture(figure, "posteriors", "Posterior densities", *caption, _basis_caption(found))


def _responses(found: Findings) -> Picture:
    data = found.patient_data
    x_label = f"{data.outcome_column}"
    if found.response_type.lower:
        x_label += " (lower is better)"
    figure, (axes,) = panels([""], x_label, height=0.6 + 0.4 * len(found.names))
    for arm, mean in enumerate(found.of("mean")):
        values = np.sort(found.sample(arm))
        values = values[evenly_spaced(range(len(values)), _MOST_POINTS)]
        # Multiples of the golden ratio scatter the dots evenly, with no random numbers.
        jitter = (np.arange(len(values)) * 0.618 % 1 - 0.5) * 0.3
        axes.plot(values, arm - 0.1 + jitter, "o", color=colour(arm), alpha=0.5, markersize=3)
        y = arm + 0.25
        axes.plot([mean.lower, mean.upper], [y, y], color="black")
        axes.plot(mean.estimate, y, "D", color="black")
    label_arm_lanes(axes, data.names)
    caption = [
        "Each dot is a patient. In black are the mean and its "
        f"{found.level * 100:g}% confidence interval."
    ]
    if found.responses.max() > _MOST_POINTS:
        caption.append(f"A large arm is drawn by {_MOST_POINTS} evenly spaced quantiles.")
    return picture(figure, "responses", "Responses on each arm", *caption, _basis_caption(found))


def _survival(found: Findings) -> Picture:
    data = found.patient_data

    def draw(axes: Axes, arm: int, dashes: str) -> None:
        assert data.event is not None
        on_arm = (data.arm == arm) & ~np.isnan(data.response)
        follow_up = data.response[on_arm]
        event = data.event[on_arm]
        times, survival = kaplan_meier(follow_up, event)
        kept = evenly_spaced(range(len(times)), _MOST_POINTS)
        times, survival = times[kept], survival[kept]
        axes.step(times, survival, dashes, where="post", color=colour(arm))
        censored = np.isin(times, snap_ties(follow_up)[event == 0])
        axes.plot(times[censored], survival[censored], "|", color=colour(arm), markersize=6)
        axes.set_ylim(-0.03, 1.03)

    return picture(
        curves_by_arm(data.names, data.outcome_column or "", "Share with no event", draw),
        "survival",
        "Time to the event",
        "Kaplan–Meier estimates. A tick is a censored time.",
        _basis_caption(found),
    )


def _categories(found: Findings) -> Picture:
    labels = found.patient_data.labels
    arms = len(found.names)
    counts = np.array(list(found.response_type.count(found).values()))  # (categories, arms)
    shares = counts / np.maximum(found.responses, 1)
    starts = shares.cumsum(axis=0) - shares
    shades = matplotlib.colormaps["cividis"](np.linspace(0, 1, len(labels)))
    figure, (axes,) = panels([""], "Share of the responses", height=0.6 + 0.4 * arms)
    entries = []
    for label, share, start, shade in zip(labels, shares, starts, shades, strict=True):
        bars = axes.barh(range(arms), share, left=start, color=shade, edgecolor="white")
        entries.append((bars[0], label))
    label_arm_lanes(axes, found.names)
    axes.set_xlim(0, 1)
    legend(figure, entries)
    return picture(
        figure,
        "categories",
        "Responses on each arm",
        "From the worst on the left to the best.",
        _basis_caption(found),
    )
