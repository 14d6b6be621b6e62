"""Path weights on the lattice of two arms' counts.

A block holds the states with n0 and n1 patients on the arms, by their successes s0 and s1. A
state's weight w is its probability over that of s0 and s1 in n0 and n1 independent draws. It is
free of the success probabilities. It is also at most (n0 + 1)(n1 + 1), so it cannot overflow, and
where it is tiny the state is unlikely whatever the truth.

A block is (2, n0 + 1, n1 + 1): w, and w times the mean of something summed along the paths.
"""

import math
from functools import lru_cache

import numpy as np

from ptw.arrays import Array, Floats, kernel

#: Unsigned indices need no check for wrapping round, so their loops vectorize.
_Index = np.uint64
_ONE = _Index(1)


@kernel
def count_above(weights: Floats, floor: float) -> int:
    """Count the weights that are above `floor`."""
    count = 0
    for weight in weights.ravel():
        count += int(weight > floor)
    return count


@kernel
def gather(
    block: Floats, floor: float, at: int, assigned: Array, successes: Array, values: Floats
) -> None:
    """List a block's states whose weights are above `floor`, from column `at` on."""
    _, rows, columns = block.shape
    flat = block.ravel()
    plane = _Index(rows * columns)
    i = _Index(at)
    for s0 in range(rows):
        row = _Index(s0 * columns)
        count = _Index(0)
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
                successes[0, i + k] = s0
                successes[1, i + k] = low + k
            for k in range(run):
                values[0, i + k] = flat[row + low + k]
                values[1, i + k] = flat[plane + row + low + k]
            i += run
            low += run
            count -= run
    for k in range(_Index(at), i):
        assigned[0, k], assigned[1, k] = rows - 1, columns - 1


@kernel
def _run_length(successes: Array, start: int, most: int) -> int:
    """Count a block's listed states, from `start` on, that lie side by side in one row."""
    least = 1
    run = most
    while least < most:
        last = start + run - 1
        if (
            successes[0, last] == successes[0, start]
            and successes[1, last] == successes[1, start] + run - 1
        ):
            least = run
        else:
            most = run - 1
        run = (least + most + 1) // 2
    return least


@kernel
def step(
    start: int, end: int, successes: Array, values: Floats, shares: Floats,
    first: Floats, second: Floats, flow: Floats,
) -> None:  # fmt: skip
    """Add one block's listed states to the blocks that a patient on either arm leads to.

    The larger share is summed along the paths. `flow` gets the weight that goes to the first arm.
    """
    n0, n1 = flow.shape
    # A run's weights and sums, by the arm they go to. The second arm's have a 0 at each end.
    first_weight = np.empty(n1)
    first_sum = np.empty(n1)
    second_weight = np.empty(n1 + 2)
    second_sum = np.empty(n1 + 2)
    rising = np.empty(n1 + 1)
    falling = np.empty(n1 + 1)
    second_weight[0] = 0.0
    second_sum[0] = 0.0
    for s in range(n1 + 1):  # array expressions would double the time to compile
        rising[s] = s / n1
        falling[s] = (n1 - s) / n1
    while start < end:
        length = _run_length(successes, start, min(end - start, n1 - successes[1, start]))
        i = _Index(start)
        s0 = _Index(successes[0, start])
        s1 = _Index(successes[1, start])
        run = _Index(length)
        for k in range(run):
            weight = values[0, i + k]
            p = shares[0, i + k]
            q = shares[1, i + k]
            summed = values[1, i + k] + weight * (p if p > q else q)
            first_weight[k] = weight * p
            first_sum[k] = summed * p
            second_weight[k + _ONE] = weight * q
            second_sum[k + _ONE] = summed * q
        second_weight[run + _ONE] = second_sum[run + _ONE] = 0.0
        after_failure = (n0 - successes[0, start]) / n0
        after_success = (successes[0, start] + 1) / n0
        for k in range(run):
            flow[s0, s1 + k] = first_weight[k]
            first[0, s0, s1 + k] += first_weight[k] * after_failure
            first[1, s0, s1 + k] += first_sum[k] * after_failure
        for k in range(run):
            first[0, s0 + _ONE, s1 + k] += first_weight[k] * after_success
            first[1, s0 + _ONE, s1 + k] += first_sum[k] * after_success
        for k in range(run + _ONE):
            second[0, s0, s1 + k] += (
                second_weight[k + _ONE] * falling[s1 + k] + second_weight[k] * rising[s1 + k]
            )
            second[1, s0, s1 + k] += (
                second_sum[k + _ONE] * falling[s1 + k] + second_sum[k] * rising[s1 + k]
            )
        start += length


@lru_cache(maxsize=4)
def log_factorials(most: int) -> Floats:
    """Return log n! for every n up to `most`."""
    return np.array([math.lgamma(n + 1) for n in range(most + 1)])


@kernel
def split(logs: Floats, n0: int, s0: int, n1: int, s1: int) -> float:
    """Return the chance that s0 + s1 successes fall as s0 among n0 patients and s1 among n1."""
    ways = (logs[n0] - logs[s0] - logs[n0 - s0]) + (logs[n1] - logs[s1] - logs[n1 - s1])
    return float(np.exp(ways - (logs[n0 + n1] - logs[s0 + s1] - logs[n0 + n1 - s0 - s1])))


@kernel
def given_total(logs: Floats, assigned: Array, successes: Array, weights: Floats) -> Floats:
    """Return each state's probability given its total successes, if the arms are alike."""
    chances = np.empty(len(weights))
    for i in range(len(weights)):
        chances[i] = weights[i] * split(
            logs, assigned[0, i], successes[0, i], assigned[1, i], successes[1, i]
        )
    return chances


@kernel
def _transfer_table(logs: Floats, before: int, more: int) -> Floats:
    """Return at [j, s] what a weight at s successes gives to s + j, after `more` patients."""
    table = np.empty((more + 1, before + 1))
    for j in range(more + 1):
        for s in range(before + 1):
            table[j, s] = split(logs, before, s, more, j)
    return table


@kernel
def convolve(logs: Floats, successes: Array, values: Floats, n0: int, n1: int, out: Floats) -> None:
    """Add the listed states of block (n0, n1) to a later block, with every run of responses."""
    more0, more1 = out.shape[1] - 1 - n0, out.shape[2] - 1 - n1
    down, across = _transfer_table(logs, n0, more0), _transfer_table(logs, n1, more1)
    row = np.empty(n1 + 1)
    wide = np.empty(out.shape[2])
    i = 0
    while i < successes.shape[1]:
        s0 = successes[0, i]
        end = i
        while end < successes.shape[1] and successes[0, end] == s0:
            end += 1
        low = successes[1, i]
        high = successes[1, end - 1] + 1
        for plane in range(2):
            row[:] = 0.0
            wide[:] = 0.0
            for k in range(i, end):
                row[successes[1, k]] = values[plane, k]
            for j in range(more1 + 1):
                source = row[low:high]
                factor = across[j, low:high]
                target = wide[low + j :]
                for s in range(high - low):
                    target[s] += source[s] * factor[s]
            for j in range(more0 + 1):
                source = wide[low:]
                scale = down[j, s0]
                target = out[plane, s0 + j, low:]
                for s in range(high - low + more1):
                    target[s] += source[s] * scale
        i = end
