"""A group sequential bound, by Gauss's rule on panels.

The chance g is held at the Gauss nodes of panels, which are narrow only where an earlier bound has
left a sharp edge. So two looks may be as close as they like, and a bound as far out.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.boundary_looks import link, reach_of
from ptw.numerics.gauss import gauss_rule

_ORDER = 8
_NODES, _WEIGHTS, _ = gauss_rule(_ORDER)
# From values at the nodes to the coefficients of powers of (x − ½), highest first.
_TO_POWERS = np.linalg.inv(np.vander(_NODES - 0.5))
_ROOT_2, _ROOT_2PI = math.sqrt(2), math.sqrt(2 * math.pi)


@kernel
def bounds_on_panels(
    trials: Array,
    counts: Array,
    information: Floats,
    low: Floats,
    high: Floats,
    spend: Floats,
    alone: Floats,
) -> Floats:
    """Return the bounds of these rows of `EarlierLooks`."""
    found = np.empty(len(trials))
    for place, trial in enumerate(trials):
        looks = information[trial, : counts[trial] + 1].copy()
        for look in range(1, len(looks)):  # every step needs an SD above 0
            looks[look] = max(looks[look], looks[look - 1] * (1 + 1e-15))
        reach = reach_of(spend[trial])
        # The further out the tail that matters, the faster it falls, and so the fewer SDs a panel
        # may span.
        span = min(3.0, 14 / math.sqrt(-2 * math.log(spend[trial])))
        found[place] = _bound(
            looks, low[trial], high[trial], spend[trial], alone[trial], reach, span
        )
    return found


@kernel
def _bound(
    information: Floats,
    low: Floats,
    high: Floats,
    spend: float,
    alone: float,
    reach: float,
    span: float,
) -> float:
    """Carry g to the last look but one, where trials go on between `low` and `high`, and solve."""
    edges = _panels(information, low, high, 0, reach, span)
    g = np.ones((len(edges) - 1, _ORDER))
    for k in range(1, len(information) - 1):
        rho, sd = link(information[k - 1], information[k])
        earlier_edges, earlier_g = edges, g
        edges = _panels(information, low, high, k, reach, span)
        g = np.empty((len(edges) - 1, _ORDER))
        window, step = (reach + span) * sd, span * sd
        powers, rule = _prepare(earlier_edges, earlier_g, window, step)
        for panel in range(len(g)):
            for node in range(_ORDER):
                # Given z now, the z before is normal about rho z.
                mean = rho * (edges[panel] + (edges[panel + 1] - edges[panel]) * _NODES[node])
                if k == 1:
                    a, b = (low[0] - mean) / sd, (high[0] - mean) / sd
                    g[panel, node] = _tail(a) - _tail(b) if a > 0 else _tail(-b) - _tail(-a)
                    continue
                start, end = mean - window, mean + window
                count = _fill(rule, earlier_edges, earlier_g, powers, start, end, end, step)
                total = 0.0
                for j in range(count):
                    total += rule[1, j] * math.exp(-0.5 * ((rule[0, j] - mean) / sd) ** 2)
                g[panel, node] = total / (sd * _ROOT_2PI)
    rho, sd = link(information[-2], information[-1])
    return _solve(edges, g, rho, sd, spend, alone, reach, span)


@kernel
def _solve(
    edges: Floats,
    g: Floats,
    rho: float,
    sd: float,
    spend: float,
    alone: float,
    reach: float,
    span: float,
) -> float:
    """Use Newton's method on the log of the chance of crossing, which is concave in the bound."""
    window, step = reach * sd / rho, span * sd
    powers, rule = _prepare(edges, g, min(window, 2 * reach), step)
    going_on = 0.0
    for j in range(_fill(rule, edges, g, powers, -math.inf, math.inf, math.inf, math.inf)):
        going_on += rule[1, j] * math.exp(-0.5 * rule[0, j] ** 2) / _ROOT_2PI
    if spend >= going_on:
        return -math.inf
    left = rho * edges[0] - reach * sd
    bound = right = min(alone, rho * edges[-1] + alone * sd)
    for _ in range(100):
        chance = density = 0.0
        start, end = bound / rho - window, bound / rho + window
        for j in range(_fill(rule, edges, g, powers, start, end, math.inf, step)):
            mass = rule[1, j] * math.exp(-0.5 * rule[0, j] ** 2) / _ROOT_2PI
            shortfall = (bound - rho * rule[0, j]) / sd
            chance += mass * _tail(shortfall)
            density += mass * math.exp(-0.5 * shortfall**2) / (sd * _ROOT_2PI)
        excess = math.log(chance / spend)
        move = excess * chance / density
        if abs(excess) < 3e-4 and abs(move) < 3e-4 * sd + 1e-8:
            return bound + move
        left, right = (bound, right) if excess > 0 else (left, bound)
        bound = bound + move if left < bound + move < right else (left + right) / 2
    return bound


@kernel
def _tail(z: float) -> float:
    return 0.5 * math.erfc(z / _ROOT_2)


@kernel
def _panels(
    information: Floats, low: Floats, high: Floats, k: int, reach: float, span: float
) -> Floats:
    """Return the edges of look k's panels."""
    # Panels that suit the step to the next look need no interpolation, unless it takes too many.
    sd = link(information[k], information[k + 1])[1]
    widest = span * (sd if sd > 0.07 else 1.0)
    edges = [low[k]]
    while edges[-1] < high[k]:
        z = edges[-1]
        width = widest
        for j in range(k - 1, -1, -1):
            rho, sd = link(information[j], information[k])
            blur = sd / rho
            if span * blur >= widest:
                break
            for edge in (low[j] / rho, high[j] / rho):
                if z < edge + reach * blur:
                    width = min(width, max(span * blur, edge - reach * blur - z))
        edges.append(min(z + width, high[k]))
    return np.array(edges)


@kernel
def _prepare(edges: Floats, g: Floats, window: float, step: float) -> tuple[Floats, Floats]:
    """Return log g as a polynomial on each panel wider than `step`, and room for `_fill`."""
    powers = np.zeros(g.shape)
    for panel in range(len(g)):
        if edges[panel + 1] - edges[panel] > 1.001 * step:
            for node in range(_ORDER):
                log = math.log(max(g[panel, node], 1e-320))
                for power in range(_ORDER):
                    powers[panel, power] += _TO_POWERS[power, node] * log
    return powers, np.empty((2, _ORDER * (len(g) + int(2 * window / step) + 4)))


@kernel
def _fill(
    rule: Floats,
    edges: Floats,
    g: Floats,
    powers: Floats,
    start: float,
    end: float,
    stop: float,
    step: float,
) -> int:
    """Write nodes, and weights times g, that cover `start` to `stop`, and count them.

    Up to `end`, no piece is wider than `step`.
    """
    count = 0
    for panel in range(len(g)):
        left, right = edges[panel], edges[panel + 1]
        if left >= stop:
            break
        whole = right - left <= 1.001 * step or left >= end
        z = left if whole and right > start else max(left, start)
        while z < min(right, stop):
            to = right if whole or z >= end else min(z + step, right)
            # Where g has underflowed, its polynomial is wild.
            most = 0.0 if whole else 3 * g[panel].max()
            for node in range(_ORDER):
                at = z + (to - z) * _NODES[node]
                value = g[panel, node]
                if not whole:
                    x = (at - left) / (right - left) - 0.5
                    log = 0.0
                    for power in range(_ORDER):
                        log = log * x + powers[panel, power]
                    value = min(math.exp(log), most)
                rule[0, count], rule[1, count] = at, (to - z) * _WEIGHTS[node] * value
                count += 1
            z = to
    return count
