"""The actions that end the whole trial, and the one that only takes note."""

from __future__ import annotations

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.arms import Arms
from ptw.parts.comparisons import BENEFIT, HARM
from ptw.stopping.consequence import Consequence, Occasion
from ptw.stopping.decision_state import StopReason


class NoteAction(Consequence):
    judges_control = True

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        """Do nothing: the look counts a decision that has a name."""

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return "that is only noted"


class SelectAction(Consequence):
    """The trial ends with a winner, but no difference is declared."""

    judges_control = True
    wins = True
    stop_reasons = (StopReason.SUCCESS,)

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        state = look.decision_state
        acting = np.asarray(holds.any(axis=0))
        np.copyto(state.scores, np.where(holds, scores, -np.inf), where=acting)
        state.end(acting, StopReason.SUCCESS)

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        if arms.control and of_any_arm:
            return f"the trial stops, and {arm} wins, even if it is the control"
        return f"the trial stops, and {arm} wins"


class SuccessAction(SelectAction):
    def claim(self, last_arm_wins: bool) -> int | None:
        return BENEFIT

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        state = look.decision_state
        treatments = ~state.is_control(look.comparisons.control)
        winners = holds & treatments
        control_wins_alone = holds.any(axis=0) & ~winners.any(axis=0)
        state.worse[:] |= state.open & treatments & control_wins_alone  # the treatments' harm
        state.better[:] |= winners
        super().apply(look, holds, scores)


class _Stop(Consequence):
    """The trial ends with no winner."""

    may_be_nonbinding = True

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        look.decision_state.end(np.asarray(holds.any(axis=0)), self.stop_reasons[0])

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return f"the trial stops for {self.stop_reasons[0].name.lower()}"


class EquivalenceAction(_Stop):
    stop_reasons = (StopReason.EQUIVALENCE,)


class FutilityAction(_Stop):
    stop_reasons = (StopReason.FUTILITY,)

    def chosen(self, passed: Array, eligible: Array, scores: Floats) -> Array:
        """It must hold for every open treatment."""
        holds = passed & eligible
        return np.asarray(holds & (holds == eligible).all(axis=0))


class HarmAction(_Stop):
    stop_reasons = (StopReason.HARM,)

    def claim(self, last_arm_wins: bool) -> int | None:
        return HARM

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        look.decision_state.worse[:] |= holds
        super().apply(look, holds, scores)
