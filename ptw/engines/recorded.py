"""Courses whose patients and responses come when a real trial's did."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.course import _FINAL, Course
from ptw.engines.exposure import Exposure
from ptw.engines.monitor import STANDING, Monitor
from ptw.engines.rerandomize import Rerunning
from ptw.engines.waiting import ByPatients, Due
from ptw.parts.record import Patient, Record, Times
from ptw.parts.timeline import event_times
from ptw.parts.trials import Trials
from ptw.scenario.model import Scenario


class Chronicle(NamedTuple):
    """Times are in the design's gaps between patients."""

    #: (patients + 1,): when each came. The last is just after the data were taken.
    arrivals: Floats
    #: (patients,): when each response came or was given up for lost; infinite if it is pending.
    known: Floats


class _Recorded(ByPatients):
    """Hands over the responses in the order in which they really came."""

    def __init__(self, record: Record, chronicle: Chronicle, marks_lost: bool) -> None:
        self._record, self._chronicle, self._marks_lost = record, chronicle, marks_lost
        #: The patients whose response has not been handed over, the earliest last.
        self.left: list[int] = np.argsort(chronicle.known, kind="stable")[::-1].tolist()

    def start(self, trials: Trials) -> None:
        pass

    def exchange(
        self, trials: Trials, arm: Array, response: Array, times: Times | None, drain: bool = False
    ) -> Iterator[Due]:
        (arrivals, known), record = self._chronicle, self._record
        while self.left and known[self.left[-1]] < arrivals[trials.enrolled]:
            patient = self.left.pop()
            response = record.response[patient].repeat(trials.size)
            if self._marks_lost:
                response = np.where(record.lost[patient], np.nan, response)
            if self._marks_lost or not record.lost[patient, 0]:
                yield Due(record.arm[patient].repeat(trials.size), response, float(known[patient]))


class RealCourse(Course):
    def __init__(
        self, scenario: Scenario, record: Record, chronicle: Chronicle, ends: bool
    ) -> None:
        """Unless it `ends`, the last patient does not bring the last look."""
        super().__init__(scenario)
        self._marks_lost = bool(scenario.stopping and scenario.stopping.forecasts)
        self._waiting = self.recorded = _Recorded(record, chronicle, self._marks_lost)
        self._ends = ends

    def _look(self, trials: Trials, monitor: Monitor, patient: Patient) -> None:
        if self._ends or trials.enrolled < self.scenario.patients:
            super()._look(trials, monitor, patient)
        elif self._clock == "time" and patient.times:
            self._pass_time(trials, monitor, patient.times.next_arrival)


class Continuation(Course):
    """The design's own course, taking over from a replay."""

    def resume(self, trials: Trials, record: Record, held_back: list[int]) -> None:
        """The responses of the patients `held_back` wait out the rest of the design's delay."""
        if not self._waiting:
            return
        self._waiting.start(trials)
        for patient in held_back:
            trials.enrolled = patient + 1
            arm = record.arm[patient] | -record.lost[patient].view(np.int8)
            response = (
                record.response[patient] * 1.0 if self._marks_lost else record.response[patient]
            )
            for _ in self._waiting.exchange(
                trials, arm.repeat(trials.size), response.repeat(trials.size), None
            ):
                pass  # the queue is new, so nothing is due
        trials.enrolled = len(record.arm)

    def settle(self, trials: Trials, arm: Array, response: Array, lost: Array) -> None:
        """A pending response comes now, or is lost."""
        heard, response = arm | -lost.view(np.int8), response * ~lost
        self._outcome.add(trials[_FINAL], heard, response, trials.assigned)
        if self._marks_lost:
            heard, response = arm, np.where(lost, np.nan, response)
        self._receive(trials, Due(heard, response, float(trials.enrolled)))


class RealExposure(Exposure):
    """For times to an event. The record's last entry is just after the data were taken."""

    def __init__(self, scenario: Scenario, record: Record, **options: Any) -> None:
        super().__init__(scenario, **options)
        assert record.entry is not None and record.event is not None
        entry, plan = record.entry[:-1], scenario.timeline
        self.now = float(record.entry[-1, 0])
        #: The times of the events so far, in order.
        self._events = np.sort(event_times(entry, record.response, record.event)[record.event])
        pace = len(entry) / max(self.now, 1e-9)
        self._timeline = replace(plan, rates=(pace,), changes=(), poisson=True)
        #: When the design ends the trial, as far as the data show.
        self.end = np.inf
        if len(entry) == plan.patients and plan.follow_up is not None:
            self.end = float(entry[-1, 0]) + plan.follow_up
        if plan.events and len(self._events) >= plan.events:
            self.end = min(self.end, float(self._events[plan.events - 1]))

    def _watch(self, trials: Trials, monitor: Monitor, record: Record, entry: Floats) -> None:
        if trials.enrolled < self.scenario.patients:
            super()._watch(trials, monitor, record, entry)
            return
        until = np.full(trials.size, min(self.end, self.now))
        if self._clock == "events":
            events = int(self._events.searchsorted(until[0], "right"))
            monitor.reach(trials, events, lambda _, point: float(self._events[int(point) - 1]))
        elif self._clock == "time":
            monitor.reach(trials, until.round(9), lambda _, time: time, passed=True)
        if self.end <= self.now * (1 + 1e-6):  # the file's times are rounded
            going = np.flatnonzero(~trials[STANDING].over)
            monitor.end(trials, np.full(len(going), self.end), going)


class RealRerunning(Rerunning):
    def __init__(self, scenario: Scenario, record: Record) -> None:
        timed, unknown = record.times is not None, bool(record.lost.any())
        super().__init__(replace(scenario, incomplete=unknown, timed=timed))
        self._record = record

    @cached_property
    def course(self) -> Course:
        if self._record.entry is None:
            return Course(self._scenario, judged=False)
        return RealExposure(self._scenario, self._record, judged=False)
