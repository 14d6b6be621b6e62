"""Polynomials on [0, 1] in Bernstein's form, Σ r[s] C(n, s) p^s (1 − p)^(n − s).

Such a polynomial lies between its least and its largest coefficient r, and the bounds tighten when
its interval is halved. So its maximum can be found with certainty.
"""

import heapq

import numpy as np

from ptw.arrays import Floats, kernel

_TOLERANCE = 1e-13


@kernel
def _cut(coefficients: Floats, at: float) -> tuple[Floats, Floats]:
    """Return the same polynomial below a point and above it, by de Casteljau's algorithm."""
    above = coefficients.copy()
    below = np.empty(len(coefficients))
    for done in range(len(above)):
        below[done] = above[0]
        for i in range(len(above) - 1 - done):
            above[i] += at * (above[i + 1] - above[i])
    return below, above


def value(coefficients: Floats, at: float) -> float:
    """Return the polynomial's value at a point."""
    return float(_cut(coefficients, at)[1][0])


def raised(coefficients: Floats) -> Floats:
    """Return the same polynomial, written with one more coefficient."""
    share = np.arange(len(coefficients) + 1) / len(coefficients)
    return np.asarray(share * np.r_[0, coefficients] + (1 - share) * np.r_[coefficients, 0])


def highest(coefficients: Floats, near: float | None = None) -> tuple[float, float]:
    """Return the maximum and its place, which is the lowest of equal peaks.

    With `near`, the search ends once it is known on which side of `near` the maximum lies.
    """
    found = [(coefficients[0], 0.0), (coefficients[-1], 1.0)]
    best = max(found)[0]
    # A heap gives its least first, so each piece is filed under minus its upper bound.
    pieces = [(-coefficients.max(), 0.0, 1.0, coefficients)]
    while pieces and -pieces[0][0] > best - _TOLERANCE:
        bound, low, high, piece = heapq.heappop(pieces)
        if near is not None and not best <= near < -bound:
            break
        if -bound - max(piece[0], piece[-1]) <= _TOLERANCE * -bound:
            continue
        below, above = _cut(piece, 0.5)
        middle = (low + high) / 2
        found.append((above[0], middle))
        best = max(best, above[0])
        heapq.heappush(pieces, (-below.max(), low, middle, below))
        heapq.heappush(pieces, (-above.max(), middle, high, above))
    return float(best), min(at for height, at in found if height >= best * (1 - 10 * _TOLERANCE))
