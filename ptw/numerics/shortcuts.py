"""Ways to avoid an integral: rigorous brackets from moments, and finding repeated trials.

The brackets come from Stein's method. A variable X has the kernel τ if E[(X − EX) f(X)] is
E[τ(X) f′(X)] for every f. A normal's is constant, and kernels add over independent variables. For
a standardized difference W, P(W ≤ z) − Φ(z) = E[(1 − τ) f′(W)], where f solves Stein's equation
at z. So the normal approximation is as good as τ is steady. `roughness` is the variance of τ.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel

#: Added to every bracket, for rounding.
_SLACK = 1e-7


@kernel
def _positive(mean: float, variance: float, roughness: float) -> tuple[float, float]:
    """The normal approximation to P(difference > 0), and a bound on its error.

    With s the SD of τ: f′ spans at most 1, so the error is at most s/2 for every z. It is also at
    most s times the root of E f′(W)². That mean is below 0.11 exp(−z²/2) for a normal W, and moves
    by at most s/2 times the total variation of f′², which is below 2.
    """
    z, s = mean / math.sqrt(2 * variance), math.sqrt(roughness) / variance
    factor = math.sqrt(min(0.11 * math.exp(-z * z) + s, 0.25))
    return 0.5 * math.erfc(-z), s * factor + _SLACK


@kernel
def bracket_best(mean: Floats, variance: Floats, roughness: Floats, open: Array) -> Floats:
    """(2, arms, size): bounds on P(best). An arm's wins are positively associated events."""
    arms, size = mean.shape
    bounds = np.empty((2, arms, size))
    for k in range(arms):
        for t in range(size):
            bounds[0, k, t] = bounds[1, k, t] = open[k, t]
        for j in range(k):
            for t in range(size):
                if open[k, t] and open[j, t]:
                    spread, rough = (
                        variance[k, t] + variance[j, t],
                        roughness[k, t] + roughness[j, t],
                    )
                    chance, error = _positive(mean[k, t] - mean[j, t], spread, rough)
                    for arm, wins in (k, chance), (j, 1 - chance):
                        bounds[0, arm, t] *= 0.0 if wins < error else wins - error
                        bounds[1, arm, t] = min(bounds[1, arm, t], wins + error)
    return bounds


@kernel
def bracket_together(
    mean: Floats, variance: Floats, roughness: Floats, open: Array, margin: Floats
) -> Floats:
    """(2, size): bounds on P(every two open arms differ by less than a margin), by Bonferroni."""
    arms, size = mean.shape
    bounds = np.empty((2, size))
    for t in range(size):
        low = high = 1.0 if margin[t] > 0 else 0.0
        for k in range(arms):
            for j in range(k if open[k, t] else 0):
                if open[j, t]:
                    spread, rough = (
                        variance[k, t] + variance[j, t],
                        roughness[k, t] + roughness[j, t],
                    )
                    above, error = _positive(mean[k, t] - mean[j, t] - margin[t], spread, rough)
                    below, other = _positive(mean[j, t] - mean[k, t] - margin[t], spread, rough)
                    low -= above + below + error + other
                    high = min(high, 1 - above - below + error + other)
        bounds[0, t], bounds[1, t] = 0.0 if low < 0 else low, max(high, 0.0)
    return bounds


@kernel
def find_repeats(table: Array) -> tuple[Array, Array]:
    """One example of each distinct column of 64-bit words, and each column's place among them."""
    rows, size = table.shape
    bits = 1 + int(math.log2(2 * size + 1))
    slots, examples = np.full(2**bits, -1), np.empty(size, np.intp)
    places, count = np.empty(size, np.intp), 0
    for t in range(size):
        key = 0
        for row in range(rows):
            key = (key ^ (key >> 29) ^ table[row, t] ^ (table[row, t] >> 32)) * 0x2545F4914F6CDD1D
        slot, same = key >> (64 - bits), False
        while not same:
            slot = (slot + 1) & (len(slots) - 1)
            if slots[slot] < 0:
                slots[slot], examples[count], count = count, t, count + 1
            same = True
            for row in range(rows):
                same &= table[row, t] == table[row, examples[slots[slot]]]
        places[t] = slots[slot]
    return examples[:count], places
