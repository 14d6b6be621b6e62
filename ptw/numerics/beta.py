"""Beta posteriors: compared by a series when there are two, and otherwise by quadrature.

On the log-odds scale their densities are smooth and log-concave, whatever the parameters.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel
from ptw.numerics import quadrature
from ptw.numerics.beta_grid import on_grid
from ptw.numerics.beta_margin import bracket_margin
from ptw.numerics.independent import IndependentPosterior, chances
from ptw.numerics.quadrature import CONSTANT, CORE, FIELDS, GAP, PEAK, SHIFT, SLOPE, SPREAD, A, B
from ptw.numerics.scales import Scale

_LOG_TWO_PI = math.log(2 * math.pi)


class BetaPosterior(IndependentPosterior):
    """Each arm's probability of success, φ, has the distribution Beta(a, b)."""

    family = quadrature.BETA
    repeats = True

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        super().__init__(a, b)

    @property
    def mean(self) -> Floats:
        a, b = self.parameters
        return a / (a + b)

    @property
    def variance(self) -> Floats:
        a, b = self.parameters
        return a * b / ((a + b) ** 2 * (a + b + 1))

    def rescaled(self, scale: Scale) -> IndependentPosterior:
        return self if scale is Scale.OUTCOME else RescaledBetas(self, scale)

    def _summary(self) -> tuple[Floats, ...]:
        summary = np.empty((3, *self.parameters[0].shape))
        _summarize(*(p.reshape(-1) for p in (*self.parameters, *summary)))
        return tuple(summary)

    def _above(self, value: float) -> Floats:
        from scipy.special import betainc

        a, b = self.parameters
        return np.asarray(betainc(b, a, 1 - value))

    def _mirrored(self, value: float) -> float:
        return 1 - value

    def _quantiles(self, scores: Floats) -> Floats:
        from scipy.special import betaincinv, ndtr

        a, b = self.parameters
        distinct, places = np.unique((a + 1j * b).ravel(), return_inverse=True)
        quantiles = betaincinv(distinct.real, distinct.imag, ndtr(scores)[:, None])
        return np.asarray(quantiles.take(places, axis=1).reshape(len(scores), *a.shape))

    def _predictor_quantiles(self, scores: Floats) -> Floats:
        """Take the chance of failure from its own quantiles, where it would round to 0."""
        success = self._quantiles(scores)
        failure = self._mirror()._quantiles(-scores)
        return np.asarray(np.log(success.clip(1e-300)) - np.log(failure.clip(1e-300)))

    def _mirror(self) -> Self:
        return type(self)(*self.parameters[::-1])

    def _curves(self, margin: Floats, shifted: bool) -> Floats:
        # 1 − φ falls from 1 − margin to 0 on a shifted arm, as φ rises to 1 − margin on another.
        a, b = self.parameters[::-1] if shifted else self.parameters
        gap = np.minimum(margin, 1 - 1e-16)
        return _beta_curves(a, b, gap, np.log1p(-gap), -1.0 if shifted else 1.0)

    def _log_pair(self) -> Floats:
        logs = np.empty(self.parameters[0].shape)
        _fill_pairs(self.parameters[0], self.parameters[1], logs)
        return logs

    def _best(self, open: Array, logs: bool = False) -> Floats:
        if len(open) == 2:
            return super()._best(open, logs)
        best = on_grid(self.parameters[0], self.parameters[1], open)
        rest = np.flatnonzero(np.isnan(best[0]))
        best = self._logs(best, open) if logs else best
        if len(rest):
            best[:, rest] = IndependentPosterior._best(self._take(rest), open[:, rest], logs)
        return best

    def log_best_in_runs(self) -> Floats:
        logs = np.empty(self.parameters[0].shape)
        _fill_runs(self.parameters[0], self.parameters[1], logs)
        return logs

    def _bracket_closely(self, margin: Floats) -> Floats | None:
        if not margin.any():  # the series is as quick
            return None
        a, b = self.parameters
        _, _, roughness = self._summary()
        return bracket_margin(a, b, roughness, margin)

    def _exceeds(self, margin: Floats) -> Floats:
        chance = (margin < 0).astype(float)  # right for margins that span the whole scale
        no_margin = np.flatnonzero(margin == 0)
        with_margin = np.flatnonzero((margin != 0) & (abs(margin) < 1))
        if len(no_margin):
            chance[no_margin] = chances(self._take(no_margin)._log_pair())[1]
        if len(with_margin):
            chance[with_margin] = IndependentPosterior._exceeds(
                self._take(with_margin), margin[with_margin]
            )
        return chance

    def _all_equivalent(self, open: Array, margin: Floats) -> Floats:
        a, b = self.parameters
        chance = np.minimum(on_grid(a, b, open, np.ascontiguousarray(margin)).sum(axis=0), 1)
        if len(rest := np.flatnonzero(np.isnan(chance))):
            chance[rest] = IndependentPosterior._all_equivalent(
                self._take(rest), open[:, rest], margin[rest]
            )
        return np.where((margin >= 1) & (chance >= 0), 1.0, chance)


