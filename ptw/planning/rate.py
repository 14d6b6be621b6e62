"""The chance of an event, such as a claim of benefit, with its Monte Carlo error.

The rates of one plan come from common random numbers, so their errors are correlated. To carry
that through a search, trials are put in groups by their numbers, and a bootstrap gives each group
a standard normal weight. Every rate uses the same weights, so rates that share trials have noise
that moves together.
"""

import math
from collections.abc import Sequence
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats

#: A simulated rate must clear its target by this many errors: 95% sure, on one side.
SAFETY = 1.645
#: The bootstrap has this many groups of trials.
GROUPS = 512
_BOOTSTRAP_DRAWS = 1_000


class Rate(NamedTuple):
    """A rate is an estimated chance. Its Monte Carlo `error` is 0 if it is exact."""

    value: float
    error: float
    #: (draws,): how other seeds might have changed the value.
    noise: Floats

    def times(self, factor: float) -> "Rate":
        return Rate(self.value * factor, self.error * factor, self.noise * factor)


def estimate_rate(events: Floats, trials: Floats, *, exact: bool) -> Rate:
    """Return the rate, from the number of events and of trials in each group."""
    value = float(events.sum() / trials.sum())
    if exact:
        return Rate(value, 0.0, np.zeros(_BOOTSTRAP_DRAWS))
    shrunk = (events.sum() + 0.5) / (trials.sum() + 1)  # a rate of 0 or 1 is not certain either
    error = math.sqrt(shrunk * (1 - shrunk) / trials.sum())
    noise = (_bootstrap_weights() * (events - shrunk * trials)).sum(axis=1)
    if not noise.any():
        noise = _bootstrap_weights()[:, 0]
    return Rate(value, error, noise * (error / noise.std()))


def highest(rates: Sequence[Rate]) -> Rate:
    """Return the rate with the highest upper confidence limit, with the noise of the maximum."""
    limits = np.array([rate.value + SAFETY * rate.error for rate in rates])
    noise = (limits[:, None] + [rate.noise for rate in rates]).max(axis=0)
    return rates[int(limits.argmax())]._replace(noise=noise - noise.mean())


def probit(chance: float) -> float:
    """Return the normal quantile of a chance, kept finite at 0 and 1."""
    return NormalDist().inv_cdf(min(max(chance, 1e-6), 1 - 1e-6))


@cache
def _bootstrap_weights() -> Floats:
    return np.random.default_rng(0).standard_normal((_BOOTSTRAP_DRAWS, GROUPS))
