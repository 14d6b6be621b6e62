"""The likelihood of a shared model of binary responses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.families.contract import (
    DrawnPatients,
    Family,
    Fitter,
    logit,
    one_cell,
)
from ptw.models.keys import HistoryKeys
from ptw.numerics.scales import Scale
from ptw.outcomes.contract import Likelihood
from ptw.parts.counts import Counts

if TYPE_CHECKING:
    from ptw.numerics.latent.prior import GaussianMixture


class LogisticFamily(Family):
    """Successes are binomial, with a logit link."""

    likelihood = Likelihood.BINOMIAL
    title = "a logistic regression"
    contrast = "log odds ratio"
    scales = frozenset(Scale)

    def on_file_scale(self, values: Floats) -> Floats:
        return values if self.outcome.sign > 0 else 1 - values

    def unit_error(self) -> float:
        return 2.3  # as at a rate of a quarter

    def fitter(self, prior: GaussianMixture, columns: Floats) -> Fitter:
        from ptw.numerics.latent.logistic import LogisticSolver

        solver = LogisticSolver(prior, columns)
        if self.outcome.sign > 0:
            return lambda counts: solver.fit(counts.total, counts.responses)
        return lambda counts: solver.fit(counts.responses - counts.total, counts.responses)

    def earlier_counts(self, history: HistoryKeys) -> Counts:
        key = "successes" if self.outcome.sign > 0 else "events"
        counted, patients = self._given(history, key, "patients")
        if counted > patients:
            raise BadKey(f"history.{key}", f"is more than the patients; use at most {patients:g}")
        successes = counted if self.outcome.sign > 0 else patients - counted
        return one_cell(patients, successes, successes)

    def respond(self, patients: DrawnPatients, luck: Floats) -> Array:
        return np.asarray(logit(luck) < self.outcome.sign * patients.predictors[0], np.int8)

    def without_events(self, counts: Counts) -> Array:
        all_alike = (counts.total == 0) | (counts.total == counts.responses)
        return np.asarray(all_alike & (counts.responses > 0))
