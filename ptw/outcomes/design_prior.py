"""Success probabilities that are themselves uncertain: drawn from a prior, or integrated out.

The two-level density of Wang and Pullman (2.7) is q1 where the first treatment is at least as
good as the second, and 2 − q1 elsewhere: two uniform priors, tilted.
"""

from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.keys import BetaParameter, Each, Number, Variant
from ptw.parts.arms import Arms, joined


class DesignPriorKeys(Variant):
    ONLY = {"a": ("beta",), "b": ("beta",), "q1": ("two-level",)}

    distribution: Literal["beta", "two-level"]
    a: Each[BetaParameter] = (1.0,)
    b: Each[BetaParameter] = (1.0,)
    q1: Annotated[Number, Field(ge=0, le=2)] = 1.0


class Expectation(NamedTuple):
    """These are expectations under the design prior, given each trial's data."""

    #: (arms, size): each arm's probability of success.
    means: Floats
    #: The best arm's probability of success.
    best: Floats
    #: The probability of the data under the two-level density, over that under uniform priors.
    tilt: Floats | float


class DesignPrior:
    """A design prior is the distribution from which each trial draws its own truth."""

    def __init__(self, keys: DesignPriorKeys, arms: Arms, key: str, sign: int) -> None:
        """Read the prior that `key` holds. With a `sign` of −1 it is of the chances of failure."""
        self._keys = keys
        self._arms = arms
        a = arms.each(f"{key}.a", keys.a)
        b = arms.each(f"{key}.b", keys.b)
        self._as_written = (a, b)
        #: (arms, 1): the prior's successes and failures.
        self._a, self._b = np.array((a, b) if sign > 0 else (b, a))[..., None]
        #: Whether the two-level density applies, which weighs finished trials only.
        self.tilted = keys.distribution == "two-level"
        self._q1 = None
        if self.tilted:
            self._q1 = keys.q1 if arms.names == arms.listed else 2 - keys.q1
            if len(arms) != 2:
                raise BadKey(key, "the two-level density is for two treatments; use beta")
        #: The control's mean, on the scale of the file.
        self.control = a[0] / (a[0] + b[0])

    def words(self) -> str:
        """Describe the prior, in a phrase that can follow "draws its risk"."""
        if self.tilted:
            return (
                f"from two uniform priors, tilted so that {self._arms.listed[0]} is the better "
                f"with probability {self._keys.q1 / 2:g}"
            )
        betas = zip(*self._as_written, self._arms.names, strict=True)
        return "from " + joined(f"Beta({a:g}, {b:g}) on {name}" for a, b, name in betas)

    def draw(self, uniform: Callable[[], Floats]) -> Floats:
        """Draw success probabilities (arms, size) for each trial."""
        from scipy.special import betaincinv

        drawn = np.array(
            [betaincinv(a, b, uniform()) for a, b in zip(self._a, self._b, strict=True)]
        )
        if self._q1 is None:
            return drawn
        drawn.sort(axis=0)
        return np.where(uniform() < self._q1 / 2, drawn[::-1], drawn)

    def predictive(self, responses: Array, successes: Array) -> Floats:
        """Return the chance (arms, size) that the next response is a success, before any tilt."""
        chances: Floats = (self._a + successes) / (self._a + self._b + responses)
        return chances

    def expectation(self, responses: Array, successes: Array, *, each_best: bool) -> Expectation:
        """Return the expectations given these data.

        Without `each_best`, `best` may be its average over all data, which is quicker.
        """
        means = self.predictive(responses, successes)
        a = self._a + successes
        b = self._b + (responses - successes)
        if self._q1 is None:
            if not each_best:
                a, b = self._a, self._b
            best = (a / (a + b) * _best_after_success(a, b)).sum(axis=0)
            return Expectation(means, best, 1.0)
        from ptw.numerics.beta import prob_best

        levels = np.array([[self._q1], [2 - self._q1]])
        tilt = (levels * prob_best(a, b)).sum(axis=0)
        scaled = means / np.maximum(tilt, 1e-300)
        ahead = _best_after_success(a, b)
        tilted = scaled * (levels * ahead + levels[::-1] * (1 - ahead))
        return Expectation(tilted, (scaled * levels * ahead).sum(axis=0), tilt)


def _best_after_success(a: Floats, b: Floats) -> Floats:
    """Return the chance that each arm k is best after one more success on it.

    E[φ_k; k is best] is E[φ_k] times this chance.
    """
    from ptw.numerics.beta import prob_best

    return np.array([prob_best(a + one[:, None], b)[k] for k, one in enumerate(np.eye(len(a)))])
