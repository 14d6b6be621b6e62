"""Proportional odds, written as a model of binomial cells.

With F the logistic function, a category between cutpoints b < a has the probability

    F(a − η) − F(b − η) = F(a − η) · (1 − F(b − η)) · (1 − exp(b − a)).

So each cell and cutpoint is a binomial cell, of the two categories beside the cutpoint, and each
gap between cutpoints has one more factor. A Dirichlet prior acts as one more cell, at η = 0.
"""

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Floats
from ptw.numerics.latent.fit import LatentFit
from ptw.numerics.latent.gaussian import CellModel
from ptw.numerics.latent.groups import grouped
from ptw.numerics.latent.measures import Link
from ptw.numerics.latent.prior import GaussianMixture
from ptw.numerics.latent.propagation import propagate
from ptw.numerics.latent.sites import BINOMIAL, GAP


class OrdinalSolver:
    """A cell with the predictor η has logit P(Y ≤ k) = cutpoint k − η."""

    def __init__(
        self,
        prior: GaussianMixture,
        columns: Floats,
        dirichlet: ArrayLike,
        utilities: ArrayLike | None = None,
    ) -> None:
        """The columns are (nodes or 1, cells, coefficients), with no intercept.

        `dirichlet` is the prior of the categories' probabilities where η = 0, from worst to best.
        With `utilities`, the outcome's own scale is the mean utility, and otherwise it is η.
        """
        self._dirichlet = np.asarray(dirichlet, float)
        cutpoints = len(self._dirichlet) - 1
        listed = () if utilities is None else tuple(np.asarray(utilities, float).tolist())
        self._link = Link(cutpoints=cutpoints, utilities=listed)

        # Cells with no predictor are pooled with the prior's, which comes first.
        columns = np.asarray(columns, float)
        self._reference = ~(columns != 0).any(axis=(0, 2))
        columns = np.pad(columns[:, ~self._reference], [(0, 0), (1, 0), (0, 0)])
        nodes, cells, coefficients = columns.shape
        binomial = np.zeros((nodes, cutpoints, cells, cutpoints + coefficients))
        binomial[..., :cutpoints] = np.eye(cutpoints)[:, None]
        binomial[..., cutpoints:] = -columns[:, None]
        gaps = np.zeros((nodes, cutpoints - 1, cutpoints + coefficients))
        gaps[..., :cutpoints] = np.diff(np.eye(cutpoints), axis=0)
        sites = np.concatenate([binomial.reshape(nodes, cutpoints * cells, -1), gaps], axis=1)
        self._model = CellModel.of(prior, sites, flat=cutpoints)
        self._kinds = np.repeat([BINOMIAL, GAP], [cutpoints * cells, cutpoints - 1])

    def fit(self, counts: ArrayLike) -> LatentFit:
        """Fit counts (categories, cells, size), from worst to best. A cell may be empty."""
        size = np.shape(counts)[-1]
        given = grouped(counts)
        reference = given[:, :, self._reference].sum(axis=2) + self._dirichlet[:, None]
        cells = np.concatenate([reference[:, :, None], given[:, :, ~self._reference]], axis=2)
        pooled = cells.sum(axis=2)
        below = np.cumsum(pooled, axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):  # such a trial's fit fails
            cutpoints = np.log(below[:, :-1] / (below[:, -1:] - below[:, :-1]))

        def with_gaps(binomial: Floats, gaps: Floats) -> Floats:
            groups, cuts, count, lanes = binomial.shape
            return np.concatenate([binomial.reshape(groups, cuts * count, lanes), gaps], axis=1)

        events = with_gaps(cells[:, :-1], pooled[:, 1:-1] - 1)
        totals = with_gaps(cells[:, :-1] + cells[:, 1:], pooled[:, 1:-1])
        starts = with_gaps(
            np.repeat(cutpoints[:, :, None], cells.shape[2], axis=2), np.diff(cutpoints, axis=1)
        )
        events, totals, starts = map(np.ascontiguousarray, (events, totals, starts))
        nodes = propagate(self._model, self._kinds, events, totals, starts, size)
        return LatentFit(nodes, self._link)
