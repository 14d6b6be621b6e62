"""The actions that change which arms go on. The trial ends once nothing is left to decide."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.arms import Arms
from ptw.parts.comparisons import BENEFIT, Comparisons
from ptw.stopping.consequence import Consequence, Occasion
from ptw.stopping.decision_state import DecisionState, StopReason
from ptw.stopping.trial_actions import SuccessAction


def _arms_left(look: Occasion) -> Array:
    """Return (arms, size): the arms that are open, or may still open."""
    state = look.decision_state
    return state.open if look.last else state.open | state.waiting


def _nothing_to_decide(look: Occasion) -> Array:
    """Return (size,): whether the control, or with none the last arm, is all that is left."""
    fewest = 1 if look.comparisons.against_values else 2
    return np.asarray(_arms_left(look).sum(axis=0) < fewest)


def _end_if_all_suspended(look: Occasion, acting: Array) -> None:
    state = look.decision_state
    if state.suspended is None:
        return
    treatments = _arms_left(look) & ~state.is_control(look.comparisons.control)
    all_suspended = ~(treatments & ~state.suspended).any(axis=0)
    state.end(acting & all_suspended & ~state.over, StopReason.FUTILITY)


def _end_with_promoted_control(look: Occasion, acting: Array) -> None:
    """End in success the trials with no treatment left, if their control was promoted."""
    state = look.decision_state
    if state.control is None:
        return
    ending = acting & _nothing_to_decide(look) & (state.control != look.comparisons.control)
    # Any graduate outranks it.
    np.copyto(state.scores, -1e300, where=state.is_control(look.comparisons.control) & ending)
    state.end(ending, StopReason.SUCCESS)


class GraduateAction(Consequence):
    closes_arms = True
    repeats = True
    wins = True
    stop_reasons = (StopReason.SUCCESS, StopReason.GRADUATE)

    def claim(self, last_arm_wins: bool) -> int | None:
        return BENEFIT

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        state = look.decision_state
        acting = np.asarray(holds.any(axis=0))
        state.better[:] |= holds
        state.graduated[:] |= holds
        np.copyto(state.scores, scores, where=holds)
        state.open[:] &= ~holds
        state.end(acting & _nothing_to_decide(look), StopReason.SUCCESS)
        _end_if_all_suspended(look, acting)

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        if len(arms) > 2:
            return f"{arm} leaves as a success, and the others go on"
        return f"{arm} leaves as a success"


class DropAction(Consequence):
    closes_arms = True
    drops = True
    repeats = True
    may_be_nonbinding = True
    stop_reasons = (StopReason.FUTILITY,)

    def claim(self, last_arm_wins: bool) -> int | None:
        return BENEFIT if last_arm_wins else None

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        state = look.decision_state
        acting = np.asarray(holds.any(axis=0))
        state.open[:] &= ~holds
        ending = acting & _nothing_to_decide(look)
        if look.comparisons.last_arm_wins:
            SuccessAction().apply(look, state.open & ending, np.zeros(holds.shape))
        _end_with_promoted_control(look, acting)
        state.end(ending & ~state.over, StopReason.FUTILITY)
        _end_if_all_suspended(look, acting)

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return f"{arm} is dropped"

    def afterwards(self, comparisons: Comparisons) -> list[str]:
        if comparisons.last_arm_wins:
            return ["The last arm left wins."]
        left = "arm" if comparisons.control is None else "treatment"
        return [f"With no {left} left, the trial stops for futility."]


class KeepAction(DropAction):
    """It applies to the treatments that stay, and drops the others."""

    repeats = False
    may_be_nonbinding = False

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        super().apply(look, self.eligible(look) & ~holds & holds.any(axis=0), scores)

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return "the others are dropped"

    def afterwards(self, comparisons: Comparisons) -> list[str]:
        last_arm = ["If one arm is left, it wins."] if comparisons.last_arm_wins else []
        return ["A tie goes to the first listed.", *last_arm]


class SuspendAction(Consequence):
    closes_arms = True
    at_the_end = False
    may_be_nonbinding = True
    stop_reasons = (StopReason.FUTILITY,)

    def prepared(self, state: DecisionState) -> DecisionState:
        return replace(state, suspended=np.zeros(state.open.shape, bool))

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        suspended = look.decision_state.suspended
        if suspended is not None and not look.last:
            suspended |= holds
            _end_if_all_suspended(look, np.asarray(holds.any(axis=0)))

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return f"{arm} is suspended: it stays open, but gets no patient until the next look"

    def afterwards(self, comparisons: Comparisons) -> list[str]:
        every = "arm" if comparisons.control is None else "treatment"
        return [f"If every open {every} is suspended, the trial stops for futility."]


class PromoteAction(Consequence):
    closes_arms = True
    repeats = True
    wins = True
    stop_reasons = (StopReason.SUCCESS,)

    def claim(self, last_arm_wins: bool) -> int | None:
        return BENEFIT

    def prepared(self, state: DecisionState) -> DecisionState:
        arms, size = state.open.shape
        return replace(
            state, control=np.zeros(size, np.int16), reference=np.zeros((arms, size), np.int16)
        )

    def chosen(self, passed: Array, eligible: Array, scores: Floats) -> Array:
        """Of several, it is the one furthest past the bound."""
        return highest(scores, passed & eligible, 1)

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        state = look.decision_state
        assert state.control is not None and state.reference is not None
        acting = np.asarray(holds.any(axis=0))
        state.better[:] |= holds
        state.open[:] &= ~(state.is_control(look.comparisons.control) & acting)
        np.copyto(state.control, holds.argmax(axis=0), where=acting)
        still_to_judge = (state.open | state.waiting) & ~holds & acting
        np.copyto(state.reference, state.control, where=still_to_judge)
        if state.suspended is not None:
            state.suspended[:] &= ~holds
        _end_with_promoted_control(look, acting)
        _end_if_all_suspended(look, acting)

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return f"{arm} is declared better and becomes the control, and the old control leaves"

    def afterwards(self, comparisons: Comparisons) -> list[str]:
        if len(comparisons) == 1:
            return ["No treatment is then left, so the trial stops, and it wins."]
        return [
            "Of several, that is the one furthest past the bound.",
            "This decision and all later ones are then tried against the new control.",
            "If no treatment is left, or the last is later dropped, the new control wins.",
        ]


def highest(values: Floats, among: Array, top: int) -> Array:
    """Mark (arms, size) the `top` arms of highest value `among` some. NaN is the lowest value.

    A tie, but for rounding, goes to the first.
    """
    rounded = np.nan_to_num(np.round(values, 10), nan=-1e300, neginf=-1e299)
    order = np.argsort(np.where(among, -rounded, np.inf), axis=0, kind="stable")
    found = np.zeros(among.shape, bool)
    np.put_along_axis(found, order[:top], True, axis=0)
    return np.asarray(found & among)
