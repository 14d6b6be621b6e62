"""Fixed quasi-random points, which are the same for every trial."""

from functools import cache

import numpy as np

from ptw.arrays import Floats, zeros


@cache
def uniform_points(dimensions: int, count: int) -> Floats:
    """Return (dimensions, count) of Sobol's points. The count is a power of 2.

    Each dimension has the midpoints of `count` equal intervals. Its digits are shifted by a fixed
    pattern, so that no point is in a corner of every dimension at once.
    """
    from scipy.stats import qmc

    places = (qmc.Sobol(dimensions, scramble=False).random(count).T * count).astype(np.int64)
    golden = (np.sqrt(5) - 1) / 2
    shifts = (np.arange(1, dimensions + 1) * golden % 1 * count).astype(np.int64)
    points = zeros((dimensions, count))
    points[:] = ((places ^ shifts[:, None]) + 0.5) / count
    return points


@cache
def normal_points(dimensions: int, count: int) -> Floats:
    """Return the normal quantiles of `uniform_points`."""
    from scipy.special import ndtri

    points = zeros((dimensions, count))
    points[:] = ndtri(uniform_points(dimensions, count))
    return points