class RescaledBetas(IndependentPosterior):
    """Beta posteriors on a scale of log odds or logs, where a margin is the log of a ratio."""

    family = quadrature.BETA
    repeats = True

    def __init__(self, betas: BetaPosterior, scale: Scale) -> None:
        super().__init__(*betas.parameters)
        self.scale = scale

    @property
    def mean(self) -> Floats:
        from scipy.special import digamma

        plus, minus = self._gamma_shapes()
        return np.asarray(digamma(plus) - digamma(minus))

    @property
    def variance(self) -> Floats:
        from scipy.special import polygamma

        plus, minus = (polygamma(1, shape) for shape in self._gamma_shapes())
        return np.asarray(plus + minus if self.scale is Scale.PREDICTOR else abs(plus - minus))

    def _gamma_shapes(self) -> tuple[Floats, Floats]:
        """Return the shapes of the two gamma variables of which each value is the log ratio."""
        a, b = self.parameters
        if self.scale is Scale.PREDICTOR:
            return a, b
        return (a, a + b) if self.scale is Scale.LOG_SUCCESS else (a + b, b)

    def rescaled(self, scale: Scale) -> IndependentPosterior:
        return BetaPosterior(*self.parameters).rescaled(scale)

    def _mirror(self) -> Self:
        opposite = {Scale.LOG_SUCCESS: Scale.LOG_FAILURE, Scale.LOG_FAILURE: Scale.LOG_SUCCESS}
        betas = BetaPosterior(*self.parameters[::-1])
        return type(self)(betas, opposite.get(self.scale, self.scale))

    def _curves(self, margin: Floats, shifted: bool) -> Floats:
        a, b = self.parameters
        # A ratio of chances shrinks the span of success on one arm, or of failure on the other.
        if self.scale is Scale.LOG_SUCCESS and not shifted:
            return _beta_curves(a, b, -np.expm1(-margin), -margin, 1.0)
        if self.scale is Scale.LOG_FAILURE and shifted:
            return _beta_curves(b, a, -np.expm1(-margin), -margin, -1.0)
        curves = _beta_curves(a, b, np.zeros(len(margin)), np.zeros(len(margin)), 1.0)
        if self.scale is Scale.PREDICTOR and shifted:
            curves[..., SHIFT] += margin[:, None]
            curves[..., PEAK] -= margin[:, None]
        return curves


def prob_better(
    a1: ArrayLike,
    b1: ArrayLike,
    a0: ArrayLike,
    b0: ArrayLike,
    margin: ArrayLike = 0.0,
    scale: Scale = Scale.OUTCOME,
) -> Floats:
    """Return P(φ1 − φ0 > margin), on a scale, for φ1 ~ Beta(a1, b1) and φ0 ~ Beta(a0, b0).

    All five broadcast. At margin 0 a tiny probability keeps its relative accuracy; otherwise the
    error is absolute.
    """
    tables = np.array(np.broadcast_arrays(a0, a1, b0, b1, margin), dtype=float)
    flat = tables.reshape(5, -1)
    posterior = BetaPosterior(flat[:2], flat[2:4]).rescaled(scale)
    return posterior.better(flat[4]).reshape(tables.shape[1:])


def prob_best(a: ArrayLike, b: ArrayLike) -> Floats:
    """Return the probability that each arm is the best, however small, in the shape of a and b."""
    tables = np.array(np.broadcast_arrays(a, b), dtype=float)
    posterior = BetaPosterior(*tables.reshape(2, tables.shape[1], -1))
    chance = posterior.best() if tables.shape[1] == 2 else np.exp(posterior.log_best()).clip(0, 1)
    return chance.reshape(tables.shape[1:])


def log_integrals(a: Floats, b: Floats, open: Array, members: Array) -> Floats:
    """Return the integrator's log J (sets, size) among the open arms.

    `members` (sets, arms) is true where an arm is in a set. It starts with the single arms. A set
    that has a closed arm gets −inf.
    """
    arms, size = a.shape
    if arms > 2:
        curves = _beta_curves(a, b, np.zeros(size), np.zeros(size), 1.0)
        return quadrature.log_highest(quadrature.BETA, curves, open, members[arms:])
    logs = np.empty((3, size))
    _fill_pairs(a, b, logs)
    return logs if open.all() else np.where(members @ ~open, -np.inf, logs)


