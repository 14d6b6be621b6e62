"""Path weights on the lattice of two arms' counts.

A block holds the states with n0 and n1 patients on the arms, by their successes s0 and s1. A
state's weight w is its probability over that of s0 and s1 in n0 and n1 independent draws. It is
free of the success probabilities. It is also at most (n0 + 1)(n1 + 1), so it cannot overflow, and
where it is tiny the state is unlikely whatever the truth.

A block is (2, n0 + 1, n1 + 1): w, and w times the mean of something summed along the paths.
"""

from functools import lru_cache

import numpy as np

from ptw.arrays import Array, Floats, kernel

#: Unsigned indices need no check for wrapping round, so their loops vectorize.
_Index = np.uint64
_ONE = _Index(1)


@kernel
def count_above(weights: Floats, floor: float) -> int:
    count = 0
    for weight in weights.ravel():
        count += int(weight > floor)
    return count


@kernel
def gather(
    block: Floats, floor: float, at: int, assigned: Array, won: Array, values: Floats
) -> None:
    """List the states above `floor`, from column `at` on."""
    _, rows, columns = block.shape
    flat, plane, i = block.ravel(), _Index(rows * columns), _Index(at)
    for s0 in range(rows):
        row, count = _Index(s0 * columns), _Index(0)
        for s1 in range(_Index(columns)):
            count += _Index(flat[row + s1] > floor)
        low = _Index(0)
        while count:
            while flat[row + low] <= floor:
                low += _ONE
            run = _Index(0)  # usually they all lie together
            for k in range(count):
                run += _Index(flat[row + low + k] > floor)
            if run < count:
                run = _ONE
                while flat[row + low + run] > floor:
                    run += _ONE
            for k in range(run):
                won[0, i + k], won[1, i + k] = s0, low + k
            for k in range(run):
                values[0, i + k], values[1, i + k] = (
                    flat[row + low + k],
                    flat[plane + row + low + k],
                )
            i, low, count = i + run, low + run, count - run
    for k in range(_Index(at), i):
        assigned[0, k], assigned[1, k] = rows - 1, columns - 1


@kernel
def _run(won: Array, start: int, most: int) -> int:
    """How many of a block's listed states, from `start` on, lie side by side in one row."""
    least, run = 1, most
    while least < most:
        last = start + run - 1
        if won[0, last] == won[0, start] and won[1, last] == won[1, start] + run - 1:
            least = run
        else:
            most = run - 1
        run = (least + most + 1) // 2
    return least


@kernel
def step(
    start: int, end: int, won: Array, values: Floats, shares: Floats,
    first: Floats, second: Floats, flow: Floats,
) -> None:  # fmt: skip
    """Add one block's listed states to the blocks that a patient on either arm leads to.

    The larger share is summed along the paths. `flow` gets the weight that goes to the first arm.
    """
    n0, n1 = flow.shape
    a0, a1, b0, b1 = np.empty(n1), np.empty(n1), np.empty(n1 + 2), np.empty(n1 + 2)
    rising, falling, b0[0], b1[0] = np.empty(n1 + 1), np.empty(n1 + 1), 0.0, 0.0
    for s in range(n1 + 1):  # array expressions would double the time to compile
        rising[s], falling[s] = s / n1, (n1 - s) / n1
    while start < end:
        length = _run(won, start, min(end - start, n1 - won[1, start]))
        i, s0, s1, run = _Index(start), _Index(won[0, start]), _Index(won[1, start]), _Index(length)
        for k in range(run):
            weight, p, q = values[0, i + k], shares[0, i + k], shares[1, i + k]
            summed = values[1, i + k] + weight * (p if p > q else q)
            a0[k], a1[k], b0[k + _ONE], b1[k + _ONE] = (
                weight * p,
                summed * p,
                weight * q,
                summed * q,
            )
        b0[run + _ONE] = b1[run + _ONE] = 0.0
        level, up = (n0 - won[0, start]) / n0, (won[0, start] + 1) / n0
        for k in range(run):
            flow[s0, s1 + k] = a0[k]
            first[0, s0, s1 + k] += a0[k] * level
            first[1, s0, s1 + k] += a1[k] * level
        for k in range(run):
            first[0, s0 + _ONE, s1 + k] += a0[k] * up
            first[1, s0 + _ONE, s1 + k] += a1[k] * up
        for k in range(run + _ONE):
            second[0, s0, s1 + k] += b0[k + _ONE] * falling[s1 + k] + b0[k] * rising[s1 + k]
            second[1, s0, s1 + k] += b1[k + _ONE] * falling[s1 + k] + b1[k] * rising[s1 + k]
        start += length


@lru_cache(maxsize=4)
def log_factorials(most: int) -> Floats:
    from math import lgamma

    return np.array([lgamma(n + 1) for n in range(most + 1)])


@kernel
def split(logs: Floats, n0: int, s0: int, n1: int, s1: int) -> float:
    """The chance that s0 + s1 successes fall as s0 among n0 patients and s1 among n1."""
    ways = (logs[n0] - logs[s0] - logs[n0 - s0]) + (logs[n1] - logs[s1] - logs[n1 - s1])
    return float(np.exp(ways - (logs[n0 + n1] - logs[s0 + s1] - logs[n0 + n1 - s0 - s1])))


@kernel
def given_total(logs: Floats, assigned: Array, won: Array, weights: Floats) -> Floats:
    """Each state's probability given its total successes, if the arms are alike."""
    chances = np.empty(len(weights))
    for i in range(len(weights)):
        chances[i] = weights[i] * split(logs, assigned[0, i], won[0, i], assigned[1, i], won[1, i])
    return chances


@kernel
def _spread(logs: Floats, before: int, more: int) -> Floats:
    """[j, s]: what a weight at s successes gives to s + j, after `more` patients."""
    table = np.empty((more + 1, before + 1))
    for j in range(more + 1):
        for s in range(before + 1):
            table[j, s] = split(logs, before, s, more, j)
    return table


@kernel
def convolve(logs: Floats, won: Array, values: Floats, n0: int, n1: int, out: Floats) -> None:
    """Add the listed states of block (n0, n1) to a later block, with every run of responses."""
    more0, more1 = out.shape[1] - 1 - n0, out.shape[2] - 1 - n1
    down, across = _spread(logs, n0, more0), _spread(logs, n1, more1)
    row, wide, i = np.empty(n1 + 1), np.empty(out.shape[2]), 0
    while i < won.shape[1]:
        s0, end = won[0, i], i
        while end < won.shape[1] and won[0, end] == s0:
            end += 1
        low, high = won[1, i], won[1, end - 1] + 1
        for plane in range(2):
            row[:], wide[:] = 0.0, 0.0
            for k in range(i, end):
                row[won[1, k]] = values[plane, k]
            for j in range(more1 + 1):
                source, factor, target = row[low:high], across[j, low:high], wide[low + j :]
                for s in range(high - low):
                    target[s] += source[s] * factor[s]
            for j in range(more0 + 1):
                source, scale, target = wide[low:], down[j, s0], out[plane, s0 + j, low:]
                for s in range(high - low + more1):
                    target[s] += source[s] * scale
        i = end
