"""The normal distribution's tail, by a Chebyshev series that works on `lanes`."""

import math
from typing import Any

import numpy as np

from ptw.arrays import kernel


def _smooth_part(y: Any) -> Any:
    """Return Φ(−z) exp(z²/2) / t, where t = 3 / (3 + z) and y = 2t − 1."""
    t = (y + 1) / 2
    z = fraction = 3 / t - 3
    for depth in range(300, 0, -1):  # Laplace's continued fraction, which is slow near 0
        fraction = z + depth / fraction
    near = [math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) / 2 for x in z.clip(0, 2)]
    return np.where(z < 2, near, 1 / (fraction * math.sqrt(2 * math.pi))) / t


_SERIES = np.polynomial.chebyshev.chebinterpolate(_smooth_part, 27)
#: Terms for a relative error of 1e-14, and of 1e-9.
FINE = len(_SERIES)
ROUGH = 14


@kernel
def scaled_tail(z: Any, terms: int) -> Any:
    """Return Φ(−z) exp(z²/2), for z from 0 up."""
    t = 3.0 / (3.0 + z)
    twice = 4.0 * t - 2.0
    later = 0.0 * t
    last = 0.0 * t
    for term in range(terms - 1, 0, -1):  # Clenshaw's recurrence
        later, last = last, twice * last + (_SERIES[term] - later)
    return t * (0.5 * twice * last + (_SERIES[0] - later))
