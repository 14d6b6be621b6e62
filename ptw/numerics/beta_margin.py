"""A close bracket on the chance that one beta variable exceeds another by a margin.

The brackets of `shortcuts` are wide where a beta is skewed, as it is for a rare event. Edgeworth's
expansion allows for the skewness and the kurtosis. Its error is of the order of the square of
Stein's measure s, which `shortcuts` describes. The multiple is not proved but measured against the
integral, over parameters from 0.01 to 100,000, and then more than doubled.
"""

import math

import numpy as np

from ptw.arrays import Floats, kernel

#: The expansion is within this multiple of s² of the truth, and less in the tails.
_ERROR = 0.9
#: This is added to every bracket, for the integral's own error.
_SLACK = 1e-6


@kernel
def bracket_margin(a: Floats, b: Floats, roughness: Floats, margins: Floats) -> Floats:
    """Return bounds (2, size) on P(second − first > margin). The other arrays are (2, size)."""
    bounds = np.empty((2, len(margins)))
    for trial in range(len(margins)):
        first = _cumulants(a[0, trial], b[0, trial])
        second = _cumulants(a[1, trial], b[1, trial])
        variance = first[1] + second[1]
        z = (margins[trial] - second[0] + first[0]) / math.sqrt(variance)
        skewness = (second[2] - first[2]) / (variance * math.sqrt(variance))
        kurtosis = (first[3] + second[3]) / (variance * variance)
        square = z * z
        terms = skewness / 6 * (square - 1) + kurtosis / 24 * z * (square - 3)
        terms += skewness * skewness / 72 * z * ((square - 10) * square + 15)
        density = math.exp(-square / 2) / math.sqrt(2 * math.pi)
        chance = 0.5 * math.erfc(z / math.sqrt(2)) + density * terms
        error = _ERROR * (roughness[0, trial] + roughness[1, trial]) / (variance * variance)
        error /= 1 + square * square / 16
        bounds[0, trial] = chance - error - _SLACK
        bounds[1, trial] = chance + error + _SLACK
    return bounds


@kernel
def _cumulants(a: float, b: float) -> tuple[float, float, float, float]:
    """Return the first four cumulants of Beta(a, b)."""
    total = a + b
    variance = a * b / (total * total * (total + 1))
    third = 2 * (b - a) * variance / (total * (total + 2))
    excess = (a - b) * (a - b) * (total + 1) - a * b * (total + 2)
    kurtosis = 6 * excess / (a * b * (total + 2) * (total + 3))
    return a / total, variance, third, kurtosis * variance * variance
