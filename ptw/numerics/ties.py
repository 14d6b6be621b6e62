"""A quantity that equals its bound reaches it, whichever way its last digits fall."""

from typing import Any

import numpy as np


def bound_with_tolerance(bound: Any, sign: int = 1) -> Any:
    """Return a value a little under the bound, or with the `sign` −1 a little over it.

    With whole-number priors, posterior probabilities are often round numbers such as 19/20. The
    allowance is smaller near 0 and 1.
    """
    return bound - sign * np.fmin(1e-9, 1e-6 * np.fmin(abs(bound), abs(1 - bound)))


def rounding_of(margin: float) -> float:
    """Give the distance within which a true effect is on a margin, as ln 1.3 is on 0.2624."""
    return 1e-9 + 1e-3 * abs(margin)
