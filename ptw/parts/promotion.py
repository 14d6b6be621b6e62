"""Arrays and data of trials whose control may no longer be the first arm.

Tests and bounds take the first arm for the control. So they are shown each trial's control and its
first arm in each other's places. Doing that twice gives back the original.
"""

from dataclasses import replace

import numpy as np

from ptw.arrays import Array
from ptw.parts.data import Data
from ptw.parts.trials import Slot

#: (size,): each trial's control, where an arm may be promoted. It follows from what was decided.
CONTROL = Slot[Array]("control", for_rule=True)


def control_first(by_arm: Array, control: Array | None, axis: int = 0) -> Array:
    """Return the array with the control's and the first arm's values exchanged in each trial."""
    if control is None or not control.any():
        return by_arm
    arms = by_arm.shape[axis]
    order = _exchanged(np.arange(arms)[:, None], control)
    shape = [1] * by_arm.ndim
    shape[axis] = arms
    shape[-1] = len(control)
    return np.take_along_axis(by_arm, order.reshape(shape), axis=axis)


def _exchanged(arm: Array, control: Array) -> Array:
    """Return the place that each arm takes."""
    return np.where(arm == 0, control, np.where(arm == control, 0, arm))


def with_control_first(data: Data) -> Data:
    """Return the data as a test takes them. The control's own row then holds the first arm."""
    control = data.control
    if control is None or not control.any():
        return data
    view = replace(
        data,
        counts=data.counts.map(lambda array: control_first(array, control, -2)),
        assigned=control_first(data.assigned, control),
        open=control_first(data.open, control),
        lost=None if data.lost is None else control_first(data.lost, control),
        control=np.zeros_like(control),
    )
    if data.modelled:
        view.modelled = replace(data.modelled, control=control)
    if cells := data.divided:
        view.divided = replace(
            cells,
            patients=control_first(cells.patients, control),
            counts=cells.counts.map(lambda array: control_first(array, control, -4)),
            enrolling=None if cells.enrolling is None else control_first(cells.enrolling, control),
        )
    if data.record is not None:
        record = data.patients()
        arm = _exchanged(record.arm, control).astype(record.arm.dtype)
        view.own_patients = replace(record, arm=arm)
    return view
