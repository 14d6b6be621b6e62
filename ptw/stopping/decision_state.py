"""What has been decided so far in each trial, and how a trial can end."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.bundle import Bundle
from ptw.parts.trials import Merging, Slot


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
    """The state holds what has been decided in each trial.

    A field that only one action needs is None, unless that action's `prepared` has added it.
    """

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

    def end(self, trials: Array, reason: StopReason) -> None:
        """End the trials that this mask marks."""
        self.stop_reason[trials] = reason
        self.over[trials] = True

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
