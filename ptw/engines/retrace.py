"""Taking a design through a real trial as it went: each patient, each response and each look."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.course import _FINAL, LOST, Course
from ptw.engines.monitor import STANDING, Monitor
from ptw.engines.replay import enrol_states, shares_for, start_states
from ptw.engines.rerandomize import Rerunning
from ptw.engines.waiting import ByPatients, Due
from ptw.parts.data import Data
from ptw.parts.record import Patient, Record, Times
from ptw.parts.trials import WEIGHT, Trials
from ptw.scenario.model import Scenario
from ptw.stopping.look import Action, Look, Reading, Standing, Way


class Timeline(NamedTuple):
    """Times are in the design's gaps between patients."""

    #: (patients + 1,): when each came. The last is just after the data were taken.
    arrivals: Floats
    #: (patients,): when each response came or was given up for lost; infinite if it is pending.
    known: Floats


@dataclass(frozen=True)
class Held:
    """One look at the trial."""

    #: From 0; the end comes after every scheduled look.
    number: int
    last: bool
    data: Data
    readings: list[Reading]
    #: Quantities that no decision came to, since the trial had stopped.
    unreached: list[Reading]
    before: Standing
    after: Standing
    #: Whether the design ended the trial here, but more patients were enrolled.
    overruled: bool


class _Recorded(ByPatients):
    """Hands over the responses in the order in which they really came."""

    def __init__(self, record: Record, timeline: Timeline, marks_lost: bool) -> None:
        self._record, self._timeline, self._marks_lost = record, timeline, marks_lost
        #: The patients whose response has not been handed over, the earliest last.
        self.left: list[int] = np.argsort(timeline.known, kind="stable")[::-1].tolist()

    def start(self, trials: Trials) -> None:
        pass

    def exchange(
        self, trials: Trials, arm: Array, response: Array, times: Times | None, drain: bool = False
    ) -> Iterator[Due]:
        (arrivals, known), record = self._timeline, self._record
        while self.left and known[self.left[-1]] < arrivals[trials.enrolled]:
            patient = self.left.pop()
            response = record.response[patient].repeat(trials.size)
            if self._marks_lost:
                response = np.where(record.lost[patient], np.nan, response)
            if self._marks_lost or not record.lost[patient, 0]:
                yield Due(record.arm[patient].repeat(trials.size), response, float(known[patient]))


class _RealCourse(Course):
    def __init__(self, scenario: Scenario, record: Record, timeline: Timeline, ends: bool) -> None:
        """Unless it `ends`, the last patient does not bring the last look."""
        super().__init__(scenario)
        self._marks_lost = bool(scenario.stopping and scenario.stopping.forecasts)
        self._waiting = self.recorded = _Recorded(record, timeline, self._marks_lost)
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


class _Glance(Look):
    """A look at which every quantity is read, and nothing follows."""

    def act(self, then: Action, holds: Array, scores: Floats) -> Array:
        return np.zeros(holds.shape, bool)


