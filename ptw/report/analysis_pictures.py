"""Pictures of a real trial: what it says of each arm, its course, and its reruns."""

from collections.abc import Callable

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betaincinv, betaln

from ptw.arrays import Array, Floats
from ptw.data import TrialData
from ptw.engines.null_distribution import NullDistribution
from ptw.numerics.statistics import snap_ties
from ptw.numerics.survival import kaplan_meier
from ptw.real_trial.findings import Findings
from ptw.report import drawing
from ptw.report.drawing import colour, legend, panels, picture, sample_line, styled, wrapped
from ptw.report.outline import spread
from ptw.report.page import Picture

_DASHES = ("-", "--", "-.", ":")
_DOTS, _POINTS, _BARS = 100, 500, 60


@styled()
def analysis_pictures(found: Findings) -> list[Picture]:
    data = found.data
    of_the_arms = {
        "posteriors": _posteriors,
        "responses": _responses,
        "survival": _survival,
        "categories": _categories,
    }
    pictures = [of_the_arms[found.kind.picture](found)]
    if data:
        pictures.append(_course(found, data))
    if found.probabilities is not None:
        pictures.append(_probabilities(found, found.probabilities))
    return pictures + ([_reruns(found, found.null)] if found.null else [])


def _by_arm(
    names: tuple[str, ...], x: str, y: str, draw: Callable[[Axes, int, str], None]
) -> Figure:
    """A few arms share a panel and a legend; more get a panel each."""
    together = len(names) <= len(_DASHES)
    figure, grid = panels([""] if together else names, x, y)
    for arm in range(len(names)):
        draw(grid[0 if together else arm], arm, _DASHES[arm if together else 0])
    if together:
        lines = [sample_line(colour(arm), linestyle=_DASHES[arm]) for arm in range(len(names))]
        legend(figure, list(zip(lines, names, strict=True)))
    return figure


def _basis(found: Findings) -> str:
    """A picture of the arms does not follow the design's controls or strata, and says so."""
    return f"Drawn from {found.basis.label()}." if found.basis.grouped else ""


def _thinned(count: int) -> Array:
    return np.array(spread(range(count), _POINTS), np.intp)


