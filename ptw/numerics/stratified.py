"""A treatment against the control over strata, with Mantel and Haenszel's weights.

Each function gives the estimate and its two confidence limits, NaN where they do not exist.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats

Interval = tuple[float, float, float]


class Sample(NamedTuple):
    """A sample has some measurements' number and mean, and the estimated variance of that mean."""

    size: float
    mean: float
    variance: float

    @staticmethod
    def of(values: Floats) -> "Sample":
        size = len(values)
        if size < 2:
            return Sample(size, float(values[0]) if size else math.nan, math.nan)
        # Equal values leave only rounding error, which must not pass for a spread.
        variance = float(values.var(ddof=1)) / size if np.ptp(values) else 0.0
        return Sample(size, float(values.mean()), variance)


def welch(samples: Sequence[Sample], weights: Sequence[float]) -> tuple[float, float, float]:
    """Give a weighted sum of means, its standard error, and Satterthwaite's degrees of freedom."""
    sizes, means, variances = np.array(samples).T
    estimate = float(means @ weights)
    parts = variances * np.square(weights)
    if not parts.sum() > 0:
        return estimate, math.nan, math.nan
    return estimate, math.sqrt(parts.sum()), 1 / ((parts / parts.sum()) ** 2 / (sizes - 1)).sum()


def welch_interval(samples: Sequence[Sample], weights: Sequence[float], level: float) -> Interval:
    """Give a weighted sum of means, and its confidence limits by Welch's t."""
    from scipy.special import stdtrit

    estimate, error, degrees_of_freedom = welch(samples, weights)
    reach = float(stdtrit(degrees_of_freedom, (1 + level) / 2)) * error
    return estimate, estimate - reach, estimate + reach


def mean_difference(strata: Sequence[tuple[Sample, Sample]], level: float) -> Interval:
    """Weigh the differences in means. Each stratum has the treatment's sample first."""
    if not strata:
        return math.nan, math.nan, math.nan
    weights = np.array([one.size * other.size / (one.size + other.size) for one, other in strata])
    signed = np.outer(weights / weights.sum(), [1, -1]).ravel()
    return welch_interval([sample for pair in strata for sample in pair], signed.tolist(), level)


def mantel_haenszel(patients: Array, counted: Array, level: float) -> dict[str, Interval]:
    """Give the common difference, ratio and odds ratio of two proportions.

    Both arrays are (2, strata), with the treatment first. The variances, which hold in sparse
    strata too, are those of Sato (1989), Greenland and Robins (1985), and Robins, Breslow and
    Greenland (1986).
    """
    from scipy.special import ndtri

    used = (patients > 0).all(axis=0)
    n1, n0 = patients[:, used].astype(float)
    x1, x0 = counted[:, used].astype(float)
    n = n1 + n0
    reach = ndtri((1 + level) / 2) * np.array([-1, 1])

    def limits(middle: float, variance: float) -> Floats:
        error = math.sqrt(variance) if 0 < variance < math.inf else math.nan
        return np.array([middle, *(middle + reach * error)])

    with np.errstate(divide="ignore", invalid="ignore"):
        weight = (n1 * n0 / n).sum()
        above = (x1 * n0 / n).sum()
        below = (x0 * n1 / n).sum()
        favor, oppose = x1 * (n0 - x0) / n, x0 * (n1 - x1) / n
        gap = (above - below) / weight
        slope = ((n1**2 * x0 - n0**2 * x1 + n1 * n0 * (n0 - n1) / 2) / n**2).sum()
        difference = limits(gap, (gap * slope + (favor + oppose).sum() / 2) / weight**2)
        spread = ((n1 * n0 * (x1 + x0) - x1 * x0 * n) / n**2).sum()
        ratio = limits(np.log(above / below), spread / (above * below))
        agreeing = (x1 + n0 - x0) / n
        shares = favor / favor.sum() + oppose / oppose.sum()
        spread = (shares * (agreeing / favor.sum() + (1 - agreeing) / oppose.sum())).sum() / 2
        odds = limits(np.log(favor.sum() / oppose.sum()), spread)
    found = {
        "difference": difference.clip(-1, 1),
        "ratio": np.exp(ratio),
        "odds_ratio": np.exp(odds),
    }
    return {name: (float(row[0]), float(row[1]), float(row[2])) for name, row in found.items()}
