"""The conjugate model of ordered categories, which compares the arms by their mean utility."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.contract import PosteriorDraw, ResponseModel, Uniforms, on_arm
from ptw.models.prior import AnalysisPrior, conjugate_prior
from ptw.outcomes.contract import Likelihood
from ptw.outcomes.ordinal import total_score
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts

if TYPE_CHECKING:
    from ptw.numerics.counter_random import CounterRandom
    from ptw.numerics.dirichlet import DirichletPosterior


@dataclass(frozen=True)
class DirichletDraw(PosteriorDraw):
    #: (categories − 1, arms, size): the probability of doing better than each category.
    above: Floats

    def respond(self, arm: Array, luck: Floats) -> Array:
        return np.asarray((luck < on_arm(self.above, arm)).sum(axis=0), np.float64)


class DirichletModel(ResponseModel):
    """Each arm's probabilities of the categories have their own Dirichlet prior."""

    name = "dirichlet"
    likelihood = Likelihood.MULTINOMIAL

    def _read_prior(self, default: float) -> AnalysisPrior:
        count = len(self.outcome.utilities)

        def in_full(given: Any) -> Any:
            """Repeat a single number for every category."""
            if isinstance(given, dict):
                return {name: in_full(own) for name, own in given.items()}
            return given * count if given and len(given) == 1 else given

        keys = self.keys.model_copy(update={"prior": in_full(self.keys.prior)})
        form = f"a Dirichlet's: one number, or one for each of the {count} categories"
        return conjugate_prior(keys, self.outcome, (default,) * count, form)

    def words(self) -> str:
        listed = (", ".join(f"{value:g}" for value in alpha) for alpha in self.prior.parameters)
        priors = self.outcome.arms.words(f"Dirichlet({alpha})" for alpha in listed)
        return f"the prior {priors}, and each arm's mean utility"

    def _updated(self, counts: Counts) -> Floats:
        """Return the posterior's parameters (categories, arms, size)."""
        return np.asarray(np.array(self.prior.parameters).T[..., None] + counts.categories)

    def fit(self, cells: Cells) -> DirichletPosterior:
        from ptw.numerics.dirichlet import DirichletPosterior

        return DirichletPosterior(self._updated(cells.by_arm()), self.outcome.utilities)

    def posterior_means(self, cells: Cells) -> Floats:
        alpha = self._updated(cells.by_arm())
        return np.asarray(total_score(alpha, self.outcome.utilities) / sum(alpha))

    def draw(self, cells: Cells, uniforms: Uniforms) -> DirichletDraw:
        """Draw by breaking a stick: of those who reach a category, a beta share do better.

        Normalized gammas would all underflow to 0 under a prior near 0.
        """
        from scipy.special import betaincinv

        alpha = self._updated(cells.by_arm())
        shares = []
        for category in range(len(alpha) - 1):
            arms = zip(alpha[category + 1 :].sum(axis=0), alpha[category], strict=True)
            shares.append([betaincinv(better, here, uniforms()) for better, here in arms])
        return DirichletDraw(np.cumprod(shares, axis=0))

    def predictive_parameters(self, counts: Counts) -> Floats:
        """Return the Dirichlet's parameter for each category."""
        prior = np.array(self.prior.parameters).T[..., None, None] / counts.total.shape[1]
        return np.asarray(prior + counts.categories)

    def _draw_counts(self, parameters: Floats, more: Array, random: CounterRandom) -> Counts:
        categories = random.multinomial(more, random.dirichlet_weights(parameters)[:, :, None])
        total = total_score(categories, self.outcome.utilities)
        squares = total_score(categories, self.outcome.utilities**2)
        return Counts(more, total, squares, categories)
