"""From logarithms to probabilities."""

import math

from ptw.arrays import Floats, kernel
from ptw.numerics.lanes import LANES, if_less, read, write


@kernel
def temper(logs: Floats, power: float) -> None:
    """Overwrite (arms, size) with probabilities in proportion to exp(power · logs)."""
    arms, size = logs.shape
    for t in range(0, size, LANES):
        top = read(logs, 0, t)
        for k in range(1, arms):
            top = max(top, read(logs, k, t))
        total = 0.0 * top
        for k in range(arms):
            below = power * (read(logs, k, t) - top)
            weight = if_less(below, -700.0, 0.0, math.exp(below))
            write(logs, k, t, weight)
            total = total + weight
        share = 1.0 / total
        for k in range(arms):
            write(logs, k, t, read(logs, k, t) * share)
