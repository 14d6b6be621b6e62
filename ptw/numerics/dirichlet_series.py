"""The density of a Dirichlet's mean utility, as a beta's density times a polynomial.

The mean utility X = Σ utility × probability has exact moments of every order. With the utilities
scaled to run from 0 to 1, the beta has X's mean and about its variance. The polynomial is a sum of
that beta's orthonormal (Jacobi) polynomials, each weighted by its expected value under X, so the
product has X's first twelve moments.

`alpha` is (categories, arms, size) throughout.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Floats, kernel, zeros
from ptw.numerics.lanes import LANES, if_less, load, read, store, write

#: The moments that are matched.
DEGREE = 12
#: A series has these fields: the beta's parameters, X's SD, the sum of the squared weights of the
#: Jacobi polynomials past the fourth, and the coefficients of the powers of (x − mean) / SD, from
#: the constant up.
A, B, SD, RIPPLE, COEFFICIENTS = range(5)
FIELDS = COEFFICIENTS + DEGREE + 1


def fit_series(alpha: Floats, utilities: Floats) -> Floats:
    """Return each arm's series (FIELDS, arms, size), for utilities that run from 0 to 1."""
    series = np.empty((FIELDS, *alpha.shape[1:]))
    _fit_series(alpha, utilities, zeros((5, DEGREE + 2, LANES)), series)
    return series


def summarize(alpha: Floats, utilities: Floats) -> Floats:
    """Return X's mean, variance and a bound on its roughness (see `shortcuts`): (3, arms, size)."""
    summary = np.empty((3, *alpha.shape[1:]))
    _summarize(alpha, utilities, zeros((2, 5, LANES)), summary)
    return summary


@kernel
def _central_moments(
    alpha: Floats, utilities: Floats, arm: int, start: int, degree: int, sums: Floats,
    moments: Floats,
) -> Any:  # fmt: skip
    """Fill in X's central `moments` and the `sums` of α (utility − mean)^k, and return the mean.

    The moments follow from the coefficients of the product of (1 − z (utility − mean))^−α.
    """
    arms = alpha.shape[1]
    for k in range(degree + 1):
        store(sums, k, 0.0)
    total = weighted = load(sums, 0)
    for category in range(len(alpha)):
        term = read(alpha, category * arms + arm, start)
        total = total + term
        weighted = weighted + utilities[category] * term
    mean = weighted / total
    store(sums, 0, total)
    for category in range(len(alpha)):
        distance = utilities[category] - mean
        term = read(alpha, category * arms + arm, start) * distance
        for k in range(2, degree + 1):
            term = term * distance
            store(sums, k, load(sums, k) + term)
    store(moments, 0, 1.0)
    store(moments, 1, 0.0)
    for k in range(2, degree + 1):
        coefficient = load(sums, k)
        for j in range(2, k - 1):
            coefficient = coefficient + load(sums, k - j) * load(moments, j)
        store(moments, k, coefficient * (1 / k))
    factor = 1.0 / total
    for k in range(2, degree + 1):
        factor = factor * (float(k) / (total + (k - 1.0)))
        store(moments, k, load(moments, k) * factor)
    return mean


@kernel
def _summarize(alpha: Floats, utilities: Floats, work: Floats, summary: Floats) -> None:
    """Stein's kernel is the variance of one patient's utility, over the sum of α."""
    _, arms, size = alpha.shape
    sums, moments = work[0], work[1]
    for start in range(0, size, LANES):
        for arm in range(arms):
            mean = _central_moments(alpha, utilities, arm, start, len(sums) - 1, sums, moments)
            total = load(sums, 0)
            second, fourth = load(sums, 2) / total, load(sums, 4) / total
            variance = load(moments, 2)
            # These are the SDs of the two terms of one patient's variance.
            about_mean = math.sqrt(max(0.0, fourth - second * second) / (total + 1.0))
            of_mean = math.sqrt(load(moments, 4) - variance * variance)
            kernel_sd = (about_mean + of_mean) / total
            write(summary, arm, start, mean)
            write(summary, arms + arm, start, variance)
            write(summary, 2 * arms + arm, start, kernel_sd * kernel_sd)


