"""The sampled reruns of a real trial's randomization test, shared among the cores."""

import math
from dataclasses import dataclass

import numpy as np

from ptw.analyses.reruns import ATTEMPTS, Reruns
from ptw.arrays import Floats
from ptw.catalog import blamed_on_plugins
from ptw.engines.null_distribution import NullDistribution
from ptw.parallel.sharing import Sharing
from ptw.scenario.scenario import Scenario

#: A conditional test learns from so many reruns what share of them it can use.
_PILOT = 5_000
#: Reruns are asked for at most so many at a time, which bounds their memory.
_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class _Reruns:
    """These are some reruns by their numbers, as a `parallel.pace.Span`."""

    scenario: Scenario
    test: Reruns
    numbers: range
    kind = "reruns"
    size = 1
    divisible = True

    def run(self, numbers: range) -> Floats:
        """Return the statistics (treatments, reruns) of the reruns that count."""
        only = np.zeros(1, np.intp)
        with blamed_on_plugins(self.scenario.parts):
            statistics, counted = self.test.resample(only, only, numbers)
        return np.asarray(statistics[-1, :, 0][:, counted[0]])


def shared_distribution(
    scenario: Scenario, test: Reruns, resamples: int, sharing: Sharing
) -> NullDistribution:
    """Give the real allocation and the first `resamples` reruns that count.

    There are fewer if a condition is too seldom met.
    """
    values = [test.observed[-1]]
    usable = tried = 0
    wanted = min(resamples, _PILOT) if test.keys.conditional else resamples
    while usable < resamples and tried < resamples * ATTEMPTS:
        numbers = range(tried, min(tried + wanted, resamples * ATTEMPTS))
        spans = [
            _Reruns(scenario, test, numbers[first : first + _AT_ONCE])
            for first in range(0, len(numbers), _AT_ONCE)
        ]
        for statistics in sharing.run(spans, "reruns"):
            values.append(statistics[:, : resamples - usable])
            usable += values[-1].shape[1]
        tried = numbers.stop
        # A little more than the share so far asks for, so that one more round is likely to do.
        wanted = math.ceil(1.05 * (resamples - usable + 10) * tried / max(usable, 1))
    weights = np.full(usable + 1, 1 / (usable + 1))
    return NullDistribution(test, np.hstack(values), weights, usable)
