"""The integrals behind P(best) for beta posteriors, on the log scale and accurate in far tails.

On the log-odds scale t, let arm k's posterior have density g_k and distribution function F_k.
For a set S of arms, J(S) is the integral of g_k over the arms in S times F_k over the others.
So J({k}) is the probability that k is best. Every such integrand is log-concave.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.gauss import gauss_rule

_NODES = 16
#: An integrand is dropped once its logarithm is this far below its peak.
_DEPTH = 34.0
#: How far a log density may move within a panel. A running integral bears less, since its first
#: values must be accurate beside its last.
_MOST_CHANGE, _MOST_RISE = 24.0, 8.0


def log_integrals(a: Floats, b: Floats, members: Array) -> Floats:
    """(trials, sets): log J for Beta(a, b), each (trials, arms), up to a constant in each trial.

    `members` (sets, arms) is true where an arm is in a set. It starts with the single arms.
    """
    logs = np.full((len(a), len(members)), -np.inf)
    if a.shape[1] == 2 and len(members) == 3:
        _two_arms(a, b, logs)
        return logs
    nodes, weights, running = gauss_rule(_NODES)
    for trial in range(len(a)):
        _integrate(a[trial], b[trial], members, nodes, weights, running, logs[trial])
    return logs


@kernel
def _log_series(a: float, b: float, rival_a: float, rival_b: float) -> float:
    """log J({arm}) − log J({arm, rival}).

    Each further failure on the arm, or success on its rival, takes a known positive amount from
    P(best), until none is left. This sums those amounts.
    """
    total, both = 0.0, 1.0
    while True:
        both_after = both * (a + b) / b * (b + rival_b) / (a + b + rival_a + rival_b)
        term = both / b + both_after / rival_a
        total, b = total + term, b + 1
        if term < 1e-18 * total:
            return math.log(total)
        pooled = (a + rival_a) / (a + b + rival_a + rival_b)
        both, rival_a = both_after * (rival_a + rival_b) / rival_a * pooled, rival_a + 1


@kernel
def _two_arms(a: Floats, b: Floats, logs: Floats) -> None:
    for t in range(len(logs)):
        behind = int(a[t, 0] * b[t, 1] > a[t, 1] * b[t, 0])
        a1, b1, a2, b2 = a[t, behind], b[t, behind], a[t, 1 - behind], b[t, 1 - behind]
        both = math.lgamma(a1 + a2) + math.lgamma(b1 + b2) - math.lgamma(a1 + a2 + b1 + b2)
        both -= math.lgamma(a1) + math.lgamma(b1) - math.lgamma(a1 + b1)
        both -= math.lgamma(a2) + math.lgamma(b2) - math.lgamma(a2 + b2)
        logs[t, behind], logs[t, 2] = both + _log_series(a1, b1, a2, b2), both
        if logs[t, behind] < -10:  # the leader's series would be long
            logs[t, 1 - behind] = math.log1p(-math.exp(logs[t, behind]))
        else:
            logs[t, 1 - behind] = both + _log_series(a2, b2, a1, b1)


@kernel
def _log_add(x: float, y: float) -> float:
    return max(x, y) + math.log1p(math.exp(-abs(x - y)))


@kernel
def _log_density(a: float, b: float, t: float) -> float:
    return a * min(t, 0.0) - b * max(t, 0.0) - (a + b) * math.log1p(math.exp(-abs(t)))


@kernel
def _panel(a: Floats, b: Floats, t: float, width: float, most_rise: float) -> float:
    """A width, of the given sign, over which the rule resolves these arms from t onward."""
    count = 0.0
    for k in range(len(a)):
        count += a[k] + b[k]
    bend, here = math.log1p(count), 1 / (1 + math.exp(-t))
    while True:
        there = 1 / (1 + math.exp(-t - width))
        rise, fall = 0.0, 0.0  # the steepest slopes of the log densities
        for k in range(len(a)):
            rise = max(rise, a[k] - (a[k] + b[k]) * min(here, there))
            fall = max(fall, (a[k] + b[k]) * max(here, there) - a[k])
        nearest = max(0.0, min(t, t + width), -max(t, t + width))
        curvature = count * (0.25 if nearest == 0 else max(here - here**2, there - there**2))
        # Past `bend` the log densities are nearly straight, so panels may grow.
        smooth = abs(width) <= 2.5 + max(0.0, nearest - bend)
        gentle = rise * abs(width) <= most_rise and fall * abs(width) <= _MOST_CHANGE
        if smooth and gentle and curvature * width**2 <= 30:
            return width
        width *= 0.75


@kernel
def _log_mass_below(a: Floats, b: Floats, t: float, nodes: Floats, weights: Floats) -> float:
    """The log integral of one arm's density up to t."""
    top = _log_density(a[0], b[0], min(t, math.log(a[0] / b[0])))
    mass, width = 0.0, -1.0
    while True:
        width = _panel(a, b, t, 2 * width, _MOST_CHANGE)
        for i in range(_NODES):
            height = _log_density(a[0], b[0], t + width * nodes[i])
            mass -= width * weights[i] * math.exp(height - top)
        t += width
        if t < math.log(a[0] / b[0]) and _log_density(a[0], b[0], t) < top - _DEPTH:
            return top + math.log(mass)


