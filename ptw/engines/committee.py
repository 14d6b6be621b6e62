"""Judging the looks of one real trial, with every quantity in full."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.logged_looks import LoggedLook, LoggedLooks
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
    #: Whether the design ended the trial here, but it went on.
    overruled: bool
    #: With a log: its entry, and what was done if that is not what the design advised, `after`.
    logged: LoggedLook | None = None
    done: DecisionState | None = None

    @property
    def followed(self) -> DecisionState:
        """The decisions that the log says were followed, or with no log the design's."""
        return self.after if self.done is None else self.done

    @property
    def overruled_decisions(self) -> tuple[str, ...]:
        """The names, or the actions, of the decisions that the log says were not followed."""
        return self.logged.overruled if self.logged else ()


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


def _differ(one: DecisionState, other: DecisionState) -> bool:
    pairs = zip(one.arrays(), other.arrays(), strict=True)
    return not all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs)


def _identity(reading: Reading) -> tuple[object, ...]:
    return reading.quantity, reading.then, reading.above, reading.scope


class Committee:
    """The committee is a real trial's judge. It keeps each look, and follows the trial past a stop.

    The batch has a column for each state that the rule may be in. They differ in nothing that a
    look sees, so the first is judged for all.
    """

    def __init__(
        self, scenario: Scenario, record: Record, design: Design, number: int,
        log: LoggedLooks | None = None,
    ) -> None:  # fmt: skip
        """What a look samples is drawn as in the simulated trial of that `number`."""
        self._scenario = scenario
        self._record = record
        self._log = log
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
        data = self.of_the_trial(look.data)
        if self._log is not None:
            held = self._as_logged(self._log, look, data, before, probabilities)
            self.looks.append(held)
            self.applied[look.number] = held.followed
            look.decision_state.put(everyone, held.followed)
            return
        after, readings, unreached = self._advice(look, data, before, probabilities)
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

    def _advice(
        self, look: Look, data: Data, before: DecisionState, probabilities: Probabilities
    ) -> tuple[DecisionState, list[Reading], list[Reading]]:
        """Return what the design decides, the quantities that it read, and those it did not."""
        after = before.map(np.copy)
        readings = self._read(Look, data, after, look.number, probabilities)
        unreached = []
        if (after.over if look.last else after.stops_enrolling())[0] and readings:
            reached = {_identity(one) for one in readings}
            every = self.glance(self.of_the_trial(data), before, look.number, probabilities)
            unreached = [one for one in every if _identity(one) not in reached]
        return after, readings, unreached

    def _as_logged(
        self, log: LoggedLooks, look: Look, data: Data, before: DecisionState,
        probabilities: Probabilities,
    ) -> SingleLook:  # fmt: skip
        """Return a look as the log has it. Only what the log lacks is computed."""
        logged = log.final if look.last else log.interims[look.number]
        assert logged is not None
        minutes = logged.minutes
        if minutes and minutes.has_figures:
            after = before.map(np.copy)
            minutes.recall(after)
            readings, unreached = minutes.readings()
        else:
            after, readings, unreached = self._advice(look, data, before, probabilities)
        memory = after.memory
        done = after
        if minutes:
            after = replace(minutes.advised(before), memory=memory)
            done = replace(minutes.done(before), memory=memory)
        elif logged.overruled:
            done = before.map(np.copy)
            own = self.of_the_trial(data)
            self._read(Look, own, done, look.number, probabilities, overruled=logged.overruled)
            if "harm" in logged.overruled:  # a test declares harm before it acts on it
                done.worse[:] = before.worse
        data.open = done.open
        went_on = bool(after.stops_enrolling()[0] and not done.stops_enrolling()[0])
        return SingleLook(
            look.number, look.last, data, readings, unreached, before, after, went_on, logged,
            done if _differ(after, done) else None,
        )  # fmt: skip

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
        probabilities: Probabilities, extra: bool = False, overruled: tuple[str, ...] = (),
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
        look.overruled = overruled
        look.names = stopping.names
        stopping.judge(look)
        return readings
