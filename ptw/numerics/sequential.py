"""A sequential test of which side of a bound a probability lies on, from random draws.

It is Anderson's (1960) triangular test. The boundary closes in as the draws go on, so that it is
as sure of the side as a fixed sample of `EQUIVALENT_DRAWS` is, with far fewer draws on average.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats

EQUIVALENT_DRAWS = 4096
#: The draws so far, after each round. Each is a multiple of 8, as compiled draws need.
ROUNDS = (
    8, 16, 32, 48, 80, 128, 192, 256, 384, 512, 704, 896, 1152, 1408, 1728, 2048, 2432, 2816, 3328,
    3840, 4480, 5120, 6144,
)  # fmt: skip
#: The triangle's half-width at the start, in SDs of the hits of the fixed sample.
_HALF_WIDTH = 2.2
#: So many standard errors always settle the side. They err about once in 100,000 times.
_CERTAIN = 4.2


def is_settled(hits: Floats, draws: int, bound: float) -> Array:
    """Say where the share of hits is far enough from the bound to give its side."""
    closing = 1 - draws / ROUNDS[-1]
    errors = min(_HALF_WIDTH * closing * math.sqrt(EQUIVALENT_DRAWS / draws), _CERTAIN)
    return np.asarray(_deviance(hits, draws, bound) >= errors**2)


def _deviance(hits: Floats, draws: int, chance: float) -> Floats:
    """Return the squared distance of the hits from a chance, in errors that allow for skewness."""
    deviance = np.zeros(hits.shape)
    for count, expected in (hits, draws * chance), (draws - hits, draws * (1 - chance)):
        deviance += 2 * count * np.log(np.maximum(count, 1) / max(expected, 1e-200))
    return deviance
