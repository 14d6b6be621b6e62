"""One simulated trial, with each patient and each look kept."""

from dataclasses import dataclass, replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.ended import TrialResults
from ptw.engines.exposure import course_of
from ptw.engines.followers import Follower, Who
from ptw.engines.rerandomize import Rerunning
from ptw.engines.retrace import Held
from ptw.engines.simulate import run_to_end
from ptw.engines.waiting import TICKS
from ptw.parts.record import Patient
from ptw.parts.trials import NUMBER, Trials
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay
from ptw.stopping.look import Look, Reading


@dataclass(frozen=True)
class Single:
    """As it stood at its last look. Arrays are (patients,), and times are on the calendar."""

    arm: Array
    #: The chance that the patient had of that arm.
    chance: Floats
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
    looks: list[Held]
    #: With the pending responses followed up.
    ended: TrialResults


def single_trial(scenario: Scenario, number: int) -> Single:
    """The trial that has this number, from 0, in every simulation of the scenario."""
    return _Diary(scenario).run(number)


class _Diary(Follower):
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._course = scenario, course_of(scenario, design=Rerunning(scenario))
        self._course.follow(self)
        if self._course.monitor and scenario.stopping:
            self._course.monitor.judge = self._judge
        self._patients: list[list[float]] = []
        self._chances: list[float] = []
        self._looks: list[Held] = []
        #: Whose responses have come, in order; and how many had at the latest look.
        self._heard: list[int] = []
        self._seen = 0

    def enrolled(self, trials: Trials, arm: Array, patient: Patient) -> None:
        place, (response, lost, times, early) = float(trials.enrolled), patient
        known, following, arrival = times or (place + self._scenario.mean_wait, place + 1, place)
        facts = (arm, response, lost, early, arrival, known)
        numbers = (0.0 if one is None else float(np.ravel(one)[0]) for one in (*facts, following))
        levels = trials.levels[:, 0].tolist() if self._scenario.trial.covariate else []
        self._patients.append([*numbers, *levels])

    def heard(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        if arm[0] >= 0:
            self._heard.append(int(np.ravel(who)[0]))

    def _watch(self, numbers: Array, shares: Floats, arm: Array, response: Array) -> None:
        self._chances.append(float(shares[arm[0], 0]))

    def _judge(self, look: Look) -> None:
        stopping, before = self._scenario.stopping, look.decision_state.map(np.copy)
        assert stopping is not None
        if before.over[0]:
            return
        look.readings = readings = list[Reading]()
        stopping.judge(look)
        if stopping.schedule.continuous:
            self._looks.clear()
        data, after = look.data.take(np.zeros(1, np.intp)), look.decision_state.map(np.copy)
        self._looks.append(Held(look.number, look.last, data, readings, [], before, after, False))
        self._seen = len(self._heard)

    def run(self, number: int) -> Single:
        scenario, trials = self._scenario, self._course.start(1)
        trials[NUMBER] = np.array([number], np.uint64)
        ended = run_to_end(self._course, trials, self._watch)
        table = np.array(self._patients)
        arm, response, lost, early, arrival, known, following = table[:, :7].T
        single = Single(
            arm.astype(int), np.array(self._chances), table[:, 7:].astype(int), response, lost > 0,
            lost > 0, early.astype(int) if scenario.trial.early else None, arrival, known, 0.0,
            self._looks, ended,
        )  # fmt: skip
        if ended.now is not None:
            if not scenario.timeline.poisson:
                single = replace(single, enrolled=scenario.timeline.entry[: len(arm), 0])
            return _censored(single, float(ended.now[0]))
        return self._on_calendar(single, following)

    def _on_calendar(self, single: Single, following: Floats) -> Single:
        scenario, stopping, known = self._scenario, self._scenario.stopping, single.responded
        arrivals = single.enrolled
        if scenario.lag is None:  # the engine takes two times in one tick to be the same
            arrival = following[following.searchsorted(known).clip(max=len(known) - 1)]
            tied = (known < arrival) & (np.floor(known * TICKS) == np.floor(arrival * TICKS))
            known = np.where(tied, arrival, known)
        enrolled, responded, until = map(self._course._calendar, (arrivals, known, following))
        single = replace(single, enrolled=enrolled, responded=responded)
        clock = stopping.schedule.clock if stopping else "patients"
        interim = [look.number for look in self._looks if not look.last]
        timed = stopping.schedule.points[interim] if stopping and clock == "time" else known[:0]
        stopped = bool(self._looks) and not self._looks[-1].last
        heard = (
            np.isin(np.arange(len(known)), self._heard[: self._seen]) if stopped else ~single.lost
        )
        now = max(enrolled[-1], *responded[heard], *timed, 0.0)
        if not stopped:
            return replace(single, now=float(now))
        lost = single.lost & (responded < until[-1] if clock == "patients" else responded <= now)
        now, early = max(now, responded[lost].max(initial=0)), single.early
        if early is not None:  # a look sees the early values that come before the next patient
            if isinstance(scenario.trial.delay, Delay):
                due = self._course._calendar(arrivals + scenario.early_wait)
                come = due < until[-1]
                now = max(now, due[come].max(initial=0))
            else:
                come = np.arange(len(known)) + scenario.early_wait < len(known)
            early = np.where(come, early, -1)
        return replace(single, lost=lost, unseen=~heard, early=early, now=float(now))


def _censored(single: Single, now: float) -> Single:
    over = single.enrolled + single.response <= now
    return replace(
        single,
        response=np.where(over, single.response, now - single.enrolled),
        lost=single.lost & over,
        unseen=single.lost | ~over,
        now=now,
    )
