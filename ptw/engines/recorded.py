"""Courses whose patients and responses come when a real trial's did."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.course import _FINAL, Course
from ptw.engines.exposure import Exposure
from ptw.engines.monitor import Monitor
from ptw.engines.rerandomize import Rerunning
from ptw.engines.waiting import ByPatients, Due
from ptw.parts.record import RECORD, Patient, Record, Times
from ptw.parts.trials import Trials
from ptw.scenario.model import Scenario
from ptw.stopping.look import DECISION_STATE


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

    def rest(self, trials: Trials) -> Iterator[Due]:
        """Those that the data hold have been handed over."""
        return iter(())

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
                arm = record.arm[patient].repeat(trials.size)
                yield Due(arm, response, float(known[patient]), patient=patient)


class RealCourse(Course):
    def __init__(
        self, scenario: Scenario, record: Record, chronicle: Chronicle, ends: bool
    ) -> None:
        """Unless it `ends`, the last look is not held."""
        super().__init__(scenario)
        self._marks_lost = bool(scenario.stopping and scenario.stopping.forecasts)
        self._waiting = self.recorded = _Recorded(record, chronicle, self._marks_lost)
        self._ends = ends
        if self.monitor and not ends:
            vars(self.monitor)["end"] = lambda *_: None

    def start(self, size: int) -> Trials:
        trials = super().start(size)
        if self.scenario.grouped:  # only for each patient's group to be written in
            none, group = np.zeros((0, size)), np.zeros((self.scenario.patients, size), np.int16)
            trials[RECORD] = Record(none, none, none, none, group=group)
        return trials

    def _look(self, trials: Trials, monitor: Monitor, patient: Patient) -> None:
        super()._look(trials, monitor, patient)
        if self._clock == "time" and patient.times and not self._ends:
            self._pass_time(trials, monitor, patient.times.next_arrival)

    def close(self, trials: Trials, final: bool) -> None:
        """After the last patient in the data: if the trial has ended short, hold its last look."""
        if final and self.monitor:
            self.monitor.end(trials, 0.0)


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

    def settle(
        self, trials: Trials, patient: int, arm: Array, response: Array, lost: Array
    ) -> None:
        """A pending response comes now, or is lost."""
        heard, response = arm | -lost.view(np.int8), response * ~lost
        self._outcome.add(trials[_FINAL], heard, response, trials.assigned)
        if self._marks_lost:
            heard, response = arm, np.where(lost, np.nan, response)
        self._receive(trials, Due(heard, response, float(trials.enrolled), patient=patient))


class RealExposure(Exposure):
    """For times to an event. The record's last entry is just after the data were taken."""

    def __init__(self, scenario: Scenario, record: Record, **options: Any) -> None:
        super().__init__(scenario, **options)
        assert record.entry is not None
        plan, self._now = scenario.timeline, float(record.entry[-1, 0])
        # Those who are censored may yet have an event, so only the design's own end counts.
        followed = record.followed is None or record.followed.any()
        follow_up = np.inf if plan.follow_up is None and followed else plan.follow_up
        pace = len(record.arm) / max(self._now, 1e-9)
        self._timeline = replace(plan, rates=(pace,), changes=(), poisson=True, follow_up=follow_up)
        assert record.event is not None
        self._has_planned_events = bool(plan.events and record.event.sum() >= plan.events)
        #: When the plan's end came, if it has. The last look then waits for every patient.
        self._due: float | None = None

    def _reach(
        self, trials: Trials, monitor: Monitor, events: Array, until: Floats,
        when: Callable[[Array, float], Floats],
    ) -> None:  # fmt: skip
        super()._reach(trials, monitor, events, np.minimum(until, self._now), when)

    def _end(self, trials: Trials, monitor: Monitor, columns: Array, times: Floats) -> None:
        come = times[columns] <= self._now * (1 + 1e-6)  # the file's times are rounded
        over = trials[DECISION_STATE].over
        if not self._judged:
            super()._end(trials, monitor, columns[come], times)
        elif not over[columns[come]].all():
            self._due = float(times[columns[come]][0])
            over[:] = True  # no interim look comes after the plan's end

    def close(self, trials: Trials, final: bool) -> None:
        """After the last patient in the data: if the trial has ended, hold its last look.

        Events beyond those planned count. Only a set time of follow-up cuts the data short.
        """
        if not self.monitor or (self._due is None and not final):
            return
        if self._due is not None:
            trials[DECISION_STATE].over[:] = False
        whole = final or self._has_planned_events
        self.monitor.end(trials, self._now if whole or self._due is None else self._due)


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
