"""The chance that the largest of some correlated standard normal statistics reaches a cut.

It is the sum over j of the chance that the j-th is the first to reach it. Given that the j-th
does, the chance that no earlier one does is an integral over a unit cube (Genz, 1992), which is
taken on fixed points. So the error is relative to the answer, and nothing is random.
"""

from functools import cache

import numpy as np

from ptw.arrays import Floats

_POINTS = 512
#: So many cuts are integrated at a time, which bounds the memory.
_AT_ONCE = 128


def times_as_likely(cuts: Floats, correlations: Floats, two_sided: bool) -> Floats:
    """Return P(any statistic reaches the cut) / P(a given one does), for each of `cuts`.

    `correlations` is (cuts, statistics, statistics). If `two_sided`, the statistics' sizes count.
    """
    count = correlations.shape[1]
    # This keeps statistics that are the same from making a matrix singular.
    correlations = (correlations + 1e-9 * np.eye(count)) / (1 + 1e-9)
    cuts = cuts.clip(-30, 30)
    ratios = np.ones(len(cuts))
    for first in range(0, len(cuts), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        for reaching in range(1, count):
            order = [reaching, *range(reaching)]
            factor = np.linalg.cholesky(correlations[some][:, order][:, :, order]).astype(float)
            ratios[some] += _none_but_the_first(cuts[some, None], factor, two_sided)
    return ratios


def _none_but_the_first(cuts: Floats, factor: Floats, two_sided: bool) -> Floats:
    """Return P(no other statistic reaches the cut | the first does), from Cholesky's factors."""
    from scipy.special import ndtr, ndtri

    count = factor.shape[1]
    points = even_points(count - 1, _POINTS)
    normals = [-ndtri(points[0] * ndtr(-cuts))]
    chance = np.ones(normals[0].shape)
    for row in range(1, count):
        mean = sum(factor[:, row, column, None] * one for column, one in enumerate(normals))
        sd = factor[:, row, row, None]
        below = ndtr((-cuts - mean) / sd) if two_sided else 0.0
        within = ndtr((cuts - mean) / sd) - below
        chance *= within
        if row < count - 1:
            normals.append(ndtri((below + points[row] * within).clip(1e-300, 1 - 1e-16)))
    return np.asarray(chance.mean(axis=1))


@cache
def even_points(dimensions: int, count: int) -> Floats:
    """Return (dimensions, count): points that fill the unit cube evenly.

    The first coordinate is a regular grid. The others are the multiples of the roots of primes,
    folded so that the integrand need not be periodic.
    """
    places = np.arange(count) + 0.5
    primes = [n for n in range(2, 20 * dimensions) if all(n % d for d in range(2, n))]
    multiples = np.outer(np.sqrt(primes[: dimensions - 1]), places) % 1
    return np.vstack([places / count, np.abs(2 * multiples - 1)])
