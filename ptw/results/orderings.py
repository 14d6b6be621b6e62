"""The order of the arms' counts in each trial.

A trial's pattern has a ternary digit for each pair of arms: fewer patients, as many, or more.
"""

import itertools
from functools import lru_cache

import numpy as np

from ptw.arrays import Array, Floats, kernel


def weigh_patterns(assigned: Array, weights: Floats) -> dict[int, float]:
    """The weight of each pattern that occurs."""
    arms = len(assigned)
    summed = np.zeros(3 ** (arms * (arms - 1) // 2))
    _weigh(assigned, weights, np.zeros(len(weights), np.uint16), summed)
    seen = np.flatnonzero(summed)
    return dict(zip(seen.tolist(), summed[seen].tolist(), strict=True))


def order_names(names: tuple[str, ...]) -> list[str]:
    return ["<=".join(order) for order in itertools.permutations(names)]


def order_shares(patterns: list[int], means: tuple[float, ...]) -> Floats:
    """(orders, patterns): what a trial with each pattern adds to each order.

    Tied counts go in the order of the true `means`; what is still tied is split evenly.
    """
    truth = tuple(sorted(means).index(mean) for mean in means)
    return np.array([_shares(pattern, truth) for pattern in patterns]).T.copy()


@lru_cache(maxsize=4096)
def _shares(pattern: int, truth: tuple[int, ...]) -> Floats:
    below = [0] * len(truth)
    for i, j in reversed(list(itertools.combinations(range(len(truth)), 2))):
        pattern, digit = divmod(pattern, 3)
        below[i] += digit == 2
        below[j] += digit == 0
    ranks = tuple(zip(below, truth, strict=True))
    rising = tuple(sorted(ranks))
    fits = np.array([order == rising for order in itertools.permutations(ranks)], np.float64)
    fits /= fits.sum()
    return fits


@kernel
def _weigh(assigned: Array, weights: Floats, pattern: Array, out: Floats) -> None:
    for i in range(len(assigned)):
        for j in range(i + 1, len(assigned)):
            one, other = assigned[i], assigned[j]
            for trial in range(len(pattern)):
                digit = np.int32(one[trial] >= other[trial]) + np.int32(one[trial] > other[trial])
                pattern[trial] = 3 * pattern[trial] + digit
    for trial in range(len(pattern)):
        out[pattern[trial]] += weights[trial]
