"""One simulated trial, with each patient and each look kept."""

from dataclasses import dataclass, replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.calendars.responses import ticks_per_unit
from ptw.engines.calendars.time_queue import in_ticks
from ptw.engines.committee import SingleLook
from ptw.engines.observers import HeldLook, Recorder, Who
from ptw.engines.simulate import simulate_trials
from ptw.engines.trial_results import TrialResults
from ptw.parts.record import Patient, PatientTimes
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay


@dataclass(frozen=True)
class SingleTrial:
    """A trial as it stood at its last look. Arrays are (patients,), unless they say otherwise."""

    arm: Array
    #: (patients, arms): the probabilities that each patient had.
    probabilities: Floats
    #: (patients, covariates)
    levels: Array
    #: As the rule is told it; or the time of follow-up, which the `unseen` end with no event.
    response: Floats
    #: Lost for good; and not known, for that or any reason.
    lost: Array
    unseen: Array
    #: 1, 0, or −1 if it is not yet known.
    early: Array | None
    enrolled: Floats
    responded: Floats
    #: When the data were taken.
    now: float
    looks: list[SingleLook]
    #: By the look's number.
    look_times: dict[int, float]
    #: With the pending responses followed up.
    results: TrialResults

    @property
    def chance(self) -> Floats:
        """The chance that each patient had of the arm that they got."""
        return self.probabilities[np.arange(len(self.arm)), self.arm]


def single_trial(scenario: Scenario, number: int) -> SingleTrial:
    """Return the trial that has this number, from 0, in every simulation of the scenario."""
    diary = _Diary(scenario)
    results = simulate_trials(scenario, range(number, number + 1), [diary])
    arrival, known, next_arrival = np.array(diary.times).T
    lost = np.array(diary.lost, bool)
    trial = SingleTrial(
        arm=np.array(diary.arms),
        probabilities=np.array(diary.probabilities),
        levels=np.array(diary.levels, int),
        response=np.array(diary.responses, float),
        lost=lost,
        unseen=lost,
        early=np.array(diary.early) if scenario.trial.early else None,
        enrolled=arrival,
        responded=known,
        now=0.0,
        looks=diary.looks,
        look_times=diary.look_times,
        results=results,
    )
    if results.now is not None:
        return _censored(trial, float(results.now[0]))
    if scenario.lag is None:
        trial = replace(trial, responded=_ties_made_exact(scenario, known, next_arrival))
    return _at_last_look(scenario, trial, diary.seen_at_look, float(next_arrival[-1]))


class _Diary(Recorder):
    """The diary writes down each patient, response and look of a batch of one trial."""

    follows_patients = wants_readings = True

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.arms: list[int] = []
        self.probabilities: list[Floats] = []
        self.levels: list[list[int]] = []
        self.responses: list[float] = []
        self.lost: list[bool] = []
        self.early: list[int] = []
        self.times: list[list[float]] = []
        self.looks: list[SingleLook] = []
        self.look_times: dict[int, float] = {}
        self._responders: list[int] = []
        self._responders_at_look = 0

    @property
    def seen_at_look(self) -> list[int]:
        """The patients whose response the latest look saw."""
        return self._responders[: self._responders_at_look]

    def on_allocation(
        self, trials: Trials, probabilities: Floats, arm: Array, patient: Patient
    ) -> None:
        self.arms.append(int(arm[0]))
        self.probabilities.append(probabilities[:, 0].copy())
        self.levels.append(trials.levels[:, 0].tolist())
        self.responses.append(float(patient.response[0]))
        self.lost.append(patient.lost is not None and bool(patient.lost[0]))
        if patient.early is not None:
            self.early.append(int(patient.early[0]))
        times: PatientTimes = patient.times or self._scenario.planned_times.of(trials.enrolled)
        self.times.append([float(np.ravel(time)[0]) for time in times])

    def on_response(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        if arm[0] >= 0:
            self._responders.append(int(np.ravel(who)[0]))

    def on_look(self, held: HeldLook) -> None:
        look, stopping = held.look, self._scenario.stopping
        if stopping is None or held.before.over[0]:
            return
        if stopping.schedule.continuous:
            self.looks.clear()
        data, after = look.data.take(np.zeros(1, np.intp)), look.decision_state.map(np.copy)
        readings = look.readings or []
        self.looks.append(
            SingleLook(look.number, look.last, data, readings, [], held.before, after, False)
        )
        self.look_times[look.number] = float(np.ravel(held.time)[0])
        self._responders_at_look = len(self._responders)


def _ties_made_exact(scenario: Scenario, known: Floats, next_arrival: Floats) -> Floats:
    """Move a response to the arrival that it ties with, so that a file gives the same order."""
    scale = ticks_per_unit(scenario)
    arrival = next_arrival[next_arrival.searchsorted(known).clip(max=len(known) - 1)]
    tied = (known < arrival) & (in_ticks(known, scale) == in_ticks(arrival, scale))
    return np.where(tied, arrival, known)


def _at_last_look(
    scenario: Scenario, trial: SingleTrial, seen: list[int], next_arrival: float
) -> SingleTrial:
    """Leave out what was not yet known, if the trial stopped at an interim look."""
    clock = scenario.stopping.schedule.clock if scenario.stopping else "patients"
    interim = [look.number for look in trial.looks if not look.last]
    set_times = [trial.look_times[number] for number in interim] if clock == "time" else []
    stopped = bool(trial.looks) and not trial.looks[-1].last
    known = np.isin(np.arange(len(trial.arm)), seen) if stopped else ~trial.lost
    now = max(trial.enrolled[-1], *trial.responded[known], *set_times, 0.0)
    if not stopped:
        return replace(trial, now=float(now))
    missed = trial.responded < next_arrival if clock == "patients" else trial.responded <= now
    lost = trial.lost & missed
    now = max(now, trial.responded[lost].max(initial=0))
    early = trial.early
    if early is not None and scenario.trial.early:
        # A look sees the early values that come before the next patient.
        if isinstance(scenario.trial.delay, Delay):
            due = trial.enrolled + scenario.trial.early.delay
            come = due.round(9) < round(next_arrival, 9)
            now = max(now, due[come].max(initial=0))
        else:
            come = np.arange(len(early)) + scenario.early_wait < len(early)
        early = np.where(come, early, -1)
    return replace(trial, lost=lost, unseen=~known, early=early, now=float(now))


def _censored(trial: SingleTrial, now: float) -> SingleTrial:
    """Return the times as they are reported by then. `responded` is when reports began."""
    over = trial.responded + trial.response <= now
    return replace(
        trial,
        response=np.where(over, trial.response, np.maximum(now - trial.responded, 0)),
        lost=trial.lost & over,
        unseen=trial.lost | ~over,
        now=now,
    )
