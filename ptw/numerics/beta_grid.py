"""Beta posteriors compared on an even grid, for a row of trials at a time.

The densities are summed from the top down, as `even_grid` describes. Where few nodes will do, this
is many times as quick as `quadrature`, and within about 1e-10 of the truth.

P(best) is taken over the log odds. A margin is taken over the probability itself, in steps that
divide it, so that a tail one margin up is known already.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.even_grid import (
    CORRECTIONS,
    NEIGHBORS,
    log_beta,
    log_odds_range,
    logistic,
    round_up,
    upper_tail,
)
from ptw.numerics.lanes import LANES, if_equal, if_less, load, read, store, write

#: The grid leaves out a mass whose logarithm is at least this far below 0.
_DEPTH = 23.0
#: With more nodes, another method is quicker. Two arms with no margin have a series.
_MOST_NODES = 400.0
_MOST_NODES_FOR_TWO = 80.0
#: With larger parameters, rounding would show.
_LARGEST = 1e4
#: With a smaller parameter, a density does not vanish smoothly at 0 or 1.
_SMOOTH = 20.0
#: A margin has fewer steps than this.
_MOST_LAG = 512
#: A trial's plan: its first node, step, nodes (0 for no grid), open arms and steps in the margin.
_TOP, _STEP, _NODES, _OPEN, _LAG = range(5)
#: For each open arm, a row of trials has these: the density's two powers and the log of its
#: constant, the mass that has been passed, its factor in the other arms' integrands, its density
#: times the later arms' factors, and its integral so far.
_A, _B, _LEVEL, _PASSED, _FACTOR, _PARTIAL, _FOUND, _ROWS = range(8)


def on_grid(a: Floats, b: Floats, open: Array, margins: Floats | None = None) -> Floats:
    """Return P(best) (arms, size), or NaN for the trials that the grid does not suit.

    With `margins`, return P(the arm is lowest, and all are within the margin of it).
    """
    arms, size = a.shape
    has_margin = margins is not None
    open = np.ascontiguousarray(open)
    plan = np.empty((5, size))
    _plan(a, b, open, np.zeros(size) if margins is None else margins, has_margin, plan)
    # The trials of a row must be of one kind. They end together if they have as many nodes.
    kinds = (plan[_OPEN] * _MOST_LAG + plan[_LAG]).astype(np.uint16)
    order = np.argsort(plan[_NODES].astype(np.uint16), kind="stable")
    order = order[np.count_nonzero(plan[_NODES] == 0) :]
    found = np.full((arms, size), np.nan)
    if len(order):
        rows = arms * (int(plan[_NODES, order[-1]]) + 2 * NEIGHBORS)
        order = order[np.argsort(kinds[order], kind="stable")]
        row_plan = zeros((len(plan), LANES))
        work = zeros((arms, _ROWS, LANES))
        density = zeros((2 * rows, LANES))
        tails = zeros((rows if has_margin else 0, LANES))
        _integrate(
            a, b, open, plan, kinds, order, CORRECTIONS, row_plan, work, density, tails, found
        )
    return found


@kernel
def _plan(
    a: Floats, b: Floats, open: Array, margins: Floats, has_margin: bool, plan: Floats
) -> None:
    """Choose each trial's grid, from the reach and the curvature of its open arms' densities."""
    for start in range(0, a.shape[1], LANES):
        margin = read(margins, 0, start)
        count = sharpest = combined = lag = if_less(margin, 0.0, 0.0, 0.0)
        suits = count + 1.0
        lowest = count + 700.0
        low = high = count - 700.0
        for k in range(len(a)):
            wins, losses = read(a, k, start), read(b, k, start)
            is_open = read(open, k, start)
            least = min(wins, losses)
            sound = if_less(least, _SMOOTH if has_margin else 0.01, 0.0, 1.0)
            sound = if_less(wins + losses, _LARGEST, sound, 0.0)
            suits = if_equal(is_open, 1.0, suits * sound, suits)
            first, last = log_odds_range(wins, losses, _DEPTH)
            curvature = _DEPTH / (_DEPTH / wins + _DEPTH / losses)
            if has_margin:  # skewness calls for shorter steps
                curvature = (wins + losses) * (wins + losses) / curvature * (1.0 + 30.0 / least)
            lowest = if_equal(is_open, 1.0, min(lowest, first), lowest)
            low = if_equal(is_open, 1.0, max(low, first), low)
            high = if_equal(is_open, 1.0, max(high, last), high)
            sharpest = if_equal(is_open, 1.0, max(sharpest, curvature), sharpest)
            combined = if_equal(is_open, 1.0, combined + curvature, combined)
            count = count + is_open
        # A product of tails is sharper than each, but by less and less.
        sharpest = min(1.1 * sharpest + 0.75 * combined, 4.0 * sharpest + 0.4 * combined)
        step = 1.0 / math.sqrt(sharpest + 7.0)
        for _ in range(2):
            low = _raise_bottom(a, b, open, start, low)
        if has_margin:
            low = max(logistic(lowest), logistic(low) - margin)
            high = logistic(high)
            lag = round_up(margin / step)
            step = margin / lag
            suits = if_less(lag, float(_MOST_LAG), if_less(lag, 1.0, 0.0, suits), 0.0)
        nodes = round_up((high - low) / step)
        most = if_equal(count, 2.0, _MOST_NODES if has_margin else _MOST_NODES_FOR_TWO, _MOST_NODES)
        suits = if_less(count, 2.0, 0.0, if_less(nodes, most, suits, 0.0))
        write(plan, _TOP, start, high)
        write(plan, _STEP, start, step)
        write(plan, _NODES, start, if_equal(suits, 1.0, max(nodes, 0.0), 0.0))
        write(plan, _OPEN, start, count)
        write(plan, _LAG, start, if_equal(suits, 1.0, lag, 0.0))


@kernel
def _raise_bottom(a: Floats, b: Floats, open: Array, start: int, low: Any) -> Any:
    """Take Newton's step up to the log odds below which all arms lie by a negligible chance.

    The step never passes that point.
    """
    fallen = slope = if_less(low, 0.0, 0.0, 0.0)
    log_sum = math.log(1.0 + math.exp(low))
    for k in range(len(a)):
        wins = read(a, k, start)
        both = wins + read(b, k, start)
        rise = if_equal(read(open, k, start), 1.0, wins - both * math.exp(low - log_sum), 0.0)
        log_peak = wins * math.log(wins / both) + (both - wins) * math.log(1.0 - wins / both)
        fall = log_peak - wins * low + both * log_sum
        fallen = if_less(rise, 1e-9, fallen, fallen + fall)
        slope = slope + max(rise, 0.0)
    return low + (fallen - _DEPTH) / slope


@kernel
def _integrate(
    a: Floats, b: Floats, open: Array, plan: Floats, kinds: Array, order: Array,
    corrections: Floats, row_plan: Floats, work: Floats, density: Floats, tails: Floats,
    answer: Floats,
) -> None:  # fmt: skip
    """Fill in the `answer` for the trials in `order`. `tails` has rows only under a margin."""
    has_margin = len(tails) > 0
    start = 0
    while start < len(order):
        first = order[start]
        width = 1
        while width < min(LANES, len(order) - start):
            if kinds[order[start + width]] != kinds[first]:
                break
            width += 1
        for lane in range(LANES):
            trial = order[start + min(lane, width - 1)]
            for row in (_TOP, _STEP, _NODES):
                row_plan[row, lane] = plan[row, trial]
            place = 0
            for k in range(len(a)):
                if open[k, trial]:
                    work[place, _A, lane], work[place, _B, lane] = a[k, trial], b[k, trial]
                    place += 1
        arms = int(plan[_OPEN, first])
        nodes = int(plan[_NODES, order[start + width - 1]])
        _sum_nodes(row_plan, arms, nodes, int(plan[_LAG, first]), corrections, work, density, tails)
        for lane in range(width):
            trial = order[start + lane]
            if arms == 2 and not has_margin:  # a series keeps a tie exact, and a tiny chance right
                from_half = abs(work[0, _FOUND, lane] - 0.5)
                if not 1e-9 < from_half < 0.5 - 2e-6:
                    continue
            place = 0
            for k in range(len(a)):
                answer[k, trial] = 0.0
                if open[k, trial]:
                    answer[k, trial] = min(max(work[place, _FOUND, lane], 0.0), 1.0)
                    place += 1
        start += width


@kernel
def _sum_nodes(
    plan: Floats, arms: int, nodes: int, lag: int, corrections: Floats, work: Floats,
    density: Floats, tails: Floats,
) -> None:  # fmt: skip
    """Integrate one row of trials. `density` is as `upper_tail` takes it."""
    room = len(work)
    has_margin = len(tails) > 0
    for own in range(0, arms * _ROWS, _ROWS):
        wins, losses = load(work, own + _A), load(work, own + _B)
        store(work, own + _LEVEL, math.log(load(plan, _STEP)) - log_beta(wins, losses))
        if has_margin:  # the density is then of the probability, not of its log odds
            store(work, own + _A, wins - 1.0)
            store(work, own + _B, losses - 1.0)
        store(work, own + _PASSED, 0.0)
        store(work, own + _FOUND, 0.0)
    for node in range(-NEIGHBORS, nodes):
        # The densities run ahead of the sums, which need their neighbors.
        scale = load(plan, _STEP)
        x = load(plan, _TOP) - scale * float(node + NEIGHBORS)
        if has_margin:
            p = max(x, 1e-9)
            log_p = math.log(p)
            log_q = math.log(1.0 - p)
            scale = scale / (p * (1.0 - p))
        else:
            one_plus_odds = 1.0 + math.exp(x)
            log_q = 0.0 - math.log(one_plus_odds)
            log_p = x + log_q
            p = 1.0 - 1.0 / one_plus_odds
        for k in range(arms):
            own = k * _ROWS
            wins, losses = load(work, own + _A), load(work, own + _B)
            height = math.exp(max(wins * log_p + losses * log_q + load(work, own + _LEVEL), -80.0))
            here = 2 * ((node + 2 * NEIGHBORS) * room + k)
            store(density, here, height)
            store(density, here + 1, height * (((wins + losses) * p - wins) * scale))
        if node < 0:
            continue
        # Running products, from the last arm and then from the first, leave out each arm in turn.
        product = if_less(load(plan, _NODES), node + 0.5, 0.0, 1.0)
        for k in range(arms - 1, -1, -1):
            own = k * _ROWS
            here = (node + NEIGHBORS) * room + k
            height = load(density, 2 * here)
            above = upper_tail(load(work, own + _PASSED), density, here, room, corrections)
            if has_margin:
                store(tails, here, above)
                factor = above - load(tails, here - lag * room) if node >= lag else above
            else:
                factor = 1.0 - above
            store(work, own + _PASSED, load(work, own + _PASSED) + height)
            store(work, own + _FACTOR, factor)
            store(work, own + _PARTIAL, product * height)
            product = product * factor
        product = load(work, _FACTOR)
        store(work, _FOUND, load(work, _FOUND) + load(work, _PARTIAL))
        for own in range(_ROWS, arms * _ROWS, _ROWS):
            gain = product * load(work, own + _PARTIAL)
            store(work, own + _FOUND, load(work, own + _FOUND) + gain)
            product = product * load(work, own + _FACTOR)
