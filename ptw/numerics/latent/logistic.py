"""Logistic regression on cells of binary responses."""

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Floats
from ptw.numerics.latent.fit import LatentFit
from ptw.numerics.latent.gaussian import CellModel
from ptw.numerics.latent.groups import grouped
from ptw.numerics.latent.measures import Link
from ptw.numerics.latent.prior import GaussianMixture
from ptw.numerics.latent.propagation import propagate
from ptw.numerics.latent.sites import BINOMIAL


class LogisticSolver:
    """A cell's predictor is the log odds of a success."""

    def __init__(self, prior: GaussianMixture, columns: Floats) -> None:
        """The columns are (nodes or 1, cells, coefficients)."""
        self._model = CellModel.of(prior, columns)
        self._kinds = np.full(self._model.cells, BINOMIAL)

    def fit(self, successes: ArrayLike, patients: ArrayLike) -> LatentFit:
        """Fit counts (cells, size), which need not be whole. A cell may be empty."""
        size = self._model.trials_in(successes, patients)
        events = grouped(successes)
        totals = grouped(patients)
        pooled = (events.sum(axis=1, keepdims=True) + 0.5) / (totals.sum(axis=1, keepdims=True) + 1)
        with np.errstate(invalid="ignore", divide="ignore"):  # such a trial's fit fails
            starts = np.log((events + pooled) / (totals - events + (1 - pooled)))
        nodes = propagate(self._model, self._kinds, events, totals, starts, size)
        return LatentFit(nodes, Link(logistic=True))
