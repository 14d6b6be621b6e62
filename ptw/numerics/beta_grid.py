"""Beta posteriors compared on an even grid, for a row of trials at a time.

The densities are smooth and vanish at the top, so plain sums from there down integrate them almost
exactly. A running sum, corrected by its neighbors and their slopes, gives each upper tail. Where
few nodes will do, this is many times as quick as `quadrature`, and within about 1e-10 of the truth.

P(best) is taken over the log odds. A margin is taken over the probability itself, in steps that
divide it, so that a tail one margin up is known already.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.lanes import LANES, if_equal, if_less, load, read, store, write

#: The grid leaves out a mass whose logarithm is at least this far below 0.
_DEPTH = 23.0
#: With more nodes, another method is quicker; with larger parameters, rounding would show.
_MOST_NODES, _MOST_FOR_TWO, _LARGEST = 400.0, 80.0, 1e4
#: With a smaller parameter, a density does not vanish smoothly at 0 or 1.
_SMOOTH = 20.0
_REACH = 3
#: A trial's plan: its first node, step, nodes (0 for no grid), open arms and steps in the margin.
_TOP, _STEP, _NODES, _OPEN, _LAG = range(5)


def _corrections() -> Floats:
    """What makes a running sum of g an integral, for slow waves. With g′ in units of a step, these
    are the weights of g′[j], and then of g[j + m] − g[j − m] and g′[j + m] + g′[j − m] in turn."""
    angle = np.linspace(0, 6, 202)[1:]
    weight, lacking = np.exp(-1.6 * angle**2), 0.25 / np.tan(angle / 2) - 0.5 / angle
    waves = [angle / 2]
    for m in range(1, _REACH + 1):
        waves += [np.sin(m * angle), angle * np.cos(m * angle)]
    fitted = np.linalg.lstsq((np.array(waves) * weight).T, lacking * weight, rcond=None)[0]
    return np.asarray(fitted.round(13))  # the last digits depend on the library


_CORRECTIONS = _corrections()


def on_grid(a: Floats, b: Floats, open: Array, margins: Floats | None = None) -> Floats:
    """(arms, size): P(best); or with `margins`, P(lowest, and all are within the margin of it).

    NaN for the trials that the grid does not suit.
    """
    (arms, size), plain = a.shape, margins is not None
    open, plan = np.ascontiguousarray(open), np.empty((5, size))
    _plan(a, b, open, np.zeros(size) if margins is None else margins, plain, plan)
    kinds = (plan[_OPEN] * 512 + plan[_LAG]).astype(np.uint16)
    order = np.argsort(plan[_NODES].astype(np.uint16), kind="stable")  # so that a row ends together
    order = order[np.count_nonzero(plan[_NODES] == 0) :]
    found = np.full((arms, size), np.nan)
    if len(order):
        rows = arms * (int(plan[_NODES, order[-1]]) + 2 * _REACH)
        order = order[np.argsort(kinds[order], kind="stable")]
        work = zeros((3 + 7 * arms, LANES)), zeros((2 * rows, LANES)), zeros((rows * plain, LANES))
        _integrate(a, b, open, plan, kinds, order, _CORRECTIONS, *work, found)
    return found


@kernel
def _plan(a: Floats, b: Floats, open: Array, margins: Floats, plain: bool, plan: Floats) -> None:
    for t in range(0, a.shape[1], LANES):
        margin = read(margins, 0, t)
        count = sharpest = together = if_less(margin, 0.0, 0.0, 0.0)
        fits, lowest, low, high = count + 1.0, count + 700.0, count - 700.0, count - 700.0
        for k in range(len(a)):
            wins, losses, on = read(a, k, t), read(b, k, t), read(open, k, t)
            least = min(wins, losses)
            sound = if_less(least, _SMOOTH if plain else 0.01, 0.0, 1.0)
            fits = fits * if_less(wins + losses, _LARGEST, max(sound, 1.0 - on), 1.0 - on)
            left, right = _DEPTH / wins, _DEPTH / losses
            peak, normal = math.log(right / left), math.sqrt(2.0 * (left + right))
            # A tail is normal at first, and exponential in the end.
            start = peak - math.sqrt(normal * (normal + left * (2 / 3)) + left * left)
            end = peak + math.sqrt(normal * (normal + right * (2 / 3)) + right * right)
            curvature = _DEPTH / (left + right)
            if plain:  # skewness calls for shorter steps
                curvature = (wins + losses) * (wins + losses) / curvature * (1.0 + 30.0 / least)
            lowest = if_equal(on, 1.0, min(lowest, start), lowest)
            low = if_equal(on, 1.0, max(low, start), low)
            high = if_equal(on, 1.0, max(high, end), high)
            sharpest = if_equal(on, 1.0, max(sharpest, curvature), sharpest)
            together, count = if_equal(on, 1.0, together + curvature, together), count + on
        # A product of tails is sharper than each, but by less and less.
        sharpest = min(1.1 * sharpest + 0.75 * together, 4.0 * sharpest + 0.4 * together)
        step, lag = 1.0 / math.sqrt(sharpest + 7.0), 0.0 * count
        # Newton's steps rise to where all lie below by a negligible chance, and never pass it.
        for _ in range(2):
            fallen, slope, log_sum = lag, lag, math.log(1.0 + math.exp(low))
            for k in range(len(a)):
                wins, both = read(a, k, t), read(a, k, t) + read(b, k, t)
                rise = if_equal(read(open, k, t), 1.0, wins - both * math.exp(low - log_sum), 0.0)
                fall = _log_peak(wins, both) - wins * low + both * log_sum
                fallen, slope = if_less(rise, 1e-9, fallen, fallen + fall), slope + max(rise, 0.0)
            low = low + (fallen - _DEPTH) / slope
        if plain:
            low, high = max(_logistic(lowest), _logistic(low) - margin), _logistic(high)
            lag = _above(margin / step)
            step, fits = margin / lag, if_less(lag, 512.0, if_less(lag, 1.0, 0.0, fits), 0.0)
        nodes = _above((high - low) / step)
        most = if_equal(count, 2.0, _MOST_NODES if plain else _MOST_FOR_TWO, _MOST_NODES)
        fits = if_less(count, 2.0, 0.0, if_less(nodes, most, fits, 0.0))
        write(plan, _TOP, t, high)
        write(plan, _STEP, t, step)
        write(plan, _NODES, t, if_equal(fits, 1.0, max(nodes, 0.0), 0.0))
        write(plan, _OPEN, t, count)
        write(plan, _LAG, t, if_equal(fits, 1.0, lag, 0.0))


@kernel
def _logistic(x: Any) -> Any:
    return 1.0 / (1.0 + math.exp(0.0 - x))


@kernel
def _above(x: Any) -> Any:
    """A whole number from x to x + 1."""
    return x + 0.5 + 1.5 * 2.0**52 - 1.5 * 2.0**52


@kernel
def _log_peak(wins: Any, both: Any) -> Any:
    return wins * math.log(wins / both) + (both - wins) * math.log(1.0 - wins / both)


@kernel
def _log_gamma(x: Any) -> Any:
    """By Stirling's series at x + 8."""
    y, ends = x + 8.0, x * (x + 7.0)
    z = 1.0 / (y * y)
    series = 1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - (1 / 1188 - z / 550.0) * z) * z) * z) * z
    steps = math.log(ends * (ends + 6.0) * (ends + 10.0) * (ends + 12.0))
    return (y - 0.5) * math.log(y) - y + (series / y - steps + 0.5 * math.log(2 * math.pi))


