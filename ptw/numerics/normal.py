"""Normal posteriors, each with its own variance."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel
from ptw.numerics import quadrature
from ptw.numerics.independent import IndependentPosterior
from ptw.numerics.lanes import LANES, if_equal, if_less, read, write
from ptw.numerics.quadrature import CONSTANT, CORE, FIELDS, PEAK, SHIFT, SLOPE, SPREAD, B
from ptw.numerics.tails import FINE, scaled_tail

#: Posterior SDs that the grid covers on each side of an integrand's center.
_REACH = 7.0
#: Means count as at most this many SDs apart, which keeps nodes apart in floating point.
_FAR = 1e9
#: For the same reason an SD counts as at least this part of its mean's distance from the highest.
_FINEST = 1e-6
#: On the grid for far tails an SD counts as at least this part of the largest, to bound the work.
_EVEN = 1e-4
_LOG_HALF = math.log(0.5)


class NormalPosterior(IndependentPosterior):
    """Each arm's mean has a normal posterior, which does not exist yet if its variance is NaN or 0.

    Answers that involve such an arm are NaN, but for `log_best`, which is equal over the open arms.
    """

    family = quadrature.NORMAL

    def __init__(self, mean: ArrayLike, variance: ArrayLike) -> None:
        super().__init__(mean, variance)

    @property
    def mean(self) -> Floats:
        return self.parameters[0]

    @property
    def variance(self) -> Floats:
        return self.parameters[1]

    def log_best(self, open: Array | None = None) -> Floats:
        if len(self.mean) == 2:  # Thompson sampling asks for every patient, so skip the sorting
            logs = self._log_pair()
            return logs if open is None or open.all() else np.where(open, logs, -np.inf).copy()
        logs = super().log_best(open)
        logs[np.isnan(logs)] = 0.0
        return logs

    def _proper(self) -> Array:
        return np.asarray(np.isfinite(self.mean + self.variance) & (self.variance > 0))

    def _roughness(self) -> Floats:
        return np.zeros(self.mean.shape)

    def _above(self, value: float) -> Floats:
        from scipy.special import ndtr

        return np.asarray(ndtr((self.mean - value) / np.sqrt(self.variance)))

    def _quantiles(self, scores: Floats) -> Floats:
        return np.asarray(self.mean + scores[:, None, None] * np.sqrt(self.variance))

    def _mirror(self) -> Self:
        return type(self)(-self.mean, self.variance)

    def _standardized(self, open: Array) -> tuple[Floats, Floats, Floats]:
        """Return the means less the highest, the SDs, and their unit: 100 times the largest SD."""
        unit = 100 * np.sqrt(np.where(open, self.variance, 0).max(axis=0))
        means = (self.mean - np.where(open, self.mean, -np.inf).max(axis=0)) / unit
        sds = np.sqrt(np.where(open, self.variance, np.nan)) / unit
        return np.maximum(means, -_FAR / 100), sds, unit

    def _curves(self, margin: Floats, shifted: bool) -> Floats:
        means, sds, unit = self._standardized(self._proper())
        if shifted:
            means -= np.minimum(margin / unit, _FAR)
        sds = np.maximum(sds, -_FINEST * means)
        curves = np.zeros((*means.T.shape, FIELDS))
        field = curves.T
        field[B] = 1.0
        field[SLOPE] = 1 / sds
        field[SHIFT] = -means / sds
        field[CORE] = -np.inf
        field[CONSTANT] = -np.log(sds * math.sqrt(2 * math.pi))
        field[PEAK] = means
        field[SPREAD] = sds
        return curves

    def _log_pair(self) -> Floats:
        logs = np.empty(self.mean.shape)
        _two_arms(self.mean, self.variance, logs)
        return logs

    def _exceeds(self, margin: Floats) -> Floats:
        return _cdf((self.mean[1] - self.mean[0] - margin) / np.sqrt(self.variance.sum(axis=0)))

    def _log_tails(self, open: Array) -> Floats:
        """Use a grid for far arms, since the integrator's march grows with distance squared."""
        means, sds, _ = self._standardized(open)
        logs = np.full(open.shape, -np.inf)
        distance = np.where(open, -means, 0).max(axis=0) / np.sort(sds, axis=0)[1]  # at most
        uneven = np.nanmax(sds, axis=0) / np.nanmin(sds, axis=0)  # and the grid grows with this
        march = (distance**2 < 1000 * uneven) & (distance < 1e3)
        near = np.flatnonzero(march)
        far = np.flatnonzero(~march)
        logs[:, near] = IndependentPosterior._log_tails(self._take(near), open[:, near])
        if len(far):
            means, sds, open = (part.take(far, axis=1) for part in (means, sds, open))
            found = logs.take(far, axis=1)
            sds = np.maximum(sds, _EVEN * np.nanmax(sds, axis=0))
            _many_arms(means, sds**-2.0, open, found)
            logs[:, far] = found
        return logs


