"""Priors for the SD that sets a model's borrowing, and the nodes that integrate over them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Floats

#: The lowest and the highest SD that a prior allows, or None for all.
Range = tuple[float, float] | None

#: SDs are sought between exp(−this) and exp(this).
_LOG_REACH = 40.0
#: Where the log density is this far below its peak, the prior has no weight to speak of.
_NEGLIGIBLE = 25.0
#: A heavy tail with no bound of its own is cut at this multiple of the prior's median, or of one
#: group's standard error if that is larger. Nodes beyond would be wasted.
_TAIL_REACH = 100.0


class SpreadPrior(ABC):
    """A prior of an SD has a density, and may be cut to a range."""

    within: Range

    @abstractmethod
    def log_density(self, sd: Floats) -> Floats:
        """Return the log density of the SD, up to a constant, before it is cut."""

    def nodes(self, error: float, count: int) -> tuple[Floats, Floats]:
        """Return `count` SDs in rising order, and their log weights.

        They are the prior's own Gauss rule in asinh(SD / error), where `error` is one group's
        standard error in the planned design. On that scale the likelihood is smooth.
        """
        low, high = self.within or (0.0, math.inf)
        sds, weights = self._on_grid(low, high)
        if math.isinf(high):
            median = sds[np.searchsorted(np.cumsum(weights), 0.5)]
            sds, weights = self._on_grid(low, _TAIL_REACH * max(median, error))
        places, weights = _gauss_rule_of(np.arcsinh(sds / error), weights, count)
        return error * np.sinh(places), np.log(weights)

    def _on_grid(self, low: float, high: float) -> tuple[Floats, Floats]:
        """Return a fine grid of SDs over the prior's bulk in this range, and their shares."""
        first = math.log(low) if low > 0 else -_LOG_REACH
        last = min(math.log(high), _LOG_REACH)
        for _ in range(3):  # each round closes in on the bulk
            edges = np.linspace(first, last, 4001)
            logs = (edges[:-1] + edges[1:]) / 2
            log_weights = self.log_density(np.exp(logs)) + logs
            log_weights -= log_weights.max()
            bulk = np.flatnonzero(log_weights > -_NEGLIGIBLE)
            first = edges[max(bulk[0] - 1, 0)]
            last = edges[min(bulk[-1] + 2, len(logs))]
        weights = np.exp(log_weights)
        return np.exp(logs), weights / weights.sum()


@dataclass(frozen=True)
class HalfNormal(SpreadPrior):
    """The SD is the size of a normal variable with mean 0 and this scale."""

    scale: float
    within: Range = None

    def log_density(self, sd: Floats) -> Floats:
        return -((sd / self.scale) ** 2) / 2


@dataclass(frozen=True)
class HalfT(SpreadPrior):
    """The SD is the size of a Student variable with this scale and these degrees of freedom."""

    scale: float
    df: float
    within: Range = None

    def log_density(self, sd: Floats) -> Floats:
        return -(self.df + 1) / 2 * np.log1p((sd / self.scale) ** 2 / self.df)


@dataclass(frozen=True)
class InverseGamma(SpreadPrior):
    """The variance v has a density in proportion to v^(−a − 1) exp(−b / v)."""

    a: float
    b: float
    within: Range = None

    def log_density(self, sd: Floats) -> Floats:
        return -(2 * self.a + 1) * np.log(sd) - self.b / sd**2


def _gauss_rule_of(places: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the Gauss rule of a discrete distribution, from its orthogonal polynomials."""
    center = (weights * places).sum()
    places = places - center
    jacobi = np.zeros((count + 1, count + 1))
    previous = np.zeros(len(places))
    current = np.sqrt(weights)
    norm = 0.0
    for degree in range(count):
        jacobi[degree, degree] = (places * current**2).sum()
        following = (places - jacobi[degree, degree]) * current - norm * previous
        norm = math.sqrt((following**2).sum())
        jacobi[degree + 1, degree] = norm
        previous = current
        current = following / norm
    values, vectors = np.linalg.eigh(jacobi[:count, :count])
    return center + values, np.maximum(vectors[0] ** 2, 1e-300)
