"""P(best) from the densities of `dirichlet_series`, on an even grid, for a row of trials at a time.

The grid is even in t, and runs from the top down. With p = logistic(t), an arm's mean utility is
x = p. Under a margin m, which two arms may have, it is (1 + m) p − m for the first and (1 + m) p
for the second, so that the second is higher in t just where it leads by more than m.

The answers are within about 1e-7 of `quadrature`'s, and so well within the series' own error. The
arms' chances must sum to 1. A trial that fails this check, or needs too many nodes, is left to
`quadrature`. So is one with a chance that may be exactly ½ by symmetry, since a bound may be too.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics import even_grid
from ptw.numerics.dirichlet_series import COEFFICIENTS, FIELDS, RIPPLE, SD, A, B
from ptw.numerics.even_grid import (
    NEIGHBORS,
    log_beta,
    log_odds_range,
    logistic,
    round_up,
    upper_tail,
)
from ptw.numerics.lanes import LANES, if_equal, if_less, load, read, store, write

#: The grid leaves out a mass of about exp(−_DEPTH), for a density with no ripple.
_DEPTH = 16.5
#: With more nodes, `quadrature` is quicker.
_MOST_NODES = 400.0
#: How far from 1 the sum of the arms' chances may be.
_SUM_ERROR = 5e-8
#: Under a margin, a density ends inside the grid. With a smaller parameter it ends too abruptly.
_SMOOTH = 8.0
#: The rows of a plan: each trial's first node, step, nodes (0 for no grid) and margin.
_TOP, _STEP, _NODES, _MARGIN = range(4)
#: For each arm, a row of trials has its series and then these: 1 if it is open, the log of its
#: density's constant, its mean, the mass that has been passed, its distribution function at the
#: node, its density times the later arms' distribution functions, and its P(best) so far.
_OPEN, _LEVEL, _MEAN, _PASSED, _BELOW, _PARTIAL, _BEST, _ROWS = range(FIELDS, FIELDS + 8)


def best_on_grid(series: Floats, open: Array, margins: Floats) -> Floats:
    """Return P(best) (arms, size), or NaN for the trials that the grid does not suit."""
    arms, size = open.shape
    plan = np.empty((4, size))
    plan[_MARGIN] = margins
    _plan(series, open, plan)
    nodes = plan[_NODES].astype(np.uint16)
    order = np.argsort(nodes, kind="stable")  # so that the trials of a row end together
    order = order[np.count_nonzero(nodes == 0) :]
    best = np.full((arms, size), np.nan)
    if len(order):
        row_plan = zeros((len(plan), LANES))
        work = zeros((arms, _ROWS, LANES))
        density = zeros((2 * arms * (int(nodes.max()) + 2 * NEIGHBORS), LANES))
        _integrate(series, open, plan, order, even_grid.CORRECTIONS, row_plan, work, density, best)
    return best


@kernel
def _plan(series: Floats, open: Array, plan: Floats) -> None:
    """Choose each trial's grid. It ends where some open arm has no mass left below.

    The constants for the step were fitted, as those that need the fewest nodes for the accuracy.
    """
    arms, size = open.shape
    for start in range(0, size, LANES):
        margin = read(plan, _MARGIN, start)
        sharpest = combined = 0.0 * margin
        suits = sharpest + 1.0
        low = high = sharpest - 700.0
        for arm in range(arms):
            a, b = read(series, A * arms + arm, start), read(series, B * arms + arm, start)
            # A polynomial's high terms reach further into the tails, and have shorter waves.
            ripple = math.sqrt(math.sqrt(read(series, RIPPLE * arms + arm, start)))
            first, last = log_odds_range(a, b, _DEPTH + 10.0 * ripple)
            # An arm takes only part of the scale of t under a margin, so it is narrower there.
            # `inner` is its parameter for the end that falls inside the scale.
            if arm == 0:
                first = _log_odds_past(first, margin)
                last = _log_odds_past(last, margin)
                inner = a
            else:
                first = 0.0 - _log_odds_past(0.0 - first, margin)
                last = 0.0 - _log_odds_past(0.0 - last, margin)
                inner = b
            narrowing = (1.0 + margin * (a + b) / inner) / (1.0 + margin)
            curvature = a * b / (a + b) * (narrowing * narrowing) * (1.0 + 4.0 * ripple)
            curvature = curvature * if_equal(margin, 0.0, 1.0, 1.0 + 30.0 / inner)
            least = if_equal(margin, 0.0, 0.01, _SMOOTH)
            sound = if_less(least, inner, if_less(0.0 - min(a, b), -0.01, 1.0, 0.0), 0.0)
            is_open = read(open, arm, start)
            suits = if_equal(is_open, 1.0, suits * sound, suits)
            low = if_equal(is_open, 1.0, max(low, first), low)
            high = if_equal(is_open, 1.0, max(high, last), high)
            sharpest = if_equal(is_open, 1.0, max(sharpest, curvature), sharpest)
            combined = if_equal(is_open, 1.0, combined + curvature, combined)
        curvature = min(0.2 * sharpest + 0.8 * combined, 3.0 * sharpest + 0.35 * combined)
        step = 1.0 / math.sqrt(curvature + 7.0)
        nodes = round_up((high - low) / step)
        suits = if_less(nodes, _MOST_NODES, suits, 0.0)
        write(plan, _TOP, start, high)
        write(plan, _STEP, start, step)
        write(plan, _NODES, start, if_equal(suits, 1.0, max(nodes, 0.0), 0.0))


@kernel
def _log_odds_past(log_odds: Any, margin: Any) -> Any:
    """Return the log odds of (x + margin) / (1 + margin), from those of x."""
    return math.log(margin + (1.0 + margin) * math.exp(log_odds))


@kernel
def _integrate(
    series: Floats, open: Array, plan: Floats, order: Array, corrections: Floats, row_plan: Floats,
    work: Floats, density: Floats, best: Floats,
) -> None:  # fmt: skip
    """Fill in `best` for the trials in `order`. `density` is as `upper_tail` takes it."""
    arms = len(open)
    for start in range(0, len(order), LANES):
        trials = order[start : start + LANES]
        has_margin = False
        for lane in range(LANES):
            trial = trials[min(lane, len(trials) - 1)]
            has_margin |= plan[_MARGIN, trial] > 0
            for row in range(len(plan)):
                row_plan[row, lane] = plan[row, trial]
            for arm in range(arms):
                work[arm, _OPEN, lane] = open[arm, trial]
                for field in range(FIELDS):
                    work[arm, field, lane] = series[field, arm, trial]
        nodes = int(plan[_NODES, trials[-1]])
        _tabulate(row_plan, nodes, has_margin, work, density)
        _sum_nodes(row_plan, nodes, corrections, density, work)
        for lane, trial in enumerate(trials):
            total = 0.0
            may_be_half = False
            for arm in range(arms):
                total += work[arm, _BEST, lane]
                may_be_half |= abs(2 * work[arm, _BEST, lane] - 1) < 4 * _SUM_ERROR
            if abs(total - 1) < _SUM_ERROR and not may_be_half:
                for arm in range(arms):
                    best[arm, trial] = min(max(work[arm, _BEST, lane] / total, 0.0), 1.0)


@kernel
def _tabulate(plan: Floats, nodes: int, has_margin: bool, work: Floats, density: Floats) -> None:
    """Fill in each arm's mass and its slope at the nodes, and at their neighbors below.

    `load` and `store` number the rows of `work` straight through, so an arm's start at `own`.
    """
    arms = len(work)
    step, margin = load(plan, _STEP), load(plan, _MARGIN)
    for own in range(0, arms * _ROWS, _ROWS):
        a, b = load(work, own + A), load(work, own + B)
        store(work, own + _LEVEL, math.log(step) - log_beta(a, b))
        store(work, own + _MEAN, a / (a + b))
        store(work, own + SD, 1.0 / load(work, own + SD))  # since division is slow
    for node in range(nodes + NEIGHBORS):
        t = load(plan, _TOP) - step * float(node)
        q = logistic(0.0 - t)
        p = 1.0 - q
        log_q = math.log(q)
        log_p = t + log_q
        for arm in range(arms):
            own = arm * _ROWS
            a, b = load(work, own + A), load(work, own + B)
            # These are for the beta's density in t, and the slopes are down the grid.
            x = p
            x_slope = 0.0 - p * q
            log_height = a * log_p + b * log_q
            log_slope = b * p - a * q
            if has_margin:
                x = (1.0 + margin) * p - (margin if arm == 0 else 0.0 * margin)
                x_slope = (1.0 + margin) * x_slope
                if arm == 0:
                    more_height, more_slope = _margin_terms(a, b, p, q, margin)
                    log_slope = log_slope - more_slope
                else:
                    more_height, more_slope = _margin_terms(b, a, q, p, margin)
                    log_slope = log_slope + more_slope
                log_height = log_height + more_height
            per_sd = load(work, own + SD)
            z = (x - load(work, own + _MEAN)) * per_sd
            polynomial = load(work, own + FIELDS - 1)
            derivative = 0.0 * step
            for field in range(FIELDS - 2, COEFFICIENTS - 1, -1):
                derivative = derivative * z + polynomial
                polynomial = polynomial * z + load(work, own + field)
            height = math.exp(max(log_height + load(work, own + _LEVEL), -200.0))
            slope = (polynomial * log_slope + derivative * (x_slope * per_sd)) * (height * step)
            is_open = load(work, own + _OPEN)
            here = 2 * ((node + NEIGHBORS) * arms + arm)
            store(density, here, if_equal(is_open, 1.0, height * polynomial, 0.0))
            store(density, here + 1, if_equal(is_open, 1.0, slope, 0.0))


@kernel
def _margin_terms(a: Any, b: Any, p: Any, q: Any, margin: Any) -> tuple[Any, Any]:
    """Return what a margin adds to the first arm's log density in t, and to its slope upward.

    There x is p (1 − margin × q / p), and 1 − x is (1 + margin) q. Both terms are exactly 0 for a
    trial with no margin, so its neighbors in the row do not matter.
    """
    share = if_equal(margin, 0.0, 0.0, margin * q / p)
    rest = max(1.0 - share, 1e-100)
    height = (a - 1.0) * math.log(rest) + b * math.log(1.0 + margin)
    return height, if_less(share, 1.0, (a - 1.0) * share / rest, 0.0)


@kernel
def _sum_nodes(
    plan: Floats, nodes: int, corrections: Floats, density: Floats, work: Floats
) -> None:
    """Sum each arm's mass, and its mass times the other arms' distribution functions."""
    arms = len(work)
    for own in range(0, arms * _ROWS, _ROWS):
        store(work, own + _PASSED, 0.0)
        store(work, own + _BEST, 0.0)
    for node in range(nodes):
        # Running products, from the last arm and then from the first, leave out each arm in turn.
        product = on_grid = if_less(load(plan, _NODES), node + 0.5, 0.0, 1.0)
        for arm in range(arms - 1, -1, -1):
            own = arm * _ROWS
            here = (node + NEIGHBORS) * arms + arm
            mass = load(density, 2 * here)
            passed = load(work, own + _PASSED)
            below = 1.0 - upper_tail(passed, density, here, arms, corrections)
            store(work, own + _PASSED, passed + mass)
            store(work, own + _BELOW, below)
            store(work, own + _PARTIAL, product * mass)
            product = product * below
        product = on_grid
        for own in range(0, arms * _ROWS, _ROWS):
            gain = product * load(work, own + _PARTIAL)
            store(work, own + _BEST, load(work, own + _BEST) + gain)
            product = product * load(work, own + _BELOW)
