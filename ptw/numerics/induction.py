"""Plans for two arms, as a choice at every state of the lattice: the best, and what one leads to.

A plan gives the first arm the probability `follow`, one half or 1 − `follow`. A state's weight g
is its probability over p0^s0 (1 − p0)^f0 p1^s1 (1 − p1)^f1, so it is free of the truth. States
are numbered by their patients, those on the first arm, its successes, and the second's.
"""

import numpy as np

from ptw.arrays import Array, Floats, kernel

#: Unsigned indices need no check for wrapping round, so their loops vectorize.
_Index = np.uint64
_ONE = _Index(1)


def block_starts(patients: int) -> Array:
    """Return at [n, n0] the number of the first state with n patients, n0 on the first arm."""
    n, first = np.ogrid[: patients + 2, : patients + 1]
    sizes = np.where(first <= n, (first + 1) * (n - first + 1), 0)
    return np.asarray(sizes.cumsum().reshape(sizes.shape) - sizes)


def final_states(patients: int) -> tuple[Array, Array]:
    """Return the arms' patients and their successes at the end of the trial, each (2, states)."""
    blocks = [np.indices((n + 1, patients - n + 1)).reshape(2, -1) for n in range(patients + 1)]
    first = np.repeat(np.arange(patients + 1), [block.shape[1] for block in blocks])
    return np.array([first, patients - first], np.int32), np.hstack(blocks).astype(np.int32)


@kernel
def best_plan(worth: Floats, follow: float, starts: Array, leans: Array) -> float:
    """Return the greatest sum of g · `worth` over the final states, by backward induction.

    Each state's place in `leans` becomes 1 if the first arm is better there, −1 if the second is,
    or 0.
    """
    after = worth.copy()
    now = np.empty(len(worth))
    for n in range(len(starts) - 3, -1, -1):
        for n0 in range(n + 1):
            width = _Index(n - n0 + 1)
            for s0 in range(_Index(n0 + 1)):
                here = _Index(starts[n, n0] - starts[n, 0]) + s0 * width
                state = _Index(starts[n, 0]) + here
                via_first = _Index(starts[n + 1, n0 + 1] - starts[n + 1, 0]) + s0 * width
                via_second = _Index(starts[n + 1, n0] - starts[n + 1, 0]) + s0 * (width + _ONE)
                for s1 in range(width):
                    first = after[via_first + s1] + after[via_first + width + s1]
                    second = after[via_second + s1] + after[via_second + s1 + _ONE]
                    gap = first - second
                    tie = 1e-13 * (abs(first) + abs(second))
                    leans[state + s1] = np.int8(gap > tie) - np.int8(gap < -tie)
                    now[here + s1] = (first + second) / 2 + (follow - 0.5) * abs(gap)
        after, now = now, after
    return float(after[0])


@kernel
def follow_plan(leans: Array, follow: float, starts: Array, share: float, flows: Floats) -> Floats:
    """Return the final states' weights under a plan.

    Unless `flows` is empty, its rows gain `share` of each state's weight that goes to the first
    arm, and of its whole weight.
    """
    patients = len(starts) - 2
    size = starts[patients + 1, 0] - starts[patients, 0]
    now = np.ones(size)
    after = np.empty(size)
    sent = np.empty(patients + 1)
    for n in range(patients):
        after[: starts[n + 2, 0] - starts[n + 1, 0]] = 0.0
        for n0 in range(n + 1):
            width = _Index(n - n0 + 1)
            for s0 in range(_Index(n0 + 1)):
                here = _Index(starts[n, n0] - starts[n, 0]) + s0 * width
                state = _Index(starts[n, 0]) + here
                via_first = _Index(starts[n + 1, n0 + 1] - starts[n + 1, 0]) + s0 * width
                via_second = _Index(starts[n + 1, n0] - starts[n + 1, 0]) + s0 * (width + _ONE)
                for s1 in range(width):
                    sent[s1] = now[here + s1] * (0.5 + (follow - 0.5) * leans[state + s1])
                    after[via_first + s1] += sent[s1]
                    after[via_second + s1] += now[here + s1] - sent[s1]
                for s1 in range(width):
                    after[via_first + width + s1] += sent[s1]
                    after[via_second + s1 + _ONE] += now[here + s1] - sent[s1]
                if flows.size:
                    for s1 in range(width):
                        flows[0, state + s1] += share * sent[s1]
                        flows[1, state + s1] += share * now[here + s1]
        now, after = after, now
    return now
