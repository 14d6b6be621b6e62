"""What some trials have yet to do, and the steps that every model takes to draw it.

A draw of the final data is a column. Each trial has the same number, and they are adjacent.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.cells import Cells, summed
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.record import Record
from ptw.parts.timeline import Timeline

if TYPE_CHECKING:
    from ptw.numerics.counter_random import CounterRandom


@dataclass(frozen=True)
class Future:
    """A future holds the patients to come in each draw, and how they will be observed."""

    #: The draws of each trial.
    draws: int
    #: (arms, periods, strata, columns). On a platform it has periods even if the analysis has none.
    coming: Array
    #: (arms, periods, trials): whether the arm takes patients then, if the analysis has periods.
    enrolling: Array | None
    #: (trials,): the patients that there is room for: fewer than planned, if all arms fill.
    capacity: Array
    #: (arms,): the chance that a response is lost; for times to an event, the hazard of loss.
    loss: Floats
    #: (arms,): the mean delay. For times to an event, each patient to come is reported so late.
    waits: Floats
    timeline: Timeline
    #: Whether the analysis needs each patient's response, and not just the counts.
    by_patient: bool

    def each_draw(self, array: Array) -> Array:
        """Repeat each trial's values for each of its draws."""
        return np.repeat(array, self.draws, axis=-1)

    def coming_to(self, cells: Cells) -> Array:
        """Return the patients to come in each of the analysis's cells."""
        if cells.periods == self.coming.shape[1]:
            return self.coming
        return np.asarray(self.coming.sum(axis=1, keepdims=True, dtype=np.int32))

    def responses_to_come(self, data: Data, random: CounterRandom) -> Array:
        """Draw the responses yet to come in each cell, from the patients pending and to come."""
        more = self.each_draw(_pending(data)) + self.coming_to(data.cells)
        if self.loss.any():
            return random.binomial(more, 1 - self.loss[:, None, None, None])
        return np.asarray(more)

    def added(self, so_far: Counts, new: Counts) -> Counts:
        """Add each draw's new counts to its trial's counts so far."""
        total = self.each_draw(so_far.total) + new.total
        binary = so_far.squares is so_far.total
        categories = None
        if so_far.categories is not None:
            categories = self.each_draw(so_far.categories) + new.categories
        return Counts(
            self.each_draw(so_far.responses) + new.responses,
            total,
            total if binary else self.each_draw(so_far.squares) + new.squares,
            categories,
        )

    def final_cells(self, data: Data, counts: Counts) -> Cells:
        """Return the cells at the end, which have these counts."""
        patients = self.each_draw(data.cells.patients) + self.coming_to(data.cells)
        enrolling = None if self.enrolling is None else self.each_draw(self.enrolling)
        return Cells(patients, counts, enrolling)

    def final_data(self, data: Data, cells: Cells, record: Record | None = None) -> Data:
        """Return the data at the end of trials whose patients all give a response, or are lost."""
        final = Data(cells.by_arm(), summed(summed(cells.patients)), self.each_draw(data.open))
        if data.divided is not None:
            final.divided = cells
            final.controls = data.controls
        final.record = record
        return final


def _pending(data: Data) -> Array:
    """Return the responses awaited in each cell.

    Losses are counted by arm alone. They are taken from the arm's earliest periods, and in
    proportion from the strata of a period.
    """
    unanswered = np.asarray(data.cells.patients - data.cells.counts.responses)
    if data.lost is None:
        return unanswered
    by_period = unanswered.sum(axis=2)
    awaited = np.clip(by_period.cumsum(axis=1) - data.lost[:, None], 0, by_period)
    so_far = unanswered.cumsum(axis=2) * awaited[:, :, None] // np.maximum(by_period, 1)[:, :, None]
    return np.asarray(np.diff(so_far, axis=2, prepend=0), np.int32)
