"""P(best) of beta posteriors on an even grid of log odds, for a row of trials at a time.

The densities are smooth and vanish at both ends, so plain sums integrate them almost exactly. A
running sum, corrected by its neighbors, gives each distribution function. Where few nodes will do,
this is several times as quick as `quadrature`, and within 1e-10 of the truth.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.lanes import LANES, if_less, load, store

#: The grid ends where every log density is this far below its peak.
_DEPTH = 25.0
#: With more nodes, `quadrature` is quicker; with larger parameters, rounding would show.
_MOST_NODES, _LARGEST = 400, 2e4
_REACH = 9


def _corrections() -> Floats:
    """The weights of g[j + m] − g[j − m] that make a running sum an integral, for slow waves."""
    angle = np.linspace(0, np.pi, 202)[1:-1]
    weight, lacking = np.exp(-4 * angle**2), 0.25 / np.tan(angle / 2) - 0.5 / angle
    waves = np.sin(np.outer(angle, np.arange(1, _REACH + 1)))
    return np.asarray(np.linalg.lstsq(waves * weight[:, None], lacking * weight, rcond=None)[0])


_CORRECTIONS = _corrections()


def best_on_grid(a: Floats, b: Floats, open: Array) -> Floats:
    """(arms, size), like the arguments; NaN for the trials that the grid does not suit."""
    arms, size = a.shape
    plan = np.empty((3, size))
    _plan(a, b, open, plan)
    order = np.argsort(plan[2].astype(np.uint16), kind="stable")  # so that a row ends together
    order = order[np.count_nonzero(plan[2] == 0) :]
    best = np.full((arms, size), np.nan)
    if len(order):
        nodes = int(plan[2, order[-1]]) + 2 * _REACH
        work = zeros((3 + 7 * arms, LANES)), zeros((nodes * arms, LANES))
        _integrate(a, b, open, plan, order, _CORRECTIONS, *work, best)
    return best


@kernel
def _plan(a: Floats, b: Floats, open: Array, plan: Floats) -> None:
    """Each trial's first node, step and number of nodes, which is 0 if it has no grid."""
    for t in range(a.shape[1]):
        low, high, sharpest, together, fits = math.inf, -math.inf, 0.0, 0.0, True
        for k in range(len(a)):
            if open[k, t]:
                left, right = _DEPTH / a[k, t], _DEPTH / b[k, t]
                peak, normal = math.log(right / left), math.sqrt(2 * (left + right))
                # A tail is normal at first, and exponential in the end.
                low = min(low, peak - math.sqrt(normal * (normal + left * (2 / 3)) + left**2))
                high = max(high, peak + math.sqrt(normal * (normal + right * (2 / 3)) + right**2))
                curvature = _DEPTH / (left + right)
                sharpest, together = max(sharpest, curvature), together + curvature
                fits &= a[k, t] + b[k, t] < _LARGEST
        step = 1 / math.sqrt(4 * sharpest + 0.4 * together + 7)
        nodes = np.ceil((high - low) / step)
        plan[0, t], plan[1, t] = low, step
        plan[2, t] = nodes if fits and 0 < nodes <= _MOST_NODES else 0.0


@kernel
def _integrate(
    all_a: Floats, all_b: Floats, open: Array, plan: Floats, order: Array, corrections: Floats,
    own: Floats, density: Floats, best: Floats,
) -> None:  # fmt: skip
    """`own` has the plan, and then a row for each arm of each quantity that is named here."""
    arms = len(all_a)
    a, both, level, mass = 3, 3 + arms, 3 + 2 * arms, 3 + 3 * arms
    passed, below, after = mass + arms, mass + 2 * arms, mass + 3 * arms
    found = level  # once the densities are known
    for start in range(0, len(order), LANES):
        trials, nodes = order[start : start + LANES], 0
        for lane in range(LANES):
            t = trials[min(lane, len(trials) - 1)]
            own[0, lane], own[1, lane], own[2, lane] = plan[0, t], plan[1, t], plan[2, t]
            nodes = int(plan[2, t])
            for k in range(arms):  # a closed arm has no density, and is below all
                own[a + k, lane] = all_a[k, t] if open[k, t] else 1.0
                own[both + k, lane] = all_a[k, t] + all_b[k, t] if open[k, t] else 2.0
                own[passed + k, lane] = own[mass + k, lane] = not open[k, t]
        for k in range(arms):
            wins, all_ = load(own, a + k), load(own, both + k)
            top = wins * math.log(wins / all_) + (all_ - wins) * math.log(1.0 - wins / all_)
            store(own, level + k, top)
        for node in range(nodes + _REACH):
            x = load(own, 0) + load(own, 1) * (1.0 * node)
            log_sum = math.log(1.0 + math.exp(x))
            inside = if_less(load(own, 2), node + 0.5, 0.0, 1.0)
            for k in range(arms):
                height = load(own, a + k) * x - load(own, both + k) * log_sum - load(own, level + k)
                height = math.exp(max(height, -80.0)) * (inside - inside * load(own, passed + k))
                store(density, (node + _REACH) * arms + k, height)
                store(own, mass + k, load(own, mass + k) + height)
        for k in range(arms):
            store(own, found + k, 0.0)
            store(own, mass + k, 1.0 / load(own, mass + k))
        for here in range(_REACH * arms, (nodes + _REACH) * arms, arms):
            product = 1.0 + 0.0 * load(own, 0)
            for k in range(arms - 1, -1, -1):
                height = load(density, here + k)
                running = 0.5 * height
                for m in range(_REACH):
                    far = (m + 1) * arms
                    gap = load(density, here + k + far) - load(density, here + k - far)
                    running = running + corrections[m] * gap
                running = (running + load(own, passed + k)) * load(own, mass + k)
                store(own, passed + k, load(own, passed + k) + height)
                store(own, below + k, running)
                store(own, after + k, product * height)
                product = product * running
            product = load(own, below)
            store(own, found, load(own, found) + load(own, after))
            for k in range(1, arms):
                store(own, found + k, load(own, found + k) + product * load(own, after + k))
                product = product * load(own, below + k)
        for lane, t in enumerate(trials):
            for k in range(arms):
                best[k, t] = min(max(own[found + k, lane] * own[mass + k, lane], 0.0), 1.0)
