"""The data in which all the treatments are one arm, for a single test against the control.

The first treatment's row holds every treated patient, and the other treatments' rows are empty. So
the arrays keep their shapes, and any test can read them.
"""

from dataclasses import replace

import numpy as np

from ptw.arrays import Array
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data


def pooled(data: Data) -> Data:
    """Return the pooled data. They have the patients of treatments that have left, too."""
    return data.once("pooled", lambda: _pool(data))


def pooled_counts(counts: Counts, arm_axis: int = -2) -> Counts:
    return counts.viewed(lambda array: _merged(array, arm_axis))


def pooled_arms(arm: Array) -> Array:
    """Return each patient's arm once the treatments are one. A patient left out keeps −1."""
    return np.asarray(np.minimum(arm, 1))


def _pool(data: Data) -> Data:
    merged = replace(
        data,
        counts=pooled_counts(data.counts),
        assigned=_merged(data.assigned, 0),
        open=_merged(data.open, 0),
        lost=None if data.lost is None else _merged(data.lost, 0),
        divided=_pooled_cells(data.divided),
    )
    if data.record is not None:
        record = data.patients()
        merged.once("patients", lambda: replace(record, arm=pooled_arms(record.arm)))
    return merged


def _pooled_cells(cells: Cells | None) -> Cells | None:
    if cells is None:
        return None
    enrolling = None if cells.enrolling is None else _merged(cells.enrolling, 0)
    return Cells(_merged(cells.patients, 0), pooled_counts(cells.counts, -4), enrolling)


def _merged(array: Array, arm_axis: int) -> Array:
    """Add the later treatments' rows to the first's, one by one, whatever the size of the batch."""
    merged = array.copy()
    by_arm = np.moveaxis(merged, arm_axis, 0)
    for later in by_arm[2:]:
        by_arm[1] += later
    by_arm[2:] = 0
    return merged
