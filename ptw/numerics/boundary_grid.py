"""A group sequential bound, by the trapezoid rule on an even grid at each look.

Every integrand is a mixture of normal curves of a known least width, for which that rule is all
but exact, except at the ends. A grid has a node on each bound, and g, which is smooth there, is
carried a few nodes past it; their weights cancel the error of that end. On an even grid a normal
density follows from node to node by two products, so few exponentials are needed.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.boundary_looks import link, reach_of
from ptw.numerics.lanes import LANES, if_less, load, store, total
from ptw.numerics.tails import ROUGH, scaled_tail

#: Nodes to an SD of the narrowest curve, and nodes past a bound.
_DENSITY, _BEYOND = 1.8, 6
#: The SDs of a normal curve that count, on each side of its mean.
_WINDOW = 6.0
#: Looks that need more nodes than this are declined.
_MOST_NODES = 2048
#: The error in g is absolute, so a bound at which g is less than this is declined.
_LEAST_G = 0.04
#: How far a bound may be below the first guess at it before the grids must be laid again.
_SLACK = 0.5
_LANE_NUMBERS = np.arange(LANES, dtype=float)[None]
_ROOT_2PI = math.sqrt(2 * math.pi)


def _end_corrections() -> Floats:
    """Return what the nodes inside an end gain in weight, and those as far outside it lose.

    They cancel the trapezoid rule's error for each frequency, by least squares over the spectrum of
    the narrowest curve. They are rounded, so as not to depend on the linear algebra library.
    """
    frequency = np.linspace(0.01, np.pi, 200)
    spectrum = np.exp(-0.5 * (_DENSITY * frequency) ** 2)
    error = 1 / frequency - 0.5 / np.tan(frequency / 2)
    effects = 2 * np.sin(np.outer(frequency, np.arange(1, _BEYOND + 1)))
    fitted = np.linalg.lstsq(effects * spectrum[:, None], error * spectrum, rcond=None)[0]
    return np.asarray(fitted.round(9))


_CORRECTIONS = _end_corrections()


@kernel
def bounds_on_grids(
    trials: Array,
    counts: Array,
    information: Floats,
    low: Floats,
    high: Floats,
    spend: Floats,
    alone: Floats,
) -> Floats:
    """Return the bounds of these rows of `EarlierLooks`, or NaN for one that is declined."""
    found = np.empty(len(trials))
    room = np.empty((2, _MOST_NODES // LANES + 1, LANES))
    for place, trial in enumerate(trials):
        looks = information[trial, : counts[trial] + 1]
        least = min(alone[trial], high[trial, counts[trial] - 1]) - _SLACK
        while True:
            bound = _bound(looks, low[trial], high[trial], spend[trial], alone[trial], least, room)
            if not bound < least:
                break
            least = bound - _SLACK
        found[place] = bound
    return found


@kernel
def _bound(
    information: Floats,
    low: Floats,
    high: Floats,
    spend: float,
    alone: float,
    least: float,
    room: Floats,
) -> float:
    """Carry g to the last look but one, and solve for a bound that is expected above `least`."""
    last = len(information) - 1
    # A look that adds no information lowers the bound of the look before, to spend the more.
    repeated = information[last] == information[last - 1]
    if repeated:
        last -= 1
    if last == 0:
        return math.nan
    reach = reach_of(spend)
    mass, g = room[0], room[1]
    grid = (0.0, 0.0, 0)
    rho, sd = 0.0, 1.0
    top = 0.0
    for look in range(last):
        next_rho, next_sd = link(information[look], information[look + 1])
        # Paths that end above `least` were seldom below `bottom` at this look.
        rho_to_last, sd_to_last = link(information[look], information[last])
        bottom = max(low[look], rho_to_last * least - _WINDOW * sd_to_last)
        top = high[look]
        # The integrand is g, whose edges the last step blurred, times the density of the next step.
        intervals = (top - bottom) * _DENSITY * math.sqrt((rho / sd) ** 2 + 1 / next_sd**2)
        if not 0 < intervals < _MOST_NODES - 2 * _BEYOND - 1:
            return math.nan
        below = _BEYOND if bottom == low[look] else 0
        above = _BEYOND if top < reach else 0
        spacing = (top - bottom) / math.ceil(intervals)
        earlier_grid = grid
        grid = (bottom - below * spacing, spacing, math.ceil(intervals) + 1 + below + above)
        if look:
            _step(mass, earlier_grid, rho, sd, g, grid)
        else:
            g[: grid[2] // LANES + 1] = 1.0
        _weigh(g, grid, below, above, mass)
        rho, sd = next_rho, next_sd
    _times_density(mass, grid)
    if repeated:
        spend += _crossing(mass, grid, rho, sd, high[last])[0]
    bound = _solve(mass, grid, rho, sd, spend, min(alone, rho * top + 0.5 * sd))
    return math.nan if repeated and bound <= low[last] else bound


#: The first node, the spacing, and the number of nodes. Values at them fill rows of `LANES`.
_Grid = tuple[float, float, int]


@kernel
def _rows(grid: _Grid) -> int:
    return (grid[2] + LANES - 1) // LANES


@kernel
def _nodes(grid: _Grid, row: int) -> Any:
    first, spacing, _ = grid
    return first + spacing * (load(_LANE_NUMBERS, 0) + float(row * LANES))


@kernel
def _step(mass: Floats, earlier: _Grid, rho: float, sd: float, g: Floats, grid: _Grid) -> None:
    """Write g on its grid. Given z now, the z of the look before is normal about rho z."""
    first, spacing, count = earlier
    masses = mass.reshape(-1)
    gap = spacing / sd
    shrinking = math.exp(-gap * gap)
    for row in range(_rows(grid)):
        lowest = rho * (grid[0] + grid[1] * row * LANES) - _WINDOW * sd
        highest = rho * (grid[0] + grid[1] * min((row + 1) * LANES, grid[2])) + _WINDOW * sd
        start = max(int((lowest - first) / spacing), 0)
        stop = min(int((highest - first) / spacing) + 1, count)
        distance = (rho * _nodes(grid, row) - (first + start * spacing)) * (1 / sd)
        density = math.exp(-0.5 * distance * distance)
        ratio = math.exp(gap * (distance - 0.5 * gap))
        summed = 0.0 * distance
        for node in range(start, stop):
            summed = summed + masses[np.uintp(node)] * density
            density = density * ratio
            ratio = ratio * shrinking
        store(g, row, summed * (1 / (sd * _ROOT_2PI)))


@kernel
def _weigh(g: Floats, grid: _Grid, below: int, above: int, mass: Floats) -> None:
    """Write g times the weights. The grid has so many nodes `below` and `above` its two ends."""
    _, spacing, count = grid
    weights = mass.reshape(-1)
    for row in range(_rows(grid)):
        store(mass, row, if_less(_nodes((0.0, 1.0, count), row), float(count - above), 1.0, 0.0))
    weights[:below] = 0.0
    bottom, top = below, count - 1 - above
    weights[bottom] = weights[top] = 0.5
    # On a short grid, the corrections of one end reach past the other.
    for end, inward, beyond in ((bottom, 1, below), (top, -1, above)):
        for offset in range(1, beyond + 1):
            weights[end - inward * offset] -= _CORRECTIONS[offset - 1]
            if 0 <= end + inward * offset < count:
                weights[end + inward * offset] += _CORRECTIONS[offset - 1]
    for row in range(_rows(grid)):
        store(mass, row, load(mass, row) * load(g, row) * spacing)


@kernel
def _times_density(mass: Floats, grid: _Grid) -> None:
    for row in range(_rows(grid)):
        z = _nodes(grid, row)
        store(mass, row, load(mass, row) * math.exp(-0.5 * z * z) * (1 / _ROOT_2PI))


@kernel
def _crossing(
    mass: Floats, grid: _Grid, rho: float, sd: float, bound: float
) -> tuple[float, float]:
    """Return the chance of first crossing this bound at the last look, and the density there."""
    chance = density = 0.0
    for row in range(_rows(grid)):
        shortfall = (bound - rho * _nodes(grid, row)) * (1 / sd)
        height = math.exp(-0.5 * min(shortfall * shortfall, 400.0))
        tail = height * scaled_tail(abs(shortfall), ROUGH)
        chance += total(load(mass, row) * if_less(shortfall, 0.0, 1.0 - tail, tail))
        density += total(load(mass, row) * height)
    return chance, density / (sd * _ROOT_2PI)


@kernel
def _solve(mass: Floats, grid: _Grid, rho: float, sd: float, spend: float, bound: float) -> float:
    """Use Newton's method, from `bound`, on the log of the chance of crossing. It is concave."""
    for _ in range(30):
        chance, density = _crossing(mass, grid, rho, sd, bound)
        if not (chance > 0 and density > 0):
            break
        move = math.log(chance / spend) * chance / density
        if abs(move) < 1e-4 * sd:
            g = density * _ROOT_2PI * math.exp(0.5 * bound**2)
            return bound + move if g > _LEAST_G else math.nan
        bound += move
    return math.nan
