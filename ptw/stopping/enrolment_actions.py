"""The actions that change how a trial enrols, and declare nothing."""

from dataclasses import replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.arms import Arms
from ptw.parts.comparisons import Comparisons
from ptw.stopping.consequence import Consequence, Occasion
from ptw.stopping.decision_state import DecisionState


class AdvanceAction(Consequence):
    """The look's stage ends, so the next patient is the first of the next stage."""

    at_the_end = False

    def prepared(self, state: DecisionState) -> DecisionState:
        return replace(state, stage_ended=np.zeros(len(state.over), np.int8))

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        ended = look.decision_state.stage_ended
        assert ended is not None and look.data.stage is not None
        np.copyto(ended, look.data.stage, where=holds.any(axis=0))

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return "the next stage begins"


class StopEnrolmentAction(Consequence):
    """Nobody more is enrolled, and the only look left is the last."""

    at_the_end = False

    def prepared(self, state: DecisionState) -> DecisionState:
        return replace(state, enrolment_stopped=np.zeros(len(state.over), bool))

    def apply(self, look: Occasion, holds: Array, scores: Floats) -> None:
        stopped = look.decision_state.enrolment_stopped
        assert stopped is not None
        stopped |= holds.any(axis=0)

    def words(self, arm: str, arms: Arms, of_any_arm: bool) -> str:
        return "enrolment stops"

    def afterwards(self, comparisons: Comparisons) -> list[str]:
        return ["Nothing more is then decided until the last look, once follow-up is complete."]
