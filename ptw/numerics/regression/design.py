"""The columns of a regression over cells, and what a fit gives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats


class Indicators(NamedTuple):
    """This is a design matrix of zeros and ones, with a row for each cell.

    The periods' columns come first, and every period has one, so there is no intercept. The
    treatments' come last. A column may be redundant, since a fit drops those that are.
    """

    #: (cells, factors): the columns in which each cell has a 1, in rising order, or −1 for none.
    columns: Array
    #: The number of columns.
    width: int
    treatments: int

    @staticmethod
    def of(arms: int, periods: int, strata: int, factors: Sequence[Array] = ()) -> Indicators:
        """Return the columns for cells (arms, periods, strata), in that order.

        Each of the `factors` gives every stratum's level of it, from 0 for the reference.
        """
        arm, period, stratum = np.indices((arms, periods, strata)).reshape(3, -1)
        columns = [period]
        width = periods
        for level in (*(factor[stratum] for factor in factors), arm):
            columns.append(np.where(level > 0, width + level - 1, -1))
            width += int(level.max())
        return Indicators(np.column_stack(columns).astype(np.int32), width, arms - 1)


class Effects(NamedTuple):
    """These are the treatments' fitted effects on the linear predictor, against the control.

    An effect is NaN if the data do not identify it, or if its estimate is infinite.
    """

    #: (treatments, size)
    estimate: Floats
    variance: Floats
    #: (treatments, treatments, size), or (0, 0, size) unless it was asked for.
    covariance: Floats
    #: (size,): the residual variance, which `variance` and `covariance` are multiples of.
    dispersion: Floats
    degrees_of_freedom: Floats

    @staticmethod
    def undefined(treatments: int, size: int, joint: bool) -> Effects:
        """Return arrays for a fit to write in."""
        covaried = treatments if joint else 0
        return Effects(
            np.full((treatments, size), math.nan),
            np.full((treatments, size), math.nan),
            np.full((covaried, covaried, size), math.nan),
            np.ones(size),
            np.full(size, math.inf),
        )
