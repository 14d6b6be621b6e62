"""Arrays of trials in groups, shaped (groups, ..., LANES), so that a kernel reads them in order."""

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Floats, zeros
from ptw.numerics.lanes import LANES


def grouped(values: ArrayLike) -> Floats:
    """Return values (..., size) in groups. Zeros fill the last group."""
    values = np.asarray(values)
    *shape, size = values.shape
    whole, rest = divmod(size, LANES)
    groups = zeros((-(-size // LANES), *shape, LANES))
    in_groups = values[..., : whole * LANES].reshape(*shape, whole, LANES)
    groups[:whole] = np.moveaxis(in_groups, -2, 0)
    if rest:
        groups[whole, ..., :rest] = values[..., whole * LANES :]
    return groups


def ungrouped(groups: Floats, size: int) -> Floats:
    """Return the first `size` trials of the groups, as (..., size)."""
    values = np.moveaxis(groups, 0, -2).reshape(*groups.shape[1:-1], len(groups) * LANES)
    return np.ascontiguousarray(values[..., :size])


def work_rows(*counts: int) -> tuple[Floats, ...]:
    """Return a work array of lanes for each number of rows."""
    return tuple(zeros((count, LANES)) for count in counts)
