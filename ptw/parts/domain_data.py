"""A trial's data by the levels of one domain, pooled over the other domains."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ptw.arrays import Array
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.domains import Domain


def by_level(data: Data, domain: Domain, *, with_patients: bool) -> Data:
    """Return the data with the domain's levels as the arms, and if asked, each patient's too.

    It names each field that it keeps, so that none that is by regimen gets through. The model's
    cells stay as they are, since a model is fitted to all the regimens.
    """
    part = Data(
        counts=counts_by_level(data.counts, domain),
        assigned=domain.totals(data.assigned),
        open=domain.has_any(data.open),
        numbers=data.numbers,
        lost=None if data.lost is None else domain.totals(data.lost),
        now=data.now,
        complete=data.complete,
        timeline=data.timeline,
        divided=None if data.divided is None else _summed_cells(data.divided, domain),
        controls=data.controls,
        endpoint=data.endpoint,
        stage=data.stage,
        modelled=data.modelled,
        open_regimens=data.open,
    )
    if with_patients and data.record is not None:
        record = data.patients()
        level_of = np.array([*domain.level_of, -1], np.int8)  # an empty place stays so
        part.record = part.own_patients = replace(record, arm=level_of[record.arm])
    pooled = partial(by_level, domain=domain, with_patients=with_patients)
    if data.endpoints:
        part.endpoints = {name: pooled(data.of(name)) for name in data.endpoints}
    if impute := data.impute:

        def imputed(some: Data, times: int) -> Iterator[Data]:
            """Impute by regimen, in the trials of the whole data that `some` has."""
            whole = data if some.columns is None else data.take(some.columns)
            return (pooled(one).in_trials_of(some) for one in impute(whole, times))

        part.impute = imputed
    return part


def counts_by_level(counts: Counts, domain: Domain, axis: int = -2) -> Counts:
    """Sum the counts over each level's regimens, which lie along this axis."""

    def totals(array: Array) -> Array:
        return np.moveaxis(domain.totals(np.moveaxis(array, axis, 0)), 0, axis).copy()

    return counts.viewed(totals)


def _summed_cells(cells: Cells, domain: Domain) -> Cells:
    return Cells(
        domain.totals(cells.patients),
        counts_by_level(cells.counts, domain, -4),
        None if cells.enrolling is None else domain.has_any(cells.enrolling),
    )
