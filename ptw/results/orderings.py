"""The order of the arms' counts in each trial."""

import itertools
from functools import cache, lru_cache

import numpy as np

from ptw.arrays import Array, Floats
from ptw.results.moments import Summary


def add_orderings(
    summary: Summary, names: tuple[str, ...], assigned: Array, means: Floats, weights: Floats
) -> None:
    """Tied counts go in the order of the true `means`; what is still tied is split evenly."""
    arms = len(names)
    pattern = np.zeros(assigned.shape[1], np.int32)
    for i, j in _pairs(arms):  # one ternary digit for each pair of arms
        pattern *= 3
        pattern += assigned[i] >= assigned[j]
        pattern += assigned[i] > assigned[j]
    pattern_weights = np.bincount(pattern, weights)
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
