"""Allocation probabilities in proportion to a power of some weights, given their logarithms."""

import math

from ptw.arrays import Floats, kernel
from ptw.numerics.lanes import LANES, if_less, read, write


@kernel
def temper(logs: Floats, power: float) -> None:
    """Overwrite (arms, size) with probabilities in proportion to exp(power · logs)."""
    arms, size = logs.shape
    for start in range(0, size, LANES):
        top = read(logs, 0, start)
        for arm in range(1, arms):
            top = max(top, read(logs, arm, start))
        total = 0.0 * top
        for arm in range(arms):
            below = power * (read(logs, arm, start) - top)
            weight = if_less(below, -700.0, 0.0, math.exp(below))
            write(logs, arm, start, weight)
            total = total + weight
        share = 1.0 / total
        for arm in range(arms):
            write(logs, arm, start, read(logs, arm, start) * share)
