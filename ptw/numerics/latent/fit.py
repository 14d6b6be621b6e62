"""A model's fit to a batch of trials, from which come the posteriors of any linear predictors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.measures import Link
from ptw.numerics.latent.posterior import LatentPosterior


@dataclass(frozen=True, eq=False)
class LatentFit:
    """It holds the posterior of a model's coefficients in each trial."""

    nodes: FittedNodes
    link: Link
    #: For a measurement, the posterior mean (size,) of the responses' SD about their cell's mean.
    residual_sd: Floats | None = None

    @property
    def size(self) -> int:
        """Return the number of trials."""
        return self.nodes.size

    @property
    def failed(self) -> Array:
        """Mark the trials (size,) whose fit failed. Every answer about them is NaN."""
        return self.nodes.failed

    def take(self, trials: Array) -> Self:
        """Return the fit of these trials, given by their places or by a mask."""
        residual_sd = None if self.residual_sd is None else self.residual_sd[trials]
        return replace(self, nodes=self.nodes.take(trials), residual_sd=residual_sd)

    def posterior(self, rows: Floats) -> LatentPosterior:
        """Return the posterior of the linear predictors (nodes or 1, arms, coefficients).

        The control's is first, and higher is better.
        """
        rows = np.pad(np.asarray(rows, float), [(0, 0), (0, 0), (self.link.cutpoints, 0)])
        if len(rows) > 1:  # a solver may have split each of the prior's nodes into several
            rows = np.repeat(rows, self.nodes.weights.shape[1] // len(rows), axis=0)
        return LatentPosterior(self.nodes, rows, self.link, self.residual_sd)
