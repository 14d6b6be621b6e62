"""What follows when a decision holds: a small class for each value of `then`.

An action reads and changes nothing but the decision state of the look that it is given. To add
one, write its class, and name it in `Action` and in `ACTIONS`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Literal, Protocol

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.arms import Arms
from ptw.parts.comparisons import BENEFIT, HARM, Comparisons
from ptw.stopping.decision_state import DecisionState, StopReason

#: These are the actions that a scenario file may name.
ListedAction = Literal[
    "success",
    "graduate",
    "drop",
    "harm",
    "equivalence",
    "futility",
    "note",
]
Action = Literal[ListedAction, "select"]


class Occasion(Protocol):
    """This is what an action needs of a look."""

    decision_state: DecisionState
    comparisons: Comparisons
    last: bool


class Consequence(ABC):
    """A consequence is what one action does, with all that other code needs to know of it."""

    #: Whether it may apply to the control too.
    judges_control: ClassVar[bool] = False
    #: Whether arms leave, so that the quantity is then taken again among those left.
    closes_arms: ClassVar[bool] = False
    #: Whether the arm that it applies to is a winner, so that the arms' values rank them.
    wins: ClassVar[bool] = False
    #: Whether a type I error may be worked out as if it were never followed.
    may_be_nonbinding: ClassVar[bool] = False
    #: The ways in which it can end a trial.
    stop_reasons: ClassVar[tuple[StopReason, ...]] = ()

    def claim(self, has_control: bool) -> int | None:
        """Return the sign of the difference that it declares, if it declares one."""
        return None

    def prepared(self, state: DecisionState) -> DecisionState:
        """Return the state of new trials, with any field that only this action needs."""
        return state

    def eligible(self, look: Occasion) -> Array:
        """Return (arms, size): the arms to which it can apply."""
        state = look.decision_state
        eligible: Array = state.open & ~state.over
        control = look.comparisons.control
        if control is not None and not self.judges_control:
            eligible[control] = False
        return eligible

    def chosen(self, passed: Array, eligible: Array, scores: Floats) -> Array:
        """Return the arms to which it applies, given those that have passed the bound."""
        return np.asarray(passed & eligible)

    @abstractmethod
    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        """Act on the arms that `holds` (arms, size) marks. A higher score is further past."""

    @abstractmethod
    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        """Say what follows, in a clause. `arm` is a name, or "that arm"."""

    def afterwards(self, arms: Arms) -> list[str]:
        """Return any further sentences on what follows."""
        return []


class _Note(Consequence):
    judges_control = True

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        """Do nothing: the look counts a decision that has a name."""

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return "that is only noted"


class _Select(Consequence):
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


class _Success(_Select):
    def claim(self, has_control: bool) -> int | None:
        return BENEFIT

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        state = look.decision_state
        treatments = look.comparisons.treatment_index
        control = look.comparisons.control
        if control is not None:  # the control's win is the treatments' harm
            control_wins_alone = holds[control] & ~holds[treatments].any(axis=0)
            state.worse[treatments] |= state.open[treatments] & control_wins_alone
        state.better[treatments] |= holds[treatments]
        super().apply(look, holds, scores)


class _Stop(Consequence):
    """The trial ends with no winner."""

    may_be_nonbinding = True

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        look.decision_state.end(np.asarray(holds.any(axis=0)), self.stop_reasons[0])

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return f"the trial stops for {self.stop_reasons[0].name.lower()}"


class _Equivalence(_Stop):
    stop_reasons = (StopReason.EQUIVALENCE,)


class _Futility(_Stop):
    stop_reasons = (StopReason.FUTILITY,)

    def chosen(self, passed: Array, eligible: Array, scores: Floats) -> Array:
        """It must hold for every open treatment."""
        holds = passed & eligible
        return np.asarray(holds & (holds == eligible).all(axis=0))


class _Harm(_Stop):
    stop_reasons = (StopReason.HARM,)

    def claim(self, has_control: bool) -> int | None:
        return HARM

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        look.decision_state.worse[:] |= holds
        super().apply(look, holds, scores)


def _close(look: Occasion, leaving: Array) -> Array:
    """Close the arms that are leaving, and return how many each trial has left."""
    state = look.decision_state
    state.open[:] &= ~leaving
    remaining = state.open if look.last else state.open | state.waiting
    return np.asarray(remaining.sum(axis=0))


class _Graduate(Consequence):
    closes_arms = True
    wins = True
    stop_reasons = (StopReason.SUCCESS, StopReason.GRADUATE)

    def claim(self, has_control: bool) -> int | None:
        return BENEFIT

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        state = look.decision_state
        state.better[:] |= holds
        state.graduated[:] |= holds
        np.copyto(state.scores, scores, where=holds)
        arms_left = _close(look, holds)
        state.end(holds.any(axis=0) & (arms_left < 2), StopReason.SUCCESS)

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        if len(arms) > 2:
            return f"{arm} leaves as a success, and the others go on"
        return f"{arm} leaves as a success"


class _Drop(Consequence):
    closes_arms = True
    may_be_nonbinding = True
    stop_reasons = (StopReason.FUTILITY,)

    def claim(self, has_control: bool) -> int | None:
        return None if has_control else BENEFIT

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        state = look.decision_state
        acting = holds.any(axis=0)
        arms_left = _close(look, holds)
        if look.comparisons.control is None:  # the last arm left wins
            last_arm = state.open & acting & (arms_left == 1)
            ACTIONS["success"].apply(look, last_arm, np.zeros(holds.shape))
        state.end(acting & (arms_left < 2) & ~state.over, StopReason.FUTILITY)

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return f"{arm} is dropped"

    def afterwards(self, arms: Arms) -> list[str]:
        if arms.first:
            return ["With no treatment left, the trial stops for futility."]
        return ["The last arm left wins."]


ACTIONS: dict[Action, Consequence] = {
    "success": _Success(),
    "graduate": _Graduate(),
    "drop": _Drop(),
    "harm": _Harm(),
    "equivalence": _Equivalence(),
    "futility": _Futility(),
    "note": _Note(),
    "select": _Select(),
}


def any_closes_arms(actions: Iterable[Action]) -> bool:
    return any(ACTIONS[action].closes_arms for action in actions)
