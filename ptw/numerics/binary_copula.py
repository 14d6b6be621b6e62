"""Binary responses under the Gaussian copula, drawn without normal quantiles.

A response is a success if Φ(ρ z₁ + √(1 − ρ²) z₂) is under the arm's chance, where z₁ and z₂ are
the normal quantiles of a shared uniform number and of the endpoint's own. That is just when its own
is under a chance that is monotone in the shared one. So the chances at the two ends of a short
piece of the shared number's range settle nearly every response.
"""

import math
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ptw.arrays import kernel
from ptw.numerics.unrolled import Table, Value, columns, larger, loop, unrolled, where
from ptw.numerics.variates import normal, normal_quantile

#: One response in so many is left in doubt. With more pieces the table would leave the cache.
_PIECES = 1024
#: No uniform number of a random stream is nearer than this to 0 or 1.
_LEAST = 2.0**-33


class BinaryCopula(NamedTuple):
    """It holds what `succeeds` needs to know of one binary endpoint."""

    #: (arms, pieces + 1): the chance of success, given that the shared number is at each edge.
    given_shared: Any
    #: (arms,): the normal quantile of each arm's chance of success.
    thresholds: Any
    on_shared: Any
    on_own: Any


@lru_cache(maxsize=64)
def binary_copula(chances: tuple[float, ...], correlation: float) -> BinaryCopula:
    """Return the table for arms that have these chances of success."""
    chance = np.array(chances, float)
    thresholds = normal(chance.clip(_LEAST, 1 - _LEAST))
    thresholds[chance <= _LEAST] = -np.inf
    thresholds[chance > 1 - _LEAST] = np.inf
    on_own = math.sqrt(1 - correlation**2)
    given_shared = np.repeat(chance[:, None], _PIECES + 1, axis=1)
    if correlation:
        edges = normal(np.linspace(0, 1, _PIECES + 1).clip(_LEAST, 1 - _LEAST))
        scores = (thresholds[:, None] - correlation * edges) / max(on_own, 1e-100)
        given_shared[:] = 0.5 * np.vectorize(math.erfc)(-scores / math.sqrt(2))
    return BinaryCopula(given_shared, thresholds, float(correlation), on_own)


def succeeds(copula: BinaryCopula, arm: Value, shared: Value, own: Value) -> Value:
    """Say whether patients with these uniform numbers have a success, in `unrolled` code."""
    piece = (shared * float(_PIECES)).whole()
    at_start, at_end = (own < copula.given_shared.look_up(arm, piece + edge) for edge in (0, 1))
    in_doubt = at_start ^ at_end
    response = SimpleNamespace(success=at_start)
    for _ in loop(in_doubt.whole().across(larger), response):  # once, or mostly never
        mixed = normal_quantile(shared) * copula.on_shared + normal_quantile(own) * copula.on_own
        response.success = where(in_doubt, mixed < copula.thresholds.look_up(arm), at_start)
    success: Value = response.success
    return success


@unrolled
def _each_response(arm: Table, shared: Table, own: Table, response: Table, *fields: Any) -> None:
    for some in columns(arm):
        response[some] = succeeds(BinaryCopula(*fields), arm[some], shared[some], own[some])


@kernel
def fill_responses(*arguments: Any) -> None:
    """Take the arms, both uniform numbers, an array to fill, and the fields of a `BinaryCopula`."""
    _each_response(*arguments)