@kernel
def _integrate(
    all_a: Floats, all_b: Floats, open: Array, plan: Floats, kinds: Array, order: Array,
    corrections: Floats, own: Floats, density: Floats, tails: Floats, answer: Floats,
) -> None:  # fmt: skip
    """`own` has the plan, and then a row for each open arm of each quantity that is named here.

    `density` has, by node and arm, the mass of a step and then its slope.
    """
    room, plain, start = len(all_a), len(tails) > 0, 0
    a, b, level, passed = 3, 3 + room, 3 + 2 * room, 3 + 3 * room
    factor, after, found = passed + room, passed + 2 * room, passed + 3 * room
    while start < len(order):
        t, lanes = order[start], 1
        while lanes < min(LANES, len(order) - start) and kinds[order[start + lanes]] == kinds[t]:
            lanes += 1
        arms, lag = int(plan[_OPEN, t]), int(plan[_LAG, t])
        for lane in range(LANES):
            t, row = order[start + min(lane, lanes - 1)], 0
            own[_TOP, lane], own[_STEP, lane] = plan[_TOP, t], plan[_STEP, t]
            own[_NODES, lane] = plan[_NODES, t]
            for k in range(room):
                if open[k, t]:
                    own[a + row, lane], own[b + row, lane], row = all_a[k, t], all_b[k, t], row + 1
        for k in range(arms):
            wins, losses = load(own, a + k), load(own, b + k)
            log_beta = _log_gamma(wins) + _log_gamma(losses) - _log_gamma(wins + losses)
            store(own, level + k, math.log(load(own, _STEP)) - log_beta)
            store(own, a + k, wins - 1.0 * plain)
            store(own, b + k, losses - 1.0 * plain)
            store(own, passed + k, 0.0)
            store(own, found + k, 0.0)
        for node in range(-_REACH, int(plan[_NODES, t])):
            x = load(own, _TOP) - load(own, _STEP) * (1.0 * (node + _REACH))
            if plain:
                x = max(x, 1e-9)
                by_a, by_b = math.log(x), math.log(1.0 - x)
                scale = load(own, _STEP) / (x * (1.0 - x))
            else:
                total, scale = 1.0 + math.exp(x), load(own, _STEP)
                by_b = 0.0 - math.log(total)
                by_a, x = x + by_b, 1.0 - 1.0 / total
            for k in range(arms):
                wins, losses = load(own, a + k), load(own, b + k)
                height = math.exp(max(wins * by_a + losses * by_b + load(own, level + k), -80.0))
                here = 2 * ((node + 2 * _REACH) * room + k)
                store(density, here, height)
                store(density, here + 1, height * (((wins + losses) * x - wins) * scale))
            if node < 0:
                continue
            product = if_less(load(own, _NODES), node + 0.5, 0.0, 1.0)
            for k in range(arms - 1, -1, -1):
                here = (node + _REACH) * room + k
                height, slope = load(density, 2 * here), load(density, 2 * here + 1)
                above = load(own, passed + k) + 0.5 * height + corrections[0] * slope
                for m in range(1, _REACH + 1):
                    later, earlier = 2 * (here + m * room), 2 * (here - m * room)
                    gap = load(density, later) - load(density, earlier)
                    slope = load(density, later + 1) + load(density, earlier + 1)
                    above = above + (corrections[2 * m - 1] * gap + corrections[2 * m] * slope)
                if not plain:
                    above = 1.0 - above
                else:
                    store(tails, here, above)
                    above = above - load(tails, here - lag * room) if node >= lag else above
                store(own, passed + k, load(own, passed + k) + height)
                store(own, factor + k, above)
                store(own, after + k, product * height)
                product = product * above
            product = load(own, factor)
            store(own, found, load(own, found) + load(own, after))
            for k in range(1, arms):
                store(own, found + k, load(own, found + k) + product * load(own, after + k))
                product = product * load(own, factor + k)
        for lane in range(lanes):
            t, row, doubt = order[start + lane], 0, 0.0
            if arms == 2 and not plain:  # a series keeps a tie exact, and a tiny chance accurate
                off = abs(own[found, lane] - 0.5)
                doubt = 0.0 if 1e-9 < off < 0.5 - 2e-6 else math.nan
            for k in range(room):
                chance = min(max(own[found + row, lane], 0.0), 1.0) if open[k, t] else 0.0
                answer[k, t] = chance + doubt
                row += open[k, t]
        start += lanes
