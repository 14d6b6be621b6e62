"""Holding each look when its time comes, and keeping account of what happens there."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.allocation import Allocation
from ptw.numerics.look_values import LookValues
from ptw.numerics.moments import Looks, Summary
from ptw.parts.data import Data
from ptw.parts.trials import NUMBER, WEIGHT, Merging, Slot, Trials
from ptw.scenario.model import Scenario
from ptw.stopping.contract import Stopping
from ptw.stopping.look import DECISION_STATE, DecisionState, Look, Reading, StopReason

#: (size,): the interim looks held, where trials do not all hold them together.
_HELD = Slot[Array]("looks held", Merging.STATE)

#: The data of some trials, or all: as known at a calendar time, or with the pending responses.
View = Callable[[Trials, Array | None, Floats | float, bool], Data]
#: By metric and treatment.
_Rows = dict[tuple[str, str], Array]


class Monitor:
    def __init__(
        self, scenario: Scenario, stopping: Stopping, allocation: Allocation, view: View,
        looks: Looks | None, judged: bool,
    ) -> None:  # fmt: skip
        """If not `judged`, the looks only update the allocation."""
        self._scenario, self._stopping, self._allocation = scenario, stopping, allocation
        self._view, self._judged, self._schedule = view, judged, stopping.schedule
        self._log = None if self._schedule.continuous else looks
        self.clock, self.judge = self._schedule.clock, stopping.judge
        self._points = np.append(self._schedule.points, np.inf)
        #: If a list, each look adds its number and what was read there, with every figure in full.
        self.readings: list[tuple[int, list[Reading]]] | None = None
        #: Told of each look: its trials, the arms that were in the running, and its time.
        self.looked: Callable[[Trials, Array | None, Array, Floats | float], None] | None = None

    def start(self, trials: Trials) -> None:
        stopping = self._stopping
        decision_state = DecisionState.start(
            self._scenario.arms, trials.size, len(stopping.names), stopping.memory
        )
        trials[DECISION_STATE] = decision_state
        if stopping.closes_arms:
            trials.open = decision_state.open
        if self.clock != "patients":
            trials[_HELD] = np.zeros(trials.size, np.int32)

    def after_patient(self, trials: Trials, now: Floats | float) -> None:
        """On the patients' clock."""
        number = int(self._points.searchsorted(trials.enrolled))
        if self._points[number] == trials.enrolled:
            self._look(trials, None if self._schedule.continuous else _running(trials), number, now)

    def reach(
        self, trials: Trials, reading: Array | float,
        when: Callable[[Array, float], Floats | float], *, passed: bool = False,
    ) -> None:  # fmt: skip
        """On another clock: hold the looks that the `reading` has reached, or else `passed`.

        `when` gives the calendar time at which some trials reached a point.
        """
        held, over = trials[_HELD], trials[DECISION_STATE].over
        while True:
            points = self._points[held]
            due = np.flatnonzero(((points < reading) if passed else (points <= reading)) & ~over)
            if not len(due):
                return
            number = int(held[due].min())
            due = due[held[due] == number]
            held[due] += 1
            self._look(trials, due, number, when(due, self._points[number]), own_times=True)

    def to_go(self, trials: Trials, reading: Array) -> Floats:
        """How far each trial's next look is beyond its `reading`."""
        return np.where(
            trials[DECISION_STATE].over, np.inf, self._points.take(trials[_HELD]) - reading
        )

    def is_point(self, reading: int) -> bool:
        return bool(self._points[self._points.searchsorted(reading)] == reading)

    def end(self, trials: Trials, now: Floats | float, columns: Array | None = None) -> None:
        """The last look, for all trials or for some, which have the times `now`."""
        running = _running(trials) if columns is None else columns
        self._look(trials, running, len(self._schedule), now, own_times=columns is not None)

    def _look(
        self, trials: Trials, columns: Array | None, number: int, now: Floats | float,
        *, own_times: bool = False,
    ) -> None:  # fmt: skip
        """`now` is for the whole batch, unless the `columns` have their `own_times`."""
        if columns is not None and not len(columns):
            return
        if columns is not None and isinstance(now, np.ndarray) and not own_times:
            now = now[columns]
        last, whole = number == len(self._schedule), trials[DECISION_STATE]
        decision_state = whole if columns is None else whole.take(columns)

        def view(followed_up: bool) -> Data:
            data = self._view(trials, columns, now, followed_up)
            data.open = decision_state.open
            return data

        def shares(some: Array) -> Floats:
            own = some if columns is None else columns[some]
            return self._allocation.afresh(
                trials, own, data.counts.take(some), decision_state.open.take(some, 1)
            )

        data, first = view(last), self._scenario.treatments.first
        later = cache(partial(view, True)) if self._stopping.reversible and not last else None
        look = Look(data, decision_state, first, number, last, later, shares)
        look.allowed = self._stopping.actions
        if self.readings is not None:
            look.readings = []
            self.readings.append((number, look.readings))
        before = decision_state.map(np.copy) if self._log is not None else None
        if self.looked:
            self.looked(trials, columns, decision_state.open & ~decision_state.over, now)
        if self._judged:
            self.judge(look)
        if last:
            decision_state.over[:] = True
        if columns is not None:
            whole.put(columns, decision_state)
        if isinstance(self._log, LookValues) and before:
            numbers = trials[NUMBER] if columns is None else trials[NUMBER][columns]
            self._log.add(number, numbers, decision_state.over, *self._tallies(look, before, now))
        elif self._log is not None and before:
            weights = trials.get(WEIGHT)
            weights = (
                np.ones(data.size)
                if weights is None
                else weights
                if columns is None
                else weights[columns]
            )
            self._log.merge(self._account(look, before, weights, now))
        if self._allocation.at_looks and trials.enrolled < self._scenario.patients:
            some = np.flatnonzero(~decision_state.over)
            if len(some):
                own = some if columns is None else columns[some]
                self._allocation.update(
                    trials, own, data.counts.take(some), decision_state.open.take(some, 1)
                )

    def _account(
        self, look: Look, before: DecisionState, weights: Floats, now: Floats | float
    ) -> Looks:
        (events, values), means = self._tallies(look, before, now), Summary()
        for key, each in values.items():
            means.add(*key, each, weights)
        happened = {
            (look.number, *key): float(weights[where].sum()) for key, where in events.items()
        }
        return Looks(happened, {look.number: means})

    def _tallies(
        self, look: Look, before: DecisionState, now: Floats | float
    ) -> tuple[_Rows, _Rows]:
        """What happened in each trial, and the values whose means are kept."""
        after, stopping, names = look.decision_state, self._stopping, self._scenario.names
        events: _Rows = {("reached", ""): ~before.over}
        ending = after.ending(look.last)
        for way in sorted(stopping.stop_reasons()):
            events[way.metric, ""] = ending == way
        if look.last:
            events["undecided", ""] = ending == StopReason.UNDECIDED
        left, graduated = before.open & ~after.open, after.graduated & ~before.graduated
        for metric, action, rows in (
            ("dropped", "drop", left & ~graduated),
            ("graduated", "graduate", graduated),
        ):
            for arm in range(look.first, len(names)) if action in stopping.actions else ():
                events[metric, names[arm]] = rows[arm]
        assigned = look.data.assigned
        enrolled = assigned.sum(axis=0)
        means: _Rows = {("patients", ""): enrolled, ("time", ""): np.atleast_1d(now)}
        for name, patients in zip(names, assigned, strict=True):
            means["allocation", name] = patients / np.maximum(enrolled, 1)
        for (metric, whose), bounds in look.bounds.items():
            means[metric, "" if whose is None else names[whose]] = bounds
        return events, means


def _running(trials: Trials) -> Array | None:
    """None for all."""
    over = trials[DECISION_STATE].over
    return np.flatnonzero(~over) if over.any() else None
