"""The planned calendar of outcomes that have one response.

Each patient is marked with the first look that sees the response. The order of events is that of
`TimeQueue`: by tick, and within a tick by patient, with arrivals before responses.
"""

from collections.abc import Sequence

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.engines.arm_counter import ArmCounter
from ptw.engines.calendars.contract import DURATION, Readers
from ptw.engines.calendars.planned import NextLook, PlannedCalendar
from ptw.engines.calendars.responses import LOST, ticks_per_unit, tracks_duration, tracks_losses
from ptw.engines.calendars.time_queue import LAST_TICK, in_ticks
from ptw.engines.cell_counter import CellCounter
from ptw.engines.monitor import DueLook
from ptw.engines.trial_results import UNSEEN_SUCCESSES
from ptw.parts.counts import Counts, without
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.parts.record import PatientTimes
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario
from ptw.world.cohort import Cohort, Spans, in_spans

# A response's key is its tick, followed by its patient's number in so many bits.
_PATIENT_BITS = 20
_PATIENT_MASK = 2**_PATIENT_BITS - 1
#: The key of a response that is not counted, and the limit of a look that never comes.
_NEVER = 2**62
_ANY_LOOK = -1


class PlannedResponses(PlannedCalendar):
    """It knows ahead which look is the first to see each response, and counts it there."""

    _most_trials = 10_000

    def __init__(
        self, scenario: Scenario, readers: Readers, counters: Sequence[CellCounter]
    ) -> None:
        super().__init__(scenario, readers, counters)
        self._arms = ArmCounter(scenario, at_once=False, all_respond=False)
        self._ticks_per_unit = ticks_per_unit(scenario)
        self._tracks_losses = tracks_losses(scenario, readers)
        self._binary = Ability.SUCCESSES in scenario.outcome.gives
        by_arm = len(set(scenario.losses)) > 1 or len(set(scenario.waits)) > 1
        self.depends_on_allocation = by_arm or self._schedule.clock == "events"

    def _bytes_each(self) -> int:
        by_look = (40 + 8 * self._scenario.arms) * (len(self._schedule) + 1)
        return 3 * self._scenario.patients + by_look

    def start(self, trials: Trials) -> None:
        self._arms.start(trials)
        if tracks_duration(self._scenario):
            trials[DURATION] = np.zeros(trials.size)
        if self._tracks_losses:
            trials[LOST] = np.zeros((self._scenario.arms, trials.size), np.int32)

    def final_counts(self, trials: Trials) -> Counts:
        return self._arms.final(trials)

    def data_at(self, due: DueLook, followed_up: bool) -> Data:
        trials = due.trials
        counts = self.final_counts(trials) if followed_up else trials.known
        data = self._batch_data(trials, counts, followed_up)
        if self._tracks_losses:
            data.lost = trials.assigned - counts.responses if followed_up else trials[LOST]
        return data if due.columns is None else data.take(due.columns)

    def plan(self, trials: Trials, cohort: Cohort) -> None:
        self._cohort = cohort
        looks = (trials.size, len(self._schedule) + 1)
        #: By trial and look: its time (infinite if it never comes), the patients then, and the
        #: time of their last response.
        self._time, self._duration = np.empty(looks), np.empty(looks)
        self._enrolled = np.empty(looks, np.intp)
        #: By trial and look: the first patient whose response it is the first to see, and the
        #: one after the last.
        self._seen_span = np.empty((*looks, 2), np.intp)
        self._first_look = np.empty(cohort.arm.shape, np.int16)
        self._lost = np.zeros(cohort.arm.shape, bool)
        for rows in cohort.chunks():
            self._plan_some(cohort, rows)
        #: By trial, look and kind of patient: those whose response the look is the first to see.
        self._tallies = np.zeros((*looks, 4 * self._scenario.arms), np.int16)
        enrolled = trials.assigned.sum(axis=0, dtype=np.intp)
        self._tally(Spans(np.arange(trials.size), np.zeros_like(enrolled), enrolled))

    def _plan_some(self, cohort: Cohort, rows: slice) -> None:
        lost, response = cohort.losses(rows)
        if lost is not None:
            self._lost[rows] = lost
        lost = self._lost[rows]
        times = cohort.times(rows) if self._scenario.lag is None else self._planned_times(len(lost))
        keys = _keys(times.known, self._ticks_per_unit)
        time, enrolled = self._time[rows], self._enrolled[rows]
        clock, points = self._schedule.clock, self._schedule.points

        # A look sees the responses whose keys are at most its limit.
        if clock == "patients":
            enrolled[:, :-1] = points
            last = points.astype(np.intp) - 1
            time[:, :-1] = np.take(times.arrival, last, axis=1)
            limits = self._first_key_at(np.take(times.arrival, last + 1, axis=1)) - 1
        elif clock == "time":
            time[:, :-1] = points
            limits = np.tile(self._first_key_at(points) + _PATIENT_MASK, (len(keys), 1))
        else:
            skipped = lost if clock == "responses" else lost | (response > 0)
            limits = _nth_smallest(keys, skipped, points.astype(np.intp))
            last = np.minimum(limits & _PATIENT_MASK, keys.shape[1] - 1)
            time[:, :-1] = np.take_along_axis(np.asarray(times.known), last, axis=1)
            time[:, :-1][limits == _NEVER] = np.inf
        if clock != "patients":
            _count_arrivals(times.arrival, self._ticks_per_unit, limits, enrolled)
        enrolled[:, -1] = keys.shape[1]
        _mark_first_looks(keys, limits, self._first_look[rows], self._seen_span[rows])
        _last_responses(times.arrival, times.known, lost, enrolled, self._duration[rows])
        time[:, -1] = self._duration[rows, -1]
        if self._scenario.lag is not None:
            time[:, -1] = self._scenario.planned_times.known[-1]
        if clock == "time":
            end = in_ticks(time[:, -1:], self._ticks_per_unit)
            time[:, :-1][in_ticks(points, self._ticks_per_unit) >= end] = np.inf

    def _planned_times(self, trials: int) -> PatientTimes:
        planned = self._scenario.planned_times
        arrival, known = (
            np.tile(row, (trials, 1)) for row in (planned.arrival[:-1], planned.known)
        )
        return PatientTimes(arrival, known, planned.arrival[-1])

    def _first_key_at(self, time: Floats) -> Array:
        return np.asarray(in_ticks(time, self._ticks_per_unit).astype(np.int64) << _PATIENT_BITS)

    def next_look(self, running: Array, number: int) -> NextLook:
        columns = running[np.isfinite(self._time[running, number])]
        return NextLook(columns, self._time[columns, number], self._enrolled[columns, number])

    def add_patients(self, trials: Trials, spans: Spans) -> None:
        tally = self._tally(spans)
        trials.assigned[:, spans.trials] += tally.sum(axis=(1, 2), dtype=np.int32)
        if (unseen := trials.get(UNSEEN_SUCCESSES)) is not None:
            unseen[spans.trials] += tally[:, 1, 1].sum(axis=0, dtype=np.int32)
        self._count_responses(self.final_counts(trials), spans, _ANY_LOOK, tally)
        for some, listed in self._listed(spans):
            responding = listed._replace(arm=without(listed.arm, some.of(self._lost)))
            for counter in self._counters:
                counter.add_patients(trials, listed)
                counter.add_responses(trials, responding, final=True)

    def reach(self, due: DueLook, enrolled: Array) -> None:
        trials, columns = due.trials, due.columns
        assert columns is not None
        if tracks_duration(self._scenario):
            trials[DURATION][columns] = self._duration[columns, due.number]
        if due.number == len(self._schedule):  # it reads the final counts
            return
        begin, end = self._seen_span[columns, due.number].T
        spans = Spans(columns, np.minimum(begin, end), np.ascontiguousarray(end))
        tally = _by_kind(self._tallies[columns, due.number])
        if self._tracks_losses:
            trials[LOST][:, columns] += tally[:, 1].sum(axis=1, dtype=np.int32)
        self._count_responses(trials.known, spans, due.number, tally)
        for some, listed in self._listed(spans):
            seen = listed._replace(arm=without(listed.arm, self._left_out(some, due.number)))
            for counter in self._counters:
                counter.add_responses(trials, seen, final=False)

    def _tally(self, spans: Spans) -> Array:
        """Count patients by arm, whether lost, whether a success, and trial.

        They are also added to the tally of the look that is the first to see them.
        """
        cohort = self._cohort
        success = cohort.response if self._binary else self._lost.view(np.int8)
        tally = np.zeros((len(spans.trials), self._tallies.shape[-1]), np.int32)
        _tally(
            spans.trials, spans.begin, spans.end, cohort.arm, self._lost, success,
            self._first_look, tally, self._tallies,
        )  # fmt: skip
        return _by_kind(tally)

    def _count_responses(self, counts: Counts, spans: Spans, look: int, tally: Array) -> None:
        """Add the responses that this look is the first to see, or all that will come."""
        if self._binary:
            counts.responses[:, spans.trials] += tally[:, 0, 0] + tally[:, 0, 1]
            counts.total[:, spans.trials] += tally[:, 0, 1]
            return
        for some in in_spans(spans.trials, spans.begin, spans.end):
            arm = without(some.of(self._cohort.arm), self._left_out(some, look)).astype(np.intp)
            places = arm * counts.total.shape[1] + some.trial
            self._scenario.outcome.add_at(counts, places, some.of(self._cohort.response))

    def _left_out(self, spans: Spans, look: int) -> Array:
        lost = spans.of(self._lost)
        return lost if look == _ANY_LOOK else lost | (spans.of(self._first_look) != look)


