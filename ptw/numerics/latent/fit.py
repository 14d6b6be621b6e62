"""A model's fit to a batch of trials, from which come the posteriors of any linear predictors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from ptw.arrays import Array, Floats
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.groups import grouped
from ptw.numerics.latent.measures import Link
from ptw.numerics.latent.posterior import LatentPosterior


@dataclass(frozen=True, eq=False)
class LatentFit:
    """It holds the posterior of a model's coefficients in each trial."""

    nodes: FittedNodes
    link: Link
    #: For a measurement, the responses' SD about their cell's mean in each node, as (nodes, size).
    residual_sds: Floats | None = None
    #: Each of the prior's nodes has become so many, which differ in that SD.
    splits: int = 1

    @property
    def size(self) -> int:
        """Return the number of trials."""
        return self.nodes.size

    @property
    def failed(self) -> Array:
        """Mark the trials (size,) whose fit failed. Every answer about them is NaN."""
        return self.nodes.failed

    @property
    def residual_sd(self) -> Floats | None:
        """Return the posterior mean (size,) of a measurement's SD about its cell's mean."""
        if self.residual_sds is None:
            return None
        return np.asarray(self.nodes.mixed(grouped(self.residual_sds[:, None]))[0])

    def take(self, trials: Array) -> Self:
        """Return the fit of these trials, given by their places or by a mask."""
        sds = None if self.residual_sds is None else self.residual_sds[:, trials]
        return replace(self, nodes=self.nodes.take(trials), residual_sds=sds)

    def posterior(self, rows: Floats) -> LatentPosterior:
        """Return the posterior of the linear predictors (nodes or 1, arms, coefficients).

        The control's is first, and higher is better.
        """
        rows = np.pad(np.asarray(rows, float), [(0, 0), (0, 0), (self.link.cutpoints, 0)])
        if len(rows) > 1:
            rows = np.repeat(rows, self.splits, axis=0)
        return LatentPosterior(self.nodes, rows, self.link, self.residual_sd)

    def draw(self, uniforms: Callable[[], Floats]) -> tuple[Array, Floats, Floats | None]:
        """Draw from the first trial's posterior, once for each number that `uniforms` returns.

        Return the prior's node (draws,), the coefficients (coefficients, draws), and either a
        measurement's SD (draws,), the cutpoints (cutpoints, draws), or None. Each node is taken to
        be normal.
        """
        reached = np.cumsum(self.nodes.weights[0, :, 0])
        node = np.searchsorted(reached[:-1], uniforms() * reached[-1], side="right")
        means, packed = (values[0, ..., 0] for values in self.nodes.moments[:2])
        size = means.shape[1]
        covariances = np.zeros((len(means), size, size))
        covariances[:, *np.tril_indices(size)] = packed
        variances, directions = np.linalg.eigh(covariances, UPLO="L")
        roots = directions * np.sqrt(np.maximum(variances, 0))[:, None]
        drawn = means[node].T.copy()
        for direction in range(size):  # unlike a matrix product, this sums alike in any batch
            drawn += roots[node, :, direction].T * ndtri(uniforms())

        cutpoints = self.link.cutpoints
        others = None
        if cutpoints:
            others = np.sort(drawn[:cutpoints], axis=0)
        elif self.residual_sds is not None:
            others = self.residual_sds[node, 0]
        return node // self.splits, drawn[cutpoints:], others