@kernel
def _summarize(
    all_a: Floats, all_b: Floats, mean: Floats, variance: Floats, roughness: Floats
) -> None:
    """Fill in the means, variances and roughness. Stein's kernel is φ(1 − φ) / (a + b)."""
    for i in range(len(mean)):
        a, b = all_a[i], all_b[i]
        total = a + b
        spread = a * b / (total * total * (total + 1)) if (a > 0) & (b > 0) else math.nan
        excess = ((a - b) * (a - b) + total) * (total + 1) - 2 * a * b
        mean[i] = a / total
        variance[i] = spread
        roughness[i] = spread * spread * excess / (a * b * (total + 2) * (total + 3))


@kernel
def _stirling(x: float) -> float:
    """Return log Γ(x) less Stirling's formula. Differences of log Γ lose digits at large x."""
    if x < 12:
        return math.lgamma(x) - (x - 0.5) * math.log(x) + x - _LOG_TWO_PI / 2
    y = 1 / (x * x)
    return (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - y / 1188) * y) * y) * y) / x


@kernel
def log_height(a: float, b: float) -> float:
    """Return the log density of Beta(a, b)'s log odds, at its peak."""
    normal = (math.log(a * b / (a + b)) - _LOG_TWO_PI) / 2
    return normal + _stirling(a + b) - _stirling(a) - _stirling(b)


@kernel
def log_sides(first: Floats, second: Floats, odds: Floats) -> Floats:
    """Return the log chances (2, size) that a beta's odds are above, and below, `odds`."""
    logs = np.empty((2, len(odds)))
    for trial in range(len(odds)):
        a = first[trial]
        b = second[trial]
        x = 1 / (1 + 1 / odds[trial])
        rest = 1 / (1 + odds[trial])
        side = int(x * (a + b + 2) < a + 1)
        if not side:  # the continued fraction is quick on the short side
            a, b, x, rest = b, a, rest, x
        # The fraction keeps its last two numerators and denominators, and their determinant.
        top = 1.0
        last_top = 0.0
        bottom = 1.0
        last_bottom = 1.0
        gap = 1.0
        m = 0.0
        while abs(gap) > 1e-15 * abs(top * last_bottom):
            odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
            even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
            last_top, last_bottom = top + odd * last_top, bottom + odd * last_bottom
            top, bottom = last_top + even * top, last_bottom + even * bottom
            gap = gap * (odd * even)
            m += 1
            if abs(bottom) < 1e-50:
                top = top * 1e50
                last_top = last_top * 1e50
                gap = gap * 1e100
                bottom, last_bottom = bottom * 1e50, last_bottom * 1e50
        short = a * math.log(x * (a + b) / a) + b * math.log(rest * (a + b) / b)
        logs[side, trial] = short = min(
            short + log_height(a, b) + math.log(top / (bottom * a)), 0.0
        )
        logs[1 - side, trial] = math.log(1 - math.exp(short))
        if a == b and x == rest:
            logs[0, trial] = logs[1, trial] = math.log(0.5)
    return logs


@kernel
def _log_overlap(a: float, b: float, c: float, d: float) -> float:
    """Return log h, where h = B(a + c, b + d) / (B(a, b) B(c, d))."""
    total = a + b + c + d
    log_h = math.log(a * b / (a + b) * c * d / (c + d) * total / (a + c) / (b + d)) - _LOG_TWO_PI
    log_h = log_h / 2 - _stirling(total)
    for cell, row, column in ((a, b, c), (b, d, a), (c, a, d), (d, c, b)):
        log_h += _stirling(cell + row) - _stirling(cell)
        log_h -= cell * math.log(cell * total / ((cell + row) * (cell + column)))
    return log_h


@kernel
def _log_series(a: float, b: float, c: float, d: float) -> float:
    """Return log P(Beta(a, b) > Beta(c, d)) − log h. It is quick if the first mean is the lower.

    Adding 1 to b lowers the probability by h / b, and adding 1 to c lowers it by h / c. It ends at
    0, so it is the sum of the steps.
    """
    total = a + b + c + d
    tail = 0.0
    h = 1.0
    step = 1.0
    while step > 1e-17 * tail:
        over_b = 1 / (b * total)
        over_c = 1 / (c * (total + 1))
        after_b = h * ((a + b) * (b + d) * over_b)
        step = h * total * over_b + after_b * (total + 1) * over_c
        tail += step
        h = after_b * ((a + c) * (c + d) * over_c)
        b += 1
        c += 1
        total = total + 2
    return math.log(tail)