def _by_kind(tally: Array) -> Array:
    """Turn (trials, kinds) into (arms, whether lost, whether a success, trials)."""
    return np.ascontiguousarray(tally.T, np.int32).reshape(-1, 2, 2, len(tally))


def _nth_smallest(keys: Array, skipped: Array, ranks: Array) -> Array:
    """Return (trials, ranks): each row's keys of those ranks, from 1, but for those skipped."""
    counted = np.empty(keys.shape, np.int64)
    if not _compact(keys, skipped, counted):  # under a fixed delay they are in order already
        counted.sort(axis=1)
    return counted.take(ranks - 1, axis=1)


@kernel
def _tick(time: float, ticks_per_unit: float) -> np.int64:
    return np.int64(min(time * ticks_per_unit + 1.5, LAST_TICK))


@kernel
def _keys(known: Floats, ticks_per_unit: float) -> Array:
    keys = np.empty(known.shape, np.int64)
    for trial in range(len(known)):
        own, times = keys[trial], known[trial]
        for patient in range(len(own)):
            own[patient] = _tick(times[patient], ticks_per_unit) << _PATIENT_BITS | patient
    return keys


@kernel
def _compact(keys: Array, skipped: Array, counted: Array) -> bool:
    """Put the keys that are not skipped first in each row, and say whether all are in order."""
    disorder = 0
    for trial in range(len(keys)):
        own, row, found = keys[trial], counted[trial], np.uintp(0)
        for patient in range(len(own)):
            row[found] = own[patient]
            found += np.uintp(not skipped[trial, patient])
        row[found:] = _NEVER
        for place in range(len(row) - 1):
            disorder += row[place + 1] < row[place]
    return disorder == 0


