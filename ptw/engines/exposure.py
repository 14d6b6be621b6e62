"""The course of trials whose outcome is a time to an event. All times here are calendar times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.engines.course import GUESSES, Course
from ptw.engines.monitor import Monitor
from ptw.engines.stages import Stages, in_stages
from ptw.engines.strata import Stratified
from ptw.parts.bundle import Bundle
from ptw.parts.counts import Counts, count
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.parts.record import RECORD, Patient, Record
from ptw.parts.timeline import event_times, nth_time
from ptw.parts.trials import NO_RESPONSE, NUMBER, Slot, Trials
from ptw.scenario.model import Scenario
from ptw.stopping.look import DECISION_STATE

#: A record for each patient leaves few trials in a batch, so it may take more than others do.
_MEMORY_BYTES, _MOST = 96 * 2**20, 6_000


@dataclass(frozen=True)
class _AtRisk(Bundle):
    """The patients at risk, in lists by the slice of time in which each will leave."""

    #: (arms, size)
    patients: Array
    #: (slices, size), and (patients, size): a list's first patient, and the next; from 1.
    first: Array
    next: Array


_AT_RISK = Slot[_AtRisk]("at risk")
#: (patients, size): `GUESSES` after each patient, where looks are deferred.
_GUESSED = Slot[Floats]("guessed")
#: The time (size,) and the counts of each trial's latest look, which in the end is its last.
NOW, _SEEN = Slot[Floats]("now"), Slot[Counts]("seen")


def course_of(scenario: Scenario, **options: Any) -> Course:
    if Ability.CENSORED in scenario.outcome.gives:
        return Exposure(scenario, **options)
    staged = options.get("to_the_end") and in_stages(scenario)
    return (Stages if staged else Course)(scenario, **options)


class Exposure(Course):
    """A rule sees the events and the time at risk as the next patient arrives.

    A patient's `response` is the time to the event or loss, and `lost` says which.
    """

    def __init__(
        self, scenario: Scenario, *, judged: bool = True, to_the_end: bool = False, **options: Any
    ) -> None:
        super().__init__(scenario, judged=judged, **options)
        self._timeline, self._judged = scenario.timeline, judged
        self._strata = (
            self.rule if isinstance(self.rule, Stratified) and self.rule.adaptive else None
        )
        counted = bool(self.monitor and (self._timeline.events or self._clock == "events"))
        #: Where a look can only end the trial, every patient is enrolled first. Each look is then
        #: held for all trials together, and those who came after it are left out.
        self._defers = counted and judged and to_the_end and self._looks_only_end()
        self._tracks = counted or (self.rule.adaptive and not self._allocation.at_looks)
        self._tracks = (self._tracks or bool(self._strata)) and not self._defers
        self._records = self._tracks or bool(self.monitor)

    def _looks_only_end(self) -> bool:
        scenario, stopping = self.scenario, self.scenario.stopping
        if self.rule.adaptive or self._followers or self._allocation.at_looks:
            return False
        if not scenario.steady or (scenario.test and scenario.test.reads_patients):
            return False
        return not stopping or not (
            stopping.forecasts
            or (stopping.closes_arms and scenario.arms > 2)
            or (len(stopping.schedule) and self._clock != "events")
        )

    def start(self, size: int) -> Trials:
        scenario, shape = self.scenario, (self.scenario.patients, size)
        trials = Trials(scenario.arms, size, False)
        trials[NOW], trials[_SEEN] = np.zeros(size), Counts.empty(scenario.arms, size)
        if self._records:
            trials[RECORD] = Record(
                np.full(shape, NO_RESPONSE, np.int8),
                np.zeros(shape),
                np.ones(shape, bool),
                np.zeros((shape[0], len(scenario.trial.covariate), size), np.int8),
                event=np.zeros(shape, bool),
                entry=np.zeros((shape[0] + 1, size)) if self._timeline.poisson else None,
                group=np.zeros(shape, np.int16) if scenario.grouped else None,
            )
        if self._tracks:
            kind = np.uint16 if shape[0] < 2**16 else np.uint32
            slices = (int(self._timeline.most_expected) + 3, size)
            at_risk = np.zeros(
                (scenario.arms * (self._strata.strata if self._strata else 1), size), np.int32
            )
            trials[_AT_RISK] = _AtRisk(at_risk, np.zeros(slices, kind), np.zeros(shape, kind))
        if self._defers:
            trials[_GUESSED] = np.empty(shape)
        return self._started(trials)

    def batch_size(self, more_bytes: int = 0) -> int:
        return max(1, min(_MOST, _MEMORY_BYTES // (self.start(1).bytes_each() + more_bytes)))

    def enrol(self, trials: Trials, arm: Array, hidden: Array | None, patient: Patient) -> None:
        place, (time, lost, times, _) = trials.enrolled, patient
        trials.enrolled += 1
        count(trials.assigned, arm)
        self.rule.assign(trials, arm, hidden)
        for follower in self._followers:
            follower.enrolled(trials, arm, patient)
        if not self._records:
            return
        record = trials[RECORD]
        assert record.event is not None
        record.arm[place], record.response[place], record.lost[place] = arm, time, False
        record.event[place], record.levels[place] = True if lost is None else ~lost, trials.levels
        if record.entry is not None:
            assert times is not None
            record.entry[place], record.entry[place + 1] = times.arrival, times.next_arrival
        entry = self._timeline.entry if record.entry is None else record.entry
        last = trials.enrolled == self.scenario.patients
        if self._defers:
            trials[_GUESSED][place] = trials[GUESSES]
            if not last:
                return
        if self._tracks and not last:
            cell, counts = record.arm, (trials.responses, trials.total)
            if strata := self._strata:  # each arm has a row for each stratum
                cell, counts = trials[strata.tags.slot], strata.counts(trials)
                cell[place] += arm.astype(np.int16) * strata.strata
            _advance(
                *(place, cell, entry, record.response, record.event, self._timeline.pace),
                *(*trials[_AT_RISK].arrays(), *counts),
            )
            if strata:
                trials.responses[:] = (
                    counts[0].reshape(len(trials.responses), -1, trials.size).sum(axis=1)
                )
        if self.monitor and (self._judged or not last):
            self._watch(trials, self.monitor, record, entry)

    def _watch(self, trials: Trials, monitor: Monitor, record: Record, entry: Floats) -> None:
        """Hold the looks that come before the next patient, and the end if that does."""
        enrolled, timeline, over = trials.enrolled, self._timeline, trials[DECISION_STATE].over
        assert record.event is not None
        past = (entry[:enrolled], record.response[:enrolled], record.event[:enrolled])

        def when(columns: Array, events: float) -> Floats:
            return nth_time(*past, columns, int(events))

        now, until = (
            np.broadcast_to(time, trials.size) for time in entry[enrolled - 1 : enrolled + 1]
        )
        counted = bool(timeline.events or self._clock == "events")
        events = trials.responses.sum(axis=0) if counted else np.zeros(0, int)
        closing = np.flatnonzero(~over) if enrolled == timeline.patients else np.zeros(0, np.intp)
        ending = closing[:0]
        if not len(closing):
            if self._clock == "patients" and monitor.is_point(enrolled):
                monitor.after_patient(trials, now)
            if timeline.events and len(
                ending := np.flatnonzero((events >= timeline.events) & ~over)
            ):
                until = until.copy()
                until[ending] = when(ending, timeline.events)
            self._reach(trials, monitor, events, until, when)
            self._end(trials, monitor, ending, until)
        if self._platform:
            idle = self._platform.advance(trials, now, until)
            closing = closing if len(closing) else idle
        if len(closing):  # enrolment is over, and the looks go on
            whole = len(closing) == trials.size
            own = [
                a if whole or a.shape[1] < trials.size else a.take(closing, axis=1) for a in past
            ]
            until = np.full(trials.size, -np.inf)
            until[closing] = timeline.end(*own)
            if self._clock == "events":
                events[closing] = (event_times(*own) <= until[closing]).sum(axis=0)
            self._reach(trials, monitor, events, until, when)
            self._end(trials, monitor, closing, until)

    def _reach(
        self, trials: Trials, monitor: Monitor, events: Array, until: Floats,
        when: Callable[[Array, float], Floats],
    ) -> None:  # fmt: skip
        if self._clock == "events":
            monitor.reach(trials, events, when)
        elif self._clock == "time":
            monitor.reach(trials, until.round(9), lambda _, time: time, passed=True)

    def _end(self, trials: Trials, monitor: Monitor, columns: Array, times: Floats) -> None:
        if len(columns := columns[~trials[DECISION_STATE].over[columns]]):
            monitor.end(trials, times[columns], columns)

    def enrolled(self, trials: Trials) -> Array:
        return trials.assigned.sum(axis=0) if self._defers else super().enrolled(trials)

    def final(self, trials: Trials) -> Counts:
        return trials[_SEEN]

    def data(self, trials: Trials, columns: Array | None, now: Floats | float, final: bool) -> Data:
        """Each time is censored at `now`."""
        data = Data(
            trials[_SEEN], trials.assigned, trials[DECISION_STATE].open, trials.get(NUMBER),
            complete=final, record=trials[RECORD], design=self._design, timeline=self._timeline,
        )  # fmt: skip
        for follower in self._followers:
            follower.show(trials, data, final)
        if columns is not None and len(columns) < trials.size:
            data = data.take(columns)
        data.now = np.zeros(data.size) + now
        where = np.arange(trials.size) if columns is None else columns
        if self._defers:
            record = trials[RECORD]
            entry = self._timeline.entry if record.entry is None else record.entry
            data.assigned = np.zeros_like(data.assigned)
            _count_until(record.arm, entry, where, data.now, data.assigned)
            trials.assigned[:, where] = data.assigned
            trials[GUESSES][where] = trials[_GUESSED][data.assigned.sum(axis=0) - 1, where]
        data.counts = data.at_risk()
        trials[NOW][where] = data.now
        trials[_SEEN].put(where, data.counts)
        return data


@kernel
def _count_until(arm: Array, entry: Floats, columns: Array, now: Floats, assigned: Array) -> None:
    own = entry.shape[1] > 1
    for place in range(len(arm)):
        for i in range(len(columns)):
            trial = np.uintp(columns[i])
            came = entry[place, trial] if own else entry[place, 0]
            assigned[np.uint8(arm[place, trial]), i] += came <= now[i]


@kernel
def _advance(
    place: int, arm: Array, entry: Floats, time: Floats, event: Array, pace: float,
    at_risk: Array, first: Array, following: Array, events: Array, exposure: Floats,
) -> None:  # fmt: skip
    """List the new patient, and bring the counts up to the next one's arrival."""
    last, own = len(first) - 1, entry.shape[1] > 1
    for trial in range(arm.shape[1]):
        leaves = entry[place, trial * own] + time[place, trial]
        piece = int(min(leaves * pace, last))
        following[place, trial], first[piece, trial] = first[piece, trial], place + 1
        at_risk[arm[place, trial], trial] += 1
    for k in range(len(at_risk)):
        for trial in range(arm.shape[1]):
            exposure[k, trial] += at_risk[k, trial] * (
                entry[place + 1, trial * own] - entry[place, trial * own]
            )
    for trial in range(arm.shape[1]):
        before, now = entry[place, trial * own], entry[place + 1, trial * own]
        for piece in range(int(min(before * pace, last)), int(min(now * pace, last)) + 1):
            listed, kept = np.int64(first[piece, trial]), np.int64(0)
            while listed:
                one, listed = listed - 1, np.int64(following[listed - 1, trial])
                leaves = entry[one, trial * own] + time[one, trial]
                if leaves < now:
                    k = arm[one, trial]
                    at_risk[k, trial] -= 1
                    events[k, trial] += event[one, trial]
                    exposure[k, trial] -= now - leaves
                else:
                    following[one, trial], kept = kept, one + 1
            first[piece, trial] = kept
