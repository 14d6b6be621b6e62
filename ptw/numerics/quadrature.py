"""The one integrator behind comparisons of independent variables. It needs only their densities.

Each variable is a *curve*: a smooth density with one peak, in a variable t that all share. The
integrator marches from left to right, a panel of nodes at a time, and builds each distribution
function F from its density g. Curve k is the highest with probability J({k}), where J(S) is the
integral of g over the curves in the set S times F over the others.
"""

import math
from typing import Any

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

_NO_SETS = np.zeros((0, 0), np.bool_)
_NO_RANGE = np.zeros((0, 0))

# A panel's two ends join its nodes, with no weight, to tell whether it is too wide.
_LAST = LANES - 1
_NODES, _WEIGHTS, _RUNNING = (np.pad(part, 1) for part in gauss_rule(LANES - 2))
_NODES[_LAST] = 1.0
_RUNNING[:, _LAST] = _WEIGHTS
#: Two nodes near a quarter and a half of the way, at which the curvature is measured.
_NEAR = 10
_FAR = 16
#: A density is dropped once its logarithm is this far below what matters.
_DEPTH = 32.0
#: How far the log densities together may bend and change in a panel. In far tails each may rise
#: less, since the first values of its running integral must be accurate beside the last.
_BEND = 42.0
_CHANGE = 130.0
_RISE = 22.0
#: The recurrence that starts from sets magnifies their errors.
_RISE_IN_SETS = 13.0


def highest(family: int, curves: Floats, open: Array) -> Floats:
    """Return J({k}) (curves, size), to about 1e-12. `curves` is (size, curves, FIELDS)."""
    return np.asarray(_integrate(family, curves, open)[0].clip(0, 1))


def log_highest(family: int, curves: Floats, open: Array, sets: Array = _NO_SETS) -> Floats:
    """Return log J({k}) and then log J of each row of `sets`, however small.

    The curves must be log-concave.
    """
    value, scale, _ = _integrate(family, curves, open, True, sets)
    with np.errstate(divide="ignore"):
        return np.asarray(scale + np.log(value))


def range_below(family: int, curves: Floats, shifted: Floats, open: Array) -> Floats:
    """Return P(highest − lowest < a margin), given also each variable `shifted` down by it."""
    arms = len(open)
    curves = np.hstack([curves, shifted])
    open = np.vstack([open, open])
    value, _, mass = _integrate(family, curves, open, lacking=np.zeros((arms, len(curves))))
    # A shifted curve may lack some of its mass, which only a first pass can tell.
    lacking = 1 - mass[arms:]
    again = np.flatnonzero(lacking.max(axis=0) > 1e-11)
    value[:, again] = _integrate(family, curves[again], open[:, again], lacking=lacking[:, again])[
        0
    ]
    chance = (1 - mass[:arms]).prod(axis=0)  # the lowest is within the margin of the scale's top
    return np.asarray(sum(value[:arms], chance).clip(0, 1))


def _integrate(
    family: int,
    curves: Floats,
    open: Array,
    tails: bool = False,
    sets: Array = _NO_SETS,
    lacking: Floats = _NO_RANGE,
) -> Floats:
    """Return each J as a value and the log of its scale, and each curve's mass.

    The answer is (3, curves + sets, size). `lacking` (arms, size) is for `range_below`: the mass
    that each shifted curve leaves out.
    """
    answer = np.empty((3, len(open) + len(sets), len(curves)))
    curves = np.ascontiguousarray(curves)
    work = zeros((3, len(open), LANES))
    open = np.array(open.T, np.bool_, order="C")
    lacking = np.ascontiguousarray(lacking)
    _march(family, curves, open, tails, sets, lacking, work[0], work[1], work[2], answer)
    return answer