class Replay:
    """A column of `trials` is a state that the design may be in, as in `engines.replay`."""

    def __init__(self, scenario: Scenario, record: Record, timeline: Timeline) -> None:
        self.scenario, self.record, self._timeline = scenario, record, timeline
        #: (patients,): whose response is still to come.
        self.pending = np.isinf(timeline.known)
        stopping = scenario.stopping
        ends = not self.pending.any() or bool(stopping and stopping.schedule.continuous)
        self._course = course = _RealCourse(scenario, record, timeline, ends)
        if course.monitor:
            course.monitor.judge = self._judge
        self.trials = start_states(course)
        #: For each patient, the arms' probabilities given all that came before.
        self.probabilities: list[Floats] = []
        #: The first patient whose arm had no chance; the replay ends there.
        self.impossible: int | None = None
        self.looks: list[Held] = []
        for patient, arm in enumerate(record.arm[:, 0]):
            trials = self.trials
            shares = shares_for(course, trials, record.levels[patient])
            self.probabilities.append(chances := shares @ trials[WEIGHT])
            if chances[arm] <= 0:
                self.impossible = patient
                return
            trials[WEIGHT] = trials[WEIGHT] * shares[arm] / chances[arm]
            on = np.full(trials.size, arm, np.int8)
            self.trials = enrol_states(course, trials, on, self._patient)

    def _patient(self, index: int, owner: Array) -> Patient:
        arrivals, known = self._timeline
        when = (known[index], arrivals[index + 1], arrivals[index])
        times = Times(*(np.full(len(owner), time) for time in when))
        return self.record.patient(index, owner)._replace(times=times)

    @property
    def held_back(self) -> list[int]:
        """The patients whose response is in the data, but by the design's delay not yet known."""
        return sorted(one for one in self._course.recorded.left if not self.pending[one])

    @property
    def going(self) -> bool:
        """Whether the design has not called a halt, but for futility that was overruled."""
        stops = (look for look in self.looks if look.after.way[0])
        return all(look.overruled and look.after.way[0] == Way.FUTILITY for look in stops)

    def next_probabilities(self, levels: Array) -> Floats:
        """(arms,), for a next patient with these levels (covariates, 1)."""
        trials = self.trials.take(np.arange(self.trials.size))
        chances: Floats = shares_for(self._course, trials, levels) @ trials[WEIGHT]
        return chances

    def _one(self, data: Data) -> Data:
        """The states differ in nothing that a look sees, so the first stands for all."""
        first, design = np.zeros(1, np.intp), Rerunning(self.scenario)
        return replace(
            data.take(first), numbers=first, record=self.record, columns=None, design=design
        )

    def _read(
        self, kind: type[Look], data: Data, standing: Standing, number: int,
        shares: Callable[[Array], Floats],
    ) -> list[Reading]:  # fmt: skip
        """Judge one trial. `shares` gives the allocation for some open arms (arms, 1)."""
        stopping, readings = self.scenario.stopping, list[Reading]()
        assert stopping is not None
        last, first = number == len(stopping.schedule), self.scenario.treatments.first
        data.open = standing.open
        look = kind(data, standing, first, number, last, None, lambda _: shares(standing.open))
        look.readings = readings
        stopping.judge(look)
        return readings

    def _judge(self, look: Look) -> None:
        everyone, stopping = np.arange(look.data.size), self.scenario.stopping
        assert stopping is not None
        if look.standing.over[0]:
            return

        def shares(open: Array) -> Floats:
            assert look.shares is not None
            look.standing.open[:] = open
            return np.asarray(look.shares(everyone).mean(axis=1, keepdims=True))

        before = look.standing.take(everyone[:1])
        after, data = before.map(np.copy), self._one(look.data)
        readings, unreached = self._read(Look, data, after, look.number, shares), []
        if after.over[0] and readings:
            read = {(one.quantity, one.then, one.above) for one in readings}
            every = self._read(_Glance, self._one(data), before.map(np.copy), look.number, shares)
            unreached = [one for one in every if (one.quantity, one.then, one.above) not in read]
        overruled = bool(after.over[0] and data.assigned.sum() < len(self.record.arm))
        if stopping.schedule.continuous:
            self.looks.clear()
        self.looks.append(
            Held(look.number, look.last, data, readings, unreached, before, after, overruled)
        )
        if overruled and not stopping.schedule.continuous:
            left = after.open if after.open.sum() > 1 else before.open
            after = replace(before, open=left, memory=after.memory)
        look.standing.put(everyone, after)

    def today(self) -> Data:
        """Every response that the data hold."""
        record, trials = self.record, self.trials
        gone = record.arm[record.lost[:, 0] & ~self.pending, 0]
        standing = trials.get(STANDING)
        data = Data(
            self._course.final(trials),
            trials.assigned,
            standing.open if standing else np.ones(trials.assigned.shape, bool),
        )
        return replace(
            self._one(data), lost=np.bincount(gone, minlength=self.scenario.arms)[:, None]
        )

    def glance(self, number: int, standing: Standing) -> list[Reading]:
        """What a look would read from today's data."""
        data, everyone = self.today(), np.arange(self.trials.size)

        def shares(open: Array) -> Floats:
            counts, each = data.counts.take(0 * everyone), open.take(0 * everyone, axis=1)
            found = self._course._allocation.afresh(self.trials, everyone, counts, each)
            return np.asarray(found @ self.trials[WEIGHT])[:, None]

        return self._read(_Glance, data, standing.map(np.copy), number, shares)

    def states(self, columns: Array) -> Trials:
        """Some states, to go on from, with every loss that the data show."""
        trials = self.trials.take(columns)
        if trials.get(LOST) is not None:
            trials[LOST][:] = self.today().lost
        return trials
