"""Gamma posteriors for hazards, compared on the log scale."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Floats
from ptw.numerics import quadrature
from ptw.numerics.beta import log_sides
from ptw.numerics.independent import IndependentPosterior, chances
from ptw.numerics.quadrature import CONSTANT, CORE, FIELDS, PEAK, SHIFT, SLOPE, SPREAD, A, B


class GammaPosterior(IndependentPosterior):
    """Each arm's hazard is Gamma(shape, rate), and the quantity compared is −sign · log(hazard).

    So a lower hazard is better when `sign` is +1, and margins are on the log hazard ratio.
    """

    family = quadrature.GAMMA

    def __init__(self, shape: ArrayLike, rate: ArrayLike, sign: float = 1) -> None:
        super().__init__(shape, rate)
        self.sign = sign

    @property
    def mean(self) -> Floats:
        from scipy.special import digamma

        shape, rate = self.parameters
        return np.asarray(self.sign * (np.log(rate) - digamma(shape)))

    @property
    def variance(self) -> Floats:
        from scipy.special import zeta

        return np.asarray(zeta(2, self.parameters[0]))

    def _above(self, value: float) -> Floats:
        from scipy.special import gammainc, gammaincc

        shape, rate = self.parameters
        tail = gammainc if self.sign > 0 else gammaincc
        return np.asarray(tail(shape, rate * np.exp(-self.sign * value)))

    def _quantiles(self, scores: Floats) -> Floats:
        from scipy.special import gammaincinv, ndtr

        shape, rate = self.parameters
        distinct, places = np.unique(shape.ravel(), return_inverse=True)
        logs = np.log(gammaincinv(distinct, ndtr(-self.sign * scores)[:, None]).clip(1e-300))
        by_arm = logs.take(places, axis=1).reshape(len(scores), *shape.shape)
        return np.asarray(self.sign * (np.log(rate) - by_arm))

    def _mirror(self) -> Self:
        shape, rate = self.parameters
        return type(self)(shape, rate, -self.sign)

    def _curves(self, margin: Floats, shifted: bool) -> Floats:
        from scipy.special import gammaln

        shape, rate = np.where(self._proper(), self.parameters, np.nan)
        peak = self.sign * np.log(rate / shape)
        if shifted:
            peak -= np.minimum(margin, 1e6)
        # Stirling's formula takes over where the difference would lose digits.
        stirling = shape + np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
        curves = np.zeros((*shape.T.shape, FIELDS))
        field = curves.T
        field[A] = shape
        field[B] = shape
        field[SLOPE] = -self.sign
        field[SHIFT] = self.sign * peak
        field[CONSTANT] = np.where(shape < 2000, shape * np.log(shape) - gammaln(shape), stirling)
        field[PEAK] = peak
        field[SPREAD] = shape**-0.5
        field[CORE] = np.log(shape + 1 / shape)
        return curves

    def _log_pair(self, factor: Floats | float = 1.0) -> Floats:
        """Return log P(best) of two arms, with the hazard ratio moved by `factor`.

        Of two hazards, each times its rate, one's share of the sum has a beta distribution.
        """
        shape, rate = self.parameters
        k = 1 if self.sign > 0 else 0
        return log_sides(shape[k], shape[1 - k], rate[k] / (rate[1 - k] * factor))

    def _exceeds(self, margin: Floats) -> Floats:
        return np.asarray(chances(self._log_pair(np.exp(margin.clip(-600, 600))))[1])
