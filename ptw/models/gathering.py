"""Gathering the cells that a shared model is fitted to."""

from dataclasses import replace

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.models.terms.contract import ModelSetting
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.model_data import ModelData


def gathered(cells: Cells) -> ModelData:
    """Return the data of cells whose responses are counted already."""
    patients = cells.patients.sum(axis=(0, 2))
    return ModelData(cells.counts, patients, np.arange(patients.shape[1]))


def model_data(setting: ModelSetting, data: Data, cells: Cells | None) -> ModelData:
    """Return what the model sees of some data. `cells` is None if it has one for each arm."""
    if cells is None and setting.intervals == 1:
        return gathered(Cells.of_arms(data.assigned, data.counts))
    cells = cells or Cells.of_arms(data.assigned, data.counts)
    if data.now is not None:
        cells = replace(cells, counts=_at_risk(setting, data, cells.patients))
    return gathered(cells)


def _at_risk(setting: ModelSetting, data: Data, patients: Array) -> Counts:
    """Return the events and the time at risk (arms, periods, strata × intervals, size)."""
    record = data.patients()
    arms, periods, strata, size = patients.shape
    shape = (arms, periods, strata, setting.intervals, size)
    events = np.zeros(shape, np.int32)
    exposure = np.zeros(shape)
    _add_follow_up(
        np.ascontiguousarray(record.arm),
        setting.layout.stratum(record.levels.swapaxes(0, 1)),
        np.ascontiguousarray(data.entries()),
        np.ascontiguousarray(record.response),
        np.ascontiguousarray(record.event),
        np.ascontiguousarray(data.now),
        patients.sum(axis=(0, 2), dtype=np.intp).cumsum(axis=0),
        np.array([0.0, *(setting.keys.intervals or ()), np.inf]),
        events,
        exposure,
    )
    counts = Counts(events, exposure, np.zeros(shape))
    return counts.viewed(lambda array: array.reshape(arms, periods, -1, size))


@kernel
def _add_follow_up(
    arm: Array, stratum: Array, entry: Floats, time: Floats, event: Array, now: Floats,
    period_ends: Array, edges: Floats, events: Array, exposure: Floats,
) -> None:  # fmt: skip
    """Share each patient's follow-up until `now` among the intervals. An edge ends its interval."""
    period = np.zeros(len(now), np.intp)
    for patient in range(len(arm)):
        for trial in range(len(now)):
            entered = entry[patient, trial if entry.shape[1] > 1 else 0]
            if patient >= period_ends[-1, trial] or entered > now[trial]:
                continue
            while patient >= period_ends[period[trial], trial]:
                period[trial] += 1
            ended = entered + time[patient, trial] <= now[trial]
            followed = time[patient, trial] if ended else now[trial] - entered
            on, during, among = arm[patient, trial], period[trial], stratum[patient, trial]
            interval = 0
            while followed > edges[interval + 1]:
                exposure[on, during, among, interval, trial] += (
                    edges[interval + 1] - edges[interval]
                )
                interval += 1
            exposure[on, during, among, interval, trial] += followed - edges[interval]
            events[on, during, among, interval, trial] += ended and event[patient, trial]
