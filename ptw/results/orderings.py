"""The order of the arms' counts in each trial."""

import itertools
from functools import cache, lru_cache

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.results.moments import Summary


def add_orderings(
    summary: Summary, names: tuple[str, ...], assigned: Array, means: Floats, weights: Floats
) -> None:
    """Tied counts go in the order of the true `means`; what is still tied is split evenly."""
    pattern_weights = np.zeros(3 ** len(_pairs(len(names))))
    _weigh_patterns(assigned, weights, np.zeros(len(weights), np.uint16), pattern_weights)
    seen = np.flatnonzero(pattern_weights)
    truth = tuple(np.searchsorted(np.sort(means), means).tolist())
    shares = np.array([_shares(code, truth) for code in seen.tolist()]).reshape(len(seen), -1)
    for order, share in zip(itertools.permutations(names), shares.T, strict=True):
        summary.add("ordering", "<=".join(order), share, pattern_weights[seen])


@cache
def _pairs(arms: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(arms), 2))


@lru_cache(maxsize=4096)
def _shares(code: int, truth: tuple[int, ...]) -> list[float]:
    """What a trial with this pattern adds to each order."""
    below = [0] * len(truth)
    for i, j in reversed(_pairs(len(truth))):
        code, digit = divmod(code, 3)
        below[i] += digit == 2
        below[j] += digit == 0
    ranks = list(zip(below, truth, strict=True))
    fits = [list(order) == sorted(ranks) for order in itertools.permutations(ranks)]
    return [fit / sum(fits) for fit in fits]


@kernel
def _weigh_patterns(assigned: Array, weights: Floats, pattern: Array, out: Floats) -> None:
    """A trial's pattern has a ternary digit for each pair of arms: fewer, tied or more."""
    for i in range(len(assigned)):
        for j in range(i + 1, len(assigned)):
            one, other = assigned[i], assigned[j]
            for trial in range(len(pattern)):
                digit = np.int32(one[trial] >= other[trial]) + np.int32(one[trial] > other[trial])
                pattern[trial] = 3 * pattern[trial] + digit
    for trial in range(len(pattern)):
        out[pattern[trial]] += weights[trial]
