"""The likelihood of a shared model of ordered categories."""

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
    logit,
    one_cell,
)
from ptw.models.keys import HistoryKeys
from ptw.outcomes.contract import Likelihood
from ptw.parts.counts import Counts

if TYPE_CHECKING:
    from ptw.numerics.latent.fit import LatentFit
    from ptw.numerics.latent.prior import GaussianMixture


class OrdinalFamily(Family):
    """Ordered categories have proportional odds, with a Dirichlet prior at the reference."""

    likelihood = Likelihood.MULTINOMIAL
    title = "a proportional-odds regression"
    contrast = "log odds ratio"
    has_intercept = False

    def _read_baseline(self) -> NormalPrior:
        """Read the Dirichlet, which stands in for a normal baseline."""
        categories = len(self.outcome.utilities)
        given = self.keys.baseline or (1.0,)
        if len(given) not in (1, categories) or min(given) < 0.001:
            raise BadKey(
                "prior.baseline",
                f"is a Dirichlet's here; give one number above 0, or one for each of the "
                f"{categories} categories",
            )
        self._dirichlet = np.array(np.broadcast_to(given, categories), float)
        return WEAK_PRIOR

    def words(self) -> list[str]:
        parameters = ", ".join(f"{value:g}" for value in self._dirichlet)
        return [
            f"Where it is 0, the categories' probabilities have the prior Dirichlet({parameters})."
        ]

    def unit_error(self) -> float:
        return 1.9

    def fitter(self, prior: GaussianMixture, columns: Floats) -> Fitter:
        from ptw.numerics.latent.ordinal import OrdinalSolver

        solver = OrdinalSolver(prior, columns, self._dirichlet, utilities=self.outcome.utilities)

        def fit(counts: Counts) -> LatentFit:
            assert counts.categories is not None
            return solver.fit(counts.categories)

        return fit

    def earlier_counts(self, history: HistoryKeys) -> Counts:
        counts = np.array(self._given(history, "categories")[0], float)
        utilities = self.outcome.utilities
        if len(counts) != len(utilities):
            raise BadKey(
                "history.categories",
                f"has {len(counts)} values for {len(utilities)} categories; give one each",
            )
        sums = one_cell(counts.sum(), counts @ utilities, counts @ utilities**2)
        return Counts(sums.responses, sums.total, sums.squares, counts[:, None])

    def respond(self, patients: DrawnPatients, luck: Floats) -> Array:
        assert patients.others is not None
        cuts_passed = patients.predictors[0] - logit(luck) > patients.others
        return np.asarray(cuts_passed.sum(axis=0), np.float64)

    def without_events(self, counts: Counts) -> Array:
        assert counts.categories is not None
        at_one_end = np.maximum(counts.categories[0], counts.categories[-1]) == counts.responses
        return np.asarray(at_one_end & (counts.responses > 0))
