"""Data by period and stratum: which controls a treatment is compared with, and stratified tests.

A period ends whenever an arm opens or closes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.bundle import Bundle
from ptw.parts.counts import Counts

if TYPE_CHECKING:
    from ptw.parts.data import Data

Controls = Literal["concurrent", "all", "adjusted"]


@dataclass(frozen=True)
class Groups(Bundle):
    #: Each (arms, periods, strata, size); None for times to an event, which the record counts.
    counts: Counts | None
    #: (arms, periods, size): whether the arm took patients in the period.
    enrolling: Array
    #: (periods, strata, size): the patients of all arms.
    patients: Array


def against(data: Data, measure: Callable[[Data], Floats]) -> Floats:
    """`measure`, with a row for each treatment next to last, each against its own controls."""
    if data.groups is None or data.controls == "all":
        return measure(data)
    return np.stack([measure(view)[..., row, :] for row, view in enumerate(views(data))], axis=-2)


def views(data: Data) -> list[Data]:
    """For each treatment, the data in which its comparison with the control is made."""
    if data.groups is None or data.controls == "all":
        return [data] * (len(data.assigned) - 1)
    return data.once(data.controls, lambda: list(_views(data)))


def strata(data: Data) -> list[Data]:
    assert data.groups is not None
    count = data.groups.patients.shape[1]
    keeps = np.eye(count, dtype=bool)[:, None, None, :, None]
    return data.once("strata", lambda: [_within(data, keep) for keep in keeps])


def _views(data: Data) -> Iterator[Data]:
    assert data.groups is not None
    if data.controls == "adjusted":
        yield from _adjusted(data, data.groups)
        return
    for enrolling in data.groups.enrolling[1:]:
        yield _within(data, enrolling[None, :, None])


def _within(data: Data, keep: Array) -> Data:
    """Just the patients of some groups. `keep` broadcasts to (1, periods, strata, size)."""
    groups = data.groups
    assert groups is not None
    counts = groups.counts and groups.counts.map(lambda array: array * keep)
    part = replace(data, controls="all", groups=replace(groups, counts=counts), complete=True)
    if counts:
        part.counts = counts.map(lambda array: _summed(_summed(array)))
    if data.record is None:
        return part
    record, cells = data.patients(), np.broadcast_to(keep[0], groups.patients.shape)
    assert record.group is not None
    kept = np.take_along_axis(cells.reshape(-1, data.size), record.group.astype(np.intp), axis=0)
    lost = record.lost if data.now is not None else np.isnan(data.values())
    part.once(
        "patients",
        lambda: replace(record, arm=record.arm | -(~kept).view(np.int8), lost=lost | ~kept),
    )
    if not counts:
        part.counts = part.at_risk()
    return part


def _summed(array: Array) -> Array:
    """Over the axis next to last, in one order whatever the size of the batch."""
    return np.asarray(sum(np.moveaxis(array, -2, 0)))


def _adjusted(data: Data, groups: Groups) -> Iterator[Data]:
    """Least squares on arm and period, over all arms.

    Each treatment gets the controls that would give the same estimate and standard error: their
    mean is the treatment's less its fitted effect, and their number is the effective one.
    """
    assert groups.counts is not None
    cells, whole = groups.counts.map(_summed), data.counts.total.dtype.kind == "i"
    n = cells.responses * 1.0
    share, own = n / np.maximum(n.sum(axis=0), 1), n.sum(axis=1)
    normal = -_summed(n[:, None] * share)
    normal[np.diag_indices(len(n))] += own + 1e-10  # an arm that no period links has no estimate
    inverse = np.linalg.inv(normal[1:, 1:].transpose(2, 0, 1)).transpose(1, 2, 0)

    def fitted(sums: Array) -> Floats:
        """(treatments, size): each treatment's own controls' mean."""
        left = _summed(sums - share * sum(sums))[1:]
        return np.asarray(_summed(sums)[1:] / np.maximum(own[1:], 1) - _summed(inverse * left))

    added = np.einsum("kkt->kt", inverse) - 1 / np.maximum(own[1:], 1)
    effective = np.where((own[1:] > 0) & (added < 1e6), 1 / np.maximum(added, 1e-9), 0)
    within = _summed(cells.squared_deviations()) / np.maximum(own - (n > 0).sum(axis=1), 1)
    means = fitted(cells.total)
    shares = None if cells.categories is None else np.array([fitted(c) for c in cells.categories])
    for row, count in enumerate(effective):
        heard, total = own.copy(), data.counts.total * 1.0
        heard[0], total[0] = count, count * (means[row].clip(0, 1) if whole else means[row])
        squares = total**2 / np.maximum(heard, 1) + within * np.maximum(heard - 1, 0)
        categories = None
        if shares is not None and data.counts.categories is not None:
            categories = data.counts.categories * 1.0
            categories[:, 0] = count * shares[:, row].clip(0)
        counts = Counts(heard, total, total if whole else squares, categories)
        yield replace(data, counts=counts, controls="all", groups=None)
