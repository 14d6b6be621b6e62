"""One simulated trial, with each patient and each look kept."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.calendars.responses import ticks_per_unit
from ptw.engines.calendars.time_queue import in_ticks
from ptw.engines.committee import SingleLook
from ptw.engines.observers import HeldLook, Recorder, Who
from ptw.engines.simulate import simulate_trials
from ptw.engines.trial_results import TrialResults
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.record import Patient, PatientTimes
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario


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
    enrolled: Floats
    responded: Floats
    next_arrival: Floats
    #: The patients, in the order in which their responses came.
    responders: list[int]
    #: When the data were taken.
    now: float
    looks: list[SingleLook]
    #: By the look's number.
    look_times: dict[int, float]
    #: With the pending responses followed up.
    results: TrialResults
    #: The same trial as each other endpoint has it, by name.
    endpoints: dict[str, "SingleTrial"] = field(default_factory=dict)
    #: The same patients with nothing left out or censored, if anything may have been.
    uncut: "SingleTrial | None" = None

    @property
    def chance(self) -> Floats:
        """The chance that each patient had of the arm that they got."""
        return self.probabilities[np.arange(len(self.arm)), self.arm]


def single_trial(scenario: Scenario, number: int) -> SingleTrial:
    """Return the trial that has this number, from 0, in every simulation of the scenario."""
    diary = _Diary(scenario)
    results = simulate_trials(scenario, range(number, number + 1), [diary])
    trial = _as_it_stood(scenario, diary, results)
    others = {
        name: _as_it_stood(own, diary, results.of(name), trial.now)
        for name, own in scenario.endpoints.items()
    }
    now = max(one.now for one in (trial, *others.values()))
    return replace(trial, now=now, endpoints=others)


def at_look(scenario: Scenario, trial: SingleTrial, look: SingleLook) -> SingleTrial:
    """Return the trial as an interim look saw it."""
    assert scenario.stopping is not None
    by_patients = scenario.stopping.schedule.clock == "patients"
    time = trial.look_times[look.number]
    patients = int(look.data.assigned.sum())
    # A look by patients sees the responses that come before the next patient does.
    next_arrival = trial.next_arrival[patients - 1]

    def cut(own: Scenario, whole: SingleTrial) -> SingleTrial:
        data = look.data.of(own.endpoint)
        one = _first_patients(whole.uncut or whole, patients)
        if data.now is not None:
            return _censored(one, float(data.now[0]))
        seen = whole.responders[: int(data.counts.responses.sum())]
        known = np.isin(np.arange(patients), seen)
        lost = one.lost & (one.responded < next_arrival if by_patients else one.responded <= time)
        now = max(time, one.enrolled[-1], *one.responded[known | lost])
        return replace(one, lost=lost, unseen=~known, now=float(now))

    others = {name: cut(own, trial.endpoints[name]) for name, own in scenario.endpoints.items()}
    primary = cut(scenario, trial)
    now = max(one.now for one in (primary, *others.values()))
    looks = [one for one in trial.looks if one.number <= look.number]
    return replace(primary, now=now, looks=looks, endpoints=others)


def followed_up(scenario: Scenario, trial: SingleTrial) -> SingleTrial:
    """Return the trial once every pending response is in. A survival trial is left as it ended."""
    if scenario.censored:
        return trial

    def complete(own: Scenario, one: SingleTrial) -> SingleTrial:
        if own.censored or one.uncut is None:
            return one
        return replace(one.uncut, now=float(max(one.now, *one.responded)))

    others = {name: complete(scenario.of(name), own) for name, own in trial.endpoints.items()}
    primary = complete(scenario, trial)
    now = max(one.now for one in (primary, *others.values()))
    return replace(primary, now=now, endpoints=others)


def _first_patients(trial: SingleTrial, patients: int) -> SingleTrial:
    arrays = {name: part for name, part in vars(trial).items() if isinstance(part, np.ndarray)}
    first: dict[str, Any] = {name: array[:patients] for name, array in arrays.items()}
    return replace(trial, **first)


def _as_it_stood(
    scenario: Scenario, diary: "_Diary", results: TrialResults, not_before: float = 0.0
) -> SingleTrial:
    """Return the trial as the endpoint of this scenario had it at the last look."""
    entries = diary.entries[scenario.endpoint]
    arrival, known, next_arrival = np.array(entries.times).T
    lost = np.array(entries.lost, bool)
    trial = SingleTrial(
        arm=np.array(diary.arms),
        probabilities=np.array(diary.probabilities),
        levels=np.array(diary.levels, int),
        response=np.array(entries.responses, float),
        lost=lost,
        unseen=lost,
        enrolled=arrival,
        responded=known,
        next_arrival=next_arrival,
        responders=entries.responders,
        now=not_before,
        looks=diary.looks,
        look_times=diary.look_times,
        results=results,
    )
    if results.now is not None:
        return replace(_censored(trial, float(results.now[0])), uncut=trial)
    if scenario.lag is None:
        trial = replace(trial, responded=_ties_made_exact(scenario, known, next_arrival))
    seen = entries.responders[: entries.responders_at_look]
    cut = _at_last_look(scenario, trial, seen, float(next_arrival[-1]))
    return cut if cut.unseen is trial.unseen else replace(cut, uncut=trial)


@dataclass
class _Entries:
    """These are a diary's entries on one endpoint. The first three have one for each patient."""

    responses: list[float] = field(default_factory=list)
    lost: list[bool] = field(default_factory=list)
    times: list[list[float]] = field(default_factory=list)
    #: The patients, in the order of their responses, and how many of those the latest look saw.
    responders: list[int] = field(default_factory=list)
    responders_at_look: int = 0


