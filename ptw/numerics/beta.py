"""Comparisons of independent beta variables, by a series or by quadrature.

The quadrature needs only densities. Each success probability is written as an increasing function
of one variable t, in such a way that the event asked about is "this arm has the highest t". On a
logit scale the densities are smooth and have one peak, whatever the beta parameters.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.gauss import gauss_rule

_LOG_TWO_PI = math.log(2 * math.pi)

_ORDER = 16
_NODES, _WEIGHTS, _PARTIAL = gauss_rule(_ORDER)

# How far a log density may rise or fall, and bend, within one panel of nodes.
_RISE, _BEND = 8.0, 1.0
# A density below exp(-depth) counts as zero. The deepest is the end of float64.
_DEPTH, _DEEPEST = 34.0, 740.0


def prob_better(
    a1: ArrayLike, b1: ArrayLike, a0: ArrayLike, b0: ArrayLike, margin: ArrayLike = 0.0
) -> Floats:
    """P(φ1 − φ0 > margin) for φ1 ~ Beta(a1, b1) and φ0 ~ Beta(a0, b0). All five broadcast.

    At margin 0 a tiny probability keeps its relative accuracy; otherwise the error is absolute.
    """
    tables = np.array(np.broadcast_arrays(a1, b1, a0, b0, margin), dtype=float, order="C")
    flat = tables.reshape(5, -1)
    chance = np.full(flat.shape[1], np.nan)
    proper = _proper(flat[:4])
    for fill, wanted in ((_fill_by_series, flat[4] == 0), (_fill_by_panels, abs(flat[4]) > 0)):
        if wanted.any():
            fill(flat, proper & wanted, chance)
    return chance.reshape(tables.shape[1:])


def prob_best(a: ArrayLike, b: ArrayLike) -> Floats:
    """The probability that each arm is the best, with the shape (arms, tables) of a and b."""
    a, b = np.broadcast_arrays(np.asarray(a, dtype=float), np.asarray(b, dtype=float))
    if len(a) == 2:
        return prob_better(a, b, a[::-1], b[::-1])
    flat = np.concatenate([a, b]).reshape(2 * len(a), -1)
    chance = np.full((len(a), flat.shape[1]), np.nan)
    _fill_best(np.ascontiguousarray(flat), _proper(flat), chance)
    return chance.reshape(a.shape)


def prob_ratio_above(
    a1: float, b1: float, a0: float, b0: float, log_ratio: float, odds: bool
) -> float:
    """P(log φ1 − log φ0 > log_ratio), or the same for the odds."""
    if log_ratio < 0:
        return 1 - prob_ratio_above(a0, b0, a1, b1, -log_ratio, odds)
    gap, log_span, shift = (
        (0.0, 0.0, -log_ratio) if odds else (-math.expm1(-log_ratio), -log_ratio, 0.0)
    )
    curves = np.zeros((2, _FIELDS))
    _set_curve(curves[0], float(a1), float(b1), 0.0, 0.0, 1.0, 0.0)
    _set_curve(curves[1], float(a0), float(b0), gap, log_span, 1.0, shift)
    return float(_prob_highest(curves, _DEPTH)[0])


def _proper(parameters: Floats) -> Array:
    return np.asarray(((parameters > 0) & (parameters < np.inf)).all(axis=0))


@kernel
def _stirling(x: float) -> float:
    """log Γ(x) less Stirling's formula: differences of log Γ itself lose digits at large x."""
    if x < 12:
        return math.lgamma(x) - (x - 0.5) * math.log(x) + x - _LOG_TWO_PI / 2
    y = 1 / (x * x)
    return (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - y / 1188) * y) * y) * y) / x