def beta_density(a: float, b: float, x: Floats) -> Floats:
    density: Floats = np.exp((a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - betaln(a, b))
    return density


def _posteriors(found: Findings) -> Picture:
    rows = found.of("risk") or found.of("success")
    bounded: list[float] = []
    unbounded: list[float] = []

    def draw(axes: Axes, arm: int, dash: str) -> None:
        (a, b), row = found.posteriors[arm][:: found.kind.sign], rows[arm]
        low, high = betaincinv(a, b, [1e-5, 1 - 1e-5])
        x = np.union1d(np.linspace(low, high, 300), [row.lower, row.upper]).clip(1e-12, 1 - 1e-12)
        density, inside = beta_density(a, b, x), (x >= row.lower) & (x <= row.upper)
        peak = float(np.quantile(density, 0.99) if min(a, b) < 1 else density.max())
        (unbounded if min(a, b) < 1 else bounded).append(peak)
        density = np.minimum(density, 100 * peak)
        axes.plot(x, density, dash, color=colour(arm))
        axes.fill_between(x[inside], density[inside], color=colour(arm), alpha=0.2, linewidth=0)
        # A density that has no bound at 0 or 1 must not flatten the others.
        axes.set_ylim(0, 1.08 * min(max(bounded + unbounded), 3 * max(bounded, default=np.inf)))

    scale = "Risk of the event (lower is better)" if found.kind.lower else "Success probability"
    return picture(
        _by_arm(found.names, scale, "Posterior density", draw),
        "posteriors",
        "Posterior densities",
        f"Each arm's beta posterior, with its {found.level * 100:g}% credible interval shaded.",
        "A density that rises without bound at 0 or 1 is cut off."
        * any(min(posterior) < 1 for posterior in found.posteriors),
        _basis(found),
    )


def _responses(found: Findings) -> Picture:
    data, arms = found.patient_data, len(found.names)
    scale = f"{data.outcome_column}{' (lower is better)' * found.kind.lower}"
    figure, (axes,) = panels([""], scale, height=0.6 + 0.4 * arms)
    for arm, row in enumerate(found.of("mean")):
        values = np.sort(found.sample(arm))
        values = values[_thinned(len(values))]
        scatter = (np.arange(len(values)) * 0.618 % 1 - 0.5) * 0.3
        axes.plot(values, arm - 0.1 + scatter, "o", color=colour(arm), alpha=0.5, markersize=3)
        axes.plot([row.lower, row.upper], [arm + 0.25] * 2, color="black")
        axes.plot(row.estimate, arm + 0.25, "D", color="black")
    axes.set_yticks(range(arms), [wrapped(name, 20, 1) for name in data.names])
    axes.set_ylim(arms - 0.5, -0.5)
    return picture(
        figure,
        "responses",
        "Responses on each arm",
        "Each dot is a patient. In black are the mean and its "
        f"{found.level * 100:g}% confidence interval.",
        f"A large arm is drawn by {_POINTS} evenly spaced quantiles."
        * int(found.responses.max() > _POINTS),
        _basis(found),
    )


def _survival(found: Findings) -> Picture:
    data = found.patient_data

    def draw(axes: Axes, arm: int, dash: str) -> None:
        assert data.event is not None
        on = (data.arm == arm) & ~np.isnan(data.response)
        times, survival = kaplan_meier(data.response[on], data.event[on])
        kept = _thinned(len(times))
        axes.step(times[kept], survival[kept], dash, where="post", color=colour(arm))
        censored = kept[np.isin(times[kept], snap_ties(data.response[on])[data.event[on] == 0])]
        axes.plot(times[censored], survival[censored], "|", color=colour(arm), markersize=6)
        axes.set_ylim(-0.03, 1.03)

    return picture(
        _by_arm(data.names, data.outcome_column or "", "Share with no event", draw),
        "survival",
        "Time to the event",
        "Kaplan–Meier estimates. A tick is a censored time.",
        _basis(found),
    )


def _categories(found: Findings) -> Picture:
    labels, arms = found.patient_data.labels, len(found.names)
    shares = np.array(list(found.kind.count(found).values())) / np.maximum(found.responses, 1)
    figure, (axes,) = panels([""], "Share of the responses", height=0.6 + 0.4 * arms)
    shades = matplotlib.colormaps["cividis"](np.linspace(0, 1, len(labels)))
    bars = [
        axes.barh(range(arms), share, left=end - share, color=shade, edgecolor="white")[0]
        for share, end, shade in zip(shares, shares.cumsum(axis=0), shades, strict=True)
    ]
    axes.set_yticks(range(arms), [wrapped(name, 20, 1) for name in found.names])
    axes.set(xlim=(0, 1), ylim=(arms - 0.5, -0.5))
    legend(figure, list(zip(bars, labels, strict=True)))
    return picture(
        figure,
        "categories",
        "Responses on each arm",
        "From the worst on the left to the best.",
        _basis(found),
    )


def _course(found: Findings, data: TrialData) -> Picture:
    arms, patients = len(data.names), len(data.arm)
    if patients > _DOTS:

        def draw(axes: Axes, arm: int, dash: str) -> None:
            kept = _thinned(patients)
            axes.plot(kept + 1, np.cumsum(data.arm == arm)[kept], dash, color=colour(arm))
            drawing.count_patients(axes)

        figure = _by_arm(data.names, "Patient", "Patients on the arm so far", draw)
        return picture(
            figure, "course", "The course of the trial", "Patients in order of enrolment."
        )
    known = ~np.isnan(data.response)
    good, filled = found.kind.marked(data)
    figure, (axes,) = panels([""], "Patient", height=0.3 + 0.2 * arms)
    shades = [colour(arm) for arm in range(arms)]
    drawing.patient_lanes(axes, data.names, data.arm, np.where(known, good, np.nan), shades)
    return picture(
        figure,
        "course",
        "The course of the trial",
        f"Each dot is a patient, in order of enrolment. A filled dot is {filled}.",
        "A cross is a response that is pending or lost." * (not known.all()),
    )


def _probabilities(found: Findings, probabilities: Floats) -> Picture:
    starts = np.arange(0, len(probabilities), -(-len(probabilities) // _POINTS))
    sizes = np.diff(starts, append=len(probabilities))
    means = np.add.reduceat(probabilities, starts) / sizes[:, None]

    def draw(axes: Axes, arm: int, dash: str) -> None:
        dot = "o" * (len(means) <= 40)
        axes.plot(starts + (sizes + 1) / 2, means[:, arm], dash + dot, color=colour(arm))
        axes.set_ylim(-0.03, 1.03)
        drawing.count_patients(axes)

    return picture(
        _by_arm(found.names, "Patient", "Allocation probability", draw),
        "allocation",
        "Allocation probability along the trial",
        f"The probabilities that “{found.design}” gave each patient, after all that came before.",
        f"Each point is the mean of {sizes[0]:,} consecutive patients." * int(sizes[0] > 1),
    )


def _reruns(found: Findings, null: NullDistribution) -> Picture:
    control = found.names[found.control or 0]
    titles = [f"{found.names[arm]} against {control}" for arm in found.treatments]
    statistic = null.test.kind
    sign, words = 1, found.kind.statistic_words(statistic).removeprefix("the ")
    if statistic == "difference":  # on the scale of the file
        sign, words = found.kind.sign, f"{words}, treatment − control"
    words += " (positive is benefit)" * words.endswith(" z")
    figure, grid = panels(titles, words[0].upper() + words[1:], "Probability")
    undefined = 0.0
    for place, (axes, arm) in enumerate(zip(grid, found.treatments, strict=True)):
        defined = np.isfinite(null.values[place])
        values, weights = sign * null.values[place][defined], null.weights[defined]
        undefined = max(undefined, null.weights[~defined].sum())
        unit = float(np.abs(values).max(initial=0)) or 1.0
        distinct, which = np.unique((values / unit).round(9) * unit, return_inverse=True)
        if len(distinct) <= _BARS:
            axes.vlines(distinct, 0, np.bincount(which, weights), colour(arm), linewidth=4)
        else:
            axes.stairs(*np.histogram(values, _BARS, weights=weights), fill=True, color=colour(arm))
        if np.isfinite(observed := null.test.observed[-1, place, 0]):
            axes.axvline(sign * observed, color="black", linestyle="--", linewidth=1)
    grid[0].set_ylim(bottom=0)
    legend(figure, [(sample_line("black", linestyle="--", linewidth=1), "Observed in the trial")])
    return picture(
        figure,
        "randomization",
        "The randomization distribution",
        "The statistic over the allocations that the design could have made, if each patient's "
        f"outcome were the same on any treatment. From the {found.methods['p_value']}.",
        f"The statistic does not exist with probability up to {undefined:.2g}, which is not drawn."
        * int(undefined > 0),
    )
