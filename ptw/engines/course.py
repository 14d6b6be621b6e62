"""The course of a batch of trials under one design: the steps that every engine shares."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, zeros
from ptw.engines.allocation import Allocation
from ptw.engines.early import Early
from ptw.engines.followers import Follower
from ptw.engines.grouping import ByLevel, Grouping
from ptw.engines.monitor import Monitor
from ptw.engines.platform import LIVES, Platform
from ptw.engines.strata import Stratified
from ptw.engines.waiting import ByPatients, ByTime, Due
from ptw.numerics.moments import Looks
from ptw.outcomes.contract import Outcome
from ptw.parts.counts import Counts, count, count_in_bytes, count_listed
from ptw.parts.data import Data, Design
from ptw.parts.part import Ability
from ptw.parts.record import RECORD, Patient, Times
from ptw.parts.trials import NUMBER, Merging, Slot, Trials
from ptw.scenario.model import Scenario
from ptw.stopping.decisions import Decisions
from ptw.stopping.look import DECISION_STATE

#: Trials in a batch: many, to spread Python's cost per step, but few enough to stay near the
#: processor's cache. Not powers of two: rows that far apart evict each other from it.
_MOST, _LEAST, _CACHE_BYTES = 20_000, 4_000, 2_500_000
_MEMORY_BYTES = 48 * 2**20
#: The longest delay, in patients, whose waiting responses a leap keeps.
_LONGEST_LAG = 2_000

#: (size,): the chances of guessing each assignment, summed by the engine.
GUESSES = Slot[Floats]("guesses", Merging.MEAN)
#: The counts once every response that will come has come.
_FINAL = Slot[Counts]("final", Merging.STATE)
#: (arms, size): responses that were due and did not come, where a prediction needs them.
LOST = Slot[Array]("lost", Merging.STATE)
#: (2, arms, size): patients and successes not yet added to the counts.
_RECENT = Slot[Array]("recent")
#: (size,): when the latest patient or response came, where that is drawn.
_LATEST = Slot[Floats]("latest")


class Course:
    """Keeps the counts, holds responses back until they are known, and tells rule and monitor."""

    def __init__(
        self, scenario: Scenario, *, to_the_end: bool = False, judged: bool = True,
        design: Design | None = None, looks: Looks | None = None,
    ) -> None:  # fmt: skip
        """`to_the_end` promises that the engine reads no counts before the last patient.

        If not `judged`, nothing is decided at the looks. `design` is for a test that reruns it,
        and what happens at each look is added to `looks`.
        """
        self.scenario, self._outcome, self._design = scenario, scenario.outcome, design
        self.rule = scenario.make_rule()
        self._followers: list[Follower] = []
        if scenario.rule_strata:
            self.rule = stratified = Stratified(scenario, self.rule)
            self._followers.append(stratified)
        self.early = Early(scenario) if scenario.trial.early else None
        self._allocation = Allocation(scenario, self.rule, self.early)
        self.probabilities = self._allocation.probabilities
        stopping, lag = scenario.stopping, scenario.lag
        self.monitor = None
        if stopping and (judged or self._allocation.at_looks):
            self.monitor = Monitor(scenario, stopping, self._allocation, self.data, looks, judged)
        self._platform = Platform(scenario) if scenario.platform.any else None
        if not self.monitor and (self._platform or (scenario.censored and judged)):
            none = Decisions(Decisions.Keys.model_validate({}), scenario.setting, None)
            self.monitor = Monitor(scenario, none, self._allocation, self.data, None, judged)
        if self.monitor and self._platform:
            self.monitor.looked = self._platform.looked
        # Grouping must see the arms that were open to a patient, before a full one is closed.
        grouping = Grouping(scenario) if scenario.grouped and judged else None
        by_level = ByLevel(scenario) if scenario.reported_levels else None
        self._followers += filter(None, (grouping, by_level, self.early, self._platform))
        self._clock = self.monitor.clock if self.monitor else "patients"
        self._wait = scenario.mean_wait
        self._immediate, self._loses = scenario.immediate, scenario.loses_responses
        self._marks_lost = bool(stopping and stopping.forecasts and judged and any(scenario.losses))
        read = bool(stopping or self._followers) or self.rule.reads_counts
        plain = Ability.SUCCESSES in self._outcome.gives and not (
            scenario.design.burn_in or self._loses
        )
        self._counts_late = to_the_end and plain and not read
        self._keeps_known = read or (self._immediate and not self._counts_late)
        told = self._followers or self._marks_lost
        hears = self.rule.hears_each_response() or self.rule.is_plugin()
        self._only_counted = read and not (told or hears) and type(self._outcome).add is Outcome.add
        self._in_step = lag is not None and not self._loses
        self._waiting: ByPatients | ByTime | None = None  # None if nobody uses a response early
        kind = np.float64 if self._marks_lost else self._outcome.kind
        if lag is None and (stopping or self.rule.adaptive):
            self._waiting = ByTime(scenario.patients, kind, bool(self.monitor or self._followers))
        elif lag is not None and (
            self._clock != "patients"
            or (
                not self._immediate and (stopping or self.rule.adaptive) and lag < scenario.patients
            )
        ):
            self._waiting = ByPatients(scenario.mean_wait, scenario.patients, kind)

    def follow(self, follower: Follower) -> None:
        """Add one that only watches."""
        self._followers.append(follower)
        self._only_counted = False
        if isinstance(self._waiting, ByTime):
            self._waiting.told = True

    def start(self, size: int) -> Trials:
        scenario = self.scenario
        trials, known = Trials(scenario.arms, size, True), self._outcome.start(size)
        if self._immediate:
            known = replace(known, responses=trials.assigned)
        else:
            final = self._outcome.start(size)
            trials[_FINAL] = final if self._loses else replace(final, responses=trials.assigned)
        trials.know(known)
        if not self._in_step:
            trials.heard = np.zeros(size, np.int32)
        if self._counts_late:
            trials[_RECENT] = zeros((2, scenario.arms, size), np.int8)
        if self._marks_lost:
            trials[LOST] = np.zeros((scenario.arms, size), np.int32)
        if self.monitor and scenario.lag is None:
            trials[_LATEST] = np.zeros(size)
        if self._waiting:
            self._waiting.start(trials)
        return self._started(trials)

    def _started(self, trials: Trials) -> Trials:
        """Each part after those whose arrays it reads."""
        parts = (self.monitor, self._platform, self._allocation, self.rule, *self._followers)
        for part in dict.fromkeys(filter(None, parts)):
            part.start(trials)
        return trials

    def batch_size(self, more_bytes: int = 0) -> int:
        """How many trials fit in a batch, if the engine keeps `more_bytes` for each."""
        each = self.start(1).bytes_each()
        quickest = min(max(_CACHE_BYTES // each // 80 * 80, _LEAST), _MOST)
        if isinstance(self._waiting, ByTime):
            each += 24 * int(min(self.scenario.mean_wait + 20, self.scenario.patients))  # it grows
            if self._clock != "patients":  # a look costs as much for a few trials as for many
                quickest = max(quickest, _MOST // 2)
        return max(1, min(quickest, _MEMORY_BYTES // (each + more_bytes)))

    def enrol(self, trials: Trials, arm: Array, hidden: Array | None, patient: Patient) -> None:
        """Assign one patient in each trial, and go on to just before the next, or to the end."""
        response, lost, times, _ = patient
        trials.enrolled += 1
        if self._counts_late:
            self._count_late(trials, arm, response)
        else:
            count(trials.assigned, arm)
        self.rule.assign(trials, arm, hidden)
        for follower in self._followers:
            follower.enrolled(trials, arm, patient)
        heard = arm
        if lost is not None and self._loses:
            heard, response = arm | -lost.view(np.int8), response * ~lost
        if not (self._immediate or self._counts_late):
            self._outcome.add(trials[_FINAL], heard, response, trials.assigned)
        if self._marks_lost and lost is not None:  # it waits like any other, to be missed when due
            heard, response = arm, np.where(lost, np.nan, response)
        drain = trials.enrolled == self.scenario.patients and self._clock != "patients"
        if self._only_counted and isinstance(self._waiting, ByTime) and times:
            room = partial(self._room, trials, np.inf if drain else times.next_arrival)
            for due in self._waiting.count(trials, heard, response, times, drain, room):
                self._receive(trials, due)
        elif self._waiting:
            for due in self._waiting.exchange(trials, heard, response, times, drain):
                self._receive(trials, due)
        elif self._immediate:
            self.tell(trials, arm, response)
            for follower in self._followers:
                follower.heard(trials, arm, response, trials.enrolled - 1)
        if self.monitor:
            self._look(trials, self.monitor, patient)

    def quiet(self, trials: Trials) -> tuple[Floats, int] | None:
        """The `moves` and `lag` of a `leap` over the next patients, if that is all they need."""
        lag, patients = self.scenario.lag, self.scenario.patients
        alone = self._counts_late and not (self.monitor or self.rule.is_plugin())
        if trials.enrolled or not (alone and self._allocation.unchanged):
            return None
        lag = lag if lag and self.rule.adaptive else 0
        if lag > _LONGEST_LAG or not (update := self.rule.linear_update()):
            return None
        moves = update.moves()
        if moves is not None and lag:
            moves = np.vstack([np.eye(1, 5).repeat(lag, axis=0), moves])[:patients]
        return None if moves is None else (moves, lag)

    def _count_late(self, trials: Trials, arm: Array, response: Array) -> None:
        """Count in bytes, which is quicker, and add them up before they overflow."""
        recent = trials[_RECENT]
        count_in_bytes(recent, arm, response)
        if trials.enrolled % 127 == 0 or trials.enrolled == self.scenario.patients:
            trials.assigned += recent[0]
            self.final(trials).total[:] += recent[1]
            recent[:] = 0

    def _room(self, trials: Trials, until: Floats | float) -> Floats:
        """How many of the responses before that time surely bring no look; empty for all."""
        if not self.monitor or self._clock == "patients":
            return np.empty(0)
        if self._clock == "time":  # a gap more is well clear of any rounding
            gone = self._calendar(np.minimum(until, 1e100) + 1)
            return np.where(self.monitor.to_go(trials, gone) > 0, np.inf, 0.0)
        return self.monitor.to_go(trials, self._reading(trials)) - 1

    def _reading(self, trials: Trials) -> Any:
        """On the clock of responses, or of events."""
        by_events = self._clock == "events"
        return self._outcome.events(trials.known).sum(axis=0) if by_events else trials.heard

    def _receive(self, trials: Trials, due: Due) -> None:
        """Tell of a response, between the looks that come before it and those that it brings."""
        arm, response, _, listed, _ = due
        monitor = self.monitor
        if monitor and self._clock == "time":
            self._pass_time(trials, monitor, due.time())
        if self._marks_lost:
            missing = np.isnan(response) & (arm >= 0)
            count(trials[LOST], arm | -(~missing).view(np.int8))
            arm, listed = arm | -missing.view(np.int8), None
            response = np.nan_to_num(response).astype(self._outcome.kind)
        self.tell(trials, arm, response, listed)
        for follower in self._followers:
            follower.heard(trials, arm, response, due.who())
        if not monitor or self._clock in ("patients", "time"):
            return
        reading = self._reading(trials)
        if not isinstance(reading, int) or monitor.is_point(reading):

            def when(columns: Array, point: float) -> Floats:
                return self._calendar(np.broadcast_to(due.time(), trials.size)[columns])

            monitor.reach(trials, reading, when)

    def _pass_time(self, trials: Trials, monitor: Monitor, until: Floats | float) -> None:
        monitor.reach(trials, self._calendar(until).round(9), lambda _, time: time, passed=True)

    def _calendar(self, gaps: Floats | float) -> Floats:
        timeline, drawn = self.scenario.timeline, self.scenario.lag is None
        return np.asarray(gaps / timeline.pace if drawn else timeline.mean_arrival(gaps))

    def _look(self, trials: Trials, monitor: Monitor, patient: Patient) -> None:
        """Hold the looks that are left before the next patient, or the last."""
        enrolled, (_, lost, times, _) = trials.enrolled, patient
        times = times or Times(enrolled + self._wait, enrolled + 1.0, float(enrolled))  # type: ignore[arg-type]
        arrival = times.next_arrival if times.arrival is None else times.arrival
        latest = times.known
        if self.scenario.lag is None:
            latest = trials[_LATEST]
            np.maximum(
                latest,
                times.known if lost is None else np.where(lost, arrival, times.known),
                out=latest,
            )
        if enrolled == self.scenario.patients:
            monitor.end(trials, self._calendar(latest)[()])
        elif self._clock == "time":
            self._pass_time(trials, monitor, times.next_arrival)
        elif self._clock == "patients":
            monitor.after_patient(trials, self._calendar(arrival)[()])
        if self._platform:
            now, following = self._calendar(arrival), self._calendar(times.next_arrival)
            if len(idle := self._platform.advance(trials, now, following)):
                self._follow_up(trials, idle)
                idle = idle[~trials[DECISION_STATE].over[idle]]
                monitor.end(
                    trials, np.broadcast_to(self._calendar(latest), trials.size)[idle], idle
                )

    def _follow_up(self, trials: Trials, columns: Array) -> None:
        """Hold the looks that pending responses bring, in trials that have no room left."""
        if self._waiting and self._clock != "patients":
            some = trials.take(columns)
            for due in self._waiting.rest(some):
                self._receive(some, due)
            trials[DECISION_STATE].put(columns, some[DECISION_STATE])
            trials[LIVES].put(columns, some[LIVES])

    def tell(
        self, trials: Trials, arm: Array, response: Array, listed: Array | None = None
    ) -> None:
        """Make one response a trial known, or none where `arm` is −1."""
        if self._keeps_known:
            self._outcome.add(trials.known, arm, response, trials.assigned)
        if isinstance(trials.heard, int):
            trials.heard += 1
        else:
            trials.reporting = (
                np.flatnonzero(arm >= 0).astype(np.uint32) if listed is None else listed
            )
            count_listed(trials.heard, trials.reporting)
        self.rule.observe(trials, arm, response)

    def enrolled(self, trials: Trials) -> Array:
        """(size,): the patients of trials that have just ended."""
        return np.full(trials.size, trials.enrolled)

    def final(self, trials: Trials) -> Counts:
        """The counts once every response that will come has come."""
        return trials.known if self._immediate else trials[_FINAL]

    def data(self, trials: Trials, columns: Array | None, now: Floats | float, final: bool) -> Data:
        """What is known in some trials, or all; or if `final`, what will be."""
        data = Data(
            self.final(trials) if final else trials.known,
            trials.assigned,
            trials[DECISION_STATE].open,
            trials.get(NUMBER),
            trials.get(LOST),
            complete=final or self._immediate,
            record=trials.get(RECORD),
            design=self._design,
        )
        if final and data.lost is not None:
            data.lost = data.assigned - data.counts.responses
        for follower in self._followers:
            follower.show(trials, data, final)
        return data if columns is None else data.take(columns)
