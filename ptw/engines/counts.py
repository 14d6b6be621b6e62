"""Each arm's patients and responses, added up."""

from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, kernel


class Counts(NamedTuple):
    """Each (arms, size): responses, their sum, and the sum of their squares."""

    responses: Array
    total: Array
    squares: Array

    def add(self, arm: Array, response: Array, *, counted: bool) -> None:
        """One response a trial. `counted` says that `responses` has it already."""
        if not counted:
            count(self.responses, arm)
        _add(self.total, arm, response)
        if self.squares is not self.total:
            _add(self.squares, arm, response * response)

    def of(self, arm: int) -> "Counts":
        return Counts(self.responses[arm], self.total[arm], self.squares[arm])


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
