"""Dirichlet posteriors, compared by their mean utility."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats
from ptw.numerics import dirichlet_series, quadrature
from ptw.numerics.beta import BetaPosterior
from ptw.numerics.dirichlet_grid import best_on_grid
from ptw.numerics.dirichlet_series import fit_series, summarize
from ptw.numerics.independent import IndependentPosterior

#: The arms of all the trials that are integrated at a time, so that their series stay in the cache.
_ARMS_AT_A_TIME = 4_000


class DirichletPosterior(IndependentPosterior):
    """`alpha` is (categories, arms, size), and the quantity compared is Σ utility × probability.

    Its density is taken as a beta's times the polynomial that matches twelve exact moments. With a
    prior of 1 in each category, probabilities are within about 1e-6 when responses spread over the
    categories (1e-5 if an arm has few), a few times 1e-4 when some stay empty, and 1e-2 when a
    hundred or more all fall in one. Under a prior near 0, the error can pass 0.1 while few
    categories have been seen. Below 1e-6, P(best) is only a rough figure.
    """

    family = quadrature.BETA

    def __init__(self, alpha: ArrayLike, utilities: ArrayLike) -> None:
        super().__init__(*np.asarray(alpha, float))
        self.utilities = np.array(utilities, float)
        self.span = float(np.ptp(self.utilities))

    @property
    def mean(self) -> Floats:
        return np.asarray(summarize(np.array(self.parameters), self.utilities)[0])

    @property
    def variance(self) -> Floats:
        return np.asarray(summarize(np.array(self.parameters), self.utilities)[1])

    def _summary(self) -> tuple[Floats, ...]:
        """Return the means, variances and roughness, all from one pass over the categories."""
        mean, variance, roughness = summarize(np.array(self.parameters), self.utilities)
        return mean, np.where(self._proper(), variance, np.nan), roughness

    def _proper(self) -> Array:
        return np.asarray(super()._proper() & (self.span > 0))

    def _above(self, value: float) -> Floats:
        from ptw.numerics.dirichlet_tail import prob_positive

        alpha = np.array(self.parameters)
        chances = prob_positive(alpha.reshape(len(alpha), -1), self.utilities - value)
        return chances.reshape(alpha.shape[1:])

    def _quantiles(self, scores: Floats) -> Floats:
        """Let a beta of the same mean and variance stand in."""
        quantiles = self._matching_beta()._quantiles(scores)
        return np.asarray(self.utilities.min() + self.span * quantiles)

    def _matching_beta(self) -> BetaPosterior:
        """Return the beta with the mean and variance of the scaled mean utility."""
        mean, variance, _ = summarize(np.array(self.parameters), self._scaled_utilities())
        count = mean * (1 - mean) / variance - 1
        return BetaPosterior(mean * count, (1 - mean) * count)

    def _mirror(self) -> Self:
        return type(self)(self.parameters, -self.utilities)

    def _scaled_utilities(self) -> Floats:
        """Return the utilities on a scale from 0 to 1."""
        return np.asarray((self.utilities - self.utilities.min()) / self.span)

    def _curves(self, margin: Floats, shifted: bool) -> Floats:
        series = fit_series(np.array(self.parameters), self._scaled_utilities())
        beta = BetaPosterior(series[dirichlet_series.A], series[dirichlet_series.B])
        sd = series[dirichlet_series.SD]
        curves = beta._curves(margin / self.span, shifted)
        slope = (1 - curves[..., quadrature.GAP].T) / sd
        line = [(1 - beta.mean) / sd, -slope] if shifted else [-beta.mean / sd, slope]
        coefficients = series[dirichlet_series.COEFFICIENTS :]
        return np.concatenate([curves, np.array([*line, *coefficients[::-1]]).T], axis=2)

    def _on_grid(self, open: Array, margin: Floats) -> Floats:
        """Return P(best) with the first arm raised by `margin`, or NaN where no grid suits."""
        utilities = self._scaled_utilities()
        best = np.empty(open.shape)
        width = _ARMS_AT_A_TIME // len(open)
        for start in range(0, len(margin), width):
            some = slice(start, start + width)
            series = fit_series(np.array([alpha[:, some] for alpha in self.parameters]), utilities)
            best[:, some] = best_on_grid(series, open[:, some].copy(), margin[some] / self.span)
        return best

    def _exact_beta(self) -> BetaPosterior | None:
        """Return the beta that the scaled mean utility is, if there are only two utilities."""
        utilities = self._scaled_utilities()
        if ((utilities > 0) & (utilities < 1)).any():
            return None
        alpha = np.array(self.parameters)
        return BetaPosterior(alpha[utilities == 1].sum(axis=0), alpha[utilities == 0].sum(axis=0))

    def _best_of_many(self, open: Array) -> Floats:
        if beta := self._exact_beta():
            return beta._best(open)
        best = self._on_grid(open, np.zeros(open.shape[1]))
        rest = np.flatnonzero(np.isnan(best[0]))
        if len(rest):
            best[:, rest] = IndependentPosterior._best_of_many(self._take(rest), open[:, rest])
        return best

    def _log_tails(self, open: Array) -> Floats:
        """Let a beta of the same mean and variance stand in, as the polynomial has no far tails."""
        beta = self._matching_beta()
        if len(open) == 2 and open.all():
            return beta._log_pair()
        return beta._log_tails(open)

    def _log_pair(self) -> Floats:
        return np.where(self._alike(), math.log(0.5), super()._log_pair())

    def _exceeds(self, margin: Floats) -> Floats:
        if beta := self._exact_beta():
            return beta._exceeds(margin / self.span)
        pair = self._ordered_for(margin) if (margin < 0).any() else self
        beyond = pair._on_grid(np.ones((2, len(margin)), bool), abs(margin))[1]
        chance = np.where(margin < 0, 1 - beyond, beyond)
        rest = np.flatnonzero(np.isnan(chance))
        if len(rest):
            chance[rest] = IndependentPosterior._exceeds(self._take(rest), margin[rest])
        return np.where(self._alike() & (margin == 0), 0.5, chance)

    def _alike(self) -> Array:
        """Mark the trials whose two arms have the same record, and so tie exactly."""
        return np.asarray(np.all([alpha[0] == alpha[1] for alpha in self.parameters], axis=0))
