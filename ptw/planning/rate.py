"""The chance of an event, such as a claim of benefit, with its Monte Carlo error.

The rates of one plan come from common random numbers, so their errors are correlated. To carry
that through a search, trials are put in groups by their numbers, and a bootstrap gives each group
a standard normal weight. Every rate uses the same weights, so rates that share trials have noise
that moves together.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats
from ptw.numerics.folds import FOLDED_TRIALS, sums_by_fold
from ptw.numerics.moments import Summary
from ptw.results.wanted import EVENT, ClaimEvents, FinishedTrials
from ptw.scenario.scenario import Scenario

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


def summed_rates(summary: Summary) -> list[Rate]:
    """Return the rate of each event that a simulation has summed, with `GROUPS` folds."""
    rates = []
    for row, (metric, _, _) in enumerate(summary.rows):
        if metric == EVENT:
            trials, mean, *_ = summary.moments[row]
            rates.append(_estimated(round(mean * trials), trials, *sums_by_fold(summary, row)))
    return rates


def counted_rates(
    pieces: Iterable[FinishedTrials], scenario: Scenario, events: ClaimEvents
) -> list[Rate]:
    """Return the rate of each event among exact states, or among trials that are judged again.

    Trials are counted, so they give what `summed_rates` would, however their run was cut.
    """
    find_events = events.events(scenario)
    totals = []
    by_group = []
    for piece in pieces:
        happened = find_events(piece.claims(scenario))
        rows = np.vstack([happened, np.ones(happened.shape[-1])])  # the last counts the trials
        totals.append(rows @ piece.results.weights)
        if (numbers := piece.results.number) is not None:
            groups = (numbers % GROUPS).astype(np.intp)
            by_group.append(
                [np.bincount(groups, row, GROUPS) for row in rows * (numbers < FOLDED_TRIALS)]
            )
    *counts, trials = np.sum(totals, axis=0).tolist()
    if not by_group:
        return [Rate(count / trials, 0.0, np.zeros(_BOOTSTRAP_DRAWS)) for count in counts]
    *grouped, group_sizes = np.sum(by_group, axis=0)
    pairs = zip(counts, grouped, strict=True)
    return [_estimated(count, trials, events, group_sizes) for count, events in pairs]


def _estimated(count: float, total: float, events: Floats, trials: Floats) -> Rate:
    """Return the rate of `count` events in `total` trials, from those of each group too."""
    value = count / total
    shrunk = (count + 0.5) / (total + 1)  # a rate of 0 or 1 is not certain either
    error = math.sqrt(shrunk * (1 - shrunk) / total)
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