@kernel
def _fit_series(alpha: Floats, utilities: Floats, work: Floats, series: Floats) -> None:
    _, arms, size = alpha.shape
    sums, moments, coefficients = work[0], work[1], work[2]
    for start in range(0, size, LANES):
        for arm in range(arms):
            mean = _central_moments(alpha, utilities, arm, start, len(sums) - 2, sums, moments)
            variance = load(moments, 2)
            sd = math.sqrt(variance)
            scale = per_sd = 1.0 / sd
            for k in range(2, DEGREE + 1):
                scale = scale * per_sd
                store(moments, k, load(moments, k) * scale)
            a, b = _base_beta(mean, variance, load(moments, 4))
            ripple = _expand(a, b, per_sd, moments, work[3], work[4], coefficients)
            write(series, A * arms + arm, start, a)
            write(series, B * arms + arm, start, b)
            write(series, SD * arms + arm, start, sd)
            write(series, RIPPLE * arms + arm, start, ripple)
            for k in range(DEGREE + 1):
                write(series, (COEFFICIENTS + k) * arms + arm, start, load(coefficients, k))


@kernel
def _base_beta(mean: Any, variance: Any, kurtosis: Any) -> tuple[Any, Any]:
    """Return the parameters of the beta with X's mean and variance, widened if X has heavy tails.

    The series converges only if the beta's tails are not much lighter than the true ones.
    """
    spread = mean * (1.0 - mean)
    n = spread / variance - 1.0
    skew = (2.0 * mean - 1.0) * (2.0 * mean - 1.0) / spread
    beta_kurtosis = 3.0 + 6.0 * (skew * (n + 1.0) - (n + 2.0)) / ((n + 2.0) * (n + 3.0))
    widening = 1.0 + 0.6 * min(max(kurtosis - beta_kurtosis, 0.0), 6.0)
    n = (n + 1.0) / min(widening, math.sqrt(n + 1.0)) - 1.0
    return mean * n, (1.0 - mean) * n


@kernel
def _expand(
    a: Any, b: Any, per_sd: Any, moments: Floats, older: Floats, newer: Floats, coefficients: Floats
) -> Any:
    """Fill in the `coefficients` that give Beta(a, b) these standardized `moments`.

    `older` and `newer` hold the last two Jacobi polynomials, in z = (x − mean) / SD. The next is
    ((z − center) × newer − link × older) / next_link. The series ends before its first weight of 1
    or more, where it has begun to diverge. The kernel returns the ripple.
    """
    for power in range(DEGREE + 1):
        store(older, power, 0.0)
        store(newer, power, 1.0 if power == 0 else 0.0)
        store(coefficients, power, load(newer, power))
    n = a + b
    center = link = ripple = zero = load(older, 0)
    converging = zero + 1.0
    next_link = math.sqrt(a * b / (n + 1.0)) / n * per_sd
    for degree in range(1, DEGREE + 1):
        unit = 1.0 / next_link
        weight = lower = zero
        for power in range(degree + 1):
            own = load(newer, power)
            term = (lower - center * own - link * load(older, power)) * unit
            store(older, power, term)
            weight = weight + term * load(moments, power)
            lower = own
        older, newer = newer, older
        converging = if_less(abs(weight), 1.0, converging, 0.0)
        weight = if_less(converging, 0.5, 0.0, weight)
        for power in range(degree + 1):
            store(coefficients, power, load(coefficients, power) + weight * load(newer, power))
        if degree > 4:
            ripple = ripple + weight * weight
        k = float(degree)
        m = n + 2.0 * k
        center = (a - b) * ((n - 2.0) / ((m - 2.0) * m) - 1.0 / n) * (0.5 * per_sd)
        link = next_link
        product = (k + 1.0) * (k + a) * (k + b) * (k - 1.0 + n)
        next_link = math.sqrt(product / ((m * m - 1.0) * m * m)) * per_sd
    return ripple