@kernel
def _tabulate(
    family: int, curves: Floats, trial: int, left: float, width: float, logs: Floats
) -> None:
    """Fill `logs` with the curves' log densities at a panel's points."""
    slope = shift = gap = math.nan
    by_a = by_b = rest = points = left + width * load(_NODES, 0)
    for c in range(len(logs)):
        if (curves[trial, c, SLOPE], curves[trial, c, SHIFT], curves[trial, c, GAP]) != (
            slope,
            shift,
            gap,
        ):
            slope = curves[trial, c, SLOPE]
            shift = curves[trial, c, SHIFT]
            gap = curves[trial, c, GAP]
            by_a = x = slope * points + shift
            by_b = -0.5 * x * x
            rest = 0.0 * x
            if family == GAMMA:
                by_b = 0.0 - math.exp(x)
            elif family == BETA:
                odds = math.exp(min(x, 0.0 - x))
                log_sum = math.log(1.0 + odds) + (odds - (1.0 + odds - 1.0))
                by_a = min(x, 0.0) - log_sum
                by_b = min(0.0 - x, 0.0) - log_sum
                if gap > 0:
                    log_rest = math.log(gap + (1 - gap) * math.exp(by_b))
                    rest = by_b - log_rest
                    by_b = log_rest
        powers = curves[trial, c, A] * by_a + curves[trial, c, B] * by_b
        store(logs, c, powers + rest + curves[trial, c, CONSTANT])


@kernel
def _bend(end: float, near: float, far: float) -> float:
    """Return a quarter of the curvature through a log density's values at 0, _NEAR and _FAR."""
    slopes = (far - end) * (1 / _NODES[_FAR]) - (near - end) * (1 / _NODES[_NEAR])
    return float(abs(slopes) * (0.5 / (_NODES[_FAR] - _NODES[_NEAR])))


@kernel
def _polynomial_factor(curves: Floats, trial: int, c: int, left: float, width: float) -> Any:
    """Return the polynomial that multiplies a BETA curve, at a panel's points."""
    odds = math.exp(-curves[trial, c, SLOPE] * (left + width * load(_NODES, 0)))
    z = curves[trial, c, FIELDS] + curves[trial, c, FIELDS + 1] / (1.0 + odds)
    factor = 0.0 * z
    for field in range(FIELDS + 2, curves.shape[2]):
        factor = factor * z + curves[trial, c, field]
    return factor


