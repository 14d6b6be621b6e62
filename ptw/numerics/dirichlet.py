"""Dirichlet posteriors, compared by their mean utility."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats
from ptw.numerics import quadrature
from ptw.numerics.beta import BetaPosterior
from ptw.numerics.posterior import Posterior

#: The moments that are matched.
_DEGREE = 12


class DirichletPosterior(Posterior):
    """`alpha` is (categories, arms, size), and the quantity compared is Σ utility × probability.

    Its density is taken as a beta's times the polynomial that matches twelve exact moments. With a
    prior of 1 in each category, probabilities are within about 1e-6 when responses spread over the
    categories, 1e-4 when some stay empty, and 1e-2 when a hundred or more all fall in one. Under a
    prior near 0, the error reaches 0.06 while few categories have been seen. Below 1e-6, P(best) is
    only a rough figure.
    """

    family = quadrature.BETA

    def __init__(self, alpha: ArrayLike, utilities: ArrayLike) -> None:
        super().__init__(*np.asarray(alpha, float))
        self.utilities = np.asarray(utilities, float)
        self.span = float(np.ptp(self.utilities))

    @property
    def mean(self) -> Floats:
        alpha = np.array(self.parameters)
        return np.asarray((self.utilities[:, None, None] * alpha).sum(axis=0) / alpha.sum(axis=0))

    @property
    def variance(self) -> Floats:
        return np.asarray(self._moments(2)[0][2])

    def _moments(self, degree: int) -> tuple[Floats, Floats]:
        """The central moments from 0 to `degree`; and the sums of α (utility − mean)^k."""
        term = np.array(self.parameters)
        distance = self.utilities[:, None, None] - self.mean
        sums, moments = np.ones((2, degree + 1, *term.shape[1:]))
        for k in range(degree + 1):
            sums[k], term = term.sum(axis=0), term * distance
        # These are the coefficients of the product of (1 − z · distance)^−α over the categories.
        for k in range(1, degree + 1):
            moments[k] = (sums[k:0:-1] * moments[:k]).sum(axis=0) / k
        order = np.arange(1, degree + 1)[:, None, None]
        moments[1:] *= np.cumprod(order / (sums[0] + order - 1), axis=0)
        return moments, sums

    def _roughness(self) -> Floats:
        """A bound. The kernel is the variance of one patient's utility, over the sum of α."""
        moments, (total, _, squares, _, fourths) = self._moments(4)
        about_mean = np.sqrt((fourths / total - (squares / total) ** 2).clip(0) / (total + 1))
        return np.asarray(((about_mean + np.sqrt(moments[4] - moments[2] ** 2)) / total) ** 2)

    def _proper(self) -> Array:
        return np.asarray(super()._proper() & (self.span > 0))

    def _mirror(self) -> Self:
        return type(self)(self.parameters, -self.utilities)

    def _beta(self, variance: Floats) -> BetaPosterior:
        """With this variance and the right mean, on utilities scaled to run from 0 to 1."""
        mean = (self.mean - self.utilities.min()) / self.span
        count = mean * (1 - mean) * self.span**2 / variance - 1
        return BetaPosterior(mean * count, (1 - mean) * count)

    def _curves(self, margin: Floats, shifted: bool) -> Floats:
        moments = self._moments(_DEGREE)[0]
        variance = moments[2].copy()
        moments /= np.sqrt(variance) ** np.arange(_DEGREE + 1)[:, None, None]
        a, b = self._beta(variance).parameters
        n = a + b
        kurtosis = 3 + 6 * ((a - b) ** 2 * (n + 1) - a * b * (n + 2)) / (a * b * (n + 2) * (n + 3))
        # The series converges only if the beta's tails are not much lighter than the true ones.
        widen = 1 + 0.6 * (moments[4] - kurtosis).clip(0, 6)
        beta = self._beta(variance * np.minimum(widen, np.sqrt(n + 1)))
        sd = np.sqrt(variance) / self.span
        series = _expand(beta.parameters[0], beta.parameters[1], sd, moments)
        curves = beta._curves(margin / self.span, shifted)
        slope = (1 - curves[..., quadrature.GAP].T) / sd
        line = [(1 - beta.mean) / sd, -slope] if shifted else [-beta.mean / sd, slope]
        return np.concatenate([curves, np.array([*line, *series[::-1]]).T], axis=2)

    def _log_tails(self, open: Array) -> Floats:
        """The polynomial says nothing of far tails, so a plain beta stands in."""
        return self._beta(self.variance)._log_tails(open)

    def _log_pair(self) -> Floats:
        return np.where(self._alike(), math.log(0.5), super()._log_pair())

    def _exceeds(self, margin: Floats) -> Floats:
        return np.where(self._alike() & (margin == 0), 0.5, super()._exceeds(margin))

    def _alike(self) -> Array:
        """Arms with the same record tie exactly."""
        return np.asarray(np.all([p == p[0] for p in self.parameters], axis=(0, 1)))


def _expand(a: Floats, b: Floats, sd: Floats, moments: Floats) -> Floats:
    """The polynomial in (x − mean) / sd that gives Beta(a, b)'s density these `moments` of it.

    It is a sum of the beta's orthonormal (Jacobi) polynomials, each times its own expected value.
    """
    n, (series, last, now) = a + b, np.zeros((3, *moments.shape))
    series[0] = now[0] = 1.0
    converging = np.ones(n.shape, bool)
    center, step, following = 0 * n, 0 * n, np.sqrt(a * b / (n + 1)) / n / sd
    for k in range(1, len(moments)):
        new = -center * now - step * last
        new[1:] += now[:-1]
        last, now, step = now, new / following, following
        weight = (now * moments).sum(axis=0)
        converging &= abs(weight) < 1
        series += now * np.where(converging, weight, 0)
        m = n + 2 * k
        center = (0.5 + (a - b) * (n - 2) / (2 * (m - 2) * m) - a / n) / sd
        following = np.sqrt((k + 1) * (k + a) * (k + b) * (k + n - 1) / (m * m - 1)) / m / sd
    return np.asarray(series)
