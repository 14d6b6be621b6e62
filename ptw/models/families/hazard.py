"""The likelihood of a shared model of times to an event."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.families.contract import (
    WEAK_PRIOR,
    DrawnPatients,
    Family,
    Fitter,
    NormalPrior,
    one_cell,
)
from ptw.models.keys import HistoryKeys
from ptw.outcomes.contract import Likelihood
from ptw.parts.counts import Counts

if TYPE_CHECKING:
    from ptw.numerics.latent.prior import GaussianMixture


class HazardFamily(Family):
    """Hazards are proportional, and constant within each interval of time since entry."""

    likelihood = Likelihood.EXPONENTIAL
    title = "a proportional-hazards regression"
    contrast = "log hazard ratio"

    @property
    def estimate(self) -> str:
        return "log hazard"

    def _default(self, key: str) -> NormalPrior:
        if key == "effect":
            return WEAK_PRIOR
        raise BadKey(
            "prior.baseline",
            "missing, and a hazard has no default units; give the mean and SD of its logarithm, "
            "as in prior = { baseline = [-3, 2.5] }",
        )

    def unit_error(self) -> float:
        return 1.5  # as if nearly half of the patients had an event

    def fitter(self, prior: GaussianMixture, columns: Floats) -> Fitter:
        from ptw.numerics.latent.poisson import PoissonSolver

        solver = PoissonSolver(prior, columns)
        return lambda counts: solver.fit(counts.responses, counts.total)

    def earlier_counts(self, history: HistoryKeys) -> Counts:
        events, exposure = self._given(history, "events", "exposure")
        return one_cell(events, exposure, 0.0)

    def respond(self, patients: DrawnPatients, luck: Floats) -> Array:
        """Return the further time to the event, after the time followed so far."""
        edges = np.maximum([0.0, *patients.changes, np.inf], patients.followed)
        hazard_left = -np.log(luck)
        time = np.zeros(len(luck))
        for length, hazard in zip(np.diff(edges), np.exp(patients.predictors), strict=True):
            spent = np.minimum(hazard_left / hazard, length)
            time += spent
            hazard_left = np.where(spent < length, 0.0, hazard_left - spent * hazard)
        return time

    def without_events(self, counts: Counts) -> Array:
        return np.asarray((counts.responses == 0) & (counts.total > 0))
