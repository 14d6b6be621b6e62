"""Estimates and equal-tailed credible intervals from beta and Dirichlet posteriors."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Floats
from ptw.numerics.beta import prob_better
from ptw.numerics.scales import Scale

ContrastKind = Literal["difference", "ratio", "odds_ratio"]
BetaParameters = tuple[float, float]


def beta_interval(a: ArrayLike, b: ArrayLike, level: float) -> tuple[Floats, Floats, Floats]:
    """Return the mean of Beta(a, b), and its lower and upper limits. a and b broadcast."""
    from scipy.special import betainccinv, betaincinv

    tail = (1 - level) / 2
    return np.divide(a, np.add(a, b)), betaincinv(a, b, tail), betainccinv(a, b, tail)


def prob_between(a: ArrayLike, b: ArrayLike, low: ArrayLike, high: ArrayLike) -> Floats:
    """Return P(low < φ < high). Arms are independent, so a joint statement is their product."""
    from scipy.special import betainc, betaincc

    low, high = np.clip(low, 0, 1), np.clip(high, 0, 1)
    below = betainc(a, b, low)
    # Subtract within the smaller tail, where no digits cancel.
    upper = betaincc(a, b, low) - betaincc(a, b, high)
    return np.asarray(np.where(below > 0.5, upper, betainc(a, b, high) - below).clip(0, 1))


def contrast(
    kind: ContrastKind, treatment: BetaParameters, control: BetaParameters, level: float
) -> tuple[float, float, float]:
    """Return the estimate, and the lower and upper limits, of the treatment against the control.

    The estimate is the posterior mean of the difference, or the posterior median of a ratio, whose
    mean may not exist. A ratio beyond the range of float64 comes out as 0 or infinity.
    """
    tail = (1 - level) / 2
    if kind == "difference":
        lower, upper = (
            upper_quantile(lambda x: float(prob_better(*treatment, *control, x)), chance)
            for chance in (1 - tail, tail)
        )
        return treatment[0] / sum(treatment) - control[0] / sum(control), lower, upper
    scale = {"ratio": Scale.LOG_SUCCESS, "odds_ratio": Scale.PREDICTOR}[kind]
    logs = [
        upper_quantile(lambda x: float(prob_better(*treatment, *control, x, scale)), chance)
        for chance in (0.5, 1 - tail, tail)
    ]
    with np.errstate(over="ignore"):
        median, lower, upper = np.exp(logs).tolist()
    return median, lower, upper


def utility_above(alpha: Floats, utilities: Floats, x: float) -> float:
    """Return P(Σ u p > x) for the utilities u and p ~ Dirichlet(alpha).

    That is the chance that Σ (u − x) G > 0, for independent gammas G. It comes from inverting their
    characteristic function (Gil-Pelaez, 1951), on an even grid in log t.
    """
    if not utilities.min() < x < utilities.max():
        return float(x <= utilities.min())
    step = 0.02
    scaled = np.exp(np.arange(-40, 40 + 30 / min(max(alpha.sum(), 0.1), 30), step))[:, None]
    scaled = scaled * (utilities - x) / np.ptp(utilities)
    terms = np.sin(np.arctan(scaled) @ alpha) * np.exp(-np.log(np.hypot(1, scaled)) @ alpha)
    return float(0.5 + step * terms.sum() / np.pi)


def upper_quantile(
    prob_above: Callable[[float], float], chance: float, middle: float = 0.0, unit: float = 1.0,
    precision: float = 1e-15,
) -> float:  # fmt: skip
    """Return the value that is exceeded with this `chance`, sought from `middle` in `unit`s."""
    from scipy.optimize import brentq

    def excess(x: float) -> float:
        return prob_above(middle + unit * x) - chance

    reach = 1.0
    while excess(-reach) < 0 or excess(reach) > 0:
        reach *= 4
    return middle + unit * float(brentq(excess, -reach, reach, xtol=precision, maxiter=500))
