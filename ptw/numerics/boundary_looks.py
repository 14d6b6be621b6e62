"""The earlier looks that bear on a group sequential bound, as both integrations take them."""

import math
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel

#: Trials below this z are too few to matter.
LOWEST = -7.0
#: The `counts` of a trial that cannot have gone on to the last look.
CLOSED = -1


class EarlierLooks(NamedTuple):
    """Each row is a trial. It goes on from a look if its z is between `low` and `high`."""

    #: (trials,): how many of the earlier looks could stop enough trials to matter.
    counts: Array
    #: (trials, looks): the information of those looks, which rises, and then of the last look.
    information: Floats
    #: (trials, looks): `LOWEST` and the `reach` stand for no bound.
    low: Floats
    high: Floats


@kernel
def reach_of(spend: float) -> float:
    """Return the z beyond which lies a billionth of the error to be spent."""
    return math.sqrt(38 - 2 * math.log(spend))


@kernel
def link(earlier: float, later: float) -> tuple[float, float]:
    """Return the correlation of two looks' z's, and the SD of either given the other."""
    return math.sqrt(earlier / later), math.sqrt((later - earlier) / later)


def earlier_looks(
    information: Floats, bounds: Floats, floors: Floats, spend: Floats
) -> EarlierLooks:
    """Leave out the looks that stop nothing, and make one of those with the same information.

    The arguments are those of `next_bound`.
    """
    shape = information.shape[::-1]
    looks = EarlierLooks(np.empty(len(spend), np.intp), *np.empty((3, *shape)))
    _gather(information, bounds, floors, spend, *looks)
    return looks


@kernel
def _gather(
    given: Floats,
    bounds: Floats,
    floors: Floats,
    spend: Floats,
    counts: Array,
    information: Floats,
    low: Floats,
    high: Floats,
) -> None:
    for trial in range(len(spend)):
        reach = reach_of(spend[trial])
        count = 0
        reached = 0.0
        closed = False
        for look in range(len(bounds)):
            reached = max(given[look, trial], reached)
            floor = max(floors[look, trial], LOWEST)
            bound = min(bounds[look, trial], reach)
            if reached <= 0 or (floor == LOWEST and bound == reach):
                continue
            if count and reached == information[trial, count - 1]:
                count -= 1
                floor = max(floor, low[trial, count])
                bound = min(bound, high[trial, count])
            information[trial, count] = reached
            low[trial, count], high[trial, count] = floor, bound
            closed |= floor >= bound
            count += 1
        information[trial, count] = max(given[-1, trial], reached)
        counts[trial] = CLOSED if closed else count