@kernel
def _start_of_integrands(
    family: int, curves: Floats, open: Array, trial: int, right: float, reach: float, logs: Floats,
    floor: Floats,
) -> float:  # fmt: skip
    """Return where the product of all densities has died away, searching leftward from `right`.

    No integrand lies left of there. From there on each F must be accurate, so each curve's `floor`
    is lowered by its log density at that point.
    """
    top = -math.inf
    node = 0
    while True:
        if node == 0:
            _tabulate(family, curves, trial, right, -reach, logs)
        product = 0.0
        for c in range(len(logs)):
            product += logs[c, node] if open[trial, c] else 0.0
        top = max(top, product)
        if product < top - 3 * _DEPTH and reach > 1e-12 * abs(right) and node > 0:
            back = _NODES[max(node - 2, 0)]  # too far, which would be a long march: look closer
            right -= reach * back
            reach *= _NODES[node] - back
            top = -math.inf
            node = 0
            continue
        if not product > top - _DEPTH:
            start: float = right - reach * _NODES[node]
            for c in range(len(logs)):
                floor[c] += min(logs[c, node], 0.0) if start < curves[trial, c, PEAK] else 0.0
            return start
        node = (node + 1) % LANES
        if node == 0:
            right -= reach
            reach *= 2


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
    """Integrate each trial's curves from left to right, in panels as wide as they allow.

    With `tails`, each g, F and J is held over a scale, of which the logarithm is kept.
    """
    count = len(logs)
    rows = answer.shape[1]
    arms = count - len(lacking)
    most_rise = _RISE_IN_SETS if len(sets) else _RISE
    # By set: J so far, and its log scale.
    value, scale = np.empty(rows), np.empty(rows)
    # By curve: F at the panel's start, and the log density below which it no longer matters.
    passed, floor = np.empty(rows), np.empty(rows)
    # By curve: the log scales of g and F. That of g is −inf where g is dropped.
    scale_g, scale_f = np.empty(rows), np.empty(rows)
    for trial in range(len(curves)):
        for s in range(rows):
            value[s] = passed[s] = 0.0
            scale[s] = scale_f[s] = -1e300 if tails else 0.0
            floor[s] = -_DEPTH
        left = math.inf
        highest_peak = -math.inf
        width = 3.5
        for c in range(count):
            if open[trial, c]:
                peak, spread = curves[trial, c, PEAK], curves[trial, c, SPREAD]
                left = min(left, peak - spread * (8.3 + 12 * min(spread, 0.5)))
                highest_peak = max(highest_peak, peak)
                width = min(width, 9 * spread)
            else:
                passed[c] = 0.0 if c < len(lacking) else 1.0
                scale_f[c] = 0.0
        unfinished = left < math.inf
        careful = highest_peak
        if tails and unfinished:
            careful = _start_of_integrands(family, curves, open, trial, careful, width, logs, floor)
            left = min(left, careful)
        started = False
        while unfinished:
            _tabulate(family, curves, trial, left, width, logs)
            right = left + width

            # Measure the panel. It is too wide if its strain is above 1.
            starts_late = more_to_come = False
            strain = bend = change = most_bend = most_change = 0.0
            for c in range(count):
                scale_g[c] = -math.inf
                if not open[trial, c]:
                    continue
                first = logs[c, 0]
                last = logs[c, _LAST]
                peak = curves[trial, c, PEAK]
                top = last if right < peak else first if left > peak else max(logs[c, _FAR], 0.0)
                starts_late |= not started and first > floor[c]
                more_to_come |= right < peak or last > floor[c]
                if top > floor[c]:
                    scale_g[c] = top if tails else 0.0
                    own_bend = max(
                        _bend(first, logs[c, _NEAR], logs[c, _FAR]),
                        _bend(last, logs[c, _LAST - _NEAR], logs[c, _LAST - _FAR]),
                    )
                    bend += own_bend
                    most_bend = max(most_bend, own_bend)
                    change += abs(last - first)
                    most_change = max(most_change, abs(last - first))
                    middle = curves[trial, c, SLOPE] * (left + width / 2) + curves[trial, c, SHIFT]
                    strain = max(strain, width / max(4.0, abs(middle) - curves[trial, c, CORE]))
                    if tails and right > careful and left < peak:
                        strain = max(strain, (top - first) / most_rise)
            if starts_late:
                left -= width / 2
                width *= 1.5
                continue
            started = True
            if not tails:  # a product of many F is as sharp as their densities' only when tiny
                bend, change = math.sqrt(bend * most_bend), math.sqrt(change * most_change)
            strain = max(strain, math.sqrt(bend / _BEND), change / _CHANGE)
            if strain > 1 and width > 1e-14 * abs(left):
                width *= max(0.9 / strain, 0.3)
                continue

            # Find each g and F at the nodes.
            for c in range(count):
                if scale_g[c] == -math.inf:
                    store(density, c, 0.0)
                    store(below, c, passed[c])
                    continue
                unit = width
                if tails:  # F is scaled by the highest density so far
                    new_scale = max(scale_g[c], scale_f[c])
                    passed[c] *= math.exp(scale_f[c] - new_scale)
                    scale_f[c] = new_scale
                    unit *= math.exp(scale_g[c] - new_scale)
                heights = math.exp(load(logs, c) - scale_g[c])
                if curves.shape[2] > FIELDS:
                    heights = heights * _polynomial_factor(curves, trial, c, left, width)
                store(density, c, heights)
                running = density[c, 1] * load(_RUNNING, 1)
                for node in range(2, _LAST):
                    running = running + density[c, node] * load(_RUNNING, node)
                store(below, c, passed[c] + unit * running)
                passed[c] = below[c, _LAST]
            for c in range(count - arms):  # the chance of lying between here and a margin up
                store(below, c, lacking[c, trial] + load(below, arms + c) - load(below, c))

            # Add the panel to each J. Running products of F, from the last curve and then from
            # the first, give every J({k}). The former take the place of the log densities.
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
                    panel_scale = 0.0
                    for c in range(arms):
                        inside = c == s if s < arms else sets[s - arms, c]
                        panel_scale += scale_g[c] if inside else scale_f[c]
                    if panel_scale > scale[s]:
                        value[s] *= math.exp(scale[s] - panel_scale)
                        scale[s] = panel_scale
                    else:
                        unit = math.exp(panel_scale - scale[s])
                value[s] += unit * total(integrand)

            # In far tails, a density matters until its own integral is complete.
            for c in range(count if tails else 0):
                if open[trial, c] and right > curves[trial, c, PEAK]:
                    floor[c] = scale[c] + math.log(max(value[c], 1e-300)) - _DEPTH
                    floor[c] = floor[c] if right > careful else -math.inf
                    more_to_come |= scale_g[c] > floor[c] or right <= careful
            unfinished = more_to_come
            left = right
            width = max(width * 0.9 / max(strain, 0.6), 1e-14 * abs(right))
        for s in range(rows):
            answer[0, s, trial] = value[s]
            answer[1, s, trial] = scale[s]
            answer[2, s, trial] = passed[s]
