"""The stagewise ordering of a group sequential trial's results (Tsiatis, Rosner and Mehta, 1984).

A trial that crossed its upper bound earlier is the more extreme. Among trials that ended at one
look, it is the one with the higher z. The density of the trials that go on is carried from look to
look by Gauss's rule, on panels that suit the steps on both sides.
"""

import math
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Floats
from ptw.numerics.gauss import gauss_rule

#: The SDs of a z that count, on each side of its mean.
_REACH = 7.5
#: A panel spans so many SDs of the narrowest step.
_SPAN = 3.0
#: Two looks are taken to differ by at least this SD, which limits the number of panels.
_LEAST_STEP = 0.02


@dataclass(frozen=True)
class StagewiseResult:
    """A trial went on between `low` and `high` at its earlier looks, and ended with `z`."""

    #: (looks,): on any scale, with the last look's.
    information: Floats
    #: (looks − 1,): infinite for no bound.
    low: Floats
    high: Floats
    z: float

    def mirrored(self) -> "StagewiseResult":
        """Return the same result with every z negated, whose upper tail is this one's lower."""
        return StagewiseResult(self.information, -self.high, -self.low, -self.z)

    def upper_tail(self, drift: float) -> float:
        """Return the chance of a result at least as high, if the last z has the mean `drift`."""
        from scipy.special import ndtr

        information = np.maximum.accumulate(self.information)
        means = drift * np.sqrt(information / information[-1])
        low = self.low - means[:-1]
        high = np.append(self.high, self.z) - means
        steps = np.sqrt(1 - information[:-1] / information[1:]).clip(_LEAST_STEP)
        steps = np.append(1.0, steps)
        links = np.sqrt(1 - steps**2)

        chance = 0.0
        # Each z is taken less its mean. Before the first look, all trials are at 0.
        nodes, masses = np.zeros(1), np.ones(1)
        for look, (link, step) in enumerate(zip(links, steps, strict=True)):
            expected = link * nodes
            chance += float((masses * ndtr((expected - high[look]) / step)).sum())
            if look < len(low):
                nodes, weights = _panels(low[look], high[look], min(step, steps[look + 1]))
                heights = np.exp(-0.5 * ((nodes[:, None] - expected) / step) ** 2)
                masses = weights * (heights * masses).sum(axis=1) / (step * math.sqrt(2 * math.pi))
        return min(chance, 1.0)

    def drift_at(self, chance: float) -> float:
        """Return the drift at which `upper_tail` is this chance."""
        from scipy.optimize import brentq

        if chance > 0.5:  # the smaller tail has the more digits
            return -self.mirrored().drift_at(1 - chance)
        width = 2.0
        while not self.upper_tail(self.z - width) < chance < self.upper_tail(self.z + width):
            width *= 4
            if not width < 1e15:
                return math.nan
        ends = self.z - width, self.z + width
        return float(brentq(lambda drift: self.upper_tail(drift) - chance, *ends, xtol=1e-8))


def _panels(low: float, high: float, step: float) -> tuple[Floats, Floats]:
    """Return nodes and weights that cover the likely part of an interval; none, if it has none."""
    low, high = max(low, -_REACH), min(high, _REACH)
    if low >= high:
        return np.empty(0), np.empty(0)
    count = math.ceil((high - low) / (_SPAN * step))
    width = (high - low) / count
    nodes, weights, _ = gauss_rule(8)
    return low + width * (np.arange(count)[:, None] + nodes).ravel(), np.tile(
        width * weights, count
    )
