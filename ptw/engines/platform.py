"""Arms that open late, or close when they are full."""

from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.observers import HeldLook, Recorder
from ptw.engines.stage_progress import is_after
from ptw.engines.suspension import follow_suspensions, open_or_paused
from ptw.parts.bundle import Bundle
from ptw.parts.record import Patient, PatientTimes
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DECISION_STATE


@dataclass(frozen=True)
class ArmWindows(Bundle):
    """When each arm enrolled. Arrays are (arms, size), and 0 for an arm that has not opened."""

    #: The trial's patients before the arm opened, and when it last could take one.
    patients_before: Array
    patients_until: Array
    #: The times of those two, and of the last look at which the arm was judged.
    opened: Floats
    closed: Floats
    decided: Floats


ARM_WINDOWS = Slot[ArmWindows]("arm windows", Merging.STATE)


def has_no_room(trials: Trials, first_treatment: int) -> Array:
    """Return whether each trial has no treatment that takes patients, or will."""
    assert trials.open is not None
    state = trials[DECISION_STATE]
    with_room = trials.open | state.waiting
    if state.control is not None:
        with_room &= ~state.is_control(0)
    return np.asarray(~with_room[first_treatment:].any(axis=0))


class Platform(Recorder):
    """It keeps `trials.open`, the arms that take patients. A full arm is still judged at looks."""

    def __init__(self, scenario: Scenario) -> None:
        self._plan = scenario.platform
        self._planned_times = scenario.planned_times
        self._first_treatment = scenario.treatments.first

    def start(self, trials: Trials) -> None:
        state, shape = trials[DECISION_STATE], trials.assigned.shape
        state.waiting[:] = self._plan.late[:, None]
        state.open[:] = ~state.waiting
        trials.open = state.open.copy()
        trials[ARM_WINDOWS] = ArmWindows(*np.zeros((2, *shape), np.int32), *np.zeros((3, *shape)))

    def on_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        assert trials.open is not None
        patients_until = trials[ARM_WINDOWS].patients_until
        np.copyto(patients_until, trials.enrolled, where=open_or_paused(trials))
        trials.open &= trials.assigned < self._plan.most[:, None]

    def on_look(self, held: HeldLook) -> None:
        decided = held.trials[ARM_WINDOWS].decided
        columns = slice(None) if held.columns is None else held.columns
        judged = held.before.open & ~held.before.over
        decided[:, columns] = np.where(judged, held.time, decided[:, columns])

    def open_before(self, trials: Trials, arrival: Floats | None) -> None:
        """Open the arms whose time comes before a source's first patient, as planned if None."""
        if self._plan.timed and trials.enrolled < self._plan.patients:
            following = self._planned_times.arrival[trials.enrolled] if arrival is None else arrival
            self._open(trials, PatientTimes(0.0, 0.0, following))

    def open_and_close(self, trials: Trials, times: PatientTimes) -> Array:
        """Close the arms that have left, and open those that are due before the next patient.

        Return the running trials in which no treatment is left to take a patient.
        """
        state, windows = trials[DECISION_STATE], trials[ARM_WINDOWS]
        assert trials.open is not None
        np.copyto(windows.closed, times.arrival, where=windows.patients_until == trials.enrolled)
        trials.open &= state.open
        if state.waiting.any() and trials.enrolled < self._plan.patients:
            self._open(trials, times)
        return np.flatnonzero(has_no_room(trials, self._first_treatment) & ~state.over)

    def _open(self, trials: Trials, times: PatientTimes) -> None:
        plan, state, windows = self._plan, trials[DECISION_STATE], trials[ARM_WINDOWS]
        enrolling = trials.open
        assert enrolling is not None
        # These masks have the plan's rows: the arms, or with domains the levels.
        waits = plan.with_any(state.waiting) & ~plan.with_any(state.open)
        gone = ~(plan.with_any(open_or_paused(trials)) | waits)
        if state.control is not None:
            gone |= plan.replaced_controls(state.is_control(0))
        by_time = ~is_after(plan.at_time[:, None], np.round(times.next_arrival, 9))
        by_patients = trials.enrolled >= plan.at_patients[:, None]
        by_leaving = gone[plan.after] & (plan.after >= 0)[:, None]
        at_once = by_patients | by_leaving | ~enrolling.any(axis=0)
        due = ~plan.highest(waits & ~(at_once | by_time)) & state.waiting & ~state.over
        if not due.any():
            return
        state.waiting[:] &= ~due
        state.open[:] |= due
        enrolling |= due
        if state.suspended is not None:  # a regimen may open while one of its levels is suspended
            follow_suspensions(trials, state)
        np.copyto(windows.patients_before, trials.enrolled, where=due)
        np.copyto(windows.patients_until, trials.enrolled, where=due)
        own_times = np.where(at_once, times.arrival, plan.at_time[:, None])
        opening = plan.highest(np.where(waits, own_times, 0.0))
        np.copyto(windows.opened, opening, where=due)
        np.copyto(windows.closed, opening, where=due)
