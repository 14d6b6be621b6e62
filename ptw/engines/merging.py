"""Batches whose columns are distinct states with probabilities: branching them, and merging."""

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.parts.trials import WEIGHT, Merging, Trials

#: A hidden draw has no largest value, so its branches are cut where they stop mattering.
NEGLIGIBLE = 1e-22


def branch(trials: Trials, chances: Floats, negligible: float = 0.0) -> tuple[Trials, Array, Array]:
    """Make a column for each row of `chances` (branches, size) that each state can take.

    Gives the new batch, and each column's branch and parent.
    """
    weights = (chances * trials[WEIGHT]).T
    parent, row = np.nonzero(weights > negligible)
    grown = trials.take(parent)
    grown[WEIGHT] = weights[parent, row]
    return grown, row, parent


def merge(trials: Trials) -> Trials:
    """Return one column for each distinct state, with the summed probability."""
    # Two 64-bit hashes stand for a state: the chance that any two collide is below 1e-20.
    hashes = np.zeros((2, trials.size), np.uint64)
    for array in trials.arrays(cached=False):
        for row in array.reshape(array.size // trials.size, trials.size):
            if row.dtype.kind == "f":  # equal to 12 digits: the order of updates moves the last few
                bits = np.add(row, 0.0, dtype=np.float64).view(np.int64)
                _hash((bits + 2**11) >> 12, hashes)
            else:
                _hash(row.astype(np.int64), hashes)
    group, first = np.empty(trials.size, np.int32), np.empty(trials.size, np.int32)
    slots = np.full(2 ** (trials.size.bit_length() + 1), -1, np.int32)
    merged = trials.take(first[: _group(hashes, slots, group, first)])
    weight = trials[WEIGHT]
    merged[WEIGHT] = np.asarray(np.bincount(group, weight), np.float64)
    for slot, values in trials.slots.items():
        if slot.merging is Merging.MEAN:
            sums = np.apply_along_axis(lambda row: np.bincount(group, weight * row), -1, values)
            merged.slots[slot] = sums / merged[WEIGHT]
    return merged


@kernel
def _hash(values: Array, hashes: Array) -> None:
    for column in range(len(values)):
        value = np.uint64(values[column])
        x = (hashes[0, column] + value + np.uint64(1)) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(31))) * np.uint64(0x94D049BB133111EB)
        y = ((hashes[1, column] ^ value) + np.uint64(1)) * np.uint64(0xFF51AFD7ED558CCD)
        y = (y ^ (y >> np.uint64(33))) * np.uint64(0xC4CEB9FE1A85EC53)
        hashes[0, column], hashes[1, column] = x ^ (x >> np.uint64(29)), y ^ (y >> np.uint64(32))


@kernel
def _group(hashes: Array, slots: Array, group: Array, first: Array) -> int:
    """Number the distinct hashes in order of appearance, and give their count."""
    mask, groups = np.uint64(len(slots) - 1), 0
    for column in range(len(group)):
        x, y = hashes[0, column], hashes[1, column]
        slot = x & mask
        while slots[slot] >= 0 and (hashes[0, slots[slot]] != x or hashes[1, slots[slot]] != y):
            slot = (slot + np.uint64(1)) & mask
        if slots[slot] < 0:
            slots[slot], first[groups], group[column] = column, column, groups
            groups += 1
        else:
            group[column] = group[slots[slot]]
    return groups
