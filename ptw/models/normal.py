"""The model of normal responses, with a flat prior and the estimated SD taken as known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.contract import PosteriorDraw, ResponseModel, Uniforms, on_arm
from ptw.models.prior import AnalysisPrior
from ptw.outcomes.contract import Likelihood
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts

if TYPE_CHECKING:
    from ptw.numerics.normal import NormalPosterior


@dataclass(frozen=True)
class NormalDraw(PosteriorDraw):
    #: Each is (arms, size).
    mean: Floats
    sd: Floats

    def respond(self, arm: Array, luck: Floats) -> Array:
        from scipy.special import ndtri

        return np.asarray(on_arm(self.mean, arm) + on_arm(self.sd, arm) * ndtri(luck))


class NormalModel(ResponseModel):
    """Each arm's mean has a normal posterior, once the arm has two responses."""

    name = "flat"
    likelihood = Likelihood.NORMAL

    def _read_prior(self, default: float) -> AnalysisPrior:
        if self.keys.prior is not None:
            raise BadKey("prior", f"{self.outcome.name} outcomes get a flat prior; remove it")
        return AnalysisPrior(separate_variances=self.keys.variance == "separate")

    def words(self) -> str:
        variance = "s²/n, with s² pooled over the arms"
        if self.prior.separate_variances:
            variance = "its own s²/(n − 1)"
        return f"a normal posterior about each arm's mean, whose variance is {variance}"

    def _response_variance(self, counts: Counts) -> Floats:
        """Return the variance (arms, size) of one response, or NaN until it can be estimated."""
        if self.prior.separate_variances:
            variance = counts.squared_deviations() / np.maximum(counts.responses - 1, 1)
        else:
            variance = counts.pooled_variance()
        return np.where((variance > 0) & (counts.responses > 1), variance, np.nan)

    def _updated(self, counts: Counts) -> tuple[Floats, Floats]:
        """Return the posterior's mean and variance, each (arms, size)."""
        n = np.maximum(counts.responses, 1)
        divisor = n - 1 if self.prior.separate_variances else n
        return counts.total / n, self._response_variance(counts) / divisor

    def fit(self, cells: Cells) -> NormalPosterior:
        from ptw.numerics.normal import NormalPosterior

        return NormalPosterior(*self._updated(cells.by_arm()))

    def posterior_means(self, cells: Cells) -> Floats:
        return cells.by_arm().means()

    def draw(self, cells: Cells, uniforms: Uniforms) -> NormalDraw | None:
        from scipy.special import ndtri

        counts = cells.by_arm()
        mean, variance = self._updated(counts)
        if np.isnan(variance).any():
            return None
        z = np.array([ndtri(uniforms()) for _ in mean])
        sd = np.sqrt(self._response_variance(counts))
        return NormalDraw(mean + np.sqrt(variance) * z, np.repeat(sd, z.shape[1], axis=1))

    def _predictive_counts(
        self, counts: Counts, more: Array, random: np.random.Generator
    ) -> Counts:
        """Draw the new responses' mean, and their chi-squared sum of squares about it."""
        mean, variance = self._updated(counts)
        response_variance = self._response_variance(counts)
        error = np.sqrt(variance + response_variance / np.maximum(more, 1))
        new_mean = mean + error * random.standard_normal(more.shape)
        deviations = response_variance * 2 * random.standard_gamma(np.maximum(more - 1, 0) / 2)
        return replace(
            counts,
            responses=counts.responses + more,
            total=counts.total + np.where(more > 0, more * new_mean, 0),
            squares=counts.squares + np.where(more > 0, more * new_mean**2 + deviations, 0),
        )
