"""Taking a design through a real trial as it went: each patient, each response and each look."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.course import LOST
from ptw.engines.early import table_of
from ptw.engines.grouping import GROUPS
from ptw.engines.recorded import Chronicle, RealCourse, RealExposure, RealRerunning
from ptw.engines.replay import enrol_states, shares_for, start_states
from ptw.parts.data import Data
from ptw.parts.record import RECORD, Patient, Record, Times
from ptw.parts.trials import NUMBER, WEIGHT, Trials
from ptw.scenario.model import Scenario
from ptw.stopping.look import DECISION_STATE, Action, DecisionState, Look, Reading, StopReason

#: With an early endpoint, the states are so many imputations, all equally likely.
IMPUTED = 1_000


@dataclass(frozen=True)
class Held:
    """One look at the trial."""

    #: From 0; the end comes after every scheduled look.
    number: int
    last: bool
    data: Data
    readings: list[Reading]
    #: Quantities that no decision came to, since the trial had stopped.
    unreached: list[Reading]
    before: DecisionState
    after: DecisionState
    #: Whether the design ended the trial here, but more patients were enrolled.
    overruled: bool


class _Glance(Look):
    """A look at which every quantity is read, and nothing follows."""

    def act(self, then: Action, holds: Array, scores: Floats) -> Array:
        return np.zeros(holds.shape, bool)


class Replay:
    """A column of `trials` is a state that the design may be in, as in `engines.replay`."""

    def __init__(
        self, scenario: Scenario, record: Record, chronicle: Chronicle, number: int = 0,
        final: bool = False, progress: Callable[[float], None] | None = None,
    ) -> None:  # fmt: skip
        """What a look samples is drawn as in the simulated trial of that `number`.

        If `final`, the trial has ended with these data, whatever was planned.
        """
        self._number = np.array([number])
        self.scenario, self.record, self._chronicle = scenario, record, chronicle
        #: (patients,): whose response is still to come.
        self.pending = np.isinf(chronicle.known)
        stopping = scenario.stopping
        ends = final or not self.pending.any() or bool(stopping and stopping.schedule.continuous)
        course: RealCourse | RealExposure
        if record.entry is None:
            course = RealCourse(scenario, record, chronicle, ends)
        else:
            course = RealExposure(scenario, record)
        self._course, self.design = course, RealRerunning(scenario, record)
        if course.monitor and stopping:
            course.monitor.judge = self._judge
        self.trials = start_states(course)
        if record.early is not None:
            self.trials = self.trials.take(np.zeros(IMPUTED, np.intp))
            self.trials[NUMBER] = np.arange(IMPUTED, dtype=np.uint64)
            self.trials[WEIGHT] = np.full(IMPUTED, 1 / IMPUTED)
        #: For each patient, the arms' probabilities given all that came before.
        self.probabilities: list[Floats] = []
        #: The first patient whose arm had no chance; the replay ends there.
        self.impossible: int | None = None
        self.looks: list[Held] = []
        for patient, arm in enumerate(record.arm[:, 0]):
            trials = self.trials
            shares = shares_for(course, trials, record.levels[patient])
            self.probabilities.append(chances := shares @ trials[WEIGHT])
            on = np.full(trials.size, arm, np.int8)
            # An imputation that was not drawn here may have given any open arm.
            imputed = bool(course.early) and patient >= scenario.design.burn_in
            if chances[arm] <= 0 and not (imputed and (trials.open is None or trials.open[arm, 0])):
                self.impossible = patient
                return
            if not imputed:
                trials[WEIGHT] = trials[WEIGHT] * shares[arm] / chances[arm]
            self.trials = enrol_states(course, trials, on, self._patient)
            if progress:
                progress((patient + 1) / len(record.arm))
        course.close(self.trials, final)

    def _patient(self, index: int, owner: Array) -> Patient:
        if self.record.entry is not None:
            return self.record.patient(index, owner)
        arrivals, known = self._chronicle
        when = (known[index], arrivals[index + 1], arrivals[index])
        times = Times(*(np.full(len(owner), time) for time in when))
        return self.record.patient(index, owner)._replace(times=times)

    @property
    def held_back(self) -> list[int]:
        """The patients whose response is in the data, but by the design's delay not yet known."""
        left = self._course.recorded.left if isinstance(self._course, RealCourse) else []
        return sorted(one for one in left if not self.pending[one])

    @property
    def full(self) -> bool:
        """Whether no treatment will take another patient."""
        scenario, taking = self.scenario, self.trials.open
        if scenario.platform.any and taking is not None:
            taking = taking | self.trials[DECISION_STATE].waiting
            if not taking[scenario.treatments.first :].any():
                return True
        return self.trials.enrolled == scenario.patients

    @property
    def over(self) -> bool:
        decision_state = self.trials.get(DECISION_STATE)
        return bool(decision_state and decision_state.over[0])

    @property
    def going(self) -> bool:
        """Whether the design has not called a halt, but for futility that was overruled."""
        stops = (look for look in self.looks if look.after.stop_reason[0])
        return all(
            look.overruled and look.after.stop_reason[0] == StopReason.FUTILITY for look in stops
        )

    def next_probabilities(self, levels: Array) -> Floats:
        """(2, arms), for a next patient with these levels (covariates, 1); and their errors."""
        trials = self.trials.take(np.arange(self.trials.size))
        if self.record.entry is not None:
            trials.know(self.today().counts.take(np.zeros(trials.size, np.intp)))
        shares = shares_for(self._course, trials, levels)
        errors = shares.std(axis=1) / IMPUTED**0.5 * (self.record.early is not None)
        return np.array([shares @ trials[WEIGHT], errors])

    def _one(self, data: Data) -> Data:
        """The states differ in nothing that a look sees, so the first stands for all."""
        first, record = np.zeros(1, np.intp), self.record
        if data.record and data.record.group is not None:
            record = replace(record, group=data.record.group[: len(record.arm), :1])
        own = data.take(first)
        return replace(own, numbers=self._number, record=record, columns=None, design=self.design)

    def _read(
        self, kind: type[Look], data: Data, decision_state: DecisionState, number: int,
        shares: Callable[[Array], Floats], extra: bool = False,
    ) -> list[Reading]:  # fmt: skip
        """Judge one trial. `shares` gives the allocation for some open arms (arms, 1)."""
        stopping, readings = self.scenario.stopping, list[Reading]()
        assert stopping is not None
        last, first = number == len(stopping.schedule), self.scenario.treatments.first
        data.open = decision_state.open
        look = kind(
            data, decision_state, first, number, last, None, lambda _: shares(decision_state.open)
        )
        look.readings, look.allowed = readings, stopping.actions
        look.extra = extra
        stopping.judge(look)
        return readings

    def _judge(self, look: Look) -> None:
        everyone, stopping = np.arange(look.data.size), self.scenario.stopping
        assert stopping is not None
        if look.decision_state.over[0]:
            return

        def shares(open: Array) -> Floats:
            assert look.shares is not None
            look.decision_state.open[:] = open
            return np.asarray(look.shares(everyone).mean(axis=1, keepdims=True))

        before = look.decision_state.take(everyone[:1])
        after, data = before.map(np.copy), self._one(look.data)
        readings, unreached = self._read(Look, data, after, look.number, shares), []
        if after.over[0] and readings:
            read = {(one.quantity, one.then, one.above) for one in readings}
            every = self._read(_Glance, self._one(data), before.map(np.copy), look.number, shares)
            unreached = [one for one in every if (one.quantity, one.then, one.above) not in read]
        overruled = bool(after.over[0] and data.assigned.sum() < len(self.record.arm))
        if stopping.schedule.continuous:
            self.looks.clear()
        self.looks.append(
            Held(look.number, look.last, data, readings, unreached, before, after, overruled)
        )
        if overruled and not stopping.schedule.continuous:
            left = after.open if after.open.sum() > 1 else before.open
            after = replace(before, open=left, memory=after.memory)
        look.decision_state.put(everyone, after)

    def today(self) -> Data:
        """Every response that the data hold."""
        record, trials = self.record, self.trials
        gone = record.arm[record.lost[:, 0] & ~self.pending, 0]
        decision_state = trials.get(DECISION_STATE)
        data = Data(
            self._course.final(trials),
            trials.assigned,
            decision_state.open if decision_state else np.ones(trials.assigned.shape, bool),
            record=trials.get(RECORD),
            timeline=self.scenario.timeline,
            groups=trials.get(GROUPS),
            controls=self.scenario.controls,
        )
        data = self._one(data)
        if early := self._course.early:
            data.early = table_of(record, self.scenario.arms)
            data.impute = partial(early.imputed, trials.enrolled)
        if record.entry is None:
            data.lost = np.bincount(gone, minlength=self.scenario.arms)[:, None]
        else:
            data.now = record.entry[-1]
            data.counts = data.at_risk()
        return data

    def glance(
        self, number: int, decision_state: DecisionState, extra: bool = False
    ) -> list[Reading]:
        """What a look would read from today's data; if `extra`, one more after look `number`."""
        data, everyone = self.today(), np.arange(self.trials.size)

        def shares(open: Array) -> Floats:
            counts, each = data.counts.take(0 * everyone), open.take(0 * everyone, axis=1)
            if data.early is not None:  # the rule imputes from what it has been told
                counts = self.trials.known
            found = self._course._allocation.afresh(self.trials, everyone, counts, each)
            return np.asarray(found @ self.trials[WEIGHT])[:, None]

        return self._read(_Glance, data, decision_state.map(np.copy), number, shares, extra)

    def states(self, columns: Array) -> Trials:
        """Some states, to go on from, with every loss that the data show."""
        trials = self.trials.take(columns)
        if trials.get(LOST) is not None:
            trials[LOST][:] = self.today().lost
        return trials