@kernel
def _lower_tail(a: float, b: float, c: float, d: float) -> float:
    """P(Beta(a, b) > Beta(c, d)) when the first has the lower mean.

    With h = B(a + c, b + d) / (B(a, b) B(c, d)), adding 1 to b lowers the probability by h / b,
    and adding 1 to c lowers it by h / c. It ends at 0, so it is the sum of the steps.
    """
    total = a + b + c + d
    log_h = math.log(a * b / (a + b) * c * d / (c + d) * total / (a + c) / (b + d)) - _LOG_TWO_PI
    log_h = log_h / 2 - _stirling(total)
    for cell, row, column in ((a, b, c), (b, d, a), (c, a, d), (d, c, b)):
        log_h += _stirling(cell + row) - _stirling(cell)
        log_h -= cell * math.log(cell * total / ((cell + row) * (cell + column)))
    tail, h, step = 0.0, 1.0, 1.0
    while step > 1e-17 * tail:
        over_b, over_c = 1 / (b * total), 1 / (c * (total + 1))
        after_b = h * ((a + b) * (b + d) * over_b)
        step = h * total * over_b + after_b * (total + 1) * over_c
        tail += step
        h = after_b * ((a + c) * (c + d) * over_c)
        b, c, total = b + 1, c + 1, total + 2
    return min(math.exp(log_h + math.log(tail)), 1.0)


@kernel
def _fill_by_series(tables: Floats, wanted: Array, chance: Floats) -> None:
    for i in range(len(chance)):
        if not wanted[i]:
            continue
        a1, b1, a0, b0 = tables[0, i], tables[1, i], tables[2, i], tables[3, i]
        if (a1 == a0 and b1 == b0) or (a1 == b1 and a0 == b0):
            chance[i] = 0.5  # exactly, since a threshold may be one half
        elif a1 * b0 < a0 * b1:
            chance[i] = _lower_tail(a1, b1, a0, b0)
        else:
            chance[i] = 1 - _lower_tail(a0, b0, a1, b1)


# The fields of a curve: a row that describes one arm's density in t.
_A, _B, _GAP, _SPAN, _SIGN, _SHIFT, _CONSTANT, _PEAK, _CORE = range(9)
_FIELDS = 9


@kernel
def _set_curve(
    curve: Floats, a: float, b: float, gap: float, log_span: float, sign: float, shift: float
) -> None:
    """Describe Beta(a, b) as span × logistic(sign × t + shift), where span = 1 − gap.

    The mass in the gap is left out: there the arm neither wins nor is beaten.
    """
    span, total = math.exp(log_span), a + b
    log_beta = a * math.log(a / total) + b * math.log(b / total) - math.log(a * b / total) / 2
    log_beta += _LOG_TWO_PI / 2 + _stirling(a) + _stirling(b) - _stirling(total)
    # The odds at the peak solve gap × odds² + linear × odds = a.
    linear = gap * (1 - a) + b * span
    root = math.sqrt(linear * linear + 4 * gap * a)
    odds = 2 * a / (linear + root) if linear > 0 else (root - linear) / (2 * gap)
    curve[_A], curve[_B], curve[_GAP], curve[_SPAN] = a, b, gap, span
    curve[_SIGN], curve[_SHIFT], curve[_CONSTANT] = sign, shift, a * log_span - log_beta
    curve[_PEAK] = sign * (math.log(odds) - shift)
    # Further than this from its center, the log density is nearly a straight line.
    curve[_CORE] = math.log1p(total) - (math.log(gap) if gap > 0 else 0.0)


@kernel
def _log_density(curves: Floats, arm: int, t: float) -> float:
    logit = curves[arm, _SIGN] * t + curves[arm, _SHIFT]
    odds = math.exp(-abs(logit))
    log_sum = math.log(1 + odds)
    log_p, log_q = min(logit, 0.0) - log_sum, min(-logit, 0.0) - log_sum
    log_rest = log_q
    if curves[arm, _GAP] > 0:
        q = (odds if logit > 0 else 1.0) / (1 + odds)
        log_rest = math.log(curves[arm, _GAP] + curves[arm, _SPAN] * q)
    powers = curves[arm, _A] * log_p + (curves[arm, _B] - 1) * log_rest
    return float(powers + log_q + curves[arm, _CONSTANT])


@kernel
def _edge(curves: Floats, arm: int, side: float, depth: float) -> float:
    """A point on one side of the peak, beyond which the density is negligible."""
    peak = float(curves[arm, _PEAK])
    inside, outside = 0.0, side
    while _log_density(curves, arm, peak + outside) > -depth:
        inside, outside = outside, 4 * outside
    while abs(outside - inside) > 0.03 * abs(outside) + 1e-7:
        middle = (inside + outside) / 2
        if _log_density(curves, arm, peak + middle) > -depth:
            inside = middle
        else:
            outside = middle
    return peak + outside


