"""Keeping the suspended arms out of `trials.open`, which holds the arms that take patients."""

import numpy as np

from ptw.arrays import Array
from ptw.parts.trials import Slot, Trials
from ptw.stopping.decision_state import DecisionState

#: (arms, size): the arms that would take patients, were they not suspended.
_PAUSED = Slot[Array]("paused")


def start_suspending(trials: Trials, state: DecisionState) -> None:
    trials.open = state.open.copy()
    trials[_PAUSED] = np.zeros(state.open.shape, bool)


def follow_suspensions(trials: Trials, state: DecisionState) -> None:
    """Pause and resume the arms as a look has decided. The `state` is the whole batch's."""
    assert trials.open is not None and state.suspended is not None
    with_room = open_or_paused(trials) & state.open
    trials[_PAUSED][:] = with_room & state.suspended
    trials.open[:] = with_room & ~state.suspended


def open_or_paused(trials: Trials) -> Array:
    """Return (arms, size): the arms that have opened, and have neither left nor filled."""
    assert trials.open is not None
    paused = trials.get(_PAUSED)
    return trials.open if paused is None else trials.open | paused
