"""The one integrator behind comparisons of independent variables. It needs only their densities.

Each variable is a *curve*: a smooth density with one peak, in a variable t that all share. The
integrator marches from left to right, a panel of nodes at a time, and builds each distribution
function F from its density g. Curve k is the highest with probability J({k}), where J(S) is the
integral of g over the curves in the set S times F over the others.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.gauss import gauss_rule
from ptw.numerics.lanes import LANES, load, store, total

#: With x = SLOPE·t + SHIFT and p = logistic(x), a curve's log density is CONSTANT plus
#:     BETA    A log p + log(1 − p) + (B − 1) log(1 − (1 − GAP) p)
#:     GAMMA   A x − B exp(x)
#:     NORMAL  −B x²/2
BETA, GAMMA, NORMAL = range(3)
#: The density peaks at t = PEAK with an SD near SPREAD, and is nearly straight past |x| = CORE.
A, B, GAP, SLOPE, SHIFT, CONSTANT, PEAK, SPREAD, CORE = range(9)
#: A BETA curve may have more: it is then multiplied by a polynomial in u + v·p, and they are u, v
#: and the coefficients, highest first.
FIELDS = 9

_NO_SETS, _NO_RANGE = np.zeros((0, 0), np.bool_), np.zeros((0, 0))

# A panel's two ends join its nodes, with no weight, to tell whether it is too wide.
_LAST = LANES - 1
_NODES, _WEIGHTS, _RUNNING = (np.pad(part, 1) for part in gauss_rule(LANES - 2))
_NODES[_LAST], _RUNNING[:, _LAST] = 1.0, _WEIGHTS
#: Two nodes near a quarter and a half of the way, at which the curvature is measured.
_NEAR, _FAR = 10, 16
#: A density is dropped once its logarithm is this far below what matters.
_DEPTH = 32.0
#: How far the log densities together may bend and change in a panel. In far tails each may rise
#: less, since the first values of its running integral must be accurate beside the last.
_BEND, _CHANGE, _RISE = 42.0, 130.0, 22.0
#: The recurrence that starts from sets magnifies their errors.
_RISE_IN_SETS = 13.0


def highest(family: int, curves: Floats, open: Array) -> Floats:
    """(curves, size): J({k}) to an absolute 1e-12 or so. `curves` is (size, curves, FIELDS)."""
    return np.asarray(_run(family, curves, open)[0].clip(0, 1))


def log_highest(family: int, curves: Floats, open: Array, sets: Array = _NO_SETS) -> Floats:
    """log J({k}) and then log J of each row of `sets`, however small. Curves are log-concave."""
    value, scale, _ = _run(family, curves, open, True, sets)
    with np.errstate(divide="ignore"):
        return np.asarray(scale + np.log(value))


def range_below(family: int, curves: Floats, shifted: Floats, open: Array) -> Floats:
    """(size,): P(highest − lowest < a margin), given also each variable less that margin."""
    arms, curves, open = len(open), np.hstack([curves, shifted]), np.vstack([open, open])
    value, _, mass = _run(family, curves, open, lacking=np.zeros((arms, len(curves))))
    # A shifted curve may lack some of its mass, which only a first pass can tell.
    lacking = 1 - mass[arms:]
    again = np.flatnonzero(lacking.max(axis=0) > 1e-11)
    value[:, again] = _run(family, curves[again], open[:, again], lacking=lacking[:, again])[0]
    chance = (1 - mass[:arms]).prod(axis=0)  # the lowest is within the margin of the scale's top
    return np.asarray(sum(value[:arms], chance).clip(0, 1))


def _run(
    family: int,
    curves: Floats,
    open: Array,
    tails: bool = False,
    sets: Array = _NO_SETS,
    lacking: Floats = _NO_RANGE,
) -> Floats:
    """(3, curves + sets, size): each J as a value and the log of its scale; each curve's mass."""
    answer = np.empty((3, len(open) + len(sets), len(curves)))
    curves, work = np.ascontiguousarray(curves), zeros((3, len(open), LANES))
    open, lacking = np.array(open.T, np.bool_, order="C"), np.ascontiguousarray(lacking)
    _march(family, curves, open, tails, sets, lacking, work[0], work[1], work[2], answer)
    return answer


