"""The calendar of outcomes that have one response, which is known after a delay or never."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.arm_counter import ArmCounter, ByteCounter
from ptw.engines.calendars.contract import (
    DURATION,
    MOST_TRIALS,
    Readers,
    RealTimes,
    StepCalendar,
    batch_within_memory,
)
from ptw.engines.calendars.look_clock import LookClock, of_columns
from ptw.engines.calendars.pending import DueResponse, FixedLag, PendingStore
from ptw.engines.calendars.time_queue import (
    LAST_TICK,
    TICKS_IN_A_GAP,
    TICKS_IN_A_SPAN,
    TimeQueue,
    in_ticks,
)
from ptw.engines.monitor import DueLook
from ptw.engines.observers import Who
from ptw.engines.platform import ARM_WINDOWS
from ptw.parts.counts import Counts, count, count_listed, without
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.parts.record import Patient
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DECISION_STATE

#: (arms, size): responses that were due and did not come, where a prediction needs them.
LOST = Slot[Array]("lost", Merging.STATE)


def ticks_per_unit(scenario: Scenario, real: RealTimes | None = None) -> float:
    if real:
        return TICKS_IN_A_SPAN / real.span
    scale = TICKS_IN_A_GAP * scenario.timeline.pace
    # Where delays are millions of gaps long, ticks are coarser, so that they do not run out.
    while scale * scenario.setting.longest > LAST_TICK:
        scale /= 2
    return scale


def tracks_losses(scenario: Scenario, readers: Readers) -> bool:
    """Say whether a look must tell the responses that are lost from those that are pending."""
    predicts = readers.judged and scenario.stopping is not None and scenario.stopping.forecasts
    return predicts and scenario.loses_responses


def tracks_duration(scenario: Scenario) -> bool:
    """Say whether to follow each trial's last response, since `mean_duration` will not do."""
    follows_responses = scenario.adaptive or scenario.stopping is not None
    by_arm = len(set(scenario.losses)) > 1 and any(scenario.waits)
    return scenario.lag is None or (by_arm and follows_responses)


