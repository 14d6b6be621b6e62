"""The posterior mean of the power of a new trial of two arms, whose posteriors are independent.

The power is Φ((treatment − control)/s − critical). Each arm's value is written as its quantile at
a normal score, and the power is summed over an even grid of the two scores. That sum converges
very quickly once the grid resolves Φ. So each trial has a grid of its own fineness, which follows
from how many times s its posterior SD is.
"""

from collections.abc import Callable

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.posterior import StandardError

#: The grid reaches this far on each side, and has one of these numbers of scores.
_REACH = 5.0
_GRID_SIZES = np.array([17, 25, 37, 55, 83, 125, 187, 281, 421])
#: With this step, in units of the integrand's own width, the sum is good to 1e-6.
_STEP = 1.1
#: The grid points of all the trials that are summed at a time.
_POINTS_AT_A_TIME = 200_000


def mean_power(
    quantiles: Callable[[Floats, Array], Floats],
    sds: Floats,
    error: Floats,
    varying_error: StandardError | None,
    critical: float,
) -> Floats:
    """Return (size,), or NaN where an SD or the error is not a positive number.

    `quantiles(scores, trials)` is (scores, 2, trials), and `sds` is (2, size). `error` (size,) is
    s, or if that varies with the arms' values, s at their means.
    """
    from scipy.special import ndtr

    power = np.full(len(error), np.nan)
    defined = (error > 0) & (sds > 0).all(axis=0)
    steepness = sds.max(axis=0) / np.where(defined, error, np.nan)
    needed = 2 * _REACH / _STEP * np.sqrt(1 + steepness**2) + 1
    sizes = _GRID_SIZES.take(_GRID_SIZES.searchsorted(needed), mode="clip")
    for size in np.unique(sizes[defined]):
        scores = np.linspace(-_REACH, _REACH, size)
        weights = np.exp(-(scores**2) / 2)
        weights = np.outer(weights, weights).ravel() / weights.sum() ** 2
        trials = np.flatnonzero(defined & (sizes == size))
        width = max(_POINTS_AT_A_TIME // size**2, 1)
        for start in range(0, len(trials), width):
            some = trials[start : start + width]
            # Trials come first here, so that each one's sum is taken in the same order.
            values = np.ascontiguousarray(quantiles(scores, some).transpose(1, 2, 0))
            control = values[0, :, :, None]
            treatment = values[1, :, None, :]
            s = varying_error(control, treatment) if varying_error else error[some, None, None]
            powers = ndtr((treatment - control) / s - critical)
            power[some] = (powers.reshape(len(some), -1) * weights).sum(axis=1)
    return power
