"""A look at some trials, at which a stopping rule compares quantities with bounds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.ties import bound_with_tolerance
from ptw.parts.comparisons import Comparisons
from ptw.parts.data import Data
from ptw.stopping.actions import ACTIONS, Action
from ptw.stopping.arm_actions import highest
from ptw.stopping.decision_state import DECISION_STATE, DecisionState, StopReason

__all__ = [
    "DECISION_STATE", "Action", "DecisionState", "Look", "LookStatistic", "Reading", "StopReason"
]  # fmt: skip

#: A measure returns (arms, size), or (arms − 1, size) without the control.
LookStatistic = Callable[[Data], Floats]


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
    #: The place of the subgroup or domain whose arms these are; None for the whole trial.
    scope: int | None = None


class SecondCondition(NamedTuple):
    """A decision with this condition acts only on the arms that also meet it."""

    measure: LookStatistic
    bound: float
    #: 1 if the measure must be at least the bound, and −1 if at most.
    sign: int
    quantity: str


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
    #: The patients who came after its data were taken, and before its decisions take effect.
    overrun: int = 0
    #: The decisions that a real trial's committee does not follow, by their names or actions.
    overruled: tuple[str, ...] = ()
    #: The rule's names of decisions, in which a decision's `name` is a place.
    names: tuple[str, ...] = ()
    #: (size,): the trials that a measure is asked about. It may skip the others.
    wanted: Array = field(init=False)
    #: A measure that is sampled leaves its errors here.
    errors: Floats | None = field(default=None, init=False)
    _begun: bool = field(default=False, init=False)

    def begin(self) -> None:
        """Lift the last look's suspensions, once, before anything is decided."""
        state = self.decision_state
        if state.control is not None:
            self.data.control = state.control
        if state.suspended is not None and not self._begun:
            state.suspended[:] &= state.over
        self._begun = True

    @contextmanager
    def passing_over(self, trials: Array) -> Iterator[None]:
        """Let nothing be decided meanwhile in the trials that a mask (size,) marks."""
        # Decisions pass over the trials that have ended, so these are marked as ended too.
        over = self.decision_state.over
        marked = trials & ~over
        over |= marked
        yield
        over &= ~marked

    def decide(
        self,
        then: Action,
        measure: LookStatistic,
        *,
        above: Floats | float | None = None,
        below: Floats | float | None = None,
        quantity: str = "the statistic",
        name: int | None = None,
        scores: Floats | None = None,
        concerns: Callable[[Data], Array] | None = None,
        also: SecondCondition | None = None,
    ) -> None:
        """Do `then` for each open arm whose measure is at least `above`, or at most `below`.

        After arms leave, the measure is taken again. `name` is a place in `DecisionState.noted`.
        `scores` (arms, size) choose among arms that pass, in place of the measure.
        If given, `concerns` marks (arms, size) the only arms that are judged.
        """
        self._check_allowed(then)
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
            later = self.followed_up()
            later.control = self.data.control
            reached = reaches(self._all_arms(measure(later)))
            return reached & self._meets(also, also.measure(later)) if also else reached

        self.begin()
        if self._is_overruled(then, name):
            return
        state = self.decision_state
        self.wanted = ~state.over
        judged = concerns(self.data) if concerns and self.wanted.any() else None
        while self.wanted.any():
            self.errors = None
            measured = measure(self.data)
            values = self._all_arms(measured)
            passed = reaches(values) & self.wanted
            if judged is not None:
                passed &= judged
            if self.readings is not None:
                reading = self._reading(quantity, then, measured, bound, sign, passed, judged)
                self.readings.append(reading)
            if also and (passed.any() or self.readings is not None):
                passed = passed & self._second_condition(also, then, passed, judged)
            if not passed.any():
                return
            ranking = sign * values if scores is None else scores
            holds = self._act_and_follow_up(then, passed, ranking, reaches_later, judged)
            if name is not None:
                state.noted[name] |= holds
            if not ACTIONS[then].repeats:
                return
            self.wanted = holds.any(axis=0) & ~state.over
            if judged is not None:
                self.wanted &= self._eligible(then, judged).any(axis=0)

    def _second_condition(
        self, also: SecondCondition, then: Action, passed: Array, judged: Array | None
    ) -> Array:
        """Return (arms, size): who meets it, in trials where some arm has `passed` the first."""
        if self.readings is None:
            self.wanted = np.asarray(passed.any(axis=0))
            return self._meets(also, also.measure(self.data))
        self.errors = None
        measured = also.measure(self.data)
        met = self._meets(also, measured)
        self.readings.append(
            self._reading(also.quantity, then, measured, also.bound, also.sign, met, judged)
        )
        return met

    def _meets(self, also: SecondCondition, measured: Floats) -> Array:
        eased_bound = bound_with_tolerance(also.bound, also.sign)
        return np.asarray(also.sign * self._all_arms(measured) >= also.sign * eased_bound)

    def keep(
        self,
        top: int,
        measure: LookStatistic,
        *,
        quantity: str = "the statistic",
        name: int | None = None,
        concerns: Callable[[Data], Array] | None = None,
        also: SecondCondition | None = None,
    ) -> None:
        """Keep the `top` open treatments whose measure is highest, and drop the others.

        An arm that `concerns` leaves out is not ranked, and stays. Nothing happens in a trial
        unless all those that would be kept meet any second condition.
        """
        self._check_allowed("keep")
        self.begin()
        state = self.decision_state
        self.wanted = ~state.over
        if not self.wanted.any() or self._is_overruled("keep", name):
            return
        ranked = self._eligible("keep", concerns(self.data) if concerns else None)
        self.errors = None
        measured = measure(self.data)
        values = self._all_arms(measured)
        kept = highest(values, ranked, top)
        if self.readings is not None:
            lowest_kept = np.fmin.reduce(np.where(kept, values, np.nan), axis=0)
            reading = self._reading(quantity, "keep", measured, lowest_kept, 1, kept, ranked)
            self.readings.append(reading)
        running = ~state.over
        acting = running
        if also:
            met = self._second_condition(also, "keep", kept & running, kept)
            acting = running & kept.any(axis=0) & (met | ~kept).all(axis=0)
        holds = self.act("keep", (kept | ~ranked) & acting, values)
        if name is not None:
            state.noted[name] |= holds & kept
        won = running & state.over
        if self.followed_up and won.any():  # with no control, the one arm that is kept has won
            self.wanted = won
            later = self.followed_up()
            kept_later = highest(self._all_arms(measure(later)), ranked, top)
            if also:
                kept_later &= self._meets(also, also.measure(later))
            state.reversed[:] |= won & (kept_later != kept).any(axis=0)

    def _is_overruled(self, then: Action, name: int | None) -> bool:
        if not self.overruled:
            return False
        return then in self.overruled or (name is not None and self.names[name] in self.overruled)

    def _check_allowed(self, then: Action) -> None:
        if self.allowed is not None and then not in self.allowed:
            raise ValueError(f"{then!r} is not among the rule's actions; add it there")

    def _eligible(self, then: Action, judged: Array | None) -> Array:
        eligible = ACTIONS[then].eligible(self)
        return eligible if judged is None else eligible & judged

    def _reading(
        self, quantity: str, then: Action, measured: Floats, bound: Floats | float, sign: int,
        passed: Array, judged: Array | None,
    ) -> Reading:  # fmt: skip
        concerned = self._eligible(then, judged)
        if len(measured) < len(concerned):
            concerned &= ~self.decision_state.is_control(self.comparisons.control)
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
        self, then: Action, passed: Array, scores: Floats, reaches_later: Callable[[Array], Array],
        judged: Array | None,
    ) -> Array:  # fmt: skip
        """Act, and note each stop for success that the pending responses would undo."""
        state = self.decision_state
        if self.followed_up and ACTIONS[then].wins:
            running = ~state.over
            still = reaches_later(np.asarray((passed & self._eligible(then, None)).any(axis=0)))
            holds = self.act(then, passed, scores, judged)
            won = running & (state.stop_reason == StopReason.SUCCESS)
            state.reversed[:] |= won & ~(holds & still).any(axis=0)
            return holds
        if self.followed_up and then == "drop":
            leaving = passed & self._eligible(then, None)
            one_stays = leaving.any(axis=0) & ((state.open & ~leaving).sum(axis=0) == 1)
            # The one arm that stays has won if there is no control, or if it was promoted.
            wins = one_stays & (state.better & state.open).any(axis=0)
            if self.comparisons.last_arm_wins:
                wins = one_stays
            if wins.any():
                state.reversed[:] |= wins & (leaving & ~reaches_later(wins)).any(axis=0)
        return self.act(then, passed, scores, judged)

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
        by_arm = self.comparisons.by_arm(values, arms, np.nan)
        if self.decision_state.control is None:
            return by_arm
        return np.where(self.decision_state.is_control(None), np.nan, by_arm)

    def act(self, then: Action, holds: Array, scores: Floats, judged: Array | None = None) -> Array:
        """Do `then` where it `holds` (arms, size), and return the arms to which it applied."""
        action = ACTIONS[then]
        chosen = action.chosen(holds, self._eligible(then, judged), scores)
        action.apply(self, chosen, scores)
        return chosen
