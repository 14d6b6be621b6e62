"""Which stage each trial is in. Here the stages count from 0.

A trial moves on only as its next patient comes. So a look belongs to the stage that enrolled its
last patient, and a stage whose end has come already is passed over.
"""

from bisect import bisect_left, bisect_right

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.observers import Observer
from ptw.parts.data import Data
from ptw.parts.record import Patient
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.scenario import Scenario
from ptw.scenario.stages import StageEnd, latest_ends
from ptw.stopping.decision_state import DECISION_STATE

#: One number for all the trials of a batch, or (size,).
PerTrial = int | Array

#: Two times that differ by less than this share are the same moment.
_ROUNDING = 1e-6

#: (size,): each trial's stage, and the patients that it had when that stage began.
_STAGE = Slot[Array]("stage", Merging.STATE)
_BEGAN = Slot[Array]("stage began", Merging.STATE)
#: (size,): when the next patient comes, where a stage ends at a set time.
_NEXT_ARRIVAL = Slot[Floats]("stage's next arrival")


def is_after(arrival: Floats | float, time: Floats | float) -> Array:
    """Say whether a patient comes after a time, by more than a real trial's times are rounded."""
    return np.asarray(arrival > time * (1 + _ROUNDING))


def clearly_after(time: float) -> float:
    """Return a moment that `is_after` this time, and only just."""
    return time * (1 + 2 * _ROUNDING)


class StageProgress(Observer):
    """It follows each trial from one stage to the next."""

    #: Whether the last stage may end, and enrolment with it, before the trial is full.
    ends_enrolment = False

    def move_on(self, trials: Trials) -> None:
        """Put each trial in the stage of the patient who has just come."""

    def of_arrival(self, trials: Trials) -> PerTrial:
        """Return the stage of the patient who has come, and is not yet counted."""
        raise NotImplementedError

    def of_latest(self, trials: Trials) -> PerTrial:
        """Return the stage of the latest patient who is counted."""
        raise NotImplementedError

    def patients_in(self, trials: Trials, stage: int) -> PerTrial:
        """Return the patients that this stage has had, or −1 in a trial that is in another."""
        raise NotImplementedError

    def present(self, stage: PerTrial) -> range:
        """Return the stages from the earliest to the latest that some trial is in."""
        if isinstance(stage, int):
            return range(stage, stage + 1)
        return range(int(stage.min()), int(stage.max()) + 1)

    def expect(self, trials: Trials, arrival: Floats | None) -> None:
        """Take note that the next patient comes no sooner than this, or as planned if None."""

    def is_past_the_last(self, trials: Trials) -> Array:
        """Return whether each trial's last stage has ended. Ask only if `ends_enrolment`."""
        raise NotImplementedError

    def numbers(self, trials: Trials) -> Array:
        """Return (size,): the stage of the latest patient as users count it, from 1."""
        return np.ones(trials.size, np.int8) + self.of_latest(trials)

    def add_to(self, data: Data, trials: Trials, followed_up: bool) -> None:
        data.stage = self.numbers(trials)


class FixedStages(StageProgress):
    """Each stage ends at the same patient in every trial, so nothing is kept."""

    def __init__(self, ends: list[int]) -> None:
        """`ends` has the trial's patients at the end of each stage but the last."""
        self._ends = ends
        self._starts = [0, *ends]

    def of_arrival(self, trials: Trials) -> int:
        return bisect_right(self._ends, trials.enrolled)

    def of_latest(self, trials: Trials) -> int:
        return bisect_left(self._ends, trials.enrolled)

    def patients_in(self, trials: Trials, stage: int) -> int:
        return trials.enrolled - self._starts[stage]


