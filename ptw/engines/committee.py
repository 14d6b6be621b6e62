"""Judging the looks of one real trial, with every quantity in full."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.data import Data, Design
from ptw.parts.record import Record
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import Action, DecisionState, Look, Reading

#: It gives the allocation (arms, 1) that the data would bring, with these arms open (arms, 1).
Probabilities = Callable[[Array], Floats]


@dataclass(frozen=True)
class SingleLook:
    """One look at one trial."""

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

    def act(self, then: Action, holds: Array, scores: Floats, judged: Array | None = None) -> Array:
        return np.zeros(holds.shape, bool)


def _going_on(before: DecisionState, after: DecisionState) -> DecisionState:
    """Return the state with which a trial goes on past a stop.

    Arms leave as was decided, unless that leaves too few. None is suspended.
    """
    arms = after if after.open.sum() > 1 else before
    return replace(
        before,
        open=arms.open,
        memory=after.memory,
        stage_ended=after.stage_ended,
        control=arms.control,
        reference=arms.reference,
        suspended=None if before.suspended is None else np.zeros_like(before.suspended),
    )


def _identity(reading: Reading) -> tuple[object, ...]:
    return reading.quantity, reading.then, reading.above, reading.scope


class Committee:
    """The committee is a real trial's judge. It keeps each look, and follows the trial past a stop.

    The batch has a column for each state that the rule may be in. They differ in nothing that a
    look sees, so the first is judged for all.
    """

    def __init__(self, scenario: Scenario, record: Record, design: Design, number: int) -> None:
        """What a look samples is drawn as in the simulated trial of that `number`."""
        self._scenario = scenario
        self._record = record
        self._design = design
        self._number = np.array([number])
        self.looks: list[SingleLook] = []
        #: By look: the decisions with which the trial went on.
        self.applied: dict[int, DecisionState] = {}
        #: For times to an event, the last look waits for every patient and event in the data.
        self.postpones_end = scenario.censored
        #: When the plan's end came, if it has and was postponed.
        self.end_due: float | None = None

    def judge(self, look: Look) -> None:
        stopping, everyone = self._scenario.stopping, np.arange(look.data.size)
        if look.last and self.postpones_end:
            assert look.data.now is not None
            self.end_due = float(look.data.now[0])
            return
        if stopping is None or look.decision_state.over[0]:
            return

        def probabilities(open: Array) -> Floats:
            assert look.shares is not None
            look.decision_state.open[:] = open
            return np.asarray(look.shares(everyone).mean(axis=1, keepdims=True))

        before = look.decision_state.take(everyone[:1])
        after, data = before.map(np.copy), self.of_the_trial(look.data)
        readings = self._read(Look, data, after, look.number, probabilities)
        unreached = []
        if (after.over if look.last else after.stops_enrolling())[0] and readings:
            reached = {_identity(one) for one in readings}
            every = self.glance(self.of_the_trial(data), before, look.number, probabilities)
            unreached = [one for one in every if _identity(one) not in reached]
        enrolled = data.assigned.sum() + look.overrun
        overruled = bool(after.stops_enrolling()[0] and enrolled < len(self._record.arm))
        if stopping.schedule.continuous:
            self.looks.clear()
        self.looks.append(
            SingleLook(look.number, look.last, data, readings, unreached, before, after, overruled)
        )
        if overruled and not stopping.schedule.continuous:
            after = _going_on(before, after)
        self.applied[look.number] = after
        look.decision_state.put(everyone, after)

    def of_the_trial(self, data: Data) -> Data:
        """Return the first column's data, with the patients as the file has them."""
        record = self._record
        if data.record and data.record.cell is not None:
            record = replace(record, cell=data.record.cell[: len(record.arm), :1])
        first = data.take(np.zeros(1, np.intp))
        return replace(
            first, numbers=self._number, record=record, columns=None, design=self._design
        )

    def glance(
        self, data: Data, state: DecisionState, number: int, probabilities: Probabilities,
        extra: bool = False,
    ) -> list[Reading]:  # fmt: skip
        """Return what a look would read, with nothing decided."""
        return self._read(_Glance, data, state.map(np.copy), number, probabilities, extra)

    def _read(
        self, kind: type[Look], data: Data, state: DecisionState, number: int,
        probabilities: Probabilities, extra: bool = False,
    ) -> list[Reading]:  # fmt: skip
        stopping = self._scenario.stopping
        assert stopping is not None
        last = number == len(stopping.schedule)
        comparisons = self._scenario.comparisons
        data.open = state.open
        look = kind(
            data, state, comparisons, number, last, None, lambda _: probabilities(state.open)
        )
        readings: list[Reading] = []
        look.readings = readings
        look.allowed = stopping.actions
        look.extra = extra
        stopping.judge(look)
        return readings
