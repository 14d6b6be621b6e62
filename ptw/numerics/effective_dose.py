"""The probability of being the effective dose, where the arms' posteriors are independent.

The effective dose is the lowest open dose that has a given fraction of the greatest effect. Its
probability is the share of fixed Sobol points at which a dose is so. An arm's value at a point is
its quantile there, which is a smooth function of the normal score. So a few quantiles, joined by
a polynomial, give the values at every point. The probabilities are good to about 0.005.
"""

from functools import cache

import numpy as np

from ptw.arrays import Array, Floats, kernel

_POINTS = 4096
#: The normal scores at which each arm's quantiles are needed: Chebyshev's, across all the points.
SCORES = 3.7 * np.cos(np.pi * (np.arange(8) + 0.5) / 8)


@cache
def _interpolation(arms: int) -> Floats:
    """Return (arms, scores, points): the weight of each quantile in an arm's value at a point."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    points = ndtri(Sobol(arms, scramble=False).random(_POINTS).T + 0.5 / _POINTS)
    weights = np.ones((arms, len(SCORES), _POINTS))
    for place, score in enumerate(SCORES):
        for other in np.delete(SCORES, place):
            weights[:, place] *= (points - other) / (score - other)
    return weights


def prob_effective_dose(
    quantiles: Floats, open: Array, doses: tuple[float, ...], fraction: float
) -> Floats:
    """Return (arms, size), from quantiles (scores, arms, size). The control, row 0, gets 0."""
    rising = 1 + np.argsort(doses[1:])
    chances = np.zeros(open.shape)
    _count_points(
        np.ascontiguousarray(quantiles),
        _interpolation(len(open)),
        np.ascontiguousarray(open),
        rising,
        fraction,
        chances,
    )
    return chances


@kernel
def _count_points(
    quantiles: Floats, weights: Floats, open: Array, rising: Array, fraction: float, chances: Floats
) -> None:
    arms, scores, points = weights.shape
    values = np.empty((arms, points))
    enough = np.empty(points)
    for trial in range(open.shape[1]):
        for arm in range(arms):
            if arm and not open[arm, trial]:
                continue
            own = values[arm]
            for point in range(points):
                own[point] = 0.0
            for score in range(scores):
                quantile = quantiles[score, arm, trial]
                weight = weights[arm, score]
                for point in range(points):
                    own[point] += quantile * weight[point]

        control = values[0]
        for point in range(points):
            enough[point] = -np.inf
        for arm in rising:
            if open[arm, trial]:
                own = values[arm]
                for point in range(points):
                    enough[point] = max(enough[point], own[point])
        for point in range(points):  # where no effect is above 0, only the best dose is enough
            greatest = max(enough[point] - control[point], 0.0)
            enough[point] -= (1 - fraction) * greatest

        for arm in rising:
            if open[arm, trial]:
                own = values[arm]
                found = 0
                for point in range(points):
                    reaches = own[point] >= enough[point]
                    found += reaches
                    enough[point] = np.inf if reaches else enough[point]
                chances[arm, trial] = found / points
