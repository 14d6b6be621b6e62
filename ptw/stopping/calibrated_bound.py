"""A bound that a plan calibrates: one number, which may move several of a rule's bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

#: No z reaches this.
HIGHEST_Z = 30.0


@dataclass(frozen=True)
class CalibratedBound:
    """A plan searches between the `ends` for the value that holds the type I error."""

    #: The key's path under its table, such as `decision.1.above`.
    key: str
    #: Its value now, if it has one.
    value: float | None
    #: Whether it is a probability. If not, it is on the scale of a z.
    probability: bool
    #: It stays between these two. The type I error falls from the first to the second.
    ends: tuple[float, float]
    #: It returns the table's keys at another value.
    keys: Callable[[float], Any]
    #: It says what else has moved at that value, if anything has.
    words: Callable[[float], str] = lambda value: ""
    #: Whether it moves a claim of benefit together with one of harm.
    two_sided: bool = False


def bound_of_key(keys: Any, key: str) -> CalibratedBound:
    """Calibrate one of a rule's own keys. A value under 1 is taken for a probability."""
    value = getattr(keys, key)
    probability = value is None or 0 < value < 1
    if not probability:
        ends = (0.0, max(HIGHEST_Z, 10 * value))
    elif value is None or value > 0.5:
        ends = (0.5, 1.0)
    else:
        ends = (0.0, 1.0)
    return CalibratedBound(key, value, probability, ends, lambda new: keys.but(**{key: new}))
