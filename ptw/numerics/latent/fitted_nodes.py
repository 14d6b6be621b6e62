"""What a solver leaves: for each trial and node, a weight, a Gaussian, and its cells' cumulants."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.lanes import LANES
from ptw.numerics.latent.groups import grouped, ungrouped

#: A trial's fit has failed if nodes that did not settle hold more than this share of its weight.
_UNSETTLED_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class FittedNodes:
    """The approximate posterior of the coefficients, for a batch of trials in groups."""

    size: int
    #: The cells' columns, as `CellModel` has them.
    columns: tuple[Array, Array, Floats]
    #: (groups, nodes, LANES). They sum to 1, but are all 0 where the fit failed.
    weights: Floats
    #: The coefficients' means and packed covariance, and two numbers for each cell. Each is
    #: (groups, nodes, fields, LANES). A predictor that has covariance s with a cell gains s³ times
    #: the cell's first number in its third cumulant, and s⁴ times the second in its fourth, beside
    #: a term for pairs of cells. A Gaussian likelihood lists no cells.
    moments: tuple[Floats, ...]
    #: Costly answers are kept here, as arrays with the trial axis last, and go with their trials.
    kept: dict[Hashable, tuple[Array, ...]] = field(default_factory=dict)

    @classmethod
    def weighed(
        cls,
        size: int,
        columns: tuple[Array, Array, Floats],
        log_weights: Floats,
        unsettled: Array,
        moments: tuple[Floats, ...],
    ) -> Self:
        """Weigh the nodes, and blank the trials whose fit failed."""
        failed = ~np.isfinite(log_weights).all(axis=1, keepdims=True)
        log_weights = np.where(failed, 0.0, log_weights)
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        failed |= weights.sum(axis=1, keepdims=True, where=unsettled) > _UNSETTLED_SHARE
        group, _, lane = np.nonzero(failed)
        for values in (weights, *moments):
            values[group, ..., lane] = 0.0
        return cls(size, columns, weights, moments)

    @property
    def failed(self) -> Array:
        """Mark the trials (size,) whose fit failed."""
        return np.asarray(ungrouped(self.weights.sum(axis=1), self.size) == 0)

    def take(self, trials: Array) -> Self:
        """Return the fit of these trials, given by their places or by a mask."""
        trials = np.arange(self.size)[trials]
        if np.array_equal(trials, np.arange(self.size)):
            return self
        group, lane = np.divmod(trials, LANES)
        weights, *moments = (
            grouped(np.moveaxis(values[group, ..., lane], 0, -1))
            for values in (self.weights, *self.moments)
        )
        kept = {key: tuple(one[..., trials] for one in arrays) for key, arrays in self.kept.items()}
        return replace(self, size=len(trials), weights=weights, moments=tuple(moments), kept=kept)

    def pieces(self, groups: int) -> Iterator[tuple[slice, Self]]:
        """Yield the trials and the fit of so many groups at a time, with nothing copied."""
        for first in range(0, len(self.weights), groups):
            trials = slice(first * LANES, min((first + groups) * LANES, self.size))
            weights, *moments = (
                values[first : first + groups] for values in (self.weights, *self.moments)
            )
            size = trials.stop - trials.start
            yield trials, replace(self, size=size, weights=weights, moments=tuple(moments), kept={})

    def mixed(self, by_node: Floats) -> Floats:
        """Return the mean (rows, size) over nodes of values (groups, nodes, rows, LANES)."""
        mean = (by_node * self.weights[:, :, None]).sum(axis=1)
        return self.blanked(ungrouped(mean, self.size))

    def blanked(self, values: Floats) -> Floats:
        """Return values (..., size) with NaN where the fit failed."""
        return np.where(self.failed, np.nan, values)
