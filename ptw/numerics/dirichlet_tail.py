"""The probability that a Dirichlet's mean utility is above a fixed value.

A Dirichlet is independent gammas over their sum. So its mean utility is above v just when
Σ (utility − v) × gamma is above 0. That sum has a simple characteristic function, which the
formula of Gil-Pelaez inverts. Its integral is summed on a grid that is even in the logarithm.
"""

import math

import numpy as np

from ptw.arrays import Floats, kernel

#: The grid's ends and step, for a variable that is scaled by the sum's SD.
_LOWEST = -16.0
_HIGHEST = 30.0
_STEP = 0.08
#: Further than so many SDs from 0, the integrand swings too fast, and the answer is 0 or 1.
_CERTAIN = 10.0


@kernel
def prob_positive(alpha: Floats, weights: Floats) -> Floats:
    """Return P(Σ weight × gamma > 0) for each column of the shapes `alpha` (categories, size)."""
    chances = np.empty(alpha.shape[1])
    for column in range(alpha.shape[1]):
        mean = 0.0
        variance = 0.0
        for category in range(len(weights)):
            mean += alpha[category, column] * weights[category]
            variance += alpha[category, column] * weights[category] ** 2
        sd = math.sqrt(variance)
        if abs(mean) > _CERTAIN * sd:
            chances[column] = 1.0 if mean > 0 else 0.0
            continue
        integral = 0.0
        for step in range(int((_HIGHEST - _LOWEST) / _STEP)):
            t = math.exp(_LOWEST + step * _STEP) / sd
            phase = 0.0
            decay = 0.0
            for category in range(len(weights)):
                scaled = t * weights[category]
                phase += alpha[category, column] * math.atan(scaled)
                decay += alpha[category, column] * math.log1p(scaled * scaled) / 2
            if decay > 20:
                break
            integral += math.sin(phase) * math.exp(-decay) * _STEP
        chances[column] = min(max(0.5 + integral / math.pi, 0.0), 1.0)
    return chances
