"""The planned calendar of times to an event."""

from collections.abc import Sequence

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.engines.calendars.contract import Readers
from ptw.engines.calendars.events import CensoredData
from ptw.engines.calendars.planned import NextLook, PlannedCalendar
from ptw.engines.cell_counter import CellCounter
from ptw.parts.counts import count_at
from ptw.parts.record import RECORD, Record
from ptw.parts.timeline import nth_time
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario
from ptw.world.cohort import Cohort, Spans, in_spans


class PlannedEvents(CensoredData, PlannedCalendar):
    """The record holds every patient. A look leaves out those who come after it."""

    depends_on_allocation = True

    def __init__(
        self, scenario: Scenario, readers: Readers, counters: Sequence[CellCounter]
    ) -> None:
        super().__init__(scenario, readers, counters)
        self._timeline = scenario.timeline
        self._delayed = any(scenario.waits)

    def _bytes_each(self) -> int:
        times = (8 if self._scenario.draws_times else 0) + (8 if self._delayed else 0)
        return (13 + times) * self._scenario.patients

    def plan(self, trials: Trials, cohort: Cohort) -> None:
        self._cohort = cohort
        scenario = self._scenario
        shape = (scenario.patients, trials.size)
        time, event = np.empty(shape), np.ones(shape, bool)
        entry = np.empty((shape[0] + 1, trials.size)) if scenario.draws_times else None
        reported = np.empty(shape) if self._delayed else None
        for rows in cohort.chunks():
            lost, response = cohort.losses(rows)
            time[:, rows] = response.T
            if lost is not None:
                event[:, rows] = ~lost.T
            if entry is not None:
                times = cohort.times(rows)
                entry[:-1, rows] = np.transpose(times.arrival)
                entry[-1, rows] = times.next_arrival
                if reported is not None:
                    reported[:, rows] = np.transpose(times.known)
        cell = None
        if scenario.grouped:
            stratum = scenario.layout(scenario.test_strata).stratum(cohort.levels)
            cell = np.ascontiguousarray(stratum.T, np.int16)
        trials[RECORD] = Record(
            arm=np.ascontiguousarray(cohort.arm.T),
            response=time,
            lost=np.zeros(shape, bool),
            levels=np.ascontiguousarray(cohort.levels.transpose(2, 0, 1)),
            event=event,
            entry=entry,
            reported=reported,
            cell=cell,
        )
        self._arrivals = (self._timeline.entry if entry is None else entry)[:-1]
        self._followed = self._arrivals if reported is None else reported, time, event
        self._end = self._timeline.end(*self._followed)

    def next_look(self, running: Array, number: int) -> NextLook:
        entry, end = self._arrivals, self._end[running]
        if number == len(self._schedule):
            return NextLook(running, end, _count_arrivals(entry, running, end))
        point, clock = self._schedule.points[number], self._schedule.clock
        if clock == "patients":
            time = np.broadcast_to(entry[int(point) - 1], len(self._end))[running]
            comes = time <= end
        elif clock == "events":
            time = nth_time(*self._followed, running, int(point))
            comes = time <= end
        else:
            time = np.full(len(running), point)
            comes = time < end.round(9)
        columns, time = running[comes], time[comes]
        rounding = 5e-10 if clock == "time" else 0.0
        return NextLook(columns, time, _count_arrivals(entry, columns, time + rounding))

    def add_patients(self, trials: Trials, spans: Spans) -> None:
        for some in in_spans(spans.trials, spans.begin, spans.end):
            arm = some.of(self._cohort.arm).astype(np.intp)
            count_at(trials.assigned, arm * trials.size + some.trial)
        for _, listed in self._listed(spans):
            for counter in self._counters:
                counter.add_patients(trials, listed)


@kernel
def _count_arrivals(entry: Floats, columns: Array, time: Floats) -> Array:
    """Count the patients who have come by each trial's time."""
    counts = np.empty(len(columns), np.intp)
    for i in range(len(columns)):
        own = entry[:, columns[i] if entry.shape[1] > 1 else 0]
        counts[i] = np.searchsorted(own, time[i], side="right")
    return counts