@kernel
def _tabulate(family: int, curves: Floats, t: int, left: float, width: float, logs: Floats) -> None:
    """Fill `logs` with the curves' log densities at a panel's points."""
    slope = shift = gap = math.nan
    by_a = by_b = rest = points = left + width * load(_NODES, 0)
    for c in range(len(logs)):
        if (curves[t, c, SLOPE], curves[t, c, SHIFT], curves[t, c, GAP]) != (slope, shift, gap):
            slope, shift, gap = curves[t, c, SLOPE], curves[t, c, SHIFT], curves[t, c, GAP]
            by_a = x = slope * points + shift
            by_b, rest = -0.5 * x * x, 0.0 * x
            if family == GAMMA:
                by_b = 0.0 - math.exp(x)
            elif family == BETA:
                odds = math.exp(min(x, 0.0 - x))
                log_sum = math.log(1.0 + odds) + (odds - (1.0 + odds - 1.0))
                by_a, by_b = min(x, 0.0) - log_sum, min(0.0 - x, 0.0) - log_sum
                if gap > 0:
                    log_rest = math.log(gap + (1 - gap) * math.exp(by_b))
                    by_b, rest = log_rest, by_b - log_rest
        powers = curves[t, c, A] * by_a + curves[t, c, B] * by_b
        store(logs, c, powers + rest + curves[t, c, CONSTANT])


@kernel
def _bend(end: float, near: float, far: float) -> float:
    """A quarter of the curvature through a log density's values at 0, _NEAR and _FAR."""
    slopes = (far - end) * (1 / _NODES[_FAR]) - (near - end) * (1 / _NODES[_NEAR])
    return float(abs(slopes) * (0.5 / (_NODES[_FAR] - _NODES[_NEAR])))