class ResponseCalendar(StepCalendar):
    """A response waits in a store until it is known. `_make_known` then tells every reader."""

    def __init__(
        self, scenario: Scenario, readers: Readers, real: RealTimes | None = None,
        *, counts_at_end: bool = False,
    ) -> None:  # fmt: skip
        """With `counts_at_end`, the caller promises that no count is read before the end."""
        super().__init__(scenario, readers)
        self._real = real
        self._ticks_per_unit = ticks_per_unit(scenario, real)
        self._clock = None
        if readers.schedule is not None:
            rounded = partial(in_ticks, ticks_per_unit=self._ticks_per_unit)
            self._clock = LookClock(readers.schedule, rounded)
        #: What the looks go by; a trial with none ends by its patients.
        self._counted = self._clock.counts if self._clock else "patients"
        self._times_vary = real is not None or scenario.lag is None
        self._at_once = scenario.immediate and real is None
        self._tracks_duration = real is not None or tracks_duration(scenario)
        #: Under one fixed delay a trial ends with its last visit, kept or not, as is planned.
        self._ends_as_planned = real is not None and not tracks_duration(scenario)
        self._tracks_losses = tracks_losses(scenario, readers)
        # Reruns hold no look, but read the counts that each would see.
        looked_at = scenario.stopping is not None or self._clock is not None
        read_early = bool(looked_at or readers.observers or readers.rule.reads_counts)
        counter = ByteCounter if counts_at_end else ArmCounter
        self._counter = counter(
            scenario,
            at_once=self._at_once,
            all_respond=not scenario.loses_responses,
            read_early=read_early,
        )
        self._store = self._choose_store()
        self._only_counts = read_early and not self._needs_each_response()

    def _choose_store(self) -> PendingStore | None:
        """Return None if responses are known at once, or if nobody uses one before the end."""
        scenario, readers = self._scenario, self._readers
        kind = np.float64 if self._tracks_losses else scenario.outcome.kind
        used_early = scenario.stopping is not None or scenario.adaptive
        if self._times_vary:
            if not used_early:
                return None
            traced = bool(self._clock or readers.observers)
            binary = Ability.SUCCESSES in scenario.outcome.gives and not self._tracks_losses
            return TimeQueue(
                scenario.patients, scenario.arms, kind, self._ticks_per_unit,
                traced=traced, binary=binary,
            )  # fmt: skip
        assert scenario.lag is not None
        waits = used_early and not self._at_once and scenario.lag < scenario.patients
        return FixedLag(scenario, kind) if waits or self._counted != "patients" else None

    def _needs_each_response(self) -> bool:
        """Say whether someone must be told of each response, and cannot just read the counts."""
        rule, outcome = self._readers.rule, self._scenario.outcome
        if self._readers.observers or self._tracks_losses:
            return True
        return rule.hears_each_response() or rule.is_plugin() or outcome.counts_its_own_way

    def start(self, trials: Trials) -> None:
        self._counter.start(trials)
        if self._times_vary or self._scenario.loses_responses:
            trials.heard = np.zeros(trials.size, np.int32)
        if self._tracks_duration:
            trials[DURATION] = np.zeros(trials.size)
        if self._tracks_losses:
            trials[LOST] = np.zeros((self._scenario.arms, trials.size), np.int32)
        if self._store:
            self._store.start(trials)
        if self._clock:
            self._clock.start(trials)

    def batch_size(self, bytes_each: int, more_bytes: int) -> int:
        if not isinstance(self._store, TimeQueue):
            return super().batch_size(bytes_each, more_bytes)
        scenario = self._scenario
        quickest = super().batch_size(bytes_each, 0)
        if self._counted != "patients":  # a look costs as much for a few trials as for many
            quickest = max(quickest, MOST_TRIALS // 2)
        queue_bytes = 24 * int(min(scenario.mean_wait + 20, scenario.patients))
        return batch_within_memory(quickest, bytes_each + queue_bytes + more_bytes)

    def final_counts(self, trials: Trials) -> Counts:
        return self._counter.final(trials)

    def data_at(self, due: DueLook, followed_up: bool) -> Data:
        trials = due.trials
        counts = self.final_counts(trials) if followed_up else trials.known
        data = self._batch_data(trials, counts, followed_up)
        data.complete = followed_up or self._at_once
        if self._tracks_losses:
            data.lost = trials.assigned - counts.responses if followed_up else trials[LOST]
        return data if due.columns is None else data.take(due.columns)

    def add_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        self._counter.add_patient(trials, arm, *self._to_count(arm, patient))
        if self._tracks_duration:
            arrival, last, _ = self.times_of(trials, patient)
            if patient.lost is not None and not self._ends_as_planned:
                last = np.where(patient.lost, arrival, last)
            np.maximum(trials[DURATION], last, out=trials[DURATION])

    def _to_count(self, arm: Array, patient: Patient) -> tuple[Array, Array]:
        """Return the arm and the response, as −1 and 0 for a patient whose response is lost."""
        if patient.lost is None or not self._scenario.loses_responses:
            return arm, patient.response
        return without(arm, patient.lost), patient.response * ~patient.lost

    def advance(self, trials: Trials, arm: Array, patient: Patient) -> Iterator[DueLook]:
        ends = trials.enrolled == self._scenario.patients and self._may_end()
        if self._store:
            for due in self._exchange(trials, self._store, arm, patient, ends):
                yield from self._receive(trials, self._store, due)
        elif self._at_once:
            self._make_known(trials, arm, patient.response, None, trials.enrolled - 1)
        if not self._clock:
            return
        if ends:
            if self._real and self._counted == "time":  # a missed visit brings no look of itself
                end = np.minimum(self._end_time(trials), self._real.cutoff)
                yield from self._clock.before(trials, end)
            yield self._clock.last_look(trials, self._end_time(trials))
        elif self._counted == "time":
            until = self.times_of(trials, patient).next_arrival
            if self._readers.has_no_room and self._may_end():  # nobody may be coming
                full = self._readers.has_no_room(trials)
                until = np.where(full, np.minimum(until, self._end_time(trials)), until)
            yield from self._clock.before(trials, until)
        elif self._counted == "patients" and self._clock.is_point(trials.enrolled):
            yield self._clock.after_patient(trials, self.times_of(trials, patient).arrival)

    def advance_to(self, trials: Trials, arrival: Floats | None) -> Iterator[DueLook]:
        if self._store and arrival is not None and trials.enrolled:
            for due in self._store.release(trials, arrival):
                yield from self._receive(trials, self._store, due)
        if self._clock and self._counted == "time":
            planned = self._scenario.planned_times.arrival
            time = planned[trials.enrolled] if arrival is None else arrival
            yield from self._clock.before(trials, time)

    def close_enrolment(self, trials: Trials, columns: Array) -> Iterator[DueLook]:
        assert self._clock is not None
        if not self._may_end():
            return
        if self._store and self._counted != "patients":
            # The others have patients still to come, so these go on in a batch of their own.
            closed = trials.take(columns)
            for due in self._store.release(closed, np.inf):
                yield from self._receive(closed, self._store, due, all_enrolled=True)
            trials[DECISION_STATE].put(columns, closed[DECISION_STATE])
            if windows := trials.get(ARM_WINDOWS):
                windows.put(columns, closed[ARM_WINDOWS])
        yield self._clock.last_look(trials, self._end_time(trials), columns)

    def _may_end(self) -> bool:
        return self._real is None or self._real.may_end

    def _end_time(self, trials: Trials) -> Floats | float:
        """Return when the trials would end, with no further patient."""
        if self._times_vary:
            return trials[DURATION]
        return float(self._scenario.planned_times.known[trials.enrolled - 1])

    def _exchange(
        self, trials: Trials, store: PendingStore, arm: Array, patient: Patient, ends: bool
    ) -> Iterator[DueResponse]:
        """Put the latest patient's response in the store, and return those that are now due."""
        if self._tracks_losses and patient.lost is not None:
            response = np.where(patient.lost, np.nan, patient.response)  # it is missed when due
        else:
            arm, response = self._to_count(arm, patient)
        known: Floats | float = 0.0
        until: Floats | float = 0.0
        if patient.times is not None:
            known, until = patient.times.known, patient.times.next_arrival
        if ends and self._counted != "patients":
            until = np.inf
        if self._only_counts and isinstance(store, TimeQueue):
            room = partial(self._room_before_a_look, trials, until)
            return store.exchange_counting(trials, arm, response, known, until, room)
        return store.exchange(trials, arm, response, known, until)

    def _room_before_a_look(self, trials: Trials, until: Floats | float) -> Floats:
        """Return how many of the responses before that time surely bring no look; empty for all."""
        if not self._clock or self._counted == "patients":
            return np.empty(0)
        if self._counted == "time":
            clear_of_rounding = np.minimum(until, 1e100) + 2 / self._ticks_per_unit
            return np.where(self._clock.to_next_look(trials, clear_of_rounding) > 0, np.inf, 0.0)
        return self._clock.to_next_look(trials, np.asarray(self._reading(trials))) - 1

    def _reading(self, trials: Trials) -> Array | int:
        if self._counted == "events":
            return np.asarray(self._scenario.outcome.events(trials.known).sum(axis=0))
        return trials.heard

    def _receive(
        self, trials: Trials, store: PendingStore, due: DueResponse, all_enrolled: bool = False
    ) -> Iterator[DueLook]:
        """Make a response known, between the looks that come before it and those that it brings."""
        clock = self._clock
        if clock and self._counted == "time":
            time = store.time(due)
            if all_enrolled or trials.enrolled == self._scenario.patients:
                # A dropout's missed visit does not make the trial last longer.
                time = np.minimum(time, self._end_time(trials))
            yield from clock.before(trials, time)
        arm, response, _, listed = due
        if self._tracks_losses:
            missed = np.isnan(response) & (arm >= 0)
            count(trials[LOST], without(arm, ~missed))
            arm, listed = without(arm, missed), None
            response = np.nan_to_num(response).astype(self._scenario.outcome.kind)
        who = store.who(due) if self._readers.observers else 0
        self._make_known(trials, arm, response, listed, who)
        if clock and self._counted in ("responses", "events"):
            reading = self._reading(trials)
            if not isinstance(reading, int) or clock.is_point(reading):
                yield from clock.reached(
                    trials, reading, lambda columns, _: of_columns(store.time(due), columns)
                )

    def _make_known(
        self, trials: Trials, arm: Array, response: Array, listed: Array | None, who: Who
    ) -> None:
        """Count one response in each trial, or none where `arm` is −1, and tell every reader.

        `listed` has the trials with a response, if the store found them already, and `who` says
        whose it is. The batch keeps that list as `reporting`, and the count so far as `heard`.
        """
        self._counter.make_known(trials, arm, response)
        if isinstance(trials.heard, int):
            trials.heard += 1
        else:
            if listed is None:
                listed = np.flatnonzero(arm >= 0).astype(np.uint32)
            trials.reporting = listed
            count_listed(trials.heard, listed)
        self._readers.rule.observe(trials, arm, response)
        for observer in self._readers.observers:
            observer.on_response(trials, arm, response, who)
