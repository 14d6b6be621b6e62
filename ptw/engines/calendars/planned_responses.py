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
from ptw.engines.calendars.responses import LOST, ticks_per_unit, tracks_losses
from ptw.engines.calendars.time_queue import LAST_TICK, in_ticks
from ptw.engines.cell_counter import CellCounter, Listed
from ptw.engines.monitor import DueLook
from ptw.engines.trial_results import UNSEEN_SUCCESSES
from ptw.parts.counts import Counts, count_at, without
from ptw.parts.data import Data
from ptw.parts.record import PatientTimes
from ptw.parts.trials import Trials
from ptw.scenario.model import Scenario
from ptw.world.cohort import Cohort, Run

# A response's key is its tick, followed by its patient's number in so many bits.
_PATIENT_BITS = 20
_PATIENT_MASK = 2**_PATIENT_BITS - 1
#: The key of a response that is not counted, and the limit of a look that never comes.
_NEVER = 2**62


class PlannedResponses(PlannedCalendar):
    def __init__(
        self, scenario: Scenario, readers: Readers, counters: Sequence[CellCounter]
    ) -> None:
        super().__init__(scenario, readers, counters)
        self._arms = ArmCounter(scenario, at_once=False)
        self._ticks_per_unit = ticks_per_unit(scenario)
        self._tracks_losses = tracks_losses(scenario, readers)
        by_arm = len(set(scenario.losses)) > 1 or len(set(scenario.waits)) > 1
        self.depends_on_allocation = by_arm or self._schedule.clock == "events"

    def _bytes_for_a_patient(self) -> int:
        return 3

    def start(self, trials: Trials) -> None:
        self._arms.start(trials)
        if self._scenario.lag is None:
            trials[DURATION] = np.zeros(trials.size)
        if self._tracks_losses:
            trials[LOST] = np.zeros((self._scenario.arms, trials.size), np.int32)
        #: (size,): every response before this patient's has been made known.
        self._first_pending = np.zeros(trials.size, np.intp)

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
        self._first_look = np.empty(cohort.arm.shape, np.int16)
        self._lost = np.empty(cohort.arm.shape, bool) if any(self._scenario.losses) else None
        for rows in cohort.chunks():
            self._plan_some(cohort, rows)

    def _plan_some(self, cohort: Cohort, rows: slice) -> None:
        lost, response = cohort.losses(rows)
        if self._lost is not None:
            self._lost[rows] = lost
        lost = np.zeros(response.shape, bool) if lost is None else lost
        times = cohort.times(rows) if self._scenario.lag is None else self._planned_times(len(lost))
        keys = _keys(times.known, self._ticks_per_unit)
        time, enrolled = self._time[rows], self._enrolled[rows]
        clock, points = self._schedule.clock, self._schedule.points

        # A look sees the responses whose keys are at most its limit.
        if clock == "patients":
            enrolled[:, :-1] = points
            last = points.astype(np.intp) - 1
            time[:, :-1] = np.take(times.arrival, last, axis=1)
            limits = self._first_key_at(np.take(times.next_arrival, last, axis=1)) - 1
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
        _mark_first_looks(keys, limits, self._first_look[rows])
        _last_responses(times.arrival, times.known, lost, enrolled, self._duration[rows])
        time[:, -1] = self._duration[rows, -1]
        if self._scenario.lag is not None:
            time[:, -1] = self._scenario.planned_times.known[-1]
        if clock == "time":
            end = in_ticks(time[:, -1:], self._ticks_per_unit)
            time[:, :-1][in_ticks(points, self._ticks_per_unit) >= end] = np.inf

    def _planned_times(self, trials: int) -> PatientTimes:
        planned = self._scenario.planned_times
        rows = (planned.arrival[:-1], planned.known, planned.arrival[1:])
        return PatientTimes(*(np.tile(row, (trials, 1)) for row in rows))

    def _first_key_at(self, time: Floats) -> Array:
        return np.asarray(in_ticks(time, self._ticks_per_unit).astype(np.int64) << _PATIENT_BITS)

    def next_look(self, running: Array, number: int) -> NextLook:
        columns = running[np.isfinite(self._time[running, number])]
        return NextLook(columns, self._time[columns, number], self._enrolled[columns, number])

    def add_patients(self, trials: Trials, run: Run) -> None:
        listed = self._listed(run)
        count_at(trials.assigned, _by_arm(trials, listed))
        for counter in self._counters:
            counter.add_patients(trials, listed)
        if self._lost is not None:
            lost = self._lost.take(run.place)
            if (unseen := trials.get(UNSEEN_SUCCESSES)) is not None:
                count_at(unseen, run.trial[lost & (listed.response > 0)])
            listed = listed._replace(arm=without(listed.arm, lost))
        final, outcome = self.final_counts(trials), self._scenario.outcome
        outcome.add_at(final, _by_arm(trials, listed), listed.response, trials.assigned)
        for counter in self._counters:
            counter.add_responses(trials, listed, final=True)

    def reach(self, due: DueLook, enrolled: Array) -> None:
        trials, columns = due.trials, due.columns
        assert columns is not None
        if self._scenario.lag is None:
            trials[DURATION][columns] = self._duration[columns, due.number]
        if due.number == len(self._schedule):  # it reads the final counts
            return
        for start in range(0, len(columns), 512):
            some = slice(start, start + 512)
            seen = _first_seen(
                self._first_look, due.number, columns[some], enrolled[some], self._first_pending
            )
            self._make_known(trials, Run(*seen))

    def _make_known(self, trials: Trials, run: Run) -> None:
        listed = self._listed(run)
        if self._lost is not None:
            lost = self._lost.take(run.place)
            if self._tracks_losses:
                count_at(trials[LOST], _by_arm(trials, listed)[lost])
            listed = listed._replace(arm=without(listed.arm, lost))
        self._scenario.outcome.add_at(trials.known, _by_arm(trials, listed), listed.response)
        for counter in self._counters:
            counter.add_responses(trials, listed, final=False)


