"""What an action is. It changes nothing but the decision state of its look."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.arms import Arms
from ptw.parts.comparisons import Comparisons
from ptw.parts.data import Data
from ptw.stopping.decision_state import DecisionState, StopReason


class Occasion(Protocol):
    """This is what an action needs of a look."""

    data: Data
    decision_state: DecisionState
    comparisons: Comparisons
    last: bool


class Consequence(ABC):
    """A consequence is what one action does, with all that other code needs to know of it."""

    #: Whether it may apply to the control too.
    judges_control: ClassVar[bool] = False
    #: Whether it stops patients from going to an arm, and whether that arm counts as dropped.
    closes_arms: ClassVar[bool] = False
    drops: ClassVar[bool] = False
    #: Whether the quantity is taken again once it has acted, since other arms are then open.
    repeats: ClassVar[bool] = False
    #: Whether it can apply at the last look.
    at_the_end: ClassVar[bool] = True
    #: Whether the arm that it applies to is a winner, so that the arms' values rank them.
    wins: ClassVar[bool] = False
    #: Whether a type I error may be worked out as if it were never followed.
    may_be_nonbinding: ClassVar[bool] = False
    #: The ways in which it can end a trial.
    stop_reasons: ClassVar[tuple[StopReason, ...]] = ()

    def claim(self, last_arm_wins: bool) -> int | None:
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
            eligible &= ~state.is_control(control)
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

    def afterwards(self, comparisons: Comparisons) -> list[str]:
        """Return any further sentences on what follows."""
        return []