class _Diary(Recorder):
    """The diary writes down each patient, response and look of a batch of one trial."""

    follows_patients = wants_readings = True

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.arms: list[int] = []
        self.probabilities: list[Floats] = []
        self.levels: list[list[int]] = []
        self.entries = {name: _Entries() for name in (PRIMARY, *scenario.endpoints)}
        self.looks: list[SingleLook] = []
        self.look_times: dict[int, float] = {}

    def on_allocation(
        self, trials: Trials, probabilities: Floats, arm: Array, patient: Patient
    ) -> None:
        self.arms.append(int(arm[0]))
        self.probabilities.append(probabilities[:, 0].copy())
        self.levels.append(trials.levels[:, 0].tolist())
        for name, own in {PRIMARY: patient, **(patient.endpoints or {})}.items():
            entries = self.entries[name]
            entries.responses.append(float(own.response[0]))
            entries.lost.append(own.lost is not None and bool(own.lost[0]))
            planned = self._scenario.of(name).planned_times.of(trials.enrolled)
            times: PatientTimes = own.times or planned
            entries.times.append([float(np.ravel(time)[0]) for time in times])

    def hears_of(self, endpoint: str) -> bool:
        return True

    def on_response(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        self.on_other_response(trials, PRIMARY, arm, response, who)

    def on_other_response(
        self, trials: Trials, endpoint: str, arm: Array, response: Array, who: Who
    ) -> None:
        if arm[0] >= 0:
            self.entries[endpoint].responders.append(int(np.ravel(who)[0]))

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
        for entries in self.entries.values():
            entries.responders_at_look = len(entries.responders)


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
    if scenario.stopping and (lag := scenario.stopping.schedule.lag):
        effects = (trial.look_times[number] + lag for number in interim)
        set_times += [time for time in effects if time < next_arrival]
    stopped = bool(trial.looks) and not trial.looks[-1].last
    known = np.isin(np.arange(len(trial.arm)), seen) if stopped else ~trial.lost
    now = max(trial.enrolled[-1], *trial.responded[known], *set_times, trial.now)
    if not stopped:
        return replace(trial, now=float(now))
    missed = trial.responded < next_arrival if clock == "patients" else trial.responded <= now
    lost = trial.lost & missed
    now = max(now, trial.responded[lost].max(initial=0))
    return replace(trial, lost=lost, unseen=~known, now=float(now))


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
