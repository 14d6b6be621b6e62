"""Sufficient statistics by arm, period and stratum.

A period ends whenever an arm opens or closes. An axis has length 1 unless some part asks for it.
Concurrent controls and strata are then masks over the cells.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from ptw.arrays import Array
from ptw.parts.bundle import Bundle
from ptw.parts.counts import Counts

#: These add the axes of period and stratum to an array (..., arms, size), and remove them.
_as_one_cell = itemgetter(np.s_[..., None, None, :])
_only_cell = itemgetter(np.s_[..., 0, 0, :])


@dataclass(frozen=True)
class Layout:
    """A layout says how each arm's patients are divided into cells."""

    #: The covariates whose levels make the strata, and the number of levels of each.
    covariates: tuple[int, ...] = ()
    levels: tuple[int, ...] = ()
    #: The most periods that a trial can have.
    periods: int = 1
    #: For a regression, what ends a period: so many patients, "looks", or "periods" for a change
    #: in the open arms.
    period_ends: int | str | None = None

    @property
    def strata(self) -> int:
        return math.prod(self.levels)

    @property
    def cells(self) -> int:
        """The number of cells on each arm. Cell c is period c // strata, stratum c % strata."""
        return self.periods * self.strata

    def stratum(self, levels: Array) -> Array:
        """Return each patient's stratum, from their levels of all the covariates (first axis)."""
        stratum = np.zeros(levels.shape[1:], np.intp)
        for covariate, count in zip(self.covariates, self.levels, strict=True):
            stratum = stratum * count + levels[covariate]
        return stratum


@dataclass(frozen=True)
class Cells(Bundle):
    """The patients and responses of some trials. Arrays are (arms, periods, strata, size)."""

    patients: Array
    counts: Counts
    #: (arms, periods, size): whether the arm took patients in the period; None with one period.
    enrolling: Array | None = None

    @staticmethod
    def of_arms(patients: Array, counts: Counts) -> Cells:
        """Return one cell for each arm, as a view of (arms, size) arrays."""
        return Cells(patients[:, None, None], counts.viewed(_as_one_cell))

    @property
    def periods(self) -> int:
        return int(self.patients.shape[1])

    @property
    def strata(self) -> int:
        return int(self.patients.shape[2])

    def masked(self, keep: Array) -> Cells:
        """Empty the cells that are not kept. `keep` broadcasts to (periods, strata, size)."""
        counts = self.counts.viewed(lambda array: array * keep)
        return replace(self, patients=self.patients * keep, counts=counts)

    def by_period(self) -> Counts:
        """Return the counts (arms, periods, size), summed over the strata."""
        return self.counts.viewed(summed)

    def by_arm(self) -> Counts:
        """Return the counts (arms, size), summed over the periods and strata."""
        if self.patients.shape[1:3] == (1, 1):  # a rule's model asks for every patient
            return self.counts.viewed(_only_cell)
        return self.counts.viewed(lambda array: summed(summed(array)))


def summed(array: Array) -> Array:
    """Sum over the axis next to last, in one order whatever the size of the batch."""
    total = array[..., 0, :]
    for place in range(1, array.shape[-2]):
        total = total + array[..., place, :]
    return total