class MovingStages(StageProgress):
    """Each trial leaves a stage at a patient of its own."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._ends = [stage.end for stage in scenario.stages]
        self._timed = any(end.time for end in self._ends)
        self.ends_enrolment = self._ends[-1].given

    def start(self, trials: Trials) -> None:
        trials[_STAGE] = np.zeros(trials.size, np.int8)
        trials[_BEGAN] = np.zeros(trials.size, np.int32)
        if self._timed:
            trials[_NEXT_ARRIVAL] = np.zeros(trials.size)

    def on_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        self.expect(trials, None if patient.times is None else patient.times.next_arrival)

    def expect(self, trials: Trials, arrival: Floats | None) -> None:
        if self._timed:
            planned = self._scenario.planned_times.arrival
            time = planned[trials.enrolled] if arrival is None else arrival
            np.maximum(trials[_NEXT_ARRIVAL], time, out=trials[_NEXT_ARRIVAL])

    def move_on(self, trials: Trials) -> None:
        following = np.minimum(self._following(trials), np.int8(len(self._ends) - 1))
        np.copyto(trials[_BEGAN], trials.enrolled, where=following != trials[_STAGE])
        trials[_STAGE] = following

    def of_arrival(self, trials: Trials) -> Array:
        return trials[_STAGE]

    def of_latest(self, trials: Trials) -> Array:
        return trials[_STAGE]

    def patients_in(self, trials: Trials, stage: int) -> Array:
        return np.where(trials[_STAGE] == stage, trials.enrolled - trials[_BEGAN], -1)

    def is_past_the_last(self, trials: Trials) -> Array:
        return np.asarray(self._following(trials) == len(self._ends))

    def _following(self, trials: Trials) -> Array:
        """Return the next patient's stage, which is one past the last if there is none."""
        current = trials[_STAGE]
        following = current.copy()
        state = trials.get(DECISION_STATE)
        for stage in range(int(current.min()), len(self._ends)):
            here = following == stage
            if not here.any():
                continue
            end = self._ends[stage]
            ended = self._has_reached(trials, end)
            if end.length:
                ended |= (current == stage) & (trials[_BEGAN] <= trials.enrolled - end.length)
            if state is not None and state.stage_ended is not None and stage < len(self._ends) - 1:
                ended |= state.stage_ended > stage
            following += here & ended
        return following

    def _has_reached(self, trials: Trials, end: StageEnd) -> Array:
        """Return whether each trial has what `until` asks for."""
        reached = np.zeros(trials.size, bool)
        if end.until is None:
            return reached
        if end.until.time:  # a patient who comes at that very time is still the stage's
            reached |= is_after(trials[_NEXT_ARRIVAL], end.until.time)
        for counted, wanted in end.until.counts.items():
            if end.until.each_arm:
                enough = self._by_arm(trials, counted) >= wanted
                reached |= (enough if trials.open is None else enough | ~trials.open).all(axis=0)
            elif counted == "patients":
                reached |= trials.enrolled >= wanted
            else:
                reached |= self._by_arm(trials, counted).sum(axis=0) >= wanted
        return reached

    def _by_arm(self, trials: Trials, counted: str) -> Array:
        if counted == "events":
            return self._scenario.outcome.events(trials.known)
        return trials.assigned if counted == "patients" else trials.responses

    def add_to(self, data: Data, trials: Trials, followed_up: bool) -> None:
        super().add_to(data, trials, followed_up)
        if self.ends_enrolment:
            data.capacity = self._most_patients(trials)

    def _most_patients(self, trials: Trials) -> Array:
        """Return the size of each trial, if only a count of patients ends a stage from now on."""
        current = trials[_STAGE]
        most = trials[_BEGAN]
        for stage, end in enumerate(self._ends):
            in_all, own = end.latest(self._scenario.patients)
            at_end = np.maximum(np.minimum(most + own, in_all), trials.enrolled)
            most = np.where(current <= stage, at_end, most)
        return most


def stage_progress(scenario: Scenario) -> StageProgress:
    """Return what follows a design's stages. A burn-in is the first of two."""
    if not scenario.stages:
        return FixedStages([scenario.design.burn_in] if scenario.design.burn_in else [])
    ends = [stage.end for stage in scenario.stages]
    advances = scenario.stopping is not None and "advance" in scenario.stopping.actions
    if advances or ends[-1].given or not all(end.by_patients_alone for end in ends):
        return MovingStages(scenario)
    return FixedStages(latest_ends(scenario.stages, scenario.patients)[:-1])
