"""Moments and margins on the scales of a probability, which are curves in the log odds."""

import math
from typing import Any

import numpy as np

from ptw.arrays import Floats, kernel, zeros
from ptw.numerics.lanes import LANES, if_less, load, store
from ptw.numerics.latent import cumulants
from ptw.numerics.latent.cumulants import KURTOSIS, MEAN, SD, SKEW, project, skew_and_kurtosis
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.groups import grouped, work_rows
from ptw.numerics.latent.shapes import normal_chance, normal_score, quantile_terms
from ptw.numerics.scales import Scale

_SUCCESS = Scale.OUTCOME.value
_LOG_SUCCESS = Scale.LOG_SUCCESS.value
#: This is the trapezoid rule for a standard normal. Unlike Gauss's, it copes with a steep curve.
_POINTS = np.linspace(-4.5, 4.5, 28)
_WEIGHTS = np.exp(-(_POINTS**2) / 2) / np.exp(-(_POINTS**2) / 2).sum()


def curve_moments(described: Floats, scale: Scale) -> tuple[Floats, Floats]:
    """Return the mean and variance (groups, nodes, rows, LANES) of log odds, put on a scale."""
    means, variances = (zeros((*described.shape[:3], LANES)) for _ in range(2))
    _curve_moments(described, scale.value, means, variances)
    return means, variances


def curve_exceeds(
    nodes: FittedNodes, rows: Floats, control: Floats, margins: Floats, scale: Scale
) -> Floats:
    """Return the chance (rows, size) that each row exceeds the control by its margin, on a scale.

    The rows (nodes or 1, rows, coefficients) and the control (nodes or 1, coefficients) are log
    odds, and the margins are (rows, size).
    """
    chances = zeros((*nodes.weights.shape[:2], rows.shape[1], LANES))
    _curve_exceeds(
        nodes.columns,
        nodes.moments,
        (cumulants.by_node(nodes, rows), cumulants.by_node(nodes, control)),
        grouped(margins),
        scale.value,
        chances,
        work_rows(*[rows.shape[2]] * 4),
    )
    return nodes.mixed(chances)


@kernel
def _curve_moments(described: Floats, scale: int, means: Floats, variances: Floats) -> None:
    for place in range(means.size // LANES):
        start = place * described.shape[3]
        center = load(described, start + MEAN)
        sd = load(described, start + SD)
        linear, square, cubic = quantile_terms(
            load(described, start + SKEW), load(described, start + KURTOSIS)
        )
        first = second = 0.0 * sd
        for point in range(len(_POINTS)):
            x = _POINTS[point]
            log_odds = center + sd * (linear * x + square * (x * x - 1) + cubic * (x * x - 3) * x)
            total = 1.0 + math.exp(0.0 - log_odds)
            if scale == _SUCCESS:
                value = 1.0 / total
            else:
                value = 0.0 - math.log(total)
                if scale != _LOG_SUCCESS:
                    value = log_odds - value
            first = first + value * _WEIGHTS[point]
            second = second + value * value * _WEIGHTS[point]
        store(means, place, first)
        store(variances, place, max(second - first * first, 0.0))


@kernel
def _moved(log_odds: Any, margin: Any, scale: int) -> Any:
    """Return the log odds that is higher by a margin on a scale. It is huge if there is none."""
    odds = math.exp(log_odds)
    failure = 1.0 / (1.0 + odds)
    success = odds * failure
    if scale == _SUCCESS:
        gain = margin
    elif scale == _LOG_SUCCESS:
        gain = success * (math.exp(margin) - 1.0)
    else:
        gain = failure * (1.0 - math.exp(0.0 - margin))
    return math.log(max(success + gain, 1e-150) / max(failure - gain, 1e-150))


@kernel
def _travel(mean: Any, variance: Any, margin: Any, scale: int) -> Any:
    """Return how far the other arm's threshold moves, as this one crosses its likely range."""
    reach = 3.0 * math.sqrt(variance)
    return _moved(mean + reach, margin, scale) - _moved(mean - reach, margin, scale)


@kernel
def _curve_exceeds(
    columns: Any, moments: Any, pair: Any, margins: Floats, scale: int, chances: Floats, work: Any
) -> None:
    """Integrate over one arm, and take the tail of the other given that.

    The other is a multiple of the first plus a residual. Joint cumulants bend the residual's mean,
    and tilt its variance.
    """
    rows, control = pair
    given, residual, given_pull, residual_pull = work
    groups, nodes, count, _ = chances.shape
    for place in range(groups * nodes * count):
        group = place // (nodes * count)
        node = place // count % nodes
        row = place % count
        mean = moments[0][group, node]
        covariance = moments[1][group, node]
        control_mean, control_variance = project(control[node], mean, covariance, given)
        arm_mean, arm_variance = project(rows[node, row], mean, covariance, residual)
        shared = 0.0 * arm_mean
        for column in range(len(given)):
            shared = shared + load(given, column) * rows[node, row, column]

        # The sign is 1 where the control is given, and −1 where the arm is. The choice is the one
        # that moves the other's threshold by fewer SDs, so that the integrand is smooth.
        margin = load(margins, group * count + row)
        by_control = _travel(control_mean, control_variance, margin, scale)
        by_arm = _travel(arm_mean, arm_variance, 0.0 - margin, scale)
        sign = if_less(
            by_arm * by_arm * arm_variance, by_control * by_control * control_variance, -1.0, 1.0
        )
        given_mean = if_less(sign, 0.0, arm_mean, control_mean)
        other_mean = if_less(sign, 0.0, control_mean, arm_mean)
        given_variance = if_less(sign, 0.0, arm_variance, control_variance)
        other_variance = if_less(sign, 0.0, control_variance, arm_variance)
        slope = shared / given_variance
        variance = max(other_variance - slope * shared, 1e-12 * other_variance)
        for column in range(len(given)):
            known = if_less(sign, 0.0, load(residual, column), load(given, column))
            other = if_less(sign, 0.0, load(given, column), load(residual, column))
            store(given, column, known)
            store(residual, column, other - slope * known)
        shape = skew_and_kurtosis(columns, moments, group, node, given_variance, given, given_pull)
        linear, square, cubic = quantile_terms(shape[0], shape[1])
        skew, kurtosis = skew_and_kurtosis(
            columns, moments, group, node, variance, residual, residual_pull
        )
        bend = tilt = 0.0 * variance
        for column in range(len(given)):
            bend = bend + load(given_pull, column) * load(residual, column)
            tilt = tilt + load(residual_pull, column) * load(given, column)
        given_sd = math.sqrt(given_variance)
        bend = bend / (2.0 * given_variance)
        tilt = min(max(tilt / (variance * given_sd), -0.7), 0.7)
        sd = math.sqrt(max(variance - 2.0 * bend * bend, 0.5 * variance))

        chance = 0.0 * sd
        for point in range(len(_POINTS)):
            x = _POINTS[point]
            step = given_sd * (linear * x + square * (x * x - 1) + cubic * (x * x - 3) * x)
            center = other_mean + slope * step + bend * (x * x - 1)
            width = sd * math.exp(0.5 * tilt * (x - 0.5 * tilt))
            z = (_moved(given_mean + step, sign * margin, scale) - center) / width
            score = normal_score(z, skew, kurtosis - 3.0 * tilt * tilt)
            chance = chance + normal_chance(0.0 - sign * score) * _WEIGHTS[point]
        store(chances, place, min(chance, 1.0))
