"""Distributions with a given skewness and kurtosis, and the normal's own, on lanes.

The distribution of a predictor is nearly that of the log of a gamma variable, whose tail is near
the normal tail at the signed root of its deviance. A bounded term adds the other kurtosis.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ptw.arrays import Floats, kernel
from ptw.numerics.lanes import if_less
from ptw.numerics.tails import scaled_tail

_MOST_SKEW = 1.6
#: Beyond this many SDs, a normal tail is too small for a float.
_FURTHEST = 37.0
#: The term for kurtosis is a cubic near 0, and a straight line well beyond the root of this.
_BEND = 16.0


def _log_gamma_series() -> Floats:
    """Return polynomials in the squared skewness, with the highest power first.

    A standard normal r is the signed root of 2 (exp(qw) − 1 − qw) / q². The polynomials give q and
    the mean of w, both over its skewness, and then its SD and its excess kurtosis.
    """
    w = np.linspace(-60, 12, 1440)[:, None]
    q = np.linspace(0.05, 1.3, 40)
    growth = np.expm1(q * w)
    root = np.sign(w) * np.sqrt(2 * (growth - q * w)) / q
    density = np.exp(-(root**2) / 2) * growth / root
    density /= density.sum(axis=0)
    mean = (density * w).sum(axis=0)
    variance, third, fourth = ((density * (w - mean) ** power).sum(axis=0) for power in (2, 3, 4))
    skew = third / variance**1.5
    fitted = np.array([q / skew, mean / skew, np.sqrt(variance), fourth / variance**2 - 3])
    near = abs(skew) < 1.05 * _MOST_SKEW
    normal = np.array([-1, 1 / 6, 1, 0])  # these limits make a normal's tail exact
    square = skew[near] ** 2
    slopes = np.polyfit(square, (fitted.T[near] - normal) / square[:, None], 4)
    return np.ascontiguousarray(np.vstack([slopes, normal]).T)


def _bent_cubic() -> tuple[float, float]:
    """Return a and b, so that a r³ / (1 + r² / bend) − b r has Hermite's terms of r³ − 3r."""
    r, weights = np.polynomial.hermite_e.hermegauss(60)
    bent = weights / weights.sum() * r**3 / (1 + r**2 / _BEND)
    cubic = 6 / (bent * (r**3 - 3 * r)).sum()
    return float(cubic), float(cubic * (bent * r).sum())


def _quantile_series() -> Floats:
    """Return t + Φ⁻¹(exp(−t²/2)) as a polynomial in 1/t, with the highest power first."""
    inverse = 0.48 + 0.3693 * np.cos(np.linspace(0, np.pi, 40))
    rest = [1 / s + NormalDist().inv_cdf(math.exp(-0.5 / s**2)) for s in inverse]
    return np.polyfit(inverse, rest, 5)


_LOG_GAMMA = _log_gamma_series()
_CUBIC, _LINEAR = _bent_cubic()
_QUANTILE = _quantile_series()


@kernel
def normal_score(z: Any, skew: Any, kurtosis: Any) -> Any:
    """Return Φ⁻¹ of the chance that a variable is under z SDs from its mean."""
    skew = min(max(skew, -_MOST_SKEW), _MOST_SKEW)
    square = skew * skew
    shape = center = width = own_kurtosis = 0.0 * skew
    for power in range(_LOG_GAMMA.shape[1]):
        shape = shape * square + _LOG_GAMMA[0, power]
        center = center * square + _LOG_GAMMA[1, power]
        width = width * square + _LOG_GAMMA[2, power]
        own_kurtosis = own_kurtosis * square + _LOG_GAMMA[3, power]
    w = center * skew + width * min(max(z, -1e4), 1e4)
    t = min(shape * skew * w, 100.0)
    series = 1.0 + t * (1 / 3 + t * (1 / 12 + t * (1 / 60)))
    root = w * math.sqrt(if_less(abs(t), 0.01, series, 2.0 * (math.exp(t) - 1.0 - t) / (t * t)))
    rest = (kurtosis - own_kurtosis) * (1 / 24)
    rest = rest / (1.0 + 12.0 * abs(rest) + 2.0 * square)
    rest = min(max(rest, -0.05), 0.03)
    bent = _CUBIC * root * root / (1.0 + root * root * (1 / _BEND)) - _LINEAR
    return min(max(root * (1.0 - rest * bent), -_FURTHEST), _FURTHEST)


@kernel
def quantile_terms(skew: Any, kurtosis: Any) -> Any:
    """Return a, b and c, so that a x + b (x² − 1) + c (x³ − 3x) has this shape and variance 1.

    Here x is a standard normal variable.
    """
    skew = min(max(skew, -_MOST_SKEW), _MOST_SKEW)
    cubic = (kurtosis - (4 / 3) * skew * skew) * (1 / 24)
    cubic = min(max(cubic / (1.0 + 9.0 * abs(cubic)), -0.01), 0.08)
    square = skew / (6.0 + 36.0 * cubic)
    return math.sqrt(1.0 - 2.0 * square * square - 6.0 * cubic * cubic), square, cubic


@kernel
def normal_chance(z: Any) -> Any:
    """Return Φ(z), with a relative error of about 1e-5 in either tail."""
    size = min(abs(z), _FURTHEST)
    tail = scaled_tail(size, 8) * math.exp(-0.5 * size * size)
    return if_less(z, 0.0, tail, 1.0 - tail)


@kernel
def normal_quantile(chance: Any) -> Any:
    """Return Φ⁻¹(chance), within about 1e-4 out to 8 SDs."""
    t = math.sqrt(-2.0 * math.log(max(min(chance, 1.0 - chance), 1e-300)))
    inverse = 1.0 / t
    rest = 0.0 * t
    for power in range(len(_QUANTILE)):
        rest = rest * inverse + _QUANTILE[power]
    return if_less(chance, 0.5, rest - t, t - rest)
