"""The conjugate model of binary responses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.contract import PosteriorDraw, ResponseModel, Uniforms, on_arm
from ptw.models.prior import AnalysisPrior, conjugate_prior
from ptw.numerics.scales import Scale
from ptw.outcomes.contract import Likelihood
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts

if TYPE_CHECKING:
    from ptw.numerics.beta import BetaPosterior
    from ptw.numerics.beta_table import BetaTable
    from ptw.numerics.beta_tracker import BetaTracker
    from ptw.numerics.counter_random import CounterRandom


@dataclass(frozen=True)
class BetaDraw(PosteriorDraw):
    #: (arms, size): the probability of success.
    success: Floats

    def respond(self, arm: Array, luck: Floats) -> Array:
        return (luck < on_arm(self.success, arm)).astype(np.int8)


class BetaModel(ResponseModel):
    """Each arm's probability of success has its own beta prior."""

    name = "beta"
    likelihood = Likelihood.BINOMIAL

    def _read_prior(self, default: float) -> AnalysisPrior:
        form = "a beta's a and b, as in [1, 1]"
        return conjugate_prior(self.keys, self.outcome, (default, default), form)

    def words(self) -> str:
        betas = self.outcome.arms.words(f"Beta({a:g}, {b:g})" for a, b in self.prior.parameters)
        return f"the prior {betas} for each arm's {self.outcome.effect}"

    @property
    def scales(self) -> frozenset[Scale]:
        return frozenset(Scale)

    @property
    def _prior_counts(self) -> Floats:
        """Return the prior's successes and failures (2, arms, 1)."""
        # Where the truth is a risk, the prior's first parameter counts events, which are failures.
        return np.array(self.prior.parameters, float).T[:: self.outcome.sign, :, None]

    def _updated(self, counts: Counts) -> tuple[Floats, Floats]:
        """Return the posterior's successes and failures, each (arms, size)."""
        a, b = self._prior_counts
        return a + counts.total, b + (counts.responses - counts.total)

    def fit(self, cells: Cells) -> BetaPosterior:
        from ptw.numerics.beta import BetaPosterior

        return BetaPosterior(*self._updated(cells.by_arm()))

    def posterior_means(self, cells: Cells) -> Floats:
        counts = cells.by_arm()
        a, b = self._prior_counts
        means: Floats = (counts.total + a) / (counts.responses + (a + b))
        return means

    def tracker(self, patients: int) -> BetaTracker | BetaTable | None:
        from ptw.numerics.beta_table import tracker

        a, b = self._prior_counts[..., 0]
        return tracker(a, b, patients)

    def draw(self, cells: Cells, uniforms: Uniforms) -> BetaDraw:
        from scipy.special import betaincinv

        arms = zip(*self._updated(cells.by_arm()), strict=True)
        return BetaDraw(np.array([betaincinv(a, b, uniforms()) for a, b in arms]))

    def predictive_parameters(self, counts: Counts) -> Floats:
        """Return the posterior's successes and failures."""
        prior = self._prior_counts[..., None] / counts.total.shape[1]
        return np.asarray(prior + np.array([counts.total, counts.responses - counts.total]))

    def _draw_counts(self, parameters: Floats, more: Array, random: CounterRandom) -> Counts:
        successes, _ = random.multinomial(more, random.dirichlet_weights(parameters)[:, :, None])
        return Counts(more, successes, successes)

    def predictive_probability(
        self,
        met: Callable[[Counts], Array],
        cells: Cells,
        arm: int,
        more: Array,
        rising: bool,
    ) -> Floats:
        from ptw.numerics.prediction import prob_met

        a, b = self._updated(cells.by_arm())
        prior = self._prior_counts[:, [0, arm]]
        rows = np.minimum(np.arange(len(a)), 1)  # `met` sees this arm's counts on every treatment

        def met_by_posterior(a1: Floats, b1: Floats, a0: Floats, b0: Floats) -> Array:
            won, failed = np.rint([[a0, a1], [b0, b1]] - prior).astype(np.int32)[:, rows]
            return met(Counts(won + failed, won, won))

        betas = a[arm], b[arm], a[0], b[0]
        return prob_met(*betas, more[0], more[1], met_by_posterior, rising=rising)
