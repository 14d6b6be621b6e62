"""The likelihood of a shared model of measurements."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.families.contract import (
    DrawnPatients,
    Family,
    Fitter,
    NormalPrior,
    one_cell,
)
from ptw.models.keys import HistoryKeys, ModelPriorKeys
from ptw.outcomes.contract import Likelihood, Outcome
from ptw.parts.counts import Counts

if TYPE_CHECKING:
    from ptw.numerics.latent.fit import LatentFit
    from ptw.numerics.latent.prior import GaussianMixture


class LinearFamily(Family):
    """Measurements are normal, with one unknown variance."""

    likelihood = Likelihood.NORMAL
    title = "a linear regression"
    contrast = "difference in means"
    has_events = False
    nodes_each = 6

    def __init__(self, outcome: Outcome, keys: ModelPriorKeys) -> None:
        super().__init__(outcome, keys)
        if keys.variance is None:
            raise self._no_units("variance")
        self._variance = keys.variance

    def _default(self, key: str) -> NormalPrior:
        raise self._no_units(key)

    def _no_units(self, key: str) -> BadKey:
        return BadKey(
            f"prior.{key}",
            "missing, and a measurement has no default units; write, in its own, "
            "prior = { baseline = [0, 10], effect = [0, 10], variance = { a = 1, b = 1 } }",
        )

    def words(self) -> list[str]:
        return [
            "The responses' variance has an inverse gamma prior with shape "
            f"{self._variance.a:g} and scale {self._variance.b:g}."
        ]

    def unit_error(self) -> float:
        sds = self.outcome.sds
        if sds and (self.outcome.values or "sd" in self.outcome.keys.model_fields_set):
            return sum(sds) / len(sds)
        return math.sqrt(self._variance.b / self._variance.a)

    def fitter(self, prior: GaussianMixture, columns: Floats) -> Fitter:
        from ptw.numerics.latent.linear import LinearSolver

        solver = LinearSolver(prior, columns, self._variance.a, self._variance.b)

        def fit(counts: Counts) -> LatentFit:
            means = self.outcome.sign * np.nan_to_num(counts.means())
            return solver.fit(counts.responses, means, _squared_deviations(counts))

        return fit

    def earlier_counts(self, history: HistoryKeys) -> Counts:
        mean, sd, patients = self._given(history, "mean", "sd", "patients")
        squares = max(patients - 1, 0) * sd**2 + patients * mean**2
        return one_cell(patients, self.outcome.sign * patients * mean, squares)

    def respond(self, patients: DrawnPatients, luck: Floats) -> Array:
        from scipy.special import ndtri

        return np.asarray(
            self.outcome.sign * patients.predictors[0] + patients.others * ndtri(luck)
        )


def _squared_deviations(counts: Counts) -> Floats:
    """Return the squares about each cell's mean. A cell may hold part of a patient."""
    explained = np.nan_to_num(counts.means()) * counts.total
    return np.asarray(np.maximum(counts.squares - explained, 0.0))