@kernel
def _log_cdf(z: float) -> float:
    """Return log Φ(z), however small."""
    if z > -35:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    r = 1 / z**2  # the asymptotic series, where erfc would underflow
    series = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r)))
    return math.log(series / (-z * math.sqrt(2 * math.pi))) - z**2 / 2


@kernel
def _two_arms(means: Floats, variances: Floats, logs: Floats) -> None:
    """Fill in log P(best) of two arms. They count as equal while either has no posterior."""
    for t in range(0, logs.shape[1], LANES):
        first, second = read(variances, 0, t), read(variances, 1, t)
        z = (read(means, 0, t) - read(means, 1, t)) / math.sqrt(first + second)
        z = if_less(0.0 - min(first, second), 0.0, if_equal(z, z, z, 0.0), 0.0)
        far = min(abs(z), _FAR)
        behind = if_equal(z, 0.0, _LOG_HALF, math.log(scaled_tail(far, FINE)) - 0.5 * far * far)
        ahead = if_equal(z, 0.0, _LOG_HALF, math.log(1.0 - math.exp(behind)))
        write(logs, 0, t, if_less(z, 0.0, behind, ahead))
        write(logs, 1, t, if_less(z, 0.0, ahead, behind))


@kernel
def _cdf(z: Floats) -> Floats:
    chance = np.empty(len(z))
    for t in range(len(z)):
        chance[t] = 0.5 * math.erfc(-z[t] / math.sqrt(2))
    return chance


@kernel
def _center(means: Floats, precisions: Floats, k: int) -> float:
    """Return a point near the peak of arm k's integrand: its mean, pooled with those above it."""
    center: float = means[k]
    for _ in range(len(means)):
        total = 0.0
        precision = 0.0
        for j in range(len(means)):
            if j == k or means[j] > center:
                total = total + precisions[j] * means[j]
                precision = precision + precisions[j]
        center = total / precision
    return center


@kernel
def _many_arms(means: Floats, precisions: Floats, open: Array, logs: Floats) -> None:
    """Fill in log P(best) by the trapezoid rule, on one grid that skips between the integrands."""
    # By open arm: its mean, precision and the root of that; its integrand's first and last node;
    # its log density over its distribution function; and its integral, as `mass` × exp(`top`).
    mean, precision, root, low, high, own, top, mass = np.empty((8, len(means)))
    rows = np.empty(len(means), np.intp)
    for t in range(logs.shape[1]):
        arms = 0
        weighted = 0.0
        all_precision = 0.0
        for row in range(len(means)):
            if open[row, t]:
                mean[arms] = means[row, t]
                precision[arms] = precisions[row, t]
                rows[arms] = row
                weighted = weighted + precision[arms] * mean[arms]
                all_precision = all_precision + precision[arms]
                root[arms] = math.sqrt(precision[arms])
                arms += 1
        # No integrand is narrower than the product of all densities, or starts left of it.
        step = 0.9 / math.sqrt(all_precision)
        start = weighted / all_precision - _REACH / math.sqrt(all_precision)
        for k in range(arms):
            center = _center(mean[:arms], precision[:arms], k) - start
            low[k] = np.floor(max(0.0, center - _REACH / root[k]) / step)
            high[k] = (center + (_REACH + 1) / root[k]) / step
            top[k] = -np.inf
            mass[k] = 0.0
        node = -1.0
        while True:
            last = node
            node = np.inf
            for k in range(arms):
                if last < high[k]:
                    node = min(node, max(last + 1, low[k]))
            if node == np.inf:
                break
            below = 0.0
            for k in range(arms):
                z = (start + node * step - mean[k]) * root[k]
                log_cdf = _log_cdf(z) if z < _REACH else 0.0
                below = below + log_cdf
                own[k] = -(z**2) / 2 - log_cdf
            for k in range(arms):
                height = below + own[k]
                if height > top[k]:
                    mass[k] = mass[k] * math.exp(top[k] - height) + 1
                    top[k] = height
                elif height > top[k] - 30:
                    mass[k] += math.exp(height - top[k])
        for k in range(arms):
            logs[rows[k], t] = top[k] + math.log(mass[k] * root[k] * step / math.sqrt(2 * math.pi))