@kernel
def _left_end(a: Floats, b: Floats) -> float:
    """Where all integrands start: none lies to the left of the product of all densities."""
    wins, losses = 0.0, 0.0
    for k in range(len(a)):
        wins, losses = wins + a[k], losses + b[k]
    t, step = math.log(wins / losses), min(1.0, math.sqrt(1 / wins + 1 / losses))
    floor = _log_density(wins, losses, t) - _DEPTH
    while _log_density(wins, losses, t) > floor:
        t, step = t - step, step * 1.1
    return t


@kernel
def _integrate(
    a: Floats,
    b: Floats,
    members: Array,
    nodes: Floats,
    weights: Floats,
    running: Floats,
    logs: Floats,
) -> None:
    """March from left to right, one panel at a time, building each F from its density."""
    arms = len(a)
    # Each arm's F (side 0) and g (side 1) in the panel, and the logs of their scales.
    factor, scale = np.empty((2, arms, _NODES)), np.empty((2, arms))
    softplus, at, product = np.empty(_NODES), np.empty(_NODES), np.empty(_NODES)
    open_a, open_b = np.empty(arms), np.empty(arms)  # zero once an arm's integrals are complete
    t, width, left = _left_end(a, b), 1.0, arms
    for k in range(arms):
        open_a[k], open_b[k] = a[k], b[k]
        scale[0, k] = _log_mass_below(a[k : k + 1], b[k : k + 1], t, nodes, weights)
    while left:
        width = _panel(open_a, open_b, t, 2 * width, _MOST_RISE)
        for i in range(_NODES):
            at[i] = t + width * nodes[i]
            softplus[i] = math.log1p(math.exp(-abs(at[i])))
        for k in range(arms):
            if open_a[k] == 0:
                scale[1, k] = -np.inf
                for i in range(_NODES):
                    factor[0, k, i] = 1.0
                continue
            scale[1, k], mass = _log_density(a[k], b[k], t + width / 2), 0.0
            for i in range(_NODES):
                height = a[k] * min(at[i], 0.0) - b[k] * max(at[i], 0.0)
                factor[1, k, i] = math.exp(height - (a[k] + b[k]) * softplus[i] - scale[1, k])
                mass += width * weights[i] * factor[1, k, i]
                product[i] = 0.0
            for i in range(_NODES):
                density = factor[1, k, i]
                for j in range(_NODES):
                    product[j] += running[i, j] * density
            end = _log_add(scale[0, k], scale[1, k] + math.log(mass))
            before, added = math.exp(scale[0, k] - end), width * math.exp(scale[1, k] - end)
            for i in range(_NODES):
                factor[0, k, i] = before + added * product[i]
            scale[0, k] = end
        for s in range(len(members)):
            log_scale, mean = 0.0, 0.0
            for k in range(arms):
                log_scale += scale[int(members[s, k]), k]
            if log_scale == -np.inf:
                continue
            for i in range(_NODES):
                product[i] = weights[i]
            for k in range(arms):
                side = int(members[s, k])
                for i in range(_NODES):
                    product[i] *= factor[side, k, i]
            for i in range(_NODES):
                mean += product[i]
            if mean > 0:
                logs[s] = _log_add(logs[s], log_scale + math.log(mean * width))
                # A single arm's integrand lies to the right of any other with its density.
                if s < arms and log_scale + math.log(mean) < logs[s] - _DEPTH:
                    open_a[s], open_b[s], left = 0.0, 0.0, left - 1
        t += width