@kernel
def _march(
    family: int,
    curves: Floats,
    open: Array,
    tails: bool,
    sets: Array,
    lacking: Floats,
    logs: Floats,
    density: Floats,
    below: Floats,
    answer: Floats,
) -> None:
    """With `tails`, each g, F and J is held over a scale, of which the logarithm is kept."""
    count, rows = len(logs), answer.shape[1]
    arms, rise = count - len(lacking), _RISE_IN_SETS if len(sets) else _RISE
    value, scale, passed, floor = np.empty(rows), np.empty(rows), np.empty(rows), np.empty(rows)
    scale_g, scale_f = np.empty(rows), np.empty(rows)
    for t in range(len(curves)):
        left, careful, width = math.inf, -math.inf, 3.5
        for s in range(rows):
            value[s], scale[s], passed[s] = 0.0, -1e300 if tails else 0.0, 0.0
            floor[s], scale_f[s] = -_DEPTH, scale[s]
        for c in range(count):
            if open[t, c]:
                peak, spread = curves[t, c, PEAK], curves[t, c, SPREAD]
                left = min(left, peak - spread * (8.3 + 12 * min(spread, 0.5)))
                careful, width = max(careful, peak), min(width, 9 * spread)
            else:
                passed[c], scale_f[c] = 0.0 if c < len(lacking) else 1.0, 0.0
        # No integrand lies left of the product of all densities. From there on F must be accurate.
        ahead, reach, top, i = left < math.inf, width, -math.inf, 0
        while tails and ahead:
            if i == 0:
                _tabulate(family, curves, t, careful, -reach, logs)
            product = 0.0
            for c in range(count):
                product += logs[c, i] if open[t, c] else 0.0
            top = max(top, product)
            if product < top - 3 * _DEPTH and reach > 1e-12 * abs(careful) and i > 0:
                back = _NODES[max(i - 2, 0)]  # too far, which would be a long march: look closer
                careful, reach = careful - reach * back, reach * (_NODES[i] - back)
                top, i = -math.inf, 0
                continue
            if not product > top - _DEPTH:
                careful -= reach * _NODES[i]
                left = min(left, careful)
                for c in range(count):
                    floor[c] += min(logs[c, i], 0.0) if careful < curves[t, c, PEAK] else 0.0
                break
            i = (i + 1) % LANES
            if i == 0:
                careful, reach = careful - reach, 2 * reach
        started = False
        while ahead:
            _tabulate(family, curves, t, left, width, logs)
            right, late, unfinished = left + width, False, False
            strain = bend = change = most_bend = most_change = 0.0
            for c in range(count):
                scale_g[c] = -math.inf
                if not open[t, c]:
                    continue
                first, last, peak = logs[c, 0], logs[c, _LAST], curves[t, c, PEAK]
                top = last if right < peak else first if left > peak else max(logs[c, _FAR], 0.0)
                late |= not started and first > floor[c]
                unfinished |= right < peak or last > floor[c]
                if top > floor[c]:
                    scale_g[c] = top if tails else 0.0
                    own = max(
                        _bend(first, logs[c, _NEAR], logs[c, _FAR]),
                        _bend(last, logs[c, _LAST - _NEAR], logs[c, _LAST - _FAR]),
                    )
                    bend, most_bend = bend + own, max(most_bend, own)
                    own = abs(last - first)
                    change, most_change = change + own, max(most_change, own)
                    middle = curves[t, c, SLOPE] * (left + width / 2) + curves[t, c, SHIFT]
                    strain = max(strain, width / max(4.0, abs(middle) - curves[t, c, CORE]))
                    if tails and right > careful and left < peak:
                        strain = max(strain, (top - first) / rise)
            if late:
                left, width = left - width / 2, 1.5 * width
                continue
            if not tails:  # a product of many F is as sharp as their densities' only when tiny
                bend, change = math.sqrt(bend * most_bend), math.sqrt(change * most_change)
            started, strain = True, max(strain, math.sqrt(bend / _BEND), change / _CHANGE)
            if strain > 1 and width > 1e-14 * abs(left):
                width *= max(0.9 / strain, 0.3)
                continue
            for c in range(count):
                if scale_g[c] == -math.inf:
                    store(density, c, 0.0)
                    store(below, c, passed[c])
                    continue
                unit = width
                if tails:  # F is scaled by the highest density so far
                    new = max(scale_g[c], scale_f[c])
                    passed[c], scale_f[c] = passed[c] * math.exp(scale_f[c] - new), new
                    unit *= math.exp(scale_g[c] - new)
                heights = math.exp(load(logs, c) - scale_g[c])
                if curves.shape[2] > FIELDS:
                    odds = math.exp(-curves[t, c, SLOPE] * (left + width * load(_NODES, 0)))
                    z = curves[t, c, FIELDS] + curves[t, c, FIELDS + 1] / (1.0 + odds)
                    factor = 0.0 * z
                    for field in range(FIELDS + 2, curves.shape[2]):
                        factor = factor * z + curves[t, c, field]
                    heights = heights * factor
                store(density, c, heights)
                running = density[c, 1] * load(_RUNNING, 1)
                for node in range(2, _LAST):
                    running = running + density[c, node] * load(_RUNNING, node)
                store(below, c, passed[c] + unit * running)
                passed[c] = below[c, _LAST]
            for c in range(count - arms):  # the chance of lying between t and t + margin
                store(below, c, lacking[c, t] + load(below, arms + c) - load(below, c))
            # Running products, from the last curve and then from the first, give every J({k}).
            store(logs, arms - 1, 1.0)
            for c in range(arms - 1, 0, -1):
                store(logs, c - 1, load(logs, c) * load(below, c))
            before = width * load(_WEIGHTS, 0)
            # Short of `careful`, far tails have nothing to add but the rounding of F.
            for s in range(0 if tails and right <= careful else arms + len(sets)):
                if s < arms:
                    integrand = before * load(density, s) * load(logs, s)
                    before = before * load(below, s)
                else:
                    integrand = width * load(_WEIGHTS, 0)
                    for c in range(arms):
                        factor = load(density, c) if sets[s - arms, c] else load(below, c)
                        integrand = integrand * factor
                unit = 1.0
                if tails:
                    lift = 0.0
                    for c in range(arms):
                        inside = c == s if s < arms else sets[s - arms, c]
                        lift += scale_g[c] if inside else scale_f[c]
                    if lift > scale[s]:
                        value[s], scale[s] = value[s] * math.exp(scale[s] - lift), lift
                    else:
                        unit = math.exp(lift - scale[s])
                value[s] += unit * total(integrand)
            for c in range(count if tails else 0):
                if open[t, c] and right > curves[t, c, PEAK]:
                    # A density matters until its own integral is complete.
                    floor[c] = scale[c] + math.log(max(value[c], 1e-300)) - _DEPTH
                    floor[c] = floor[c] if right > careful else -math.inf
                    unfinished |= scale_g[c] > floor[c] or right <= careful
            ahead, left = unfinished, right
            width = max(width * 0.9 / max(strain, 0.6), 1e-14 * abs(right))
        for s in range(rows):
            answer[0, s, t], answer[1, s, t], answer[2, s, t] = value[s], scale[s], passed[s]
