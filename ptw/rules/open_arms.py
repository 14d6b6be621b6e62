"""What rules share for trials whose arms open late or close.

A rule learns of a change when its next patient comes. It keeps the arms that were open to its
latest patient, and compares them with those that are open now. `probabilities` only looks ahead to
the change, and `assign` makes it. So it does not matter how often an engine asks for
probabilities, and each stratum follows its own patients.
"""

import numpy as np

from ptw.arrays import Array
from ptw.parts.trials import Trials
from ptw.setting import Setting

_LATEST = "arms of the latest patient"


def starting_arms(setting: Setting) -> Array:
    """Return (arms,): whether each arm is open to the first patient."""
    return np.array(setting.starting or [True] * setting.arms)


def has_late_arms(setting: Setting) -> bool:
    """Say whether an arm may join the others. One that was suspended comes back as if new."""
    return setting.suspends or not all(setting.starting)


def may_lose_arms(setting: Setting) -> bool:
    """Say whether a trial may go on among some of its arms. One of two arms cannot."""
    return setting.arms_change and setting.arms > 2


def open_arms(trials: Trials) -> Array | None:
    """Return (arms, size): the arms to choose among, or None if that is all arms in all trials.

    A finished trial may stay in the batch with no arm left. All its arms then count as open.
    """
    if trials.open is None or len(trials.open) == 2 or trials.open.all():
        return None
    return np.asarray(trials.open | ~trials.open.any(axis=0))


def arms_now(trials: Trials) -> Array:
    """Return (arms, size): the arms that are open to the next patient."""
    open = open_arms(trials)
    return np.ones(trials.assigned.shape, bool) if open is None else open


def latest_arms(trials: Trials) -> Array:
    """Return (arms, size): the arms that were open to the rule's latest patient."""
    return trials.state[_LATEST]


def start_following(trials: Trials, setting: Setting) -> None:
    """Begin to keep `latest_arms`. The rule must then call `follow` at the end of `assign`."""
    trials.state[_LATEST] = np.repeat(starting_arms(setting)[:, None], trials.size, axis=1)


def follow(trials: Trials) -> None:
    """Note the arms that were open to the patient who has just been assigned."""
    trials.state[_LATEST][:] = arms_now(trials)


def one_has_opened(trials: Trials) -> Array:
    """Return (size,): whether some arm has opened since the rule's latest patient."""
    return np.asarray((arms_now(trials) & ~latest_arms(trials)).any(axis=0))
