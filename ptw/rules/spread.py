"""The spread of normal responses, as far as a trial knows it."""

from collections.abc import Sequence

import numpy as np

from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.rules.contract import Trials


def check_spread(means: Sequence[float] | None, sds: Sequence[float] | None, key: str) -> None:
    """Refuse means so far from 0 that rounding in the sums of squares would hide the SD."""
    if means and sds and max(map(abs, means)) > 1e4 * min(sds):
        raise BadKey(
            key,
            "estimates the SD, which rounding hides when a mean is over 10,000 SDs from 0; "
            "subtract a constant from the means",
        )


def squared_deviations(trials: Trials) -> Floats:
    """(arms, size): the sum of squares about each arm's mean."""
    sums = trials.squares - trials.total**2 / np.maximum(trials.responses, 1)
    # Equal responses leave only rounding error, which must not pass for a spread.
    return np.where(sums > 1e-14 * trials.squares, sums, 0.0)


def pooled_variance(trials: Trials) -> Floats:
    """(size,): the variance within arms, or 0 while there is nothing to estimate it from."""
    # Python's sum adds the arms in one order, whatever the size of the batch.
    freedom = sum(np.maximum(trials.responses - 1, 0))
    variance: Floats = sum(squared_deviations(trials)) / np.maximum(freedom, 1)
    return variance
