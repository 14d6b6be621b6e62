"""Named arrays that describe the same trials, and so move together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np

from ptw.arrays import Array


@dataclass(frozen=True)
class Bundle:
    """A field is an array with the trial axis last, a bundle, a tuple or dict of them, or None."""

    def map(self, change: Callable[[Array], Array]) -> Self:
        """Return a copy with each array changed."""
        new = object.__new__(type(self))  # `replace` costs more than taking a few trials does
        vars(new).update({name: mapped(part, change) for name, part in vars(self).items()})
        return new

    def arrays(self) -> list[Array]:
        found = []
        for part in vars(self).values():
            if part is not None:
                found += arrays_in(part)
        return found

    def take(self, columns: Array) -> Self:
        """Return a copy with these trials, which may repeat."""
        return self.map(taking(columns))

    def copy(self) -> Self:
        return self.map(_each_once(np.copy))

    def put(self, columns: Array, other: Self) -> None:
        """Write another bundle's trials over these columns."""
        for ours, theirs in zip(self.arrays(), other.arrays(), strict=True):
            for row in product(*map(range, ours.shape[:-1])):  # quicker than all rows at once
                ours[row][columns] = theirs[row]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return one bundle with the trials of all these."""
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(part.arrays() for part in parts), strict=True)
        return parts[0].map(lambda _: np.concatenate(next(columns), axis=-1))


def mapped(part: Any, change: Callable[[Array], Array]) -> Any:
    if isinstance(part, np.ndarray):
        return change(part)
    if isinstance(part, tuple):
        return tuple(mapped(one, change) for one in part)
    if isinstance(part, dict):
        return {name: mapped(one, change) for name, one in part.items()}
    return part.map(change) if isinstance(part, Bundle) else part


def arrays_in(part: Any) -> list[Array]:
    if isinstance(part, np.ndarray):
        return [part]
    if isinstance(part, tuple):
        return [array for one in part for array in arrays_in(one)]
    if isinstance(part, dict):
        return arrays_in(tuple(part.values()))
    return part.arrays() if isinstance(part, Bundle) else []


def taking(columns: Array) -> Callable[[Array], Array]:
    """Return a function that takes these trials from any array."""
    return _each_once(lambda array: array.take(columns, axis=-1))


def _each_once(change: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Change each array only once, so that two names for one array stay so."""
    copies: dict[int, Array] = {}

    def changed(array: Array) -> Array:
        if id(array) not in copies:
            copies[id(array)] = change(array)
        return copies[id(array)]

    return changed
