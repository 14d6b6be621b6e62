"""Fitting a regression on the arms, periods and strata of the analysis's cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array
from ptw.numerics.regression.design import Effects, Indicators
from ptw.parts.cells import summed
from ptw.parts.counts import Counts
from ptw.parts.data import Data


class Terms(NamedTuple):
    """These are the terms of a regression, beside the arms."""

    #: Whether each period has an effect.
    periods: bool
    #: For each factor that has an effect at each level, the level (strata,) of every stratum.
    factors: Sequence[Array] = ()
    #: (strata,): for Cox's model, the baseline hazard of each stratum, unless all share one.
    baselines: Array | None = None

    def design(self, data: Data) -> Indicators:
        arms, periods, strata, _ = data.cells.patients.shape
        return Indicators.of(arms, periods if self.periods else 1, strata, self.factors)

    def counts(self, data: Data) -> Counts:
        """Return the counts (cells, size), in the order of the design's rows."""

        def by_row(array: Array) -> Array:
            if not self.periods:
                array = summed(array.swapaxes(-3, -2))[..., None, :, :]
            return array.reshape(*array.shape[:-4], -1, array.shape[-1])

        return data.cells.counts.viewed(by_row)


def cox_regression(data: Data, terms: Terms, joint: bool = False) -> Effects:
    """Return the log hazard ratios, from one model of all the arms."""
    from ptw.numerics.follow_up import FollowUp
    from ptw.numerics.regression.cox import fit_cox

    record = data.patients()
    assert record.event is not None and data.now is not None
    cells = data.cells
    row = record.arm
    baseline = None
    if data.divided is not None and record.cell is not None:
        stratum = record.cell % cells.strata
        if terms.periods:
            row = row.astype(np.int16) * (cells.periods * cells.strata) + record.cell
        else:
            row = row.astype(np.int16) * cells.strata + stratum
        baseline = None if terms.baselines is None else terms.baselines[stratum]
    patients = FollowUp.of(row, data.entries(), record.response, record.event, data.now)
    return fit_cox(terms.design(data), patients, baseline, joint)
