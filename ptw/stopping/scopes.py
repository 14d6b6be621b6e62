"""Decisions `by` a subgroup or a domain are made apart in each **scope**.

A scope has its own arms, data and `DecisionState`, on which the usual decisions run. A `Division`
lists a trial's scopes, and keeps their states and the whole trial's in step.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.models.contract import Model
from ptw.parts.data import Data
from ptw.setting import Setting
from ptw.stopping.decision_keys import DecisionKeys
from ptw.stopping.decision_state import DecisionState, StopReason

#: A trial whose scopes have all ended takes the first of these reasons that any of them has.
_PRECEDENCE = (StopReason.SUCCESS, StopReason.HARM, StopReason.FUTILITY, StopReason.EQUIVALENCE)


class Scope(ABC):
    """A scope is one subgroup of the patients, or one domain of treatment."""

    #: As "severity=mild", or "antiviral".
    name: str
    #: The trial's setting, but with an outcome that has the scope's own arms.
    setting: Setting
    #: Whether its arms are the trial's, so that a claim in it is a claim for that treatment.
    has_trial_arms: bool
    #: Unless it has every patient: the place of a covariate, and each level's share of the scope.
    patients: tuple[int, tuple[float, ...]] | None = None
    #: The places of those levels.
    levels: tuple[int, ...] = ()

    @abstractmethod
    def label(self, metric: str, arm: int | None) -> tuple[str, str]:
        """Return the metric and the treatment that name a figure of one of its arms, or of any."""

    @abstractmethod
    def arm_words(self, arm: int) -> str:
        """Name one of its arms, as "new in severity=mild"."""

    @abstractmethod
    def data(self, data: Data) -> Data:
        """Return its part of a look's data, with a row for each of its arms."""

    @abstractmethod
    def model(self, model: Model) -> Model:
        """Return the model whose posterior, given those data, is of its arms."""

    def test(self, test: Test | None) -> Test | None:
        """Return the test whose statistic, given those data, is of its arms."""
        return test

    def of_arms(self, marked: Array) -> Array:
        """Mark (its arms, size) those of its arms that some marked arm of the trial gives."""
        return marked

    def totals(self, by_arm: Array) -> Array:
        """Sum values (the trial's arms, ...) over the arms that give each of its own."""
        return by_arm

    def true_merits(self, merits: Floats) -> Floats:
        """Return its arms' merits from those of the trial's arms, in its patients."""
        return merits


def has_ended(state: DecisionState) -> Array:
    """Return (size,): whether a scope's own decisions have ended it."""
    return np.asarray(state.stop_reason != StopReason.UNDECIDED)


class Division(ABC):
    """A division cuts a trial into scopes. `DecisionState.scopes` has their states, in order."""

    scopes: Sequence[Scope]
    #: What one scope is called.
    unit: str

    @abstractmethod
    def scopes_of(self, keys: DecisionKeys) -> list[int]:
        """Return the places of the scopes in which a decision is made."""

    @abstractmethod
    def decision_words(self, keys: DecisionKeys) -> str:
        """Say where a decision is made, in a sentence."""

    @abstractmethod
    def lines(self) -> list[str]:
        """Say what follows for the trial from what is decided in a scope."""

    @abstractmethod
    def pass_up(self, state: DecisionState) -> None:
        """Close and suspend the trial's arms as the scopes require, and end what is decided."""

    @abstractmethod
    def selected(self, in_scopes: Sequence[Floats]) -> Floats:
        """Return each arm's share of the trial's selection, from its scopes' selections."""

    def pass_down(self, state: DecisionState) -> None:
        """Open and close each scope's arms as the whole trial has opened and closed its own."""
        for scope, own in zip(self.scopes, state.scopes, strict=True):
            going_on = ~has_ended(own)
            remaining = own.open | own.waiting
            is_open = scope.of_arms(state.open)
            waits = scope.of_arms(state.waiting) & ~is_open
            leaving = remaining & ~(is_open | waits) & going_on
            graduating = leaving & scope.of_arms(state.graduated)
            own.graduated[:] |= graduating  # so it is not dropped
            if scope.has_trial_arms:
                np.copyto(own.scores, state.scores, where=graduating)  # so it is selected
            np.copyto(own.open, remaining & is_open, where=going_on)
            np.copyto(own.waiting, remaining & waits, where=going_on)
            own.over[:] = state.over | ~going_on

    @staticmethod
    def end_if_all_ended(state: DecisionState, scopes: Sequence[DecisionState]) -> None:
        """End the trials in which these scopes have all ended."""
        finished = np.all([has_ended(own) for own in scopes], axis=0) & ~state.over
        if not finished.any():
            return
        for reason in _PRECEDENCE:
            has_reason = np.any([own.stop_reason == reason for own in state.scopes], axis=0)
            state.end(finished & has_reason & ~state.over, reason)
        undone = np.any([own.reversed for own in state.scopes], axis=0)
        state.reversed[:] |= finished & undone
