"""Holding a look. Every engine, and both drivers, come here for it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.allocation import Allocation
from ptw.engines.observers import HeldLook, Recorder
from ptw.engines.suspension import follow_suspensions, start_suspending
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.model_data import ModelData
from ptw.parts.promotion import CONTROL
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.contract import Stopping
from ptw.stopping.look import DECISION_STATE, DecisionState, Look


class DueLook(NamedTuple):
    """A look whose time has come in some trials of a batch."""

    trials: Trials
    #: Which trials hold it; None for all.
    columns: Array | None
    #: From 0. The end of the trial comes after every scheduled look.
    number: int
    #: One for all these trials, or one for each.
    time: Floats | float

    def without(self, left_out: Array) -> "DueLook":
        """Return the look for all its trials but those that a mask (size,) of the batch marks."""
        columns = np.arange(self.trials.size) if self.columns is None else self.columns
        kept = ~left_out[columns]
        if kept.all():
            return self
        time = self.time[kept] if isinstance(self.time, np.ndarray) else self.time
        return self._replace(columns=columns[kept], time=time)


#: It gives the data that a look sees, or if the flag is set, those once all responses are in.
DataAtLook = Callable[[DueLook, bool], Data]
#: It makes a look's decisions: usually the stopping rule's own `judge`.
Judge = Callable[[Look], None]


class Monitor:
    """The monitor shows each look's data to the judge, and acts on what is decided."""

    def __init__(
        self, scenario: Scenario, stopping: Stopping, allocation: Allocation, data_at: DataAtLook,
        judge: Judge | None, recorders: Sequence[Recorder] = (),
    ) -> None:  # fmt: skip
        """With no `judge`, the looks only update the allocation."""
        self._scenario = scenario
        self._stopping = stopping
        self._allocation = allocation
        self._data_at = data_at
        self._judge = judge
        self._recorders = recorders
        self._wants_readings = any(recorder.wants_readings for recorder in recorders)
        self._reversible = stopping.reversible
        self.schedule = stopping.schedule

    def start(self, trials: Trials) -> None:
        stopping = self._stopping
        state = stopping.new_state(self._scenario.arms, trials.size)
        trials[DECISION_STATE] = state
        if stopping.closes_arms:
            trials.open = state.open
        if state.suspended is not None:
            start_suspending(trials, state)
        if state.control is not None:
            trials[CONTROL] = state.control

    def hold_look(self, due: DueLook, now: DueLook | None = None) -> None:
        """Decide on what is known, tell the recorders, and update the allocation.

        Under a lag, `due` has a copy of the trials as they stood, and `now` the trials themselves.
        """
        now = now or due
        trials, columns = now.trials, now.columns
        if columns is not None and not len(columns):
            return
        whole_batch = trials[DECISION_STATE]
        state = whole_batch if columns is None else whole_batch.take(columns)
        before = state.map(np.copy) if self._recorders else state
        with nullcontext(state) if now is due else _as_it_stood(due.trials, state) as judged:
            look = self._look(due, now, judged)
            if self._judge:
                self._decide(look, self._judge)
        if look.last:
            state.over[:] = True
        if columns is not None:
            whole_batch.put(columns, state)
        if state.suspended is not None:
            follow_suspensions(trials, whole_batch)
        for recorder in self._recorders:
            recorder.on_look(HeldLook(trials, columns, look, before, due.time))
            if now is not due:
                recorder.catch_up(due.trials)
        if self._allocation.at_looks and not look.last:
            self._update_allocation(due, now, look)

    def _look(self, due: DueLook, now: DueLook, state: DecisionState) -> Look:
        def data_at(followed_up: bool) -> Data:
            data = self._data_at(now if followed_up else due, followed_up)
            data.open = state.open
            return data

        def probabilities(some: Array) -> Floats:
            return self._allocation.at_look(*_of_trials(due, data.of(endpoint), some))

        endpoint = self._scenario.rule_endpoint
        last = due.number == len(self.schedule)
        data = data_at(last)
        followed_up = cache(partial(data_at, True)) if self._reversible and not last else None
        comparisons = self._scenario.comparisons
        look = Look(data, state, comparisons, due.number, last, followed_up, probabilities)
        look.overrun = now.trials.enrolled - due.trials.enrolled
        look.allowed = self._stopping.actions
        look.names = self._stopping.names
        if self._wants_readings:
            look.readings = []
        return look

    def _decide(self, look: Look, judge: Judge) -> None:
        if self.schedule.clock != "time":
            judge(look)
            return
        with look.passing_over(look.data.assigned.sum(axis=0) == 0):  # no patient has come yet
            judge(look)

    def _update_allocation(self, due: DueLook, now: DueLook, look: Look) -> None:
        going_on = np.flatnonzero(~look.decision_state.over)
        if len(going_on) and now.trials.enrolled < self._scenario.patients:
            columns = going_on if now.columns is None else now.columns[going_on]
            data = look.data.of(self._scenario.rule_endpoint)
            self._allocation.update(
                now.trials, columns, due.number, *_of_trials(due, data, going_on)
            )


@contextmanager
def _as_it_stood(copy: Trials, state: DecisionState) -> Iterator[DecisionState]:
    """Yield the state of a look's copy of the trials, and then write its decisions into `state`.

    The copy takes in what earlier looks have since decided. An arm that has since opened is not
    judged, and stays open.
    """
    judged = copy[DECISION_STATE]
    everyone = np.arange(copy.size)
    opened_since = judged.waiting & ~state.waiting
    judged.put(everyone, state)
    judged.waiting[:] |= opened_since
    judged.open[:] &= ~opened_since
    yield judged
    if judged.suspended is not None:
        follow_suspensions(copy, judged)
    judged.waiting[:] &= ~opened_since
    judged.open[:] |= opened_since
    state.put(everyone, judged)


def _of_trials(
    due: DueLook, data: Data, some: Array
) -> tuple[Trials, Array, Counts, Array, ModelData | None]:
    """Return what the allocation needs of some of a look's trials."""
    columns = some if due.columns is None else due.columns[some]
    modelled = data.modelled.take(some) if data.modelled else None
    return due.trials, columns, data.counts.take(some), data.open.take(some, axis=1), modelled
