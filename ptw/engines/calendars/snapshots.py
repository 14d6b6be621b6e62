"""The calendar of trials that all come to each look at one patient, and read nothing between."""

import bisect
from collections.abc import Iterator

from ptw.arrays import Array, Floats
from ptw.engines.arm_counter import ArmCounter
from ptw.engines.calendars.contract import Readers, StepCalendar
from ptw.engines.calendars.look_clock import LookClock
from ptw.engines.monitor import DueLook
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.record import Patient
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.scenario import Scenario


class SnapshotCalendar(StepCalendar):
    """No response waits: a look sees a copy of the counts from when its last responder came.

    The delay is fixed, nobody drops out, and the looks count patients or responses.
    """

    def __init__(self, scenario: Scenario, readers: Readers) -> None:
        super().__init__(scenario, readers)
        assert readers.schedule is not None and scenario.lag is not None
        self._clock = LookClock(readers.schedule, lambda times: times)
        self._counter = ArmCounter(scenario, at_once=False, all_respond=True)
        self._lag = scenario.lag
        points = [int(point) for point in readers.schedule.points]
        behind = self._lag if self._clock.counts == "patients" else 0
        #: By the number of responses that a look sees.
        self._snapshots = {
            point - behind: Slot[Counts](f"counts of {point - behind}", Merging.STATE)
            for point in points
            if point > behind
        }
        #: By the patients enrolled: the responses of each snapshot that is then known.
        self._due: dict[int, list[int]] = {}
        for responses in self._snapshots:
            enrolled = min(responses + self._lag, scenario.patients)
            self._due.setdefault(enrolled, []).append(responses)
        self._stops = sorted({*points, *self._snapshots, *self._due, scenario.patients})

    def start(self, trials: Trials) -> None:
        self._counter.start(trials)
        self._clock.start(trials)

    def batch_size(self, bytes_each: int, more_bytes: int) -> int:
        taken = list(self._snapshots)
        at_once = (bisect.bisect_right(taken, n + self._lag) - i for i, n in enumerate(taken))
        each = sum(array.nbytes for array in self._scenario.outcome.start(1).arrays())
        return super().batch_size(bytes_each, more_bytes + each * max(at_once, default=0))

    def final_counts(self, trials: Trials) -> Counts:
        return self._counter.final(trials)

    def data_at(self, due: DueLook, followed_up: bool) -> Data:
        counts = self.final_counts(due.trials) if followed_up else due.trials.known
        data = self._batch_data(due.trials, counts, followed_up)
        data.complete = followed_up or not self._lag
        return data if due.columns is None else data.take(due.columns)

    def patients_before_next_stop(self, trials: Trials) -> int:
        """Return how many of the next patients bring neither a snapshot nor a look."""
        return self._stops[bisect.bisect_right(self._stops, trials.enrolled)] - trials.enrolled - 1

    def add_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        self._counter.add_patient(trials, arm, arm, patient.response)

    def _show_snapshots(self, trials: Trials) -> Iterator[int]:
        """Take any snapshot that is due. Make each known in its time, and yield its responses."""
        if trials.enrolled in self._snapshots:
            trials[self._snapshots[trials.enrolled]] = self.final_counts(trials).copy()
        for responses in self._due.get(trials.enrolled, ()):
            trials.heard = responses
            trials.know(trials.slots.pop(self._snapshots[responses]))
            yield responses

    def advance(self, trials: Trials, arm: Array, patient: Patient) -> Iterator[DueLook]:
        enrolled, clock, times = trials.enrolled, self._clock, self._scenario.planned_times
        for responses in self._show_snapshots(trials):
            if clock.counts == "responses":
                yield from clock.reached(trials, responses, self._time_of_response)
        if enrolled == self._scenario.patients:
            yield clock.last_look(trials, float(times.known[-1]))
        elif clock.counts == "patients" and clock.is_point(enrolled):
            yield clock.after_patient(trials, float(times.arrival[enrolled - 1]))
        if enrolled in self._due:  # no later look reads these, so states may merge without them
            trials.know(self._scenario.outcome.start(trials.size))

    def close_enrolment(self, trials: Trials, columns: Array) -> Iterator[DueLook]:
        """Only a decision ends enrolment here, so no interim look is left."""
        end = float(self._scenario.planned_times.known[trials.enrolled - 1])
        yield self._clock.last_look(trials, end, columns)

    def advance_to(self, trials: Trials, arrival: Floats | None) -> Iterator[DueLook]:
        return iter(())

    def _time_of_response(self, columns: Array, responses: float) -> float:
        return float(self._scenario.planned_times.known[int(responses) - 1])


class EndpointSnapshots(SnapshotCalendar):
    """It keeps another endpoint's counts for the primary's looks, which count patients."""

    def advance(self, trials: Trials, arm: Array, patient: Patient) -> Iterator[DueLook]:
        for _ in self._show_snapshots(trials):
            pass  # the primary's calendar holds the look
        return iter(())
