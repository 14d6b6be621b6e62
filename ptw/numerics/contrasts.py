"""Estimates and equal-tailed credible intervals from beta posteriors."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Floats
from ptw.numerics.beta import prob_better, prob_ratio_above

Kind = Literal["difference", "ratio", "odds_ratio"]
Beta = tuple[float, float]


def beta_interval(a: ArrayLike, b: ArrayLike, level: float) -> tuple[Floats, Floats, Floats]:
    """The mean of Beta(a, b), and its lower and upper limits. a and b broadcast."""
    from scipy.special import betainccinv, betaincinv

    tail = (1 - level) / 2
    return np.divide(a, np.add(a, b)), betaincinv(a, b, tail), betainccinv(a, b, tail)


def prob_between(a: ArrayLike, b: ArrayLike, low: ArrayLike, high: ArrayLike) -> Floats:
    """P(low < φ < high). Arms are independent, so a joint statement is a product of these."""
    from scipy.special import betainc, betaincc

    low, high = np.clip(low, 0, 1), np.clip(high, 0, 1)
    below = betainc(a, b, low)
    # Subtract within the smaller tail, where no digits cancel.
    upper = betaincc(a, b, low) - betaincc(a, b, high)
    return np.asarray(np.where(below > 0.5, upper, betainc(a, b, high) - below).clip(0, 1))


def contrast(
    kind: Kind, treatment: Beta, control: Beta, level: float
) -> tuple[float, float, float]:
    """The estimate, and the lower and upper limits, of the treatment against the control.

    The estimate is the posterior mean of the difference, or the posterior median of a ratio, whose
    mean may not exist. A ratio beyond the range of float64 comes out as 0 or infinity.
    """
    tail = (1 - level) / 2
    if kind == "difference":
        lower, upper = (
            _exceeded(lambda x: float(prob_better(*treatment, *control, x)), chance)
            for chance in (1 - tail, tail)
        )
        return treatment[0] / sum(treatment) - control[0] / sum(control), lower, upper
    odds = {"ratio": False, "odds_ratio": True}[kind]
    logs = [
        _exceeded(lambda x: prob_ratio_above(*treatment, *control, x, odds), chance)
        for chance in (0.5, 1 - tail, tail)
    ]
    with np.errstate(over="ignore"):
        median, lower, upper = np.exp(logs).tolist()
    return median, lower, upper


def _exceeded(prob_above: Callable[[float], float], chance: float) -> float:
    """The value that is exceeded with the given probability."""
    from scipy.optimize import brentq

    reach = 1.0
    while prob_above(-reach) < chance or prob_above(reach) > chance:
        reach *= 4
    return float(brentq(lambda x: prob_above(x) - chance, -reach, reach, xtol=1e-15, maxiter=500))