def _by_arm(trials: Trials, listed: Listed) -> Array:
    """Return places in a flattened (arms, size) array. They are negative where the arm is."""
    return np.asarray(_places(listed.arm, listed.trial, trials.size))


def _nth_smallest(keys: Array, skipped: Array, ranks: Array) -> Array:
    """Return (trials, ranks): each row's keys of those ranks, from 1, but for those skipped."""
    counted = np.empty(keys.shape, np.int64)
    if not _compact(keys, skipped, counted):  # under a fixed delay they are in order already
        counted.sort(axis=1)
    return counted.take(ranks - 1, axis=1)


@kernel
def _places(arm: Array, trial: Array, size: int) -> Array:
    places = np.empty(len(arm), np.intp)
    for i in range(len(arm)):
        places[i] = arm[i] * size + trial[i]
    return places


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
def _mark_first_looks(keys: Array, limits: Array, first_look: Array) -> None:
    looks = limits.shape[1]
    for trial in range(len(keys)):
        own, limit, marks = keys[trial], limits[trial], first_look[trial]
        look, above, up_to = 0, -1, limit[0]  # a patient's look is mostly that of the one before
        for patient in range(len(own)):
            key = own[patient]
            if not above < key <= up_to:
                while look < looks and key > limit[look]:
                    look += 1
                while look > 0 and key <= limit[look - 1]:
                    look -= 1
                above = limit[look - 1] if look else -1
                up_to = limit[look] if look < looks else _NEVER
            marks[patient] = look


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
def _first_seen(
    first_look: Array, look: int, columns: Array, enrolled: Array, first_pending: Array
) -> tuple[Array, Array]:
    """List the patients whose response this look is the first to see, as a `Run`."""
    room = 1
    for i in range(len(columns)):
        room += enrolled[i] - first_pending[columns[i]]
    trial, place, found = np.empty(room, np.intp), np.empty(room, np.intp), np.uintp(0)
    for i in range(len(columns)):
        column, marks = columns[i], first_look[columns[i]]
        start, end = first_pending[column], enrolled[i]
        while end > start and marks[end - 1] > look:
            end -= 1
        for patient in range(start, end):
            trial[found] = column
            place[found] = column * len(marks) + patient
            found += np.uintp(marks[np.uintp(patient)] == look)
        while start < end and marks[start] <= look:
            start += 1
        first_pending[column] = start
    return trial[:found], place[:found]
