"""The one integrator behind comparisons of independent variables. It needs only their densities.

Each variable is a *curve*: a smooth density with one peak, in a variable t that all share. The
integrator marches from left to right, a panel of nodes at a time, and builds each distribution
function F from its density g. Curve k is the highest with probability J({k}), where J(S) is the
integral of g over the curves in the set S times F over the others.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.gauss import gauss_rule

#: With x = SLOPE·t + SHIFT and p = logistic(x), a curve's log density is CONSTANT plus
#:     BETA    A log p + log(1 − p) + (B − 1) log(1 − (1 − GAP) p)
#:     GAMMA   A x − B exp(x)
#:     NORMAL  −B x²/2
BETA, GAMMA, NORMAL = range(3)
#: The density peaks at t = PEAK with an SD near SPREAD, and is nearly straight past |x| = CORE.
A, B, GAP, SLOPE, SHIFT, CONSTANT, PEAK, SPREAD, CORE = range(9)
FIELDS = 9

_HIGHEST, _TAILS, _RANGE = range(3)
_NO_SETS = np.zeros((0, 0), np.bool_)

# A panel's two ends join its nodes, with no weight, to tell whether it is too wide.
_POINTS, _LAST = 32, 31
_NODES, _WEIGHTS, _RUNNING = (np.pad(part, 1) for part in gauss_rule(_POINTS - 2))
_NODES[_LAST], _RUNNING[:, _LAST] = 1.0, _WEIGHTS
#: A density is dropped once its logarithm is this far below what matters.
_DEPTH = 32.0
#: How far the log densities together may bend and change in a panel. In far tails each may rise
#: less, since the first values of its running integral must be accurate beside the last.
_BEND, _CHANGE, _RISE = 45.0, 130.0, 9.0

_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_LOG_SERIES = tuple(2 / k for k in range(19, 0, -2))


def highest(family: int, curves: Floats, open: Array) -> Floats:
    """(curves, size): J({k}) to an absolute 1e-12 or so. `curves` is (size, curves, FIELDS)."""
    return _run(family, curves, open, _HIGHEST, _NO_SETS).clip(0, 1)


def log_highest(family: int, curves: Floats, open: Array, sets: Array = _NO_SETS) -> Floats:
    """log J({k}) and then log J of each row of `sets`, however small. Curves are log-concave."""
    return _run(family, curves, open, _TAILS, sets)


def range_below(family: int, curves: Floats, shifted: Floats, open: Array) -> Floats:
    """(size,): P(highest − lowest < a margin), given also each variable less that margin."""
    both = np.concatenate([curves, shifted], axis=1)
    return np.asarray(_run(family, both, np.vstack([open, open]), _RANGE, _NO_SETS)[0].clip(0, 1))


def _run(family: int, curves: Floats, open: Array, goal: int, sets: Array) -> Floats:
    answer = np.empty((len(open) + len(sets), len(curves)))
    _integrate(family, curves, np.array(open, np.bool_, order="C"), goal, sets, answer)
    return answer


@kernel
def _exp(x: float) -> float:
    """exp, in plain arithmetic: a call to the C library would keep a loop from being vectorized."""
    bounded = min(max(x, -700.0), 700.0)
    twos = np.floor(bounded * 1.4426950408889634 + 0.5)
    rest, total = bounded - twos * 0.6931471803691238 - twos * 1.9082149292705877e-10, 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    return float(total * np.int64((np.int64(twos) + 1023) << 52).view(np.float64))


@kernel
def _log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    twos = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a factor between √½ and √2
    rest, total = np.int64(bits - (twos << 52)).view(np.float64), 0.0
    ratio = (rest - 1) / (rest + 1)
    for coefficient in _LOG_SERIES:
        total = total * (ratio * ratio) + coefficient
    return float(total * ratio + twos * 0.6931471805599453)


@kernel
def _bend(first: float, second: float, third: float, near: float, far: float) -> float:
    """A quarter of the curvature through three values, at 0, `near` and `far`."""
    return abs((third - first) * (1 / far) - (second - first) * (1 / near)) * (0.5 / (far - near))


@kernel
def _tabulate(
    family: int, curve: Floats, count: int, left: float, width: float, terms: Floats, logs: Floats
) -> None:
    """Fill `logs` with the curves' log densities at a panel's points."""
    slope, shift, gap = math.nan, math.nan, math.nan
    for c in range(count):
        if (curve[c, SLOPE], curve[c, SHIFT], curve[c, GAP]) != (slope, shift, gap):
            slope, shift, gap = curve[c, SLOPE], curve[c, SHIFT], curve[c, GAP]
            first, step = slope * left + shift, slope * width
            if family == BETA:
                for i in range(_POINTS):
                    x = first + step * _NODES[i]
                    odds = _exp(-abs(x))
                    log_sum = _log(1 + odds) + (odds - (1 + odds - 1))
                    terms[0, i], terms[1, i] = min(x, 0.0) - log_sum, min(-x, 0.0) - log_sum
                    terms[2, i] = 0.0
                for i in range(_POINTS if gap > 0 else 0):
                    log_rest = _log(gap + (1 - gap) * _exp(terms[1, i]))
                    terms[1, i], terms[2, i] = log_rest, terms[1, i] - log_rest
            else:
                for i in range(_POINTS):
                    x = first + step * _NODES[i]
                    terms[0, i], terms[2, i] = x, 0.0
                    terms[1, i] = -_exp(x) if family == GAMMA else -x * x / 2
        a, b, constant = curve[c, A], curve[c, B], curve[c, CONSTANT]
        for i in range(_POINTS):
            logs[c, i] = a * terms[0, i] + b * terms[1, i] + terms[2, i] + constant


@kernel
def _left_end(
    family: int, curve: Floats, count: int, terms: Floats, logs: Floats, floor: Floats
) -> float:
    """Where all integrands start: none lies to the left of the product of all densities.

    Each curve's `floor` is lowered, so that its F is accurate from there on.
    """
    start, width, top = -math.inf, 1.0, -math.inf
    for c in range(count):
        start, width = max(start, curve[c, PEAK]), min(width, 16 * curve[c, SPREAD])
    while True:
        _tabulate(family, curve, count, start, -width, terms, logs)
        for i in range(_POINTS):
            product, t = 0.0, start - width * _NODES[i]
            for c in range(count):
                product += logs[c, i]
            top = max(top, product)
            if not product > top - _DEPTH:
                for c in range(count):
                    floor[c] += min(logs[c, i], 0.0) if t < curve[c, PEAK] else 0.0
                return float(t)
        start, width = start - width, 2 * width


@kernel
def _march(
    family: int, curve: Floats, count: int, goal: int, sets: Array, work: Floats, state: Floats
) -> None:
    """Integrate one column. Each J is left as value · exp(scale), in the first rows of `state`."""
    logs, mass, below, terms = work[0], work[1], work[2], work[3]
    value, scale, passed, whole = state[0], state[1], state[2], state[3]
    floor, scale_g, scale_f = state[4], state[5], state[6]
    arms, tails = count // 2 if goal == _RANGE else count, goal == _TAILS
    for s in range(len(value)):
        value[s], scale[s], passed[s], floor[s] = 0.0, -1e300 if tails else 0.0, 0.0, -_DEPTH
        scale_f[s] = scale[s]
    careful = _left_end(family, curve, count, terms, logs, floor) if tails else math.inf
    left, precision, started = careful, 0.0, False
    for c in range(count):
        spread = curve[c, SPREAD]
        left = min(left, curve[c, PEAK] - spread * (8.3 + 12 * min(spread, 0.5)))
        precision += 1 / spread**2
    width = min(1.8 * math.sqrt(_BEND / precision), 3.5)
    while True:
        _tabulate(family, curve, count, left, width, terms, logs)
        right, bend, change, strain, late, ahead = left + width, 0.0, 0.0, 0.0, False, False
        for c in range(count):
            first, last, peak = logs[c, 0], logs[c, _LAST], curve[c, PEAK]
            top = last if right < peak else first if left > peak else 0.0
            late |= not started and first > floor[c]
            ahead |= right < peak or last > floor[c]
            scale_g[c] = -math.inf
            if top > floor[c]:
                scale_g[c] = top if tails else 0.0
                bend += max(
                    _bend(first, logs[c, 10], logs[c, 16], _NODES[10], _NODES[16]),
                    _bend(last, logs[c, 21], logs[c, 15], _NODES[10], _NODES[16]),
                )
                change += abs(last - first)
                middle = curve[c, SLOPE] * (left + width / 2) + curve[c, SHIFT]
                strain = max(strain, width / max(4.0, abs(middle) - curve[c, CORE]))
                if right > careful and left < peak:
                    strain = max(strain, (top - first) / _RISE)
        if late:
            left, width = left - width / 2, 1.5 * width
            continue
        started, strain = True, max(strain, math.sqrt(bend / _BEND), change / _CHANGE)
        if strain > 1 and width > 1e-14 * abs(left):
            width *= max(0.9 / strain, 0.3)
            continue
        for c in range(count):
            lift = scale_g[c]
            if tails and lift > -math.inf:  # F is scaled by the highest density so far
                new = max(lift, scale_f[c])
                passed[c], scale_f[c] = passed[c] * math.exp(scale_f[c] - new), new
            before = passed[c]
            if lift == -math.inf:
                for i in range(_POINTS):
                    mass[c, i], below[c, i] = 0.0, before
                continue
            for i in range(_POINTS):
                mass[c, i] = _exp(logs[c, i] - lift)
            unit = width * math.exp(lift - scale_f[c])
            for j in range(_POINTS):
                total = 0.0
                for i in range(1, _LAST):
                    total += mass[c, i] * _RUNNING[i, j]
                below[c, j] = before + unit * total
            passed[c] = below[c, _LAST]
        for c in range(count - arms):  # the chance of lying between t and t + margin
            outside = 1 - whole[arms + c]
            for i in range(_POINTS):
                below[c, i] = outside + below[arms + c, i] - below[c, i]
        # Running products, from the last curve and then from the first, give every J({k}).
        for i in range(_POINTS):
            logs[arms - 1, i], terms[0, i] = 1.0, width * _WEIGHTS[i]
        for c in range(arms - 1, 0, -1):
            for i in range(_POINTS):
                logs[c - 1, i] = logs[c, i] * below[c, i]
        for s in range(arms + len(sets)):
            lift = 0.0
            for c in range(arms if tails else 0):
                lift += scale_g[c] if (c == s if s < arms else sets[s - arms, c]) else scale_f[c]
            if s < arms:
                for i in range(_POINTS):
                    terms[1, i] = terms[0, i] * mass[s, i] * logs[s, i]
                    terms[0, i] *= below[s, i]
            elif lift > -1e300:
                for i in range(_POINTS):
                    terms[1, i] = width * _WEIGHTS[i]
                for c in range(arms):
                    side = 1 if sets[s - arms, c] else 2
                    for i in range(_POINTS):
                        terms[1, i] *= work[side, c, i]
            if lift > -1e300:
                total = 0.0
                for i in range(0, _POINTS, 4):
                    total += (terms[1, i] + terms[1, i + 1]) + (terms[1, i + 2] + terms[1, i + 3])
                if lift > scale[s]:
                    value[s], scale[s] = value[s] * math.exp(scale[s] - lift), lift
                value[s] += total * math.exp(lift - scale[s])
        for c in range(count if tails else 0):
            if right > curve[c, PEAK]:  # a density matters until its own integral is complete
                floor[c] = scale[c] + math.log(max(value[c], 1e-300)) - _DEPTH
                floor[c] = floor[c] if right > careful else -math.inf
                ahead |= scale_g[c] > floor[c] or right <= careful
        if not ahead:
            return
        left, width = right, max(width * 0.9 / max(strain, 0.3), 1e-14 * abs(right))


@kernel
def _integrate(
    family: int, curves: Floats, open: Array, goal: int, sets: Array, answer: Floats
) -> None:
    size, most, fields = curves.shape
    curve, members = np.empty((most, fields)), np.empty(sets.shape, np.bool_)
    work, state = np.empty((4, max(most, 3), _POINTS)), np.empty((7, len(answer)))
    for t in range(size):
        count = 0
        for c in range(most):
            if open[c, t]:
                for field in range(fields):
                    curve[count, field] = curves[t, c, field]
                for s in range(len(sets)):
                    members[s, count] = sets[s, c]
                state[3, count], count = 1.0, count + 1
        for _ in range(2 if count else 0):
            _march(family, curve, count, goal, members, work, state)
            missing = 0.0  # a shifted curve may lack some of its mass, which only a pass can tell
            for c in range(count // 2, count if goal == _RANGE else 0):
                missing, state[3, c] = max(missing, abs(state[3, c] - state[2, c])), state[2, c]
            if missing < 1e-11:
                break
        if goal == _RANGE:
            answer[0, t] = 1.0  # the lowest may be within the margin of the top of the scale
            for c in range(count // 2):
                answer[0, t] *= 1 - state[2, c]
            for c in range(count // 2):
                answer[0, t] += state[0, c]
            continue
        row = 0
        for s in range(len(answer)):
            found = s >= most or open[s, t]
            for c in range(most if s >= most else 0):
                found &= open[c, t] or not sets[s - most, c]
            answer[s, t] = state[0, row] if found else 0.0
            if goal == _TAILS:
                answer[s, t] = state[1, row] + math.log(answer[s, t]) if found else -math.inf
            row += s >= most or open[s, t]
