"""A look at some trials, and what a stopping rule can decide there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.ties import bound_with_tolerance
from ptw.parts.bundle import Bundle
from ptw.parts.comparisons import Comparisons
from ptw.parts.data import Data
from ptw.parts.trials import Merging, Slot

#: `select` ends the trial with a winner, like `success`, but declares no difference.
Action = Literal[
    "success", "graduate", "drop", "harm", "equivalence", "futility", "note", "select"
]  # fmt: skip
#: After these actions an arm leaves, and the trial may go on.
_LEAVING = ("drop", "graduate")
#: A measure returns (arms, size), or (arms − 1, size) without the control.
LookStatistic = Callable[[Data], Floats]


class StopReason(IntEnum):
    """A trial ends for one of these reasons."""

    UNDECIDED = 0
    SUCCESS = 1
    FUTILITY = 2
    HARM = 3
    EQUIVALENCE = 4
    #: A trial that has a graduate, but would otherwise be futile or undecided. See `ending`.
    GRADUATE = 5

    @property
    def metric(self) -> str:
        """Return the name of the metric that is the probability of this ending."""
        if self is StopReason.UNDECIDED:
            return "undecided"
        if self is StopReason.GRADUATE:
            return "ended_with_graduate"
        return f"stopped_{self.name.lower()}"


@dataclass(frozen=True)
class DecisionState(Bundle):
    """The state holds what has been decided in each trial."""

    #: (size,): the trial's `StopReason`, and whether it is over.
    stop_reason: Array
    over: Array
    #: (size,): whether the responses that were pending undid a stop for success.
    reversed: Array
    #: (arms, size): whether the arm is yet to open, and whether it is open.
    waiting: Array
    open: Array
    #: (arms, size): whether it was declared better, or worse, and whether it left as a success.
    better: Array
    worse: Array
    graduated: Array
    #: (arms, size): the arm with the highest score is selected, unless all are −∞.
    scores: Floats
    #: (names, arms, size): whether a decision of each name has held.
    noted: Array
    #: (rows, size): what the stopping rule keeps from look to look.
    memory: Floats

    @staticmethod
    def start(arms: int, size: int, names: int = 0, memory: int = 0) -> DecisionState:
        """Return the state of trials in which nothing is decided yet."""
        return DecisionState(
            stop_reason=np.zeros(size, np.int8),
            over=np.zeros(size, bool),
            reversed=np.zeros(size, bool),
            waiting=np.zeros((arms, size), bool),
            open=np.ones((arms, size), bool),
            better=np.zeros((arms, size), bool),
            worse=np.zeros((arms, size), bool),
            graduated=np.zeros((arms, size), bool),
            scores=np.full((arms, size), -np.inf),
            noted=np.zeros((names, arms, size), bool),
            memory=np.zeros((memory, size)),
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


DECISION_STATE = Slot[DecisionState]("decision state", Merging.STATE)


class Reading(NamedTuple):
    """A monitoring committee sees a quantity beside its bound. Arrays are (arms, size)."""

    #: The quantity in words, and the action that follows if it reaches the bound.
    quantity: str
    then: Action
    #: NaN for an arm that it does not apply to.
    values: Floats
    bounds: Floats
    #: Whether the quantity must be at least the bound, and whether it has reached it.
    above: bool
    holds: Array
    #: The Monte Carlo errors, if the quantity is sampled.
    errors: Floats | None
    #: The arms that it applies to, even where it is undefined.
    concerned: Array


@dataclass
class Look:
    """A stopping rule is given this at each look. It reads the data, and calls `decide`."""

    data: Data
    decision_state: DecisionState
    #: Which arms are treatments, and which is their control.
    comparisons: Comparisons
    #: From 0. The end of the trial comes after every scheduled look.
    number: int
    last: bool
    #: It returns the data with the pending responses, if there may be any.
    followed_up: Callable[[], Data] | None = None
    #: It returns the allocation probabilities (arms, columns) that these data give.
    shares: Callable[[Array], Floats] | None = None
    #: If a list, every quantity is computed in full, and added to it.
    readings: list[Reading] | None = None
    #: Each bound that was used, by its metric and arm (None for all), for looks.csv.
    bounds: dict[tuple[str, int | None], Floats] = field(default_factory=dict)
    #: The actions that the rule declared. If they are given, any other is an error.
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
        measure: LookStatistic,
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
        if np.ndim(bound) == 2:
            bound = self._all_arms(bound)
        eased_bound = bound_with_tolerance(bound, sign)

        def reaches(values: Floats) -> Array:
            return np.asarray(values >= eased_bound if sign > 0 else values <= eased_bound)

        def reaches_later(wanted: Array) -> Array:
            """Say which arms reach the bound once the pending responses are in."""
            assert self.followed_up is not None
            self.wanted = wanted
            return reaches(self._all_arms(measure(self.followed_up())))

        state = self.decision_state
        self.wanted = ~state.over
        while self.wanted.any():
            self.errors = None
            measured = measure(self.data)
            values = self._all_arms(measured)
            passed = reaches(values) & self.wanted
            if self.readings is not None:
                self.readings.append(self._reading(quantity, then, measured, bound, sign, passed))
            if not passed.any():
                return
            holds = self._act_and_follow_up(then, passed, sign * values, reaches_later)
            if name is not None:
                state.noted[name] |= holds
            if then not in _LEAVING:
                return
            self.wanted = holds.any(axis=0) & ~state.over

    def _reading(
        self, quantity: str, then: Action, measured: Floats, bound: Floats | float, sign: int,
        passed: Array,
    ) -> Reading:  # fmt: skip
        concerned = self._eligible(then)
        concerned[: len(concerned) - len(measured)] = False
        return Reading(
            quantity=quantity,
            then=then,
            values=np.where(concerned, self._all_arms(measured), np.nan),
            bounds=np.broadcast_to(bound, concerned.shape),
            above=sign > 0,
            holds=passed & concerned,
            errors=self.errors,
            concerned=concerned,
        )

    def _act_and_follow_up(
        self, then: Action, passed: Array, scores: Floats, reaches_later: Callable[[Array], Array]
    ) -> Array:
        """Act, and note each stop for success that the pending responses would undo."""
        state = self.decision_state
        if self.followed_up and then in ("success", "select", "graduate"):
            running = ~state.over
            still = reaches_later(np.asarray((passed & self._eligible(then)).any(axis=0)))
            holds = self.act(then, passed, scores)
            state.reversed[:] |= running & state.over & ~(holds & still).any(axis=0)
            return holds
        if self.followed_up and then == "drop" and self.comparisons.control is None:
            # With no control, a drop that leaves one arm is that arm's success.
            leaving = passed & state.open
            one_stays = leaving.any(axis=0) & ((state.open & ~leaving).sum(axis=0) == 1)
            state.reversed[:] |= one_stays & (leaving & ~reaches_later(one_stays)).any(axis=0)
        return self.act(then, passed, scores)

    def _all_arms(self, values: Floats | float) -> Floats:
        """Check a measure's shape, and add a row of NaN for the control if it has none."""
        values = np.asarray(values, np.float64)
        arms, size = self.decision_state.open.shape
        shapes = [
            (rows, columns) for rows in (arms, len(self.comparisons)) for columns in (size, 1)
        ]
        if values.shape not in shapes:
            raise ValueError(
                f"a measure has shape {values.shape}; return (arms, data.size), or the same "
                "without the control"
            )
        if len(values) == arms:
            return values
        return self.comparisons.by_arm(values, arms, np.nan)

    def _eligible(self, then: Action) -> Array:
        """Return (arms, size): the arms to which this action can apply."""
        eligible: Array = self.decision_state.open & ~self.decision_state.over
        control = self.comparisons.control
        if control is not None and then not in ("success", "select", "note"):
            eligible[control] = False
        return eligible

    def act(self, then: Action, holds: Array, scores: Floats) -> Array:
        """Do `then` where it `holds` (arms, size), and return the arms to which it applied."""
        state = self.decision_state
        eligible = self._eligible(then)
        holds = holds & eligible
        if then == "futility":  # it must hold for every open treatment
            holds &= (holds == eligible).all(axis=0)
        acting = np.asarray(holds.any(axis=0))
        if then in ("success", "select"):
            np.copyto(state.scores, np.where(holds, scores, -np.inf), where=acting)
        treatments = self.comparisons.treatment_index
        control = self.comparisons.control
        if then == "success" and control is not None:  # the control's win is the treatments' harm
            control_wins_alone = holds[control] & ~holds[treatments].any(axis=0)
            state.worse[treatments] |= state.open[treatments] & control_wins_alone
        if then in ("success", "graduate"):
            state.better[treatments] |= holds[treatments]
        if then == "harm":
            state.worse[:] |= holds
        if then == "graduate":
            state.graduated[:] |= holds
            np.copyto(state.scores, scores, where=holds)
        if then in _LEAVING:
            self._close_arms(holds, acting, graduating=then == "graduate")
        elif then == "select":
            self._end(acting, StopReason.SUCCESS)
        elif then != "note":
            self._end(acting, StopReason[then.upper()])
        return holds

    def _close_arms(self, leaving: Array, acting: Array, *, graduating: bool) -> None:
        """Close the arms that are leaving, and end the trials that have fewer than two left."""
        state = self.decision_state
        state.open[:] &= ~leaving
        remaining = state.open if self.last else state.open | state.waiting
        arms_left = remaining.sum(axis=0)
        if self.comparisons.control is None and not graduating:  # the last arm left wins
            self.act("success", state.open & acting & (arms_left == 1), np.zeros(leaving.shape))
        reason = StopReason.SUCCESS if graduating else StopReason.FUTILITY
        self._end(acting & (arms_left < 2) & ~state.over, reason)

    def _end(self, trials: Array, reason: StopReason) -> None:
        self.decision_state.stop_reason[trials] = reason
        self.decision_state.over[trials] = True
