"""What a look would read from a real trial's data, where these stop between two looks."""

from dataclasses import replace

import numpy as np

from ptw.engines.replay import Replay
from ptw.parts.arms import joined
from ptw.stopping.contract import Stopping
from ptw.stopping.look import DECISION_STATE, DecisionState, Reading

_DECIDE_NOTHING = "These figures use every response in the data. They decide nothing; the bounds"


def look_held_now(replay: Replay, stopping: Stopping) -> tuple[list[Reading], str]:
    """Give the quantities beside their bounds, and words that say whose bounds these are.

    Only a trial that has ended is held against the final bounds, if its design has any others.
    """
    looks = replay.looks
    interims = len(stopping.schedule)
    decision_state = replay.trials[DECISION_STATE].take(np.zeros(1, np.intp))
    number = looks[-1].number + 1 if looks else 0
    if replay.over:
        number = looks[-1].number
        decision_state = looks[-1].before
    elif number == interims and looks:
        return _last_interim_held_late(replay, stopping, decision_state)
    elif number == interims and stopping.replaces_test:
        return replay.glance(-1, decision_state, extra=True), _words("an interim look")
    which = "the final analysis" if number == interims else f"look {number + 1}"
    return replay.glance(number, decision_state), _words(which)


def _last_interim_held_late(
    replay: Replay, stopping: Stopping, decision_state: DecisionState
) -> tuple[list[Reading], str]:
    latest = replay.looks[-1]
    readings = replay.glance(latest.number, replace(decision_state, memory=latest.before.memory))
    words = _words(f"look {latest.number + 1}", " and not as scheduled")
    if not stopping.replaces_test:
        return readings, words
    # The test's own bounds are read first, one side at a time.
    further = replay.glance(latest.number, decision_state, extra=True)[0]
    bounds = [f"{bound:.6g}" for bound in further.bounds[further.concerned]]
    return readings, f"{words} A further look, beside that one, would have {joined(bounds)}."


def _words(which: str, more: str = "") -> str:
    return f"{_DECIDE_NOTHING} are those of {which}, were it held on these data{more}."
