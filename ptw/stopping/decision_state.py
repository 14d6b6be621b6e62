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
    #: (2, arms, size), where the design has several hypotheses: the place among them of the one
    #: that each claim of benefit, and of harm, is about.
    claimed_by: Array | None = None
    #: (size,): the arm that is now the control, where one may be promoted.
    control: Array | None = None
    #: (arms, size): the control that each arm was last set against, and so that of any claim.
    reference: Array | None = None
    #: (arms, size): the open arms that get no patient until the next look.
    suspended: Array | None = None
    #: (size,): the latest stage that a decision has ended, from 1.
    stage_ended: Array | None = None
    #: (size,): whether the trial enrols nobody more, and awaits its last look.
    enrolment_stopped: Array | None = None
    #: The state of each subgroup or domain, where decisions are made `by` them.
    scopes: tuple[DecisionState, ...] = ()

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

    def is_control(self, first_control: int | None) -> Array:
        """Mark (arms, size or 1) each trial's control, given the one that all began with."""
        arms = np.arange(len(self.open))[:, None]
        control = first_control if self.control is None else self.control
        return np.asarray(arms == control)

    def taking(self) -> Array:
        """Return (arms, size): the open arms that are not suspended."""
        return self.open if self.suspended is None else self.open & ~self.suspended

    def has_been_control(self) -> Array:
        """Mark (arms, size) the control and those that it replaced, where one may be promoted."""
        found = np.zeros(self.open.shape, bool)
        if self.reference is not None and self.control is not None:
            np.put_along_axis(found, np.vstack([self.reference, self.control]), True, axis=0)
        return found

    def dropped(self) -> Array:
        """Return (arms, size): the arms that have left, but not as graduates or as controls."""
        return np.asarray(~(self.open | self.graduated | self.waiting | self.has_been_control()))

    def stops_enrolling(self) -> Array:
        """Return (size,): whether the trial is over, or a decision has stopped its enrolment."""
        return self.over if self.enrolment_stopped is None else self.over | self.enrolment_stopped

    def end(self, trials: Array, reason: StopReason) -> None:
        """End the trials that this mask marks."""
        self.stop_reason[trials] = reason
        self.over[trials] = True

    def ending(self, last: bool = True) -> Array:
        """Return how each trial has ended, as that is reported: a graduate is no failure."""
        has_graduate = self.graduated.any(axis=0)
        for own in self.scopes:
            has_graduate |= own.graduated.any(axis=0)
        if not has_graduate.any():
            return self.stop_reason
        no_winner = (self.stop_reason == StopReason.FUTILITY) | (
            (self.stop_reason == StopReason.UNDECIDED) & last
        )
        return np.where(no_winner & has_graduate, np.int8(StopReason.GRADUATE), self.stop_reason)


DECISION_STATE = Slot[DecisionState]("decision state", Merging.STATE)
