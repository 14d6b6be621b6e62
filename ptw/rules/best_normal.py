"""P(best) for normal posteriors, on the log scale and accurate in far tails."""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.rules.contract import Trials
from ptw.rules.spread import pooled_variance

_LEAST_RESPONSES = 2
#: Posterior SDs that the grid covers on each side of an integrand's center.
_REACH = 7.0


def log_best(trials: Trials) -> Floats:
    """(arms, size): log P(best) up to a constant; equal while any arm has too few responses."""
    variance = pooled_variance(trials)
    ready = (trials.responses.min(axis=0) >= _LEAST_RESPONSES) & (variance > 0)
    counts = np.maximum(trials.responses, 1).astype(np.float64)
    means = trials.total / counts
    means = (means - means.max(axis=0)) / np.sqrt(np.where(ready, variance, 1.0))
    means = np.maximum(means, -1e9)  # in SDs; keeps the grid's nodes apart in floating point
    logs = np.zeros(means.shape)
    (_two_arms if len(means) == 2 else _many_arms)(means, counts, np.flatnonzero(ready), logs)
    return logs


@kernel
def _log_cdf(z: float) -> float:
    if z > -35:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    r = 1 / z**2  # the asymptotic series, where erfc would underflow
    series = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r)))
    return math.log(series / (-z * math.sqrt(2 * math.pi))) - z**2 / 2


@kernel
def _two_arms(means: Floats, counts: Floats, columns: Array, logs: Floats) -> None:
    for t in columns:
        z = (means[0, t] - means[1, t]) / math.sqrt(1 / counts[0, t] + 1 / counts[1, t])
        logs[0, t], logs[1, t] = _log_cdf(z), _log_cdf(-z)


@kernel
def _center(means: Floats, counts: Floats, k: int) -> float:
    """Near the peak of arm k's integrand: its mean, pooled with those of the arms above it."""
    center: float = means[k]
    for _ in range(len(means)):
        total, count = 0.0, 0.0
        for j in range(len(means)):
            if j == k or means[j] > center:
                total, count = total + counts[j] * means[j], count + counts[j]
        center = total / count
    return center


@kernel
def _many_arms(means: Floats, counts: Floats, columns: Array, logs: Floats) -> None:
    """The trapezoid rule, on one grid for all arms that skips the gaps between integrands."""
    arms = len(means)
    mean, count, root = np.empty(arms), np.empty(arms), np.empty(arms)
    low, high, own = np.empty(arms), np.empty(arms), np.empty(arms)
    top, mass = np.empty(arms), np.empty(arms)
    for t in columns:
        weighted, everyone = 0.0, 0.0
        for k in range(arms):
            mean[k], count[k], root[k] = means[k, t], counts[k, t], math.sqrt(counts[k, t])
            weighted, everyone = weighted + count[k] * mean[k], everyone + count[k]
        # No integrand is narrower than the product of all densities, or starts left of it.
        step = 0.9 / math.sqrt(everyone)
        start = weighted / everyone - _REACH / math.sqrt(everyone)
        for k in range(arms):
            center = _center(mean, count, k) - start
            low[k] = np.floor(max(0.0, center - _REACH / root[k]) / step)
            high[k] = (center + (_REACH + 1) / root[k]) / step
            top[k], mass[k] = -np.inf, 0.0
        node = -1.0
        while True:
            last, node = node, np.inf
            for k in range(arms):
                if last < high[k]:
                    node = min(node, max(last + 1, low[k]))
            if node == np.inf:
                break
            below = 0.0
            for k in range(arms):
                z = (start + node * step - mean[k]) * root[k]
                log_cdf = _log_cdf(z) if z < _REACH else 0.0
                below, own[k] = below + log_cdf, -(z**2) / 2 - log_cdf
            for k in range(arms):
                height = below + own[k]
                if height > top[k]:
                    top[k], mass[k] = height, mass[k] * math.exp(top[k] - height) + 1
                elif height > top[k] - 30:
                    mass[k] += math.exp(height - top[k])
        for k in range(arms):
            logs[k, t] = top[k] + math.log(mass[k] * root[k])
