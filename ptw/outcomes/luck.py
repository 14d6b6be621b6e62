"""Which way a patient's uniform number moves the response, so that endpoints can be correlated."""

import numpy as np

from ptw.outcomes.contract import Outcome
from ptw.parts.counts import arm_type

_POINTS = 64


def luck_sign(outcome: Outcome) -> int | None:
    """Return 1 if a higher number gives a better response, −1 if a worse, or None if neither.

    It is found by trying, since a user's outcome may use the number either way.
    """
    means = outcome.means or (0.5,) * len(outcome.arms)  # a design prior is for a probability
    tails = 10.0 ** -np.arange(9.0, 2.0, -1)
    luck = np.concatenate([tails, (np.arange(_POINTS) + 0.5) / _POINTS, 1 - tails[::-1]])
    rises = falls = False
    for arm, mean in enumerate(means):
        arms = np.full(len(luck), arm, arm_type(len(outcome.arms)))
        response = outcome.respond(arms, np.full(len(luck), mean), 0.0, luck.copy())
        rises |= bool((response[1:] > response[:-1]).any())
        falls |= bool((response[1:] < response[:-1]).any())
    if rises and falls:
        return None
    return outcome.time_sign * (1 if rises else -1)
