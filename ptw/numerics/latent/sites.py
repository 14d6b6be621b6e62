"""The likelihood of one cell, and the moments of its marginal when that replaces its site.

A cell has `events` and a `total`, whose meaning depends on its kind. The kernels work on lanes.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Floats, kernel
from ptw.numerics.lanes import if_less

#: Successes out of patients, with a predictor that is the log odds.
BINOMIAL = 0
#: Events in a time at risk, with a predictor that is the log hazard.
POISSON = 1
#: The factor (1 − exp(−gap))^events, where the predictor is the gap between two cutpoints.
GAP = 2

_LEAST_GAP = 1e-9


def hermite_rule(count: int) -> Floats:
    """Return Gauss and Hermite's points and weights for a standard normal, as (2, count)."""
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return np.array([points, weights / weights.sum()])


def _stretched_rule(count: int) -> Floats:
    """Return a rule for a standard normal that is fine in the middle and reaches 8 SDs."""
    steps = np.linspace(-2.4, 2.4, count)
    points = 1.5 * np.sinh(steps)
    weights = np.cosh(steps) * np.exp(-(points**2) / 2)
    return np.array([points, weights / weights.sum()])


#: The usual rule, and one for a marginal that is wide beside the likelihood's own features.
RULES = (hermite_rule(10), _stretched_rule(32))


@kernel
def _log_likelihood(kind: int, events: Any, total: Any, predictor: Any) -> Any:
    if kind == GAP:
        return events * math.log(1.0 - math.exp(0.0 - max(predictor, _LEAST_GAP)))
    rate = math.exp(min(predictor, 600.0))
    if kind == BINOMIAL:
        return events * min(predictor, 600.0) - total * math.log(1.0 + rate)
    return events * predictor - total * rate


@kernel
def tangent_site(kind: int, events: Any, total: Any, predictor: Any) -> Any:
    """Return the precision and shift of the site that touches the likelihood at `predictor`."""
    rate = math.exp(predictor)
    if kind == BINOMIAL:
        chance = rate / (1.0 + rate)
        slope = events - total * chance
        precision = total * chance / (1.0 + rate)
    elif kind == POISSON:
        precision = total * rate
        slope = events - precision
    else:
        # One more event puts the mode at the mean of a small gap, and so never at 0.
        odds = 1.0 / (rate - 1.0)
        slope = (events + 1.0) * odds
        precision = slope * (1.0 + odds)
    return precision, slope + precision * predictor


@kernel
def is_wide(kind: int, mean: Any, variance: Any, precision: Any) -> Any:
    """Return 1 in the lanes whose marginal needs the finer rule, and 0 in the others."""
    if kind == GAP:
        return if_less(0.4 * mean * mean, variance, 1.0, 0.0)
    return if_less(variance, 0.7, 0.0, if_less(precision * variance, 0.02, 0.0, 1.0))


@kernel
def tilted_moments(
    kind: int, events: Any, total: Any, mean: Any, sd: Any, precision: Any, shift: Any, rule: Floats
) -> Any:
    """Describe a cell's marginal when its likelihood replaces its site, which is 1 at the mean.

    Return the log of its integral and its first four cumulants, in SDs from the marginal's mean.
    """
    slope = shift - precision * mean
    center = mean
    log_sd = sd
    if kind == GAP:  # its points are those of a lognormal, since a gap is positive
        center = max(mean, 0.3 * sd)
        inflation = 1.0 + sd * sd / (center * center)
        log_sd = math.sqrt(math.log(inflation))
        center = center / math.sqrt(inflation)
    level = _log_likelihood(kind, events, total, center)

    mass = first = second = third = fourth = 0.0 * sd
    for point in range(rule.shape[1]):
        z = rule[0, point]
        score = 0.0 * sd + z
        weight = 0.0 * sd + rule[1, point]
        exponent = 0.0 - level
        if kind == GAP:
            gap = center * math.exp(log_sd * z)
            score = (gap - mean) / sd
            weight = weight * gap * log_sd / sd
            exponent = exponent + 0.5 * (z * z - score * score)
        step = sd * score
        exponent = exponent + _log_likelihood(kind, events, total, mean + step)
        weight = weight * math.exp(min(exponent - step * (slope - 0.5 * precision * step), 600.0))
        mass = mass + weight
        weight = weight * score
        first = first + weight
        weight = weight * score
        second = second + weight
        weight = weight * score
        third = third + weight
        fourth = fourth + weight * score

    share = 1.0 / mass
    first = first * share
    square = first * first
    variance = second * share - square
    skew = third * share - first * (3.0 * variance + square)
    central = fourth * share - 4.0 * first * skew - square * (6.0 * variance + square)
    return level + math.log(mass), first, variance, skew, central - 3.0 * variance * variance
