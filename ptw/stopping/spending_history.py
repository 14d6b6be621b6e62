"""What error spending keeps from look to look."""

from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats


class SpendingHistory(NamedTuple):
    """The arrays are views of `DecisionState.memory`. Each ends with the axes (treatments, size).

    A comparison has one level, or under Holm's method one for each number of rejections. An array
    that a design does not need has no rows.
    """

    #: (levels,): the error that a treatment has spent so far, on each side.
    spent: Floats
    #: (looks, levels): how far from 0 a z had to be for benefit, and how far it would have had to
    #: be with no credit for futility. The second is also the bound for harm.
    benefit: Floats
    harm: Floats
    #: (looks,): the information if the arms vary alike. It is 0 at a look that never came.
    information: Floats
    #: (looks,): the imbalance of the arms' responses, unless the arms vary alike.
    imbalance: Floats
    #: (looks,): the binding futility bound on z.
    floor: Floats
    #: (looks,): the share of the plan that was in, under Dunnett's method or beta spending.
    share: Floats
    #: (looks,): the bound that beta spending gave.
    futility: Floats


class HistoryLayout:
    """The layout gives each part of a `SpendingHistory` its rows of `DecisionState.memory`."""

    def __init__(
        self, looks: int, treatments: int, levels: int,
        *, imbalance: bool, floor: bool, share: bool, futility: bool,
    ) -> None:  # fmt: skip
        self._treatments = treatments
        self._by_level = (looks, levels)
        optional = [looks if kept else 0 for kept in (imbalance, floor, share, futility)]
        heights = [levels, levels * looks, levels * looks, looks, *optional]
        self._starts = np.cumsum(heights[:-1])
        self.rows = sum(heights) * treatments

    def history(self, memory: Floats) -> SpendingHistory:
        by_treatment = (self._treatments, memory.shape[1])
        table = memory.reshape(self.rows // self._treatments, *by_treatment)
        spent, benefit, harm, *by_look = np.split(table, self._starts)
        by_level = (*self._by_level, *by_treatment)
        return SpendingHistory(spent, benefit.reshape(by_level), harm.reshape(by_level), *by_look)
