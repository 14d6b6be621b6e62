"""Finding the columns of a table that are alike, so that work on them is done once."""

import numpy as np

from ptw.arrays import Array, Floats, kernel

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_EMPTY = -1


def distinct_columns(table: Floats) -> tuple[Array, Array]:
    """Return the first column of each kind, and each column's kind. Alike means the same bits."""
    return _distinct_columns(np.ascontiguousarray(table).view(np.uint64))


@kernel
def _mix(hashed: np.uint64, value: np.uint64) -> np.uint64:
    """Add a value to a hash, so that its high bits too come to change the low ones."""
    product = (hashed ^ value) * _MULTIPLIER
    return product ^ (product >> _HALF)


@kernel
def _alike(table: Array, one: int, other: int) -> bool:
    for row in range(len(table)):  # noqa: SIM110
        if table[row, one] != table[row, other]:
            return False
    return True


@kernel
def _distinct_columns(table: Array) -> tuple[Array, Array]:
    size = table.shape[1]
    hashes = np.zeros(size, np.uint64)
    for row in range(len(table)):
        for column in range(size):
            hashes[column] = _mix(hashes[column], table[row, column])
    slots = np.full(2 * size + 1, _EMPTY)
    firsts = np.empty(size, np.intp)
    kinds = np.empty(size, np.intp)
    count = 0
    for column in range(size):
        slot = np.intp(hashes[column] % np.uint64(len(slots)))
        while slots[slot] != _EMPTY and not _alike(table, firsts[slots[slot]], column):
            slot = (slot + 1) % len(slots)
        if slots[slot] == _EMPTY:
            slots[slot] = count
            firsts[count] = column
            count += 1
        kinds[column] = slots[slot]
    return firsts[:count], kinds
