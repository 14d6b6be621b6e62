"""The exact conditional test of several 2 × 2 tables (Birch, 1964).

Given every table's margins, the treatment's successes are independent hypergeometric counts, and
the test is of their sum. Its distribution is their convolution. With one table it is Fisher's test.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel

#: Counts so much less likely than the mode are left out, so smaller p-values are given as 0.
_NEGLIGIBLE = 1e-100
#: Two probabilities within this ratio are tied.
_TIED = 1 + 1e-7


def conditional_p(
    n: Array, successes: Array, n_control: Array, control_successes: Array, side: int
) -> Floats:
    """Return p-values (size,) from counts (tables, size); NaN if no table has both arms.

    `side` is 1 for more successes on the treatment, and −1 for fewer. If it is 0, the p-value sums
    the totals that are no more likely than the observed one.
    """
    tables = np.array([n, successes, n_control, control_successes], np.int64)
    return _p_values(np.ascontiguousarray(tables.T), side)


@kernel
def _hypergeometric(n: int, n_control: int, pooled: int) -> tuple[int, Floats]:
    """Return the least count that is not negligible, and the probabilities from it upward."""
    least = max(0, pooled - n_control)
    most = min(n, pooled)
    mode = (n + 1) * (pooled + 1) // (n + n_control + 2)
    weights = np.empty(most - least + 1)
    weights[mode - least] = 1.0
    high = mode
    while high < most and weights[high - least] > _NEGLIGIBLE:
        ratio = (n - high) * (pooled - high) / ((high + 1) * (n_control - pooled + high + 1))
        weights[high + 1 - least] = weights[high - least] * ratio
        high += 1
    low = mode
    while low > least and weights[low - least] > _NEGLIGIBLE:
        ratio = low * (n_control - pooled + low) / ((n - low + 1) * (pooled - low + 1))
        weights[low - 1 - least] = weights[low - least] * ratio
        low -= 1
    kept = weights[low - least : high + 1 - least]
    return low, kept / kept.sum()


@kernel
def _convolved(first: Floats, second: Floats) -> Floats:
    both = np.zeros(len(first) + len(second) - 1)
    for shift in range(len(second)):
        part = both[shift:]
        for place in range(len(first)):
            part[place] += first[place] * second[shift]
    return both


@kernel
def _p_values(trials: Array, side: int) -> Floats:
    p_values = np.full(len(trials), math.nan)
    for trial in range(len(trials)):
        chances = np.ones(1)
        observed = 0  # its place in `chances`
        compared = False
        for table in trials[trial]:
            if table[0] > 0 and table[2] > 0:
                least, own = _hypergeometric(table[0], table[2], table[1] + table[3])
                chances = _convolved(chances, own)
                observed += table[1] - least
                compared = True
        if not compared:
            continue
        as_likely = chances[observed] * _TIED if 0 <= observed < len(chances) else 0.0
        tail = 0.0
        for place in range(len(chances)):
            if (place - observed) * side >= 0 if side else chances[place] <= as_likely:
                tail += chances[place]
        p_values[trial] = min(tail, 1.0)
    return p_values
