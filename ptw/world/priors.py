"""Success probabilities that are themselves uncertain: drawn from a prior, or integrated out.

The two-level density of Wang and Pullman (2.7) is q1 where the first treatment is at least as
good as the second, and 2 − q1 elsewhere: two uniform priors, tilted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.scenario.model import Scenario


class Belief(NamedTuple):
    """Given each trial's data: the arms' expected success, the best arm's, and the tilt."""

    means: Floats
    best: Floats
    tilt: Floats | float


class Prior:
    def __init__(self, scenario: Scenario) -> None:
        prior = scenario.prior
        assert prior is not None
        self._a = np.array(scenario.each(prior.a))[:, None]
        self._b = np.array(scenario.each(prior.b))[:, None]
        self._q1 = prior.q1 if prior.distribution == "two-level" else None

    def draw(self, uniform: Callable[[], Floats]) -> Floats:
        """(arms, size): success probabilities for each trial."""
        from scipy.special import betaincinv

        drawn = np.array(
            [betaincinv(a, b, uniform()) for a, b in zip(self._a, self._b, strict=True)]
        )
        if self._q1 is None:
            return drawn
        drawn.sort(axis=0)
        return np.where(uniform() < self._q1 / 2, drawn[::-1], drawn)

    def predictive(self, responses: Array, successes: Array) -> Floats:
        """(arms, size): the chance that the next response is a success, before any tilt."""
        chances: Floats = (self._a + successes) / (self._a + self._b + responses)
        return chances

    def belief(self, responses: Array, successes: Array, *, each_best: bool) -> Belief:
        """Without `each_best`, `best` is its average over all data, which is quicker."""
        means = self.predictive(responses, successes)
        a, b = self._a + successes, self._b + (responses - successes)
        if self._q1 is None:
            a, b = (a, b) if each_best else (self._a, self._b)
            return Belief(means, (a / (a + b) * _best_after_success(a, b)).sum(axis=0), 1.0)
        from ptw.numerics.beta import prob_best

        levels = np.array([[self._q1], [2 - self._q1]])
        tilt = (levels * prob_best(a, b)).sum(axis=0)
        scaled = means / np.maximum(tilt, 1e-300)
        ahead = _best_after_success(a, b)
        tilted = scaled * (levels * ahead + levels[::-1] * (1 - ahead))
        return Belief(tilted, (scaled * levels * ahead).sum(axis=0), tilt)


def _best_after_success(a: Floats, b: Floats) -> Floats:
    """E[φ_k; k is best] is E[φ_k] times the chance that k is best after one more success."""
    from ptw.numerics.beta import prob_best

    return np.array([prob_best(a + one[:, None], b)[k] for k, one in enumerate(np.eye(len(a)))])
