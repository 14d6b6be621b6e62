"""A look at some trials, and what a stopping rule can decide there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.ties import eased
from ptw.parts.bundle import Bundle
from ptw.parts.data import Data
from ptw.parts.trials import Merging, Slot

#: `select` ends the trial with a winner, like `success`, but declares no difference.
Action = Literal[
    "success", "graduate", "drop", "harm", "equivalence", "futility", "note", "select"
]  # fmt: skip
#: (arms, size), or (arms − 1, size) without the control.
Measure = Callable[[Data], Floats]


class StopReason(IntEnum):
    """How a trial ended."""

    UNDECIDED = 0
    SUCCESS = 1
    FUTILITY = 2
    HARM = 3
    EQUIVALENCE = 4
    #: A trial that has a graduate, but would otherwise be futile or undecided. See `ending`.
    GRADUATE = 5

    @property
    def metric(self) -> str:
        """The name of the probability of ending so."""
        if self is StopReason.UNDECIDED:
            return "undecided"
        return (
            "ended_with_graduate" if self is StopReason.GRADUATE else f"stopped_{self.name.lower()}"
        )


@dataclass(frozen=True)
class DecisionState(Bundle):
    """What has been decided in each trial."""

    #: (size,): its `StopReason`, whether it is over, and whether pending responses undid a success.
    stop_reason: Array
    over: Array
    reversed: Array
    #: (arms, size): yet to open.
    waiting: Array
    #: (arms, size): still open; declared better, or worse; left as a success.
    open: Array
    better: Array
    worse: Array
    graduated: Array
    #: (arms, size): the highest wins, unless all are −∞.
    scores: Floats
    #: (names, arms, size): where a decision of each name has held.
    noted: Array
    #: (rows, size): the stopping rule's own.
    memory: Floats

    @staticmethod
    def start(arms: int, size: int, names: int = 0, memory: int = 0) -> DecisionState:
        return DecisionState(
            np.zeros(size, np.int8),
            np.zeros(size, bool),
            np.zeros(size, bool),
            np.zeros((arms, size), bool),
            np.ones((arms, size), bool),
            np.zeros((arms, size), bool),
            np.zeros((arms, size), bool),
            np.zeros((arms, size), bool),
            np.full((arms, size), -np.inf),
            np.zeros((names, arms, size), bool),
            np.zeros((memory, size)),
        )

    def ending(self, last: bool = True) -> Array:
        """Return how each trial has ended, as that is reported: a graduate is no failure."""
        if not self.graduated.any():
            return self.stop_reason
        no_winner = (self.stop_reason == StopReason.FUTILITY) | (
            (self.stop_reason == StopReason.UNDECIDED) & last
        )
        return np.where(
            no_winner & self.graduated.any(axis=0), np.int8(StopReason.GRADUATE), self.stop_reason
        )


DECISION_STATE = Slot[DecisionState]("standing", Merging.STATE)


class Reading(NamedTuple):
    """A quantity beside its bound, for a monitoring committee. Arrays are (arms, size)."""

    #: The quantity in words, and the action.
    quantity: str
    then: Action
    #: NaN for an arm that it does not apply to.
    values: Floats
    bounds: Floats
    above: bool
    holds: Array
    #: Where the quantity is sampled.
    errors: Floats | None
    #: The arms that it applies to, even where it is undefined.
    concerned: Array


@dataclass
class Look:
    data: Data
    decision_state: DecisionState
    #: The first arm that is a treatment: 0 if there is no control.
    first: int
    #: From 0. The end of the trial comes after every scheduled look.
    number: int
    last: bool
    #: The data with the pending responses, if there may be any.
    followed_up: Callable[[], Data] | None = None
    #: The allocation probabilities (arms, columns) that these data give.
    shares: Callable[[Array], Floats] | None = None
    #: If a list, every quantity is computed in full, and added to it.
    readings: list[Reading] | None = None
    #: Each bound that was used, by its metric and arm (None for all), for looks.csv.
    bounds: dict[tuple[str, int | None], Floats] = field(default_factory=dict)
    #: What the rule said that it may do, where it must be held to that.
    allowed: tuple[Action, ...] | None = None
    #: Whether it is an interim look beyond the schedule, after the last one there, `number`.
    extra: bool = False
    #: (size,): the trials that a measure is asked about. It may skip the others.
    wanted: Array = field(init=False)
    #: A measure that is sampled leaves its errors here.
    errors: Floats | None = field(default=None, init=False)

    def decide(
        self,
        then: Action,
        measure: Measure,
        *,
        above: Floats | float | None = None,
        below: Floats | float | None = None,
        quantity: str = "the statistic",
        name: int | None = None,
    ) -> None:
        """Do `then` for each open arm whose measure is at least `above`, or at most `below`.

        After arms leave, the measure is taken again. `name` is a place in `DecisionState.noted`.
        """
        if self.allowed is not None and then not in self.allowed:
            raise ValueError(f"{then!r} is not among the rule's actions; add it there")
        sign, bound = (1, above) if below is None else (-1, below)
        if bound is None or not (above is None or below is None):
            raise ValueError("give decide one bound, as above= or below=")
        bound = self._all_arms(bound) if np.ndim(bound) == 2 else bound
        self.wanted, bar = ~self.decision_state.over, eased(bound, sign)
        while self.wanted.any():
            self.errors = None
            values = self._all_arms(measured := measure(self.data))
            passed = (values >= bar if sign > 0 else values <= bar) & self.wanted
            if self.readings is not None:
                arms = self._eligible(then)
                arms[: len(values) - len(measured)] = False
                shown, bounds = np.where(arms, values, np.nan), np.broadcast_to(bound, arms.shape)
                self.readings.append(
                    Reading(
                        quantity, then, shown, bounds, sign > 0, passed & arms, self.errors, arms
                    )
                )
            if not passed.any():
                return
            if then == "drop" and not self.first and self.followed_up:
                leaving = passed & self.decision_state.open  # if one arm stays, this is its success
                self.wanted = leaving.any(axis=0) & (
                    (self.decision_state.open ^ leaving).sum(0) == 1
                )
                still = sign * self._all_arms(measure(self.followed_up())) >= sign * bar
                self.decision_state.reversed[:] |= self.wanted & (leaving & ~still).any(axis=0)
            running, still = ~self.decision_state.over, None
            if then in ("success", "select", "graduate") and self.followed_up:
                self.wanted = np.asarray((passed & self._eligible(then)).any(axis=0))
                still = sign * self._all_arms(measure(self.followed_up())) >= sign * bar
            holds = self.act(then, passed, values if sign > 0 else -values)
            if name is not None:
                self.decision_state.noted[name] |= holds
            if still is not None:
                stopped = running & self.decision_state.over
                self.decision_state.reversed[:] |= stopped & ~(holds & still).any(axis=0)
            self.wanted = (
                holds.any(axis=0) & ~self.decision_state.over & (then in ("drop", "graduate"))
            )

    def _all_arms(self, values: Floats | float) -> Floats:
        values, (arms, size) = np.asarray(values, np.float64), self.decision_state.open.shape
        if values.shape not in ((rows, n) for rows in (arms, arms - self.first) for n in (size, 1)):
            raise ValueError(
                f"a measure has shape {values.shape}; return (arms, data.size), or the same "
                "without the control"
            )
        if len(values) == arms:
            return values
        return np.vstack([np.full((1, values.shape[1]), np.nan), values])

    def _eligible(self, then: Action) -> Array:
        eligible: Array = self.decision_state.open & ~self.decision_state.over
        if then not in ("success", "select", "note"):
            eligible[: self.first] = False
        return eligible

    def act(self, then: Action, holds: Array, scores: Floats) -> Array:
        """Do `then` where it `holds` (arms, size), and give the arms to which it applied."""
        decision_state, first, eligible = self.decision_state, self.first, self._eligible(then)
        holds = holds & eligible
        if then == "futility":
            holds &= (holds == eligible).all(axis=0)
        some = np.asarray(holds.any(axis=0))
        if then in ("success", "select"):
            np.copyto(decision_state.scores, np.where(holds, scores, -np.inf), where=some)
        if then == "success" and first:  # the control's win is the treatments' harm
            decision_state.worse[1:] |= decision_state.open[1:] & holds[0] & ~holds[1:].any(axis=0)
        if then in ("success", "graduate"):
            decision_state.better[first:] |= holds[first:]
        if then == "harm":
            decision_state.worse[:] |= holds
        if then == "graduate":
            decision_state.graduated[:] |= holds
            np.copyto(decision_state.scores, scores, where=holds)
        if then in ("drop", "graduate"):
            self._leave(holds, some, graduating=then == "graduate")
        elif then != "note":
            self._end(some, StopReason.SUCCESS if then == "select" else StopReason[then.upper()])
        return holds

    def _leave(self, holds: Array, some: Array, *, graduating: bool) -> None:
        decision_state = self.decision_state
        decision_state.open[:] &= ~holds
        left = (decision_state.open | (decision_state.waiting & (not self.last))).sum(axis=0)
        if not (graduating or self.first):
            self.act("success", decision_state.open & some & (left == 1), np.zeros(holds.shape))
        self._end(
            some & (left < 2) & ~decision_state.over,
            StopReason.SUCCESS if graduating else StopReason.FUTILITY,
        )

    def _end(self, trials: Array, reason: StopReason) -> None:
        self.decision_state.stop_reason[trials], self.decision_state.over[trials] = reason, True