@kernel
def _fill_pairs(a: Floats, b: Floats, logs: Floats) -> None:
    """Fill in log P(best) of two arms; and log h, if `logs` has a third row."""
    for trial in range(logs.shape[1]):
        behind = int(a[0, trial] * b[1, trial] >= a[1, trial] * b[0, trial])
        a1 = a[behind, trial]
        b1 = b[behind, trial]
        a2 = a[1 - behind, trial]
        b2 = b[1 - behind, trial]
        log_h = _log_overlap(a1, b1, a2, b2)
        logs[behind, trial] = min(log_h + _log_series(a1, b1, a2, b2), 0.0)
        logs[1 - behind, trial] = math.log(1 - math.exp(logs[behind, trial]))
        if len(logs) == 3:
            logs[2, trial] = log_h
            if logs[behind, trial] > -10:  # so that all three share the rounding of h
                logs[1 - behind, trial] = log_h + _log_series(a2, b2, a1, b1)
        elif (a1 == a2 and b1 == b2) or (a1 == b1 and a2 == b2):
            logs[0, trial] = logs[1, trial] = math.log(0.5)


@kernel
def _fill_runs(a: Floats, b: Floats, logs: Floats) -> None:
    """Fill in the log odds of being best, along runs of neighboring trials.

    In a run, the second arm's failures become successes one by one. Each step moves a closed form
    from the first arm's chance to the second's. Both are summed from their small ends, and so keep
    their relative accuracy.
    """
    size = logs.shape[1]
    start = 0
    moved = np.empty(size)
    ends = np.empty((3, 2, 2))  # a, b and log P(best), by arm, at the two ends of a run
    while start < size:
        a0 = a[0, start]
        b0 = b[0, start]
        last = start
        while last + 1 < min(size, start + 128) and a[0, last + 1] == a0 and b[0, last + 1] == b0:
            if abs(a[1, last + 1] - a[1, last] - 1) + abs(b[1, last] - b[1, last + 1] - 1) > 1e-9:
                break
            last += 1
        for k in range(2):
            ends[0, k, 0], ends[0, k, 1] = a[k, start], a[k, last]
            ends[1, k, 0], ends[1, k, 1] = b[k, start], b[k, last]
        _fill_pairs(ends[0], ends[1], ends[2])
        if min(ends[2, 1, 0], ends[2, 0, 1]) < -600:  # the sums would underflow
            last = start
        if last == start:
            logs[0, start], logs[1, start] = ends[2, 0, 0], ends[2, 1, 0]
        else:
            c = a[1, start]
            d = b[1, start]
            second = math.exp(ends[2, 1, 0])
            step = math.exp(_log_overlap(a0, b0, c, d)) * (a0 + b0 + c + d - 1) / (c * (b0 + d - 1))
            for trial in range(start, last + 1):
                c = a[1, trial]
                d = b[1, trial]
                logs[1, trial] = second
                moved[trial] = step
                second += step
                step *= (a0 + c) * (d - 1) / ((c + 1) * (b0 + d - 2))
            first = math.exp(ends[2, 0, 1])
            moved[last] = 0.0
            for trial in range(last, start - 1, -1):
                first += moved[trial]
                logs[0, trial] = math.log(first / logs[1, trial])
                logs[1, trial] = 0.0
        start = last + 1


@kernel
def _beta_curves(
    all_a: Floats, all_b: Floats, gaps: Floats, log_span: Floats, sign: float
) -> Floats:
    """Describe Beta(a, b) as span × logistic(sign × t), where span = 1 − gap.

    The mass in the gap is left out: there the arm neither wins nor is beaten.
    """
    arms, size = all_a.shape
    curves = np.empty((size, arms, FIELDS))
    for trial in range(size):
        gap = gaps[trial]
        span = math.exp(log_span[trial])
        for k in range(arms):
            a = all_a[k, trial]
            b = all_b[k, trial]
            curve = curves[trial, k]
            total = a + b
            log_beta = a * math.log(a / total) + b * math.log(b / total) - log_height(a, b)
            # The odds at the peak solve gap × odds² + linear × odds = a.
            linear = gap * (1 - a) + b * span
            root = math.sqrt(linear * linear + 4 * gap * a)
            odds = 2 * a / (linear + root) if linear > 0 else (root - linear) / (2 * gap)
            curve[A] = a
            curve[B] = b
            curve[GAP] = gap
            curve[SLOPE] = sign
            curve[SHIFT] = 0.0
            curve[CONSTANT] = a * log_span[trial] - log_beta
            curve[PEAK] = sign * math.log(odds)
            curve[SPREAD] = math.sqrt((1 + odds) * (1 + gap * odds) / (odds * root))
            curve[CORE] = math.log((1 + total) / (gap if gap > 0 else 1.0))
    return curves
