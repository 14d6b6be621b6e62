"""Models of each kind, as plain arrays, for the tests of the latent Gaussian solver."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ptw.numerics.latent.prior import GaussianMixture
from ptw.numerics.latent.spread import HalfNormal, HalfT, InverseGamma

VAGUE = 2.5**2


@dataclass
class Example:
    prior: GaussianMixture
    columns: np.ndarray
    rows: np.ndarray


def example(covariances, columns, rows=None, log_weights=None, mean=0.0):
    covariances = np.array(covariances, float, ndmin=3)
    nodes, size, _ = covariances.shape
    log_weights = np.zeros(nodes) if log_weights is None else np.array(log_weights)
    prior = GaussianMixture(log_weights, np.zeros((nodes, size)) + mean, covariances)
    columns = np.array(columns, float, ndmin=3)
    return Example(prior, columns, columns if rows is None else np.array(rows, float, ndmin=3))


def with_spread(covariance, spread, error, count, columns, rows=None, mean=0.0):
    sds, log_weights = spread.nodes(error, count)
    return example([covariance(sd**2) for sd in sds], columns, rows, log_weights, mean)


def indicators(levels, first=1):
    return np.eye(max(levels) + 1)[list(levels), first:]


def regression(arm, *factors, variance=VAGUE):
    """An intercept, and an effect for each arm and level but the first."""
    columns = np.column_stack([np.ones(len(arm)), *map(indicators, (arm, *factors))])
    rows = np.eye(max(arm) + 1, columns.shape[1])
    rows[:, 0] = 1
    return example(variance * np.eye(columns.shape[1]), columns, rows)


def time_machine(arm, periods_back, *factors, error=0.5, count=8):
    plain = regression(arm, *factors, periods_back)
    steps = max(periods_back)
    twice_summed = np.linalg.matrix_power(np.tri(steps), 2)
    fixed = VAGUE * np.eye(plain.columns.shape[2] - steps)

    def covariance(variance):
        return block_diag(fixed, variance * twice_summed @ twice_summed.T)

    spread = InverseGamma(0.1, 0.01, (0.01, 10))
    return with_spread(covariance, spread, error, count, plain.columns, plain.rows)


def baskets(error=0.5, count=12, size=4):
    return with_spread(
        lambda v: VAGUE + v * np.eye(size), HalfNormal(0.5), error, count, np.eye(size)
    )


def berry(error=0.5, count=16):
    spread = InverseGamma(0.0005, 0.000005, (0.001, 31.62))
    return with_spread(lambda v: 100 + v * np.eye(4), spread, error, count, np.eye(4), mean=-2.1873)


def subgroups(error=0.7, count=16):
    """The cells are four controls and then four treated groups. The rows are 0 and the effects."""

    def covariance(variance):
        return block_diag(VAGUE * np.eye(4), VAGUE + variance * np.eye(4))

    columns = np.kron([[1, 0], [1, 1]], np.eye(4))
    rows = np.vstack([np.zeros(8), np.eye(8)[4:]])
    return with_spread(covariance, HalfT(0.5, 3, (0, 20)), error, count, columns, rows)


def ndlm(order=1, arms=7, error=0.5, count=16, scale=0.5, variance=VAGUE):
    summed = np.tri(arms)
    if order == 2:
        summed = summed @ block_diag(1, np.tri(arms - 1))

    def covariance(step):
        return summed @ np.diag([variance] * order + [step] * (arms - order)) @ summed.T

    return with_spread(covariance, HalfNormal(scale), error, count, np.eye(arms))


def emax():
    doses = np.array([0, 10, 25, 50, 100])
    columns = [np.column_stack([np.ones(5), doses / (doses + 2.5 * 2**k)]) for k in range(7)]
    return example([VAGUE * np.eye(2)] * 7, columns)


def factorial(error=0.5, count=8):
    a, b, c = np.indices((2, 2, 2)).reshape(3, -1)[::-1]
    columns = np.column_stack([np.ones(8), a, b, c, a * b, a * c, b * c])
    return with_spread(
        lambda v: np.diag([VAGUE] * 4 + [v] * 3), HalfNormal(0.5), error, count, columns
    )


def main_effects(*levels):
    found = regression(*np.indices(levels[::-1]).reshape(len(levels), -1)[::-1])
    return Example(found.prior, found.columns, found.columns)


def without_intercept(arms):
    return example(VAGUE * np.eye(arms - 1), indicators(range(arms)))


def hazards(arms=3, intervals=3):
    arm, interval = np.indices((arms, intervals)).reshape(2, -1)
    columns = np.column_stack([indicators(interval, 0), indicators(arm)])
    rows = -np.column_stack([np.zeros((arms, intervals)), indicators(range(arms))])
    mean = np.repeat([-3.0, 0.0], [intervals, arms - 1])
    return example(VAGUE * np.eye(columns.shape[1]), columns, rows, mean=mean)
