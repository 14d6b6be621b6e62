"""Newton's method for one trial, where some coefficients may be redundant or infinite.

A column is redundant if the earlier ones explain it, as an empty period's is. A coefficient is
infinite if its cells are separated, as those of a period with no events are. Each step then moves
it by about 1, and the information on it falls by a factor of e, until it too counts as redundant.
Neither kind disturbs the other coefficients. An effect that depends on one has a vast variance,
and that is how it is known to be undefined.

Only the lower triangle of an information matrix is used.
"""

import math

from ptw.arrays import Array, Floats, kernel

MOST_STEPS = 200
#: A column is redundant if it adds less than this share of the greatest information.
_REDUNDANT = 1e-11
#: A fit has converged when the squared length of a step, in standard errors, is below this.
CONVERGED = 1e-10
#: Data give a log ratio, or a mean in units of its SD, a variance far below this, or far above.
_VAST = 1e6


@kernel
def predictor(columns: Array, cell: int, coefficients: Floats) -> float:
    """Return a cell's linear predictor."""
    total = 0.0
    for factor in range(columns.shape[1]):
        column = columns[cell, factor]
        if column >= 0:
            total += coefficients[column]
    return total


@kernel
def add_cell(
    columns: Array, cell: int, residual: float, weight: float, score: Floats, information: Floats
) -> None:
    """Add a cell's residual to the score, and its weight to the information."""
    for factor in range(columns.shape[1]):
        row = columns[cell, factor]
        if row >= 0:
            score[row] += residual
            for earlier in range(factor + 1):
                column = columns[cell, earlier]
                if column >= 0:
                    information[row, column] += weight


@kernel
def factorize(information: Floats) -> int:
    """Replace the information by L and 1/D of L D L', and return its rank.

    A redundant column gets 0 for both.
    """
    width = len(information)
    greatest = 1.0
    for i in range(width):
        greatest = max(greatest, information[i, i])
    rank = 0
    for j in range(width):
        kept = information[j, j] > _REDUNDANT * greatest
        inverse = 1 / information[j, j] if kept else 0.0
        information[j, j] = inverse
        rank += kept
        # Going up from the last row, the entries of column j that a row needs are not yet scaled.
        for i in range(width - 1, j, -1):
            multiple = information[i, j] * inverse
            if multiple:  # periods share no cell, so most of their entries are 0
                for k in range(j + 1, i + 1):
                    information[i, k] -= multiple * information[k, j]
            information[i, j] = multiple
    return rank


@kernel
def solve(factors: Floats, score: Floats) -> float:
    """Replace the score by Newton's step, and return its squared length in standard errors."""
    width = len(score)
    length = 0.0
    for i in range(width):
        rest = score[i]
        for k in range(i):
            rest -= factors[i, k] * score[k]
        score[i] = rest
        length += rest * rest * factors[i, i]
    for i in range(width):
        score[i] *= factors[i, i]
    for i in range(width - 1, 0, -1):
        for k in range(i):
            score[k] -= factors[i, k] * score[i]
    return length


@kernel
def safe_share(step: Floats, steps_taken: int) -> float:
    """Return the share of a step to take, since a long one can overshoot without end."""
    longest = 1.5 if steps_taken < 40 else 0.25
    largest = longest
    for i in range(len(step)):
        largest = max(largest, abs(step[i]))
    return longest / largest


@kernel
def write_effects(
    factors: Floats,
    coefficients: Floats,
    trial: int,
    estimate: Floats,
    variance: Floats,
    covariance: Floats,
) -> None:
    """Write the last coefficients and their variances, where they are defined.

    The last rows of `factors` are overwritten by those of the inverse of L.
    """
    width = len(coefficients)
    first = width - len(estimate)
    for i in range(first, width):
        if not factors[i, i]:
            factors[i, i] = _VAST**2
        for j in range(first, i):
            entry = -factors[i, j]
            for k in range(j + 1, i):
                entry -= factors[i, k] * factors[k, j]
            factors[i, j] = entry
    for one in range(len(estimate)):
        own = _covariance(factors, first + one, first + one)
        if own < _VAST and math.isfinite(coefficients[first + one]):
            estimate[one, trial] = coefficients[first + one]
            variance[one, trial] = own
    for one in range(len(covariance)):
        for other in range(one + 1):
            if variance[one, trial] > 0 and variance[other, trial] > 0:
                shared = _covariance(factors, first + one, first + other)
                covariance[one, other, trial] = covariance[other, one, trial] = shared


@kernel
def _covariance(inverse: Floats, later: int, earlier: int) -> float:
    """Return an entry of the inverse information, from 1/D and the inverse of L."""
    total: float = inverse[later, later] * (1.0 if later == earlier else inverse[later, earlier])
    for i in range(later + 1, len(inverse)):
        total += inverse[i, later] * inverse[i, i] * inverse[i, earlier]
    return total
