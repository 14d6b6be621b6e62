"""Named arrays that describe the same trials, and so move together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ptw.arrays import Array


@dataclass(frozen=True)
class Bundle:
    """Each field is an array with the trial axis last, another bundle, or None."""

    def map(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, **{name: mapped(part, change) for name, part in vars(self).items()})

    def arrays(self) -> Iterator[Array]:
        for part in vars(self).values():
            yield from arrays_in(part)

    def take(self, columns: Array) -> Self:
        """The given trials, which may repeat."""
        return self.map(taking(columns))

    def copy(self) -> Self:
        return self.map(_each_once(np.copy))

    def put(self, columns: Array, other: Self) -> None:
        """Undo `take`."""
        for ours, theirs in zip(self.arrays(), other.arrays(), strict=True):
            for row in np.ndindex(ours.shape[:-1]):  # several times as quick as all rows at once
                ours[row][columns] = theirs[row]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(part.arrays() for part in parts), strict=True)
        return parts[0].map(lambda _: np.concatenate(next(columns), axis=-1))


def mapped(part: Any, change: Callable[[Array], Array]) -> Any:
    if isinstance(part, Bundle):
        return part.map(change)
    return change(part) if isinstance(part, np.ndarray) else part


def arrays_in(part: Any) -> Iterator[Array]:
    if isinstance(part, Bundle):
        yield from part.arrays()
    elif isinstance(part, np.ndarray):
        yield part


def taking(columns: Array) -> Callable[[Array], Array]:
    """Takes these trials from any array."""
    return _each_once(lambda array: array.take(columns, axis=-1))


def _each_once(change: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """So that two names for one array stay so."""
    copies: dict[int, Array] = {}

    def changed(array: Array) -> Array:
        if id(array) not in copies:
            copies[id(array)] = change(array)
        return copies[id(array)]

    return changed
