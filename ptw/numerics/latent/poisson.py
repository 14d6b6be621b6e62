"""Piecewise exponential hazards, as a Poisson regression on cells of events and time at risk."""

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Floats
from ptw.numerics.latent.fit import LatentFit
from ptw.numerics.latent.gaussian import CellModel
from ptw.numerics.latent.groups import grouped
from ptw.numerics.latent.measures import Link
from ptw.numerics.latent.prior import GaussianMixture
from ptw.numerics.latent.propagation import propagate
from ptw.numerics.latent.sites import POISSON


class PoissonSolver:
    """A cell's predictor is its log hazard."""

    def __init__(self, prior: GaussianMixture, columns: Floats) -> None:
        """The columns are (nodes or 1, cells, coefficients)."""
        self._model = CellModel.of(prior, columns)
        self._kinds = np.full(self._model.cells, POISSON)

    def fit(self, events: ArrayLike, exposure: ArrayLike) -> LatentFit:
        """Fit events and times at risk (cells, size). A cell may be empty."""
        size = self._model.trials_in(events, exposure)
        counts = grouped(events)
        times = grouped(exposure)
        all_time = times.sum(axis=1, keepdims=True)
        mean_time = np.where(all_time > 0, all_time, 1) / (counts.sum(axis=1, keepdims=True) + 0.5)
        with np.errstate(invalid="ignore", divide="ignore"):  # such a trial's fit fails
            starts = np.log((counts + 0.5) / (times + 0.5 * mean_time))
        return LatentFit(propagate(self._model, self._kinds, counts, times, starts, size), Link())
