"""Uniform numbers that are correlated as normal variates are: the Gaussian copula."""

import math
from functools import cache

import numpy as np

from ptw.arrays import Floats, kernel

#: The table of the normal distribution function spans so many SDs each way. Beyond it, a uniform
#: number would be nearer to 0 or 1 than the random streams' own are.
_REACH = 6.3
_PIECES = 2048


@cache
def _cubics() -> Floats:
    """Return (pieces + 1, 4): Hermite's cubic on each piece, whose error is below 1e-11."""
    step = 2 * _REACH / _PIECES
    z = step * np.arange(_PIECES + 2) - _REACH
    value = np.array([0.5 * math.erfc(-point / math.sqrt(2)) for point in z])
    slope = step * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    rise = np.diff(value)
    square = 3 * rise - 2 * slope[:-1] - slope[1:]
    cube = slope[:-1] + slope[1:] - 2 * rise
    return np.ascontiguousarray(np.array([value[:-1], slope[:-1], square, cube]).T)


def correlated_uniform(shared: Floats, own: Floats, correlation: float) -> Floats:
    """Write Φ(ρ shared + √(1 − ρ²) own) over `own`, and return it. Both are standard normal."""
    _mix(shared, own, correlation, math.sqrt(1 - correlation**2), _cubics())
    return own


@kernel
def _mix(shared: Floats, own: Floats, on_shared: float, on_own: float, cubics: Floats) -> None:
    for i in range(len(own)):
        place = (on_shared * shared[i] + on_own * own[i] + _REACH) * (_PIECES / (2 * _REACH))
        own[i] = min(max(place, 0.0), _PIECES)
    for i in range(len(own)):
        piece = np.uint32(own[i])
        t = own[i] - piece
        tail = cubics[piece, 2] + t * cubics[piece, 3]
        own[i] = cubics[piece, 0] + t * (cubics[piece, 1] + t * tail)
