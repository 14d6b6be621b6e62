"""Ways to avoid an integral: rigorous brackets from moments, and finding repeated trials.

The brackets come from Stein's method. A variable X has the kernel τ if E[(X − EX) f(X)] is
E[τ(X) f′(X)] for every f. A normal's is constant, and kernels add over independent variables. For
a standardized difference W, P(W ≤ z) − Φ(z) = E[(1 − τ) f′(W)], where f solves Stein's equation
at z. So the normal approximation is as good as τ is steady. `roughness` is the variance of τ.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.lanes import LANES, if_equal, if_less, read, write
from ptw.numerics.tails import ROUGH, scaled_tail

#: Added to every bracket, for rounding.
_SLACK = 1e-7


@kernel
def _prob_positive(mean: Any, variance: Any, roughness: Any) -> tuple[Any, Any]:
    """Return the normal approximation to P(difference > 0), and a bound on its error.

    With s the SD of τ: f′ spans at most 1, so the error is at most s/2 for every z. It is also at
    most s times the root of E f′(W)². That mean is below 0.11 exp(−z²/2) for a normal W, and moves
    by at most s/2 times the total variation of f′², which is below 2.
    """
    z = min(40.0, abs(mean) / math.sqrt(variance))
    s = math.sqrt(roughness) / variance
    height = math.exp(-0.5 * z * z)
    tail = height * scaled_tail(z, ROUGH)
    factor = math.sqrt(min(0.11 * height + s, 0.25))
    return if_less(mean, 0.0, tail, 1.0 - tail), s * factor + _SLACK


@kernel
def bracket_best(mean: Floats, variance: Floats, roughness: Floats, open: Array) -> Floats:
    """Return bounds (2, arms, size) on P(best).

    An arm's wins over the others are positively associated, so all of them are at least as likely
    as their product says, and no likelier than the least likely one.
    """
    arms, size = mean.shape
    bounds = np.empty((2, arms, size))
    for t in range(0, size, LANES):
        for k in range(arms):
            low = high = read(open, k, t)
            for j in range(k):
                both_open = read(open, k, t) * read(open, j, t)
                chance, error = _prob_positive(
                    read(mean, k, t) - read(mean, j, t),
                    read(variance, k, t) + read(variance, j, t),
                    read(roughness, k, t) + read(roughness, j, t),
                )
                low = low * if_equal(both_open, 1.0, max(0.0, chance - error), 1.0)
                high = min(if_equal(both_open, 1.0, chance + error, 1.0), high)
                least = if_equal(both_open, 1.0, max(0.0, 1.0 - chance - error), 1.0)
                most = if_equal(both_open, 1.0, 1.0 - chance + error, 1.0)
                write(bounds, j, t, read(bounds, j, t) * least)
                write(bounds, arms + j, t, min(most, read(bounds, arms + j, t)))
            write(bounds, k, t, low)
            write(bounds, arms + k, t, high)
    return bounds


@kernel
def bracket_all_equivalent(
    mean: Floats, variance: Floats, roughness: Floats, open: Array, margins: Floats
) -> Floats:
    """Return Bonferroni's bounds (2, size) on P(every two open arms are within the margin)."""
    arms, size = mean.shape
    bounds = np.empty((2, size))
    for t in range(0, size, LANES):
        margin = read(margins, 0, t)
        low = high = if_less(0.0 - margin, 0.0, 1.0, 0.0)
        for k in range(arms):
            for j in range(k):
                both_open = read(open, k, t) * read(open, j, t)
                gap = read(mean, k, t) - read(mean, j, t)
                spread = read(variance, k, t) + read(variance, j, t)
                rough = read(roughness, k, t) + read(roughness, j, t)
                above, error = _prob_positive(gap - margin, spread, rough)
                below, other = _prob_positive(0.0 - gap - margin, spread, rough)
                low = low - if_equal(both_open, 1.0, above + below + error + other, 0.0)
                high = min(if_equal(both_open, 1.0, 1.0 - above - below + error + other, 1.0), high)
        write(bounds, 0, t, max(0.0, low))
        write(bounds, 1, t, max(0.0, high))
    return bounds


@kernel
def settle(low: Floats, high: Floats, near: float, doubt: Array) -> None:
    """Move `low` (rows, size) to the middle, and mark the trials where `near` may lie between."""
    for row in range(len(low)):
        for t in range(len(doubt)):
            least, most = low[row, t], high[row, t]  # `least` carries any NaN
            doubt[t] |= not ((least > near) | ((most < near) & (least >= 0)))
            low[row, t] = (least + most) / 2


@kernel
def _mix(key: int, word: int) -> int:
    """Add a word to a hash. The shifts let the high bits, where floats differ, change the rest."""
    return (key ^ (key >> 29) ^ word ^ (word >> 32)) * 0x2545F4914F6CDD1D


@kernel
def find_repeats(table: Array) -> tuple[Array, Array]:
    """Return one example of each distinct column of 64-bit words, and each column's example.

    The second array has places in the first. The columns are filed in a hash table.
    """
    rows, size = table.shape
    bits = 1 + int(math.log2(2 * size + 1))
    slots = np.full(2**bits, -1)
    examples = np.empty(size, np.intp)
    places = np.empty(size, np.intp)
    count = 0
    for t in range(size):
        key = 0
        for row in range(rows):
            key = _mix(key, table[row, t])
        slot = key >> (64 - bits)  # a product's highest bits are its best mixed
        same = False
        while not same:
            slot = (slot + 1) & (len(slots) - 1)  # the length is a power of two, so this wraps
            if slots[slot] < 0:
                slots[slot] = count
                examples[count] = t
                count += 1
            same = True
            for row in range(rows):
                same &= table[row, t] == table[row, examples[slots[slot]]]
        places[t] = slots[slot]
    return examples[:count], places
