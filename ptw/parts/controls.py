"""The data in which each treatment is compared with its own controls, or within each stratum."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.adjusted import adjusted_counts, covariance_of_controls
from ptw.parts.adjusted_hazards import adjusted_hazards
from ptw.parts.cells import summed
from ptw.parts.counts import without
from ptw.parts.data import Data


def against(data: Data, measure: Callable[[Data], Floats]) -> Floats:
    """Take a measure, whose axis next to last is the treatments', each against its own controls."""
    if data.divided is None or data.controls == "all":
        return measure(data)
    return np.stack([measure(view)[..., row, :] for row, view in enumerate(views(data))], axis=-2)


def views(data: Data) -> list[Data]:
    """Return, for each treatment, the data in which its comparison with the control is made."""
    if data.divided is None or data.controls == "all":
        return [data] * (len(data.assigned) - 1)
    promoted = None if data.control is None else data.control.tobytes()
    return data.once((data.controls, promoted), lambda: list(_views(data)))


def strata(data: Data) -> list[Data]:
    """Return the data of each stratum."""
    if data.divided is None:  # as with adjusted controls, which allow for the strata already
        return [data]
    masks = np.eye(data.cells.strata, dtype=bool)[:, None, :, None]
    return data.once("strata", lambda: [_within(data, keep) for keep in masks])


def overlap(data: Data) -> Floats | None:
    """Return the correlation (treatments, treatments, size) of the means of their own controls.

    It is None if every treatment has all the controls.
    """
    if data.divided is None or data.controls == "all":
        return None
    cells = data.cells
    if data.controls == "adjusted":
        covariance = covariance_of_controls(cells)
    else:  # up to a factor for each treatment, it is the number of controls that two share
        assert cells.enrolling is not None
        enrolling = _beside_control(data, cells.enrolling)
        covariance = summed(enrolling[:, None] * enrolling * cells.by_period().responses[0]) * 1.0
    sds = np.sqrt(np.maximum(np.einsum("kkt->kt", covariance), 1e-12))
    return np.asarray((covariance / (sds[:, None] * sds)).clip(-1, 1))


def _views(data: Data) -> Iterator[Data]:
    cells = data.cells
    if data.controls == "adjusted" and data.now is not None:
        yield from adjusted_hazards(data)
        return
    if data.controls == "adjusted":
        for counts in adjusted_counts(cells, data.counts):
            yield replace(data, counts=counts, controls="all", divided=None)
        return
    assert cells.enrolling is not None
    for enrolling in _beside_control(data, cells.enrolling):
        yield _within(data, enrolling[:, None])


def _beside_control(data: Data, enrolling: Array) -> Array:
    """Return (treatments, periods, size): when each took patients, and the control did too."""
    if data.control is None:
        return enrolling[1:]
    of_control = np.take_along_axis(enrolling, data.control[None, None], axis=0)
    return np.asarray(enrolling[1:] & of_control)


def _within(data: Data, keep: Array) -> Data:
    """Keep the patients of some cells. `keep` broadcasts to (periods, strata, size)."""
    cells = data.cells.masked(keep)
    part = replace(data, counts=cells.by_arm(), divided=cells, controls="all", complete=True)
    if data.record is None:
        return part
    record = data.patients()
    assert record.cell is not None
    by_cell = np.broadcast_to(keep, cells.patients.shape[1:]).reshape(-1, data.size)
    left_out = ~np.take_along_axis(by_cell, record.cell.astype(np.intp), axis=0)
    unknown = record.lost if data.now is not None else np.isnan(data.values())
    kept = replace(record, arm=without(record.arm, left_out), lost=unknown | left_out)
    part.once("patients", lambda: kept)
    return part