@kernel
def _count_arrivals(arrival: Floats, ticks_per_unit: float, limits: Array, enrolled: Array) -> None:
    """Count the patients who have come by each look, by bisection."""
    for trial in range(len(limits)):
        low = 0
        for look in range(limits.shape[1]):
            tick, left = limits[trial, look] >> _PATIENT_BITS, arrival.shape[1] - low
            while left:
                half = left // 2
                come = _tick(arrival[trial, np.uintp(low + half)], ticks_per_unit) <= tick
                low += (half + 1) * come
                left = left - half - 1 if come else half
            enrolled[trial, look] = low


@kernel
def _mark_first_looks(keys: Array, limits: Array, first_look: Array, seen_span: Array) -> None:
    """Mark each patient's first look, and each look's span of the patients so marked."""
    looks, patients = limits.shape[1], keys.shape[1]
    for trial in range(len(keys)):
        own, limit, marks, spans = keys[trial], limits[trial], first_look[trial], seen_span[trial]
        spans[:, 0], spans[:, 1] = patients, 0
        look, patient = 0, 0
        while patient < patients:
            while look < looks and own[patient] > limit[look]:
                look += 1
            while look > 0 and own[patient] <= limit[look - 1]:
                look -= 1
            above = limit[look - 1] if look else -1
            up_to = limit[look] if look < looks else _NEVER
            spans[look, 0] = min(spans[look, 0], patient)
            # The next patients mostly have the same look.
            while patient < patients and above < own[np.uintp(patient)] <= up_to:
                marks[np.uintp(patient)] = look
                patient += 1
            spans[look, 1] = patient


@kernel
def _last_responses(
    arrival: Floats, known: Floats, lost: Array, enrolled: Array, duration: Floats
) -> None:
    """Find, for the patients at each look, the time of their last response or arrival."""
    for trial in range(len(known)):
        latest, done = 0.0, 0
        for look in range(enrolled.shape[1]):
            for patient in range(done, enrolled[trial, look]):
                at = np.uintp(patient)
                latest = max(latest, known[trial, at] * (not lost[trial, at]))
            done = enrolled[trial, look]
            duration[trial, look] = max(latest, arrival[trial, done - 1]) if done else 0.0


@kernel
def _tally(
    trials: Array, begin: Array, end: Array, arm: Array, lost: Array, success: Array,
    first_look: Array, tally: Array, by_look: Array,
) -> None:  # fmt: skip
    for i in range(len(trials)):
        trial, own = np.uintp(trials[i]), tally[i]
        for patient in range(begin[i], end[i]):
            at = np.uintp(patient)
            kind = np.uintp(4 * arm[trial, at] + 2 * lost[trial, at] + success[trial, at])
            own[kind] += 1
            by_look[trial, np.uintp(first_look[trial, at]), kind] += 1
