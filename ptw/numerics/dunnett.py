"""Dunnett's (1955) single-step test of several treatments against one control.

`z` and `loadings` are (treatments, size). Two statistics' correlation is the product of their
loadings, which lie in [0, 1]: √(n / (n + n₀)) for equal variances. A treatment with NaN in either
is no part of the family. `df` is that of the shared estimate of the SD, or inf if it is known.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.gauss import gauss_rule

_NODES, _WEIGHTS, _ = gauss_rule(8)
_ROOT_2 = math.sqrt(2)
_ROOT_2PI = math.sqrt(2 * math.pi)


def dunnett_p(z: Floats, loadings: Floats, df: ArrayLike, sides: int = 1) -> Floats:
    """Return the null chance that the family's largest statistic reaches each z.

    For 2 sides, it is the largest in absolute value.
    """
    p = _unadjusted(z, loadings, df, sides)
    return _adjusted(p, p > 0, z, loadings, df, sides)


def dunnett_rejects(
    z: Floats, loadings: Floats, df: ArrayLike, alpha: float, sides: int = 1
) -> Array:
    """Mark where `dunnett_p` ≤ `alpha`. Integrate only where Bonferroni's bound cannot tell."""
    p = _unadjusted(z, loadings, df, sides)
    unsettled = (p <= alpha) & (p * np.isfinite(p).sum(axis=0) > alpha)
    return _adjusted(p, unsettled, z, loadings, df, sides) <= alpha


def _unadjusted(z: Floats, loadings: Floats, df: ArrayLike, sides: int) -> Floats:
    """Return each statistic's own p-value, or NaN if it is no part of the family."""
    from scipy.special import ndtr, stdtr

    below = np.where(np.isnan(loadings), np.nan, -np.abs(z) if sides == 2 else -z)
    p = ndtr(below)
    df = np.broadcast_to(df, below.shape)
    estimated = df != np.inf
    p[estimated] = stdtr(df[estimated], below[estimated])
    return np.asarray(sides * p)


def _adjusted(
    p: Floats, wanted: Array, z: Floats, loadings: Floats, df: ArrayLike, sides: int
) -> Floats:
    """Adjust the unadjusted `p`, in place, where it is `wanted`."""
    families = np.where(np.isnan(p), np.nan, loadings).T[np.nonzero(wanted)[1]]
    cuts = (np.abs(z) if sides == 2 else z)[wanted].astype(float)
    dfs = np.broadcast_to(df, p.shape)[wanted].astype(float)
    p[wanted] = np.minimum(p[wanted] * _factors(cuts, families, dfs, sides == 2), 1)
    return p


@kernel
def _factors(cuts: Floats, families: Floats, dfs: Floats, two_sided: bool) -> Floats:
    """Return each adjusted p-value over the unadjusted one: from 1 to the size of the family."""
    factors = np.empty(len(cuts))
    for i in range(len(cuts)):
        cut = max(cuts[i], -1e300)
        df = dfs[i]
        loadings = families[i][~np.isnan(families[i])]
        own_sds = np.sqrt(np.maximum(1 - loadings**2, 1e-18))
        if df > 1e10:
            family = _any_beyond(cut, loadings, own_sds, two_sided)
            single = _beyond(cut, 0.0, 1.0, two_sided)
        else:
            # The trapezoid rule in y, the log of the estimated SD, outward from the peak.
            family = single = 0.0
            step = 1 / math.sqrt(2 * df + 16)
            peak = -math.log(math.hypot(1, max(cut, 0) / math.sqrt(df)))
            for direction in (1, -1):
                y = peak if direction > 0 else peak - step
                while True:
                    weight = math.exp(df * (y - math.expm1(2 * y) / 2))
                    term = weight * _beyond(cut * math.exp(y), 0.0, 1.0, two_sided)
                    if not term > 1e-8 * single:
                        break
                    single += term
                    family += weight * _any_beyond(cut * math.exp(y), loadings, own_sds, two_sided)
                    y += direction * step
        factor = family / single if single > 0 else math.inf
        factors[i] = min(max(factor, 1.0), len(loadings))
    return factors


@kernel
def _beyond(cut: float, mean: float, sd: float, two_sided: bool) -> float:
    """Return the chance that a normal variable is above `cut`, or further from 0 if `two_sided`."""
    above = math.erfc((cut - mean) / (sd * _ROOT_2)) / 2
    return above + math.erfc((cut + mean) / (sd * _ROOT_2)) / 2 if two_sided else above


@kernel
def _any_beyond(cut: float, loadings: Floats, own_sds: Floats, two_sided: bool) -> float:
    """Return the chance that any of the normal statistics is beyond `cut`.

    Given the control's part x, they are independent, with the means loading × x and the SDs
    `own_sds`.
    """
    reach = math.sqrt(max(cut, 0) ** 2 + 36)
    # The largest of many statistics has a sharper edge than one.
    span = 4 / math.sqrt(1 + math.log(len(loadings)))
    x = 0.0 if two_sided else -6.0
    total = 0.0
    while x < reach:
        width = 15 / max(x, 5.0)  # the density falls ever faster
        for j in range(len(loadings)):
            # A statistic's chance climbs from 0 to 1 only where its mean is near the cut.
            ahead = cut - loadings[j] * x
            if ahead > -6 * own_sds[j]:
                clear = ahead - reach * own_sds[j]
                width = min(
                    width, max(span * own_sds[j], clear / loadings[j] if clear > 0 else 0.0)
                )
        for node in range(len(_NODES)):
            at = x + width * _NODES[node]
            chance = 0.0
            for j in range(len(loadings)):
                chance += (1 - chance) * _beyond(cut, loadings[j] * at, own_sds[j], two_sided)
            total += width * _WEIGHTS[node] * math.exp(-0.5 * at * at) * chance
        x += width
    return total * (2 if two_sided else 1) / _ROOT_2PI
