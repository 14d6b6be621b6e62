"""The calendar of times to an event: each patient adds time at risk until an event or a loss."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.calendars.at_risk import AtRisk
from ptw.engines.calendars.contract import (
    Calendar,
    Readers,
    RealTimes,
    StepCalendar,
    batch_of_records,
)
from ptw.engines.calendars.look_clock import LookClock
from ptw.engines.monitor import DueLook
from ptw.engines.staged_rule import stratified_rules
from ptw.parts.counts import Counts, arm_type, count
from ptw.parts.data import Data
from ptw.parts.record import RECORD, Patient, Record
from ptw.parts.timeline import Timeline, event_times, nth_time
from ptw.parts.trials import NO_RESPONSE, Slot, Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DECISION_STATE

#: The time (size,) and the counts of each trial's latest look, which in the end is its last.
LOOK_TIME = Slot[Floats]("look time")
_LOOK_COUNTS = Slot[Counts]("look counts")
#: A data file's times are rounded, so an end that is this much past its cutoff has come.
_ROUNDING = 1e-6


class CensoredData(Calendar):
    """A look reads the record of patients, with each time censored at the time of the look."""

    _timeline: Timeline

    def start(self, trials: Trials) -> None:
        trials.know(Counts.empty(self._scenario.arms, trials.size))
        trials[LOOK_TIME] = np.zeros(trials.size)
        trials[_LOOK_COUNTS] = Counts.empty(self._scenario.arms, trials.size)

    def final_counts(self, trials: Trials) -> Counts:
        return trials[_LOOK_COUNTS]

    def data_at(self, due: DueLook, followed_up: bool) -> Data:
        trials = due.trials
        data = self._batch_data(trials, trials[_LOOK_COUNTS], followed_up)
        data.timeline = self._timeline
        columns = np.arange(trials.size) if due.columns is None else due.columns
        if len(columns) < trials.size:
            data = data.take(columns)
        data.censor_at(np.zeros(data.size) + due.time)
        trials[LOOK_TIME][columns] = data.now
        trials[_LOOK_COUNTS].put(columns, data.counts)
        return data


class EventCalendar(CensoredData, StepCalendar):
    """A rule sees the events and the time at risk as the next patient arrives.

    A patient's `response` is the time to the event or the loss, and `lost` says which it is.
    Under a reporting delay, a patient's follow-up is seen as it stood that long ago.
    """

    def __init__(self, scenario: Scenario, readers: Readers, real: RealTimes | None = None) -> None:
        super().__init__(scenario, readers)
        self._own_times = real is not None or scenario.draws_times
        self._cutoff = real.cutoff if real else np.inf
        self._timeline = _as_observed(scenario.timeline, real) if real else scenario.timeline
        #: Whether no number of events and no time ends the trial, but only its log.
        self._ends_by_log = bool(real and real.schedule is not None and not real.may_end)
        self._clock = None
        if readers.schedule is not None:
            self._clock = LookClock(readers.schedule, lambda times: times.round(9))
        self._counts_events = bool(
            self._clock and (self._timeline.events or self._clock.counts == "events")
        )
        #: One for each rule that reads its own cells, or else one for the arms, if they are read.
        self._at_risk = [
            AtRisk(self._timeline, scenario.arms, rule.counter, rule.setting.stage)
            for rule in stratified_rules(readers.rule)
            if rule.follows_responses
        ]
        looks_alone_read = scenario.design.update_every == "look" and not scenario.stages
        if not self._at_risk and (
            self._counts_events or (scenario.adaptive and not looks_alone_read)
        ):
            self._at_risk = [AtRisk(self._timeline, scenario.arms)]

    def start(self, trials: Trials) -> None:
        super().start(trials)
        scenario = self._scenario
        shape = (scenario.patients, trials.size)
        if self._at_risk or self._clock or scenario.primary:  # the primary's looks read the others
            trials[RECORD] = Record(
                arm=np.full(shape, NO_RESPONSE, arm_type(scenario.arms)),
                response=np.zeros(shape),
                lost=np.ones(shape, bool),
                levels=np.zeros((shape[0], len(scenario.trial.covariate), trials.size), np.int8),
                event=np.zeros(shape, bool),
                entry=np.zeros((shape[0] + 1, trials.size)) if self._own_times else None,
                reported=np.zeros(shape) if any(scenario.waits) else None,
                cell=np.zeros(shape, np.int16) if scenario.grouped else None,
            )
        for at_risk in self._at_risk:
            at_risk.start(trials)
        if self._clock:
            self._clock.start(trials)

    def batch_size(self, bytes_each: int, more_bytes: int) -> int:
        return batch_of_records(bytes_each + more_bytes)

    def add_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        count(trials.assigned, arm)
        record, place = trials.get(RECORD), trials.enrolled - 1
        if record is None:
            return
        assert record.event is not None
        record.arm[place] = arm
        record.response[place] = patient.response
        record.lost[place] = False
        record.event[place] = True if patient.lost is None else ~patient.lost
        record.levels[place] = trials.levels
        if record.entry is not None:
            assert patient.times is not None
            record.entry[place] = patient.times.arrival
            record.entry[place + 1] = patient.times.next_arrival
            if record.reported is not None:
                record.reported[place] = patient.times.known

    def advance(self, trials: Trials, arm: Array, patient: Patient) -> Iterator[DueLook]:
        if trials.enrolled == self._scenario.patients:
            if self._readers.judged:
                yield from self.close_enrolment(trials, np.arange(trials.size))
            return
        for at_risk in self._at_risk:
            at_risk.advance(trials, trials[RECORD], self._entries(trials))
        if not self._clock:
            return
        arrival, until = (
            np.broadcast_to(time, trials.size)
            for time in self._entries(trials)[trials.enrolled - 1 : trials.enrolled + 1]
        )
        if self._clock.counts == "patients" and self._clock.is_point(trials.enrolled):
            yield self._clock.after_patient(trials, arrival)
        yield from self._looks_before(trials, self._clock, until)

    def postpone(self, trials: Trials, arrival: Floats) -> Iterator[DueLook]:
        record = trials.get(RECORD)
        if record is None:
            return
        assert record.entry is not None
        gap = np.array([record.entry[trials.enrolled], arrival])
        record.entry[trials.enrolled] = arrival
        for at_risk in self._at_risk:
            at_risk.pass_time(trials, record, gap)
        if self._clock:
            yield from self._looks_before(trials, self._clock, arrival)

    def _looks_before(self, trials: Trials, clock: LookClock, until: Floats) -> Iterator[DueLook]:
        """Yield the looks before the next patient, and the last of a trial that has its events."""
        events = trials.responses.sum(axis=0) if self._counts_events else np.zeros(0, int)
        ending = np.zeros(0, np.intp)
        if (planned := self._timeline.events) and not self._ends_by_log:
            ending = np.flatnonzero((events >= planned) & ~trials[DECISION_STATE].over)
        if len(ending):
            assert planned is not None
            until = until.copy()
            until[ending] = nth_time(*self._followed(trials), ending, planned)
        yield from self._looks_until(trials, clock, events, until, ending)

    def advance_to(self, trials: Trials, arrival: Floats | None) -> Iterator[DueLook]:
        if self._clock and self._clock.counts == "time" and not trials.enrolled:
            first = self._timeline.entry[0, 0] if arrival is None else arrival
            yield from self._clock.before(trials, first)

    def close_enrolment(self, trials: Trials, columns: Array) -> Iterator[DueLook]:
        assert self._clock is not None
        columns = columns[~trials[DECISION_STATE].over[columns]]
        if not len(columns):
            return
        if self._ends_by_log:
            yield from self._clock.before(trials, self._entries(trials)[trials.enrolled])
            return
        followed = self._followed(trials)
        if len(columns) < trials.size:
            entry, time, event = (a if a.shape[1] == 1 else a.take(columns, 1) for a in followed)
            followed = entry, time, event
        until = np.full(trials.size, -np.inf)
        until[columns] = self._timeline.end(*followed)
        if (stopped := trials[DECISION_STATE].enrolment_stopped) is not None:
            late = columns[stopped[columns]]  # the end cannot come before the look that set it
            until[late] = np.maximum(until[late], trials[LOOK_TIME][late])
        events = np.zeros(trials.size, int)
        if self._clock.counts == "events":
            events[columns] = (event_times(*followed) <= until[columns]).sum(axis=0)
        yield from self._looks_until(trials, self._clock, events, until, columns)

    def _looks_until(
        self, trials: Trials, clock: LookClock, events: Array, until: Floats, ending: Array
    ) -> Iterator[DueLook]:
        """Yield the looks up to a time, and then the last look of the trials that end at it."""

        def time_of(columns: Array, point: float) -> Floats:
            return nth_time(*self._followed(trials), columns, int(point))

        if clock.counts == "events":
            yield from clock.reached(trials, events, time_of)
        elif clock.counts == "time":
            yield from clock.before(trials, np.minimum(until, self._cutoff))
        ending = ending[until[ending] <= self._cutoff * (1 + _ROUNDING)]
        if len(ending):
            yield clock.last_look(trials, until, ending)

    def last_arrival(self, trials: Trials) -> Floats:
        return np.asarray(np.zeros(trials.size) + self._entries(trials)[trials.enrolled - 1])

    def _entries(self, trials: Trials) -> Floats:
        entry = trials[RECORD].entry
        return self._timeline.entry if entry is None else entry

    def _followed(self, trials: Trials) -> tuple[Floats, Floats, Array]:
        """Return each patient's entry as reported, time of follow-up, and whether an event."""
        record, enrolled = trials[RECORD], trials.enrolled
        assert record.event is not None
        entry = self._entries(trials) if record.reported is None else record.reported
        return entry[:enrolled], record.response[:enrolled], record.event[:enrolled]


def _as_observed(plan: Timeline, real: RealTimes) -> Timeline:
    """Return the plan's ending, with arrivals that are each patient's own."""
    follow_up = plan.follow_up
    if follow_up is None and real.in_follow_up:  # they may yet have an event
        follow_up = plan.max_follow_up
    pace = plan.patients / real.span
    return replace(plan, rates=(pace,), changes=(), poisson=True, follow_up=follow_up)
