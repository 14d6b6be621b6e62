"""The data of the patients in some levels of a covariate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ptw.arrays import Array
from ptw.parts.cells import Cells, summed
from ptw.parts.counts import without
from ptw.parts.data import Data
from ptw.parts.record import Record


def in_levels(data: Data, covariate: int, count: int, levels: Sequence[int]) -> Data:
    """Return the data of these levels, of the `count` that the covariate has.

    It names each field that it keeps, so that none with other patients in it gets through. The
    model's cells stay whole, since a model is fitted to all the levels.
    """
    assert data.by_level is not None
    cells = _summed_over(data.by_level, count, levels)
    part = Data(
        counts=cells.by_arm(),
        assigned=summed(summed(cells.patients)),
        open=data.open,
        record=data.record,
        columns=data.columns,
        timeline=data.timeline,
        divided=None if data.divided is None else cells,
        controls=data.controls,
        endpoint=data.endpoint,
        modelled=data.modelled,
    ).in_trials_of(data)
    if data.record is not None:
        part.own_patients = _others_left_out(data, covariate, levels)
    if data.now is not None:
        part.censor_at(data.now)
    if data.endpoints:
        others = data.endpoints.items()
        part.endpoints = {name: in_levels(own, covariate, count, levels) for name, own in others}
    if impute := data.impute:

        def imputed(some: Data, times: int) -> Iterator[Data]:
            return (in_levels(whole, covariate, count, levels) for whole in impute(some, times))

        part.impute = imputed
    return part


def _summed_over(cells: Cells, count: int, levels: Sequence[int]) -> Cells:
    """Sum some levels' cells. A cell's stratum counts its level first, and then the test's own."""
    strata = cells.strata // count

    def of_levels(array: Array) -> Array:
        return np.asarray(sum(array[..., k * strata : (k + 1) * strata, :] for k in levels))

    return replace(cells, patients=of_levels(cells.patients), counts=cells.counts.map(of_levels))


def _others_left_out(data: Data, covariate: int, levels: Sequence[int]) -> Record:
    record = data.patients()
    left_out = ~np.isin(record.levels[:, covariate], levels)
    unknown = record.lost if data.now is not None else np.isnan(data.values())
    return replace(record, arm=without(record.arm, left_out), lost=unknown | left_out)
