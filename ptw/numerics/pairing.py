"""Mann and Whitney's count of pairs, kept up as responses come."""

from types import SimpleNamespace

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.unrolled import Table, Value, columns, loop, unrolled, where

#: The mean length of runs of like trials, from which it pays to compare once for each run.
_ALIKE = 32
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@kernel
def pair_off(
    arms: Array, values: Floats, stories: Array, wins: Floats, heard: Array, arm: Array,
    response: Floats,
) -> None:  # fmt: skip
    """Add to the second arm's `wins` the pairs of each new response, and then keep it.

    `stories` has a hash of each trial's values. Reruns of one trial differ only in their arms.
    """
    size, most, runs = len(arm), 0, 1
    for trial in range(size):
        most = max(most, heard[0, trial] + heard[1, trial])
    edges, lead = np.zeros(size + 1, np.uintp), np.zeros(size, np.int32)
    for trial in range(1, size):
        if stories[trial] != stories[trial - 1] or response[trial] != response[trial - 1]:
            edges[runs], runs = trial, runs + 1
    edges[runs] = size
    if runs * _ALIKE > size:
        _lead_each(arms, values, most, arm, response, lead)
    else:
        for run in range(runs):
            start, end = edges[run], edges[run + 1]
            for earlier in range(most):
                on, old, new = arms[earlier], values[earlier, start], response[start]
                sign = np.int32(old < new) - np.int32(old > new)
                for one in range(start, end):
                    lead[one] += sign if np.int8(on[one] + arm[one]) == 1 else 0
    for one in range(np.uintp(size)):
        first, second = heard[0, one], heard[1, one]
        won = second - lead[one] + arm[one] * (first - second + 2 * lead[one])
        wins[one] += 0.5 * won if arm[one] >= 0 else 0.0
        mixed = (stories[one] ^ np.float64(response[one]).view(np.uint64)) * _MIXER
        mixed = (mixed ^ mixed >> np.uint64(32)) * _MIXER + _MIXER
        stories[one] = mixed if arm[one] >= 0 else stories[one]
    for one in range(np.uintp(size)):
        if arm[one] >= 0:
            place = np.uintp(heard[0, one] + heard[1, one] - 1)
            arms[place, one], values[place, one] = arm[one], response[one]


@unrolled
def _lead_each(
    arms: Table, values: Table, most: Value, arm: Table, response: Table, lead: Table
) -> None:
    """How many more of the other arm's values are below the new one than above it."""
    for some in columns(lead, 8):
        new, other = response[some], arm[some] ^ 1
        older = SimpleNamespace(lower=other & 0, higher=other & 0)
        for earlier in loop(most, older):
            old = where(arms[earlier, some].equals(other), values[earlier, some], new)
            older.lower = where(old < new, older.lower + 1, older.lower)
            older.higher = where(old > new, older.higher + 1, older.higher)
        lead[some] = older.lower - older.higher
