"""Polynomials on [0, 1] as Σ r[s] C(n, s) p^s (1 − p)^(n − s), which their largest r bounds."""

import heapq

import numpy as np

from ptw.arrays import Floats, kernel

_TOLERANCE = 1e-13


@kernel
def _cut(coefficients: Floats, at: float) -> tuple[Floats, Floats]:
    """The same polynomial below a point, and above it (de Casteljau)."""
    above, below = coefficients.copy(), np.empty(len(coefficients))
    for done in range(len(above)):
        below[done] = above[0]
        for i in range(len(above) - 1 - done):
            above[i] += at * (above[i + 1] - above[i])
    return below, above


def value(coefficients: Floats, at: float) -> float:
    return float(_cut(coefficients, at)[1][0])


def raised(coefficients: Floats) -> Floats:
    """The same polynomial, written with one more term."""
    share = np.arange(len(coefficients) + 1) / len(coefficients)
    return np.asarray(share * np.r_[0, coefficients] + (1 - share) * np.r_[coefficients, 0])


def highest(coefficients: Floats, near: float | None = None) -> tuple[float, float]:
    """The maximum and its place, the lowest of equal peaks. With `near`, only its side is right."""
    found = [(coefficients[0], 0.0), (coefficients[-1], 1.0)]
    best, pieces = max(found)[0], [(-coefficients.max(), 0.0, 1.0, coefficients)]
    while pieces and -pieces[0][0] > best - _TOLERANCE:
        bound, low, high, piece = heapq.heappop(pieces)
        if near is not None and not best <= near < -bound:
            break
        if -bound - max(piece[0], piece[-1]) <= _TOLERANCE * -bound:
            continue
        (below, above), middle = _cut(piece, 0.5), (low + high) / 2
        found.append((above[0], middle))
        best = max(best, above[0])
        heapq.heappush(pieces, (-below.max(), low, middle, below))
        heapq.heappush(pieces, (-above.max(), middle, high, above))
    return float(best), min(at for height, at in found if height >= best * (1 - 10 * _TOLERANCE))
