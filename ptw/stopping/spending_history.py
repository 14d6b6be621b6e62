"""What error spending keeps from look to look."""

from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats


class SpendingHistory(NamedTuple):
    """The arrays are views of `DecisionState.memory`, and all but one (looks, treatments, size)."""

    #: (treatments, size): the error spent so far, on each side.
    spent: Floats
    #: The information if the arms vary alike. It is 0 at a look that never came.
    information: Floats
    #: How far from 0 a z had to be, for benefit and for harm.
    benefit: Floats
    harm: Floats
    #: The imbalance of the arms' responses. It has no rows if the arms vary alike.
    imbalance: Floats
    #: The binding futility bound on z. It has no rows if there is none.
    floor: Floats


class HistoryLayout:
    """The layout gives each part of a `SpendingHistory` its rows of `DecisionState.memory`."""

    def __init__(self, looks: int, treatments: int, *, imbalance: bool, floor: bool) -> None:
        self._treatments = treatments
        heights = [1, looks, looks, looks, looks if imbalance else 0, looks if floor else 0]
        self._starts = np.cumsum(heights[:-1])
        self.rows = sum(heights) * treatments

    def history(self, memory: Floats) -> SpendingHistory:
        table = memory.reshape(self.rows // self._treatments, self._treatments, memory.shape[1])
        spent, *by_look = np.split(table, self._starts)
        return SpendingHistory(spent[0], *by_look)
