"""The order of the arms' counts in each trial.

A trial's pattern has a ternary digit for each pair of arms: fewer patients, as many, or more.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from ptw.arrays import Array, Floats, kernel

_FEWER, _AS_MANY, _MORE = range(3)


def patterns_of(assigned: Array) -> Array:
    """Return each trial's pattern, from its patients on each arm (arms, size)."""
    patterns = np.zeros(assigned.shape[1], np.uint16)
    _fill_patterns(assigned, patterns)
    return patterns


def weigh_patterns(assigned: Array, weights: Floats) -> dict[int, float]:
    """Return the weight of each pattern that occurs."""
    summed = np.zeros(3 ** math.comb(len(assigned), 2))
    _add_weights(patterns_of(assigned), weights, summed)
    seen = np.flatnonzero(summed)
    return dict(zip(seen.tolist(), summed[seen].tolist(), strict=True))


def order_names(names: tuple[str, ...]) -> list[str]:
    return ["<=".join(order) for order in itertools.permutations(names)]


def order_shares(patterns: list[int], means: tuple[float, ...]) -> Floats:
    """Return (orders, patterns): what a trial with each pattern adds to each order.

    Tied counts go in the order of the true `means`; what is still tied is split evenly.
    """
    true_ranks = tuple(sorted(means).index(mean) for mean in means)
    return np.array([_shares(pattern, true_ranks) for pattern in patterns]).T.copy()


@lru_cache(maxsize=4096)
def _shares(pattern: int, true_ranks: tuple[int, ...]) -> Floats:
    arms_below = [0] * len(true_ranks)
    for i, j in reversed(list(itertools.combinations(range(len(true_ranks)), 2))):
        pattern, digit = divmod(pattern, 3)
        if digit == _MORE:
            arms_below[i] += 1
        elif digit == _FEWER:
            arms_below[j] += 1
    ranks = tuple(zip(arms_below, true_ranks, strict=True))
    rising = tuple(sorted(ranks))
    fits = np.array([order == rising for order in itertools.permutations(ranks)], np.float64)
    fits /= fits.sum()
    return fits


@kernel
def _fill_patterns(assigned: Array, patterns: Array) -> None:
    for i in range(len(assigned)):
        for j in range(i + 1, len(assigned)):
            one, other = assigned[i], assigned[j]
            for trial in range(len(patterns)):
                digit = np.int32(one[trial] >= other[trial]) + np.int32(one[trial] > other[trial])
                patterns[trial] = 3 * patterns[trial] + digit


@kernel
def _add_weights(patterns: Array, weights: Floats, summed: Floats) -> None:
    for trial in range(len(patterns)):
        summed[patterns[trial]] += weights[trial]
