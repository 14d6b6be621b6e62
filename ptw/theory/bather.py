"""Bather's formulas for the probability that the first treatment wins."""

import math
from statistics import NormalDist


def example_1(delta: float) -> float:
    """Return formula (2), for six patients in two stages with success probabilities ½ ± delta."""
    return 0.5 + delta * (1 - 4 * delta**2) / 8


def two_stage_biased(a: int, b: int, c: int, delta: float) -> float:
    """Return formula (4), for equal treatments with SD 1, and stages of a + a and b + c."""
    return NormalDist().cdf(delta * a * (b - c) / math.sqrt((a + b) * (a + c) * (2 * a + b + c)))


def two_stage_unbiased(a: int, b: int, c: int, difference: float) -> float:
    """Return formula (5), where the first mean is higher by `difference`, the paper's 2ν."""
    return NormalDist().cdf(difference * math.sqrt((a + b) * (a + c) / (2 * a + b + c)))


def sprt_unbiased(boundary: float, difference: float) -> float:
    """Return formula (9), Wald's approximation, which ignores the overshoot."""
    return (1 + math.tanh(boundary * difference)) / 2


def sprt_biased_bound(boundary: float, theta: float, delta: float) -> float:
    """Return formula (10): at worst, the bias acts like a difference of 2 delta (2 theta − 1)."""
    return sprt_unbiased(boundary, 2 * delta * (2 * theta - 1))