@kernel
def _strain(curves: Floats, arm: int, left: float, width: float) -> float:
    """About how many times too wide a panel is for this arm's density."""
    middle, right = left + width / 2, left + width
    first, last = _log_density(curves, arm, left), _log_density(curves, arm, right)
    bend = abs(first + last - 2 * _log_density(curves, arm, middle))
    to_core = abs(curves[arm, _SIGN] * middle + curves[arm, _SHIFT]) - curves[arm, _CORE]
    room = max(3.0, to_core / 1.5)
    return float(max(abs(last - first) / _RISE, math.sqrt(bend / _BEND), width / room))


@kernel
def _prob_highest(curves: Floats, depth: float) -> Floats:
    """For each arm, the integral over t of its density times the others' distribution functions."""
    arms = len(curves)
    chance, passed, starts, ends = np.zeros(arms), np.zeros(arms), np.zeros(arms), np.zeros(arms)
    # At a panel's nodes: each arm's weighted density, and its distribution function.
    mass, below = np.zeros((arms, _ORDER)), np.zeros((arms, _ORDER))
    left, end, width = math.inf, -math.inf, 1.0
    for arm in range(arms):
        starts[arm], ends[arm] = _edge(curves, arm, -1.0, depth), _edge(curves, arm, 1.0, depth)
        left, end = min(left, starts[arm]), max(end, ends[arm])
    while left < end:
        strain = 0.0
        for arm in range(arms):
            if starts[arm] < left + width and left < ends[arm]:
                strain = max(strain, _strain(curves, arm, left, width))
        if strain > 1 and width > 1e-7:
            width *= max(0.9 / strain, 0.4)
            continue
        for arm in range(arms):
            present = starts[arm] < left + width and left < ends[arm]
            for i in range(_ORDER):
                mass[arm, i], below[arm, i] = 0.0, passed[arm]
            for i in range(_ORDER if present else 0):
                density = width * math.exp(_log_density(curves, arm, left + width * _NODES[i]))
                for j in range(_ORDER):
                    below[arm, j] += density * _PARTIAL[i, j]
                mass[arm, i] = density * _WEIGHTS[i]
                passed[arm] += mass[arm, i]
        for i in range(_ORDER):
            before, after = 1.0, 1.0
            for arm in range(arms):
                mass[arm, i] *= before
                before *= below[arm, i]
            for arm in range(arms - 1, -1, -1):
                chance[arm] += mass[arm, i] * after
                after *= below[arm, i]
        left += width
        width *= 0.9 / max(strain, 0.3)
    for arm in range(arms):
        chance[arm] = min(max(chance[arm], 0.0), 1.0)
    return chance


@kernel
def _fill_by_panels(tables: Floats, wanted: Array, chance: Floats) -> None:
    curves = np.zeros((2, _FIELDS))
    for i in range(len(chance)):
        if not wanted[i]:
            continue
        gap, reverse = abs(tables[4, i]), tables[4, i] < 0
        high, low = (2, 0) if reverse else (0, 2)
        beyond = 0.0
        if gap < 1:
            # 1 − φ falls from 1 − gap to 0 on the higher arm, as φ rises to 1 − gap on the lower.
            log_span = math.log1p(-gap)
            _set_curve(curves[0], tables[high + 1, i], tables[high, i], gap, log_span, -1.0, 0.0)
            _set_curve(curves[1], tables[low, i], tables[low + 1, i], gap, log_span, 1.0, 0.0)
            beyond = _prob_highest(curves, _DEPTH)[0]
        chance[i] = 1 - beyond if reverse else beyond


@kernel
def _fill_best(tables: Floats, wanted: Array, chance: Floats) -> None:
    arms = len(chance)
    curves = np.zeros((arms, _FIELDS))
    for i in range(len(wanted)):
        if not wanted[i]:
            continue
        for arm in range(arms):
            _set_curve(curves[arm], tables[arm, i], tables[arms + arm, i], 0.0, 0.0, 1.0, 0.0)
        best, least = _prob_highest(curves, _DEPTH), 1.0
        for arm in range(arms):
            least = min(least, best[arm])
        if least < 1e-5:  # a tiny probability lies in the tails that were cut off
            best = _prob_highest(curves, min(_DEPTH - math.log(least), _DEEPEST))
        for arm in range(arms):
            chance[arm, i] = best[arm]
