"""What the integrators on an even grid share: `beta_grid` and `dirichlet_grid`.

A plain sum over even nodes integrates a smooth density almost exactly, if the density vanishes at
both ends. A running sum is less exact, since it stops where the density does not vanish. It is
corrected there by the neighboring nodes' heights and slopes, as in Euler and Maclaurin's formula.

Every kernel here takes and returns lanes.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Floats, kernel
from ptw.numerics.lanes import load

#: The nodes on each side that correct a running sum.
NEIGHBORS = 3
#: Adding and subtracting this rounds a float to a whole number, since no bits remain for more.
_ROUNDER = 1.5 * 2.0**52


def _fit_corrections() -> Floats:
    """Return the weights that turn a running sum of g into an integral, for slow waves.

    With g′ in units of a step, they are the weights of g′[j], and then of g[j + m] − g[j − m] and
    g′[j + m] + g′[j − m] for each m in turn.
    """
    angle = np.linspace(0, 6, 202)[1:]
    weight = np.exp(-1.6 * angle**2)
    lacking = 0.25 / np.tan(angle / 2) - 0.5 / angle
    waves = [angle / 2]
    for m in range(1, NEIGHBORS + 1):
        waves += [np.sin(m * angle), angle * np.cos(m * angle)]
    fitted = np.linalg.lstsq((np.array(waves) * weight).T, lacking * weight, rcond=None)[0]
    return np.asarray(fitted.round(13))  # the last digits depend on the library


CORRECTIONS = _fit_corrections()


@kernel
def upper_tail(passed: Any, density: Floats, here: int, stride: int, corrections: Floats) -> Any:
    """Return the mass above a node, from the sum that has been `passed` at the nodes above it.

    Row 2 × `here` of `density` is the node's mass, and the next row is its slope. The next node
    down is at `here` + `stride`.
    """
    height, slope = load(density, 2 * here), load(density, 2 * here + 1)
    above = passed + 0.5 * height + corrections[0] * slope
    for m in range(1, NEIGHBORS + 1):
        later, earlier = 2 * (here + m * stride), 2 * (here - m * stride)
        gap = load(density, later) - load(density, earlier)
        slope = load(density, later + 1) + load(density, earlier + 1)
        above = above + (corrections[2 * m - 1] * gap + corrections[2 * m] * slope)
    return above


@kernel
def log_odds_range(a: Any, b: Any, depth: Any) -> tuple[Any, Any]:
    """Return the log odds below and above which Beta(a, b) has a mass of exp(−depth) or less."""
    left, right = depth / a, depth / b
    peak = math.log(right / left)
    # A tail is normal at first, and exponential in the end.
    normal = math.sqrt(2.0 * (left + right))
    start = peak - math.sqrt(normal * (normal + left * (2 / 3)) + left * left)
    end = peak + math.sqrt(normal * (normal + right * (2 / 3)) + right * right)
    return start, end


@kernel
def logistic(x: Any) -> Any:
    return 1.0 / (1.0 + math.exp(0.0 - x))


@kernel
def round_up(x: Any) -> Any:
    """Return a whole number from x to x + 1."""
    return x + 0.5 + _ROUNDER - _ROUNDER


@kernel
def log_beta(a: Any, b: Any) -> Any:
    """Return the logarithm of the beta function."""
    return _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b)


@kernel
def _log_gamma(x: Any) -> Any:
    """Return log Γ(x), by Stirling's series at x + 8."""
    y = x + 8.0
    z = 1.0 / (y * y)
    series = 1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - (1 / 1188 - z / 550.0) * z) * z) * z) * z
    ends = x * (x + 7.0)
    steps = math.log(ends * (ends + 6.0) * (ends + 10.0) * (ends + 12.0))  # x (x + 1) … (x + 7)
    return (y - 0.5) * math.log(y) - y + (series / y - steps + 0.5 * math.log(2 * math.pi))
