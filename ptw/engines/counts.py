"""Each arm's patients and responses, added up."""

from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, kernel
from ptw.rules.contract import Trials


class Counts(NamedTuple):
    """Each (arms, size): responses, their sum, and the sum of their squares."""

    responses: Array
    total: Array
    squares: Array

    def of(self, arm: int) -> "Counts":
        return Counts(self.responses[arm], self.total[arm], self.squares[arm])


def add_response(counts: Counts | Trials, arm: Array, response: Array, assigned: Array) -> None:
    """One response a trial. Where every patient responds, `assigned` has counted it already."""
    if counts.responses is not assigned:
        count(counts.responses, arm)
    _add(counts.total, arm, response)
    if counts.squares is not counts.total:
        _add(counts.squares, arm, response * response)


@kernel
def count_listed(counts: Array, trials: Array) -> None:
    for trial in trials:
        counts[trial] += 1


@kernel
def count_in_bytes(recent: Array, arm: Array, success: Array) -> None:
    """Add to (2, arms, size): each arm's patients, and its successes."""
    for k in range(recent.shape[1]):
        patients, successes = recent[0, k], recent[1, k]
        for trial in range(len(arm)):
            on = np.int8(arm[trial] == np.int8(k))
            patients[trial] += on
            successes[trial] += on & success[trial]


@kernel
def count(counts: Array, arm: Array) -> None:
    for k in range(len(counts)):
        row = counts[k]
        for trial in range(len(arm)):
            row[trial] += arm[trial] == np.int8(k)


@kernel
def _add(sums: Array, arm: Array, values: Array) -> None:
    for k in range(len(sums)):
        row = sums[k]
        for trial in range(len(arm)):
            row[trial] += values[trial] * (arm[trial] == np.int8(k))
