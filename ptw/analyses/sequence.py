"""Testing the treatments in a fixed order, each at the whole level, until one is not rejected."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey, suggest
from ptw.parts.arms import joined
from ptw.parts.comparisons import Comparisons


@dataclass(frozen=True)
class FixedSequence:
    """A fixed sequence lets a comparison be tested only if all before it are rejected."""

    #: The rows of the comparisons, in the order in which they are tested.
    rows: list[int]

    @staticmethod
    def of(order: Sequence[str], comparisons: Comparisons) -> "FixedSequence":
        """Read the key `order`, which must name each treatment once."""
        names = comparisons.names
        known = [name.casefold() for name in names]
        for name in order:
            if name.casefold() not in known:
                raise BadKey(
                    "order", f"{name!r} is not a treatment to test; {suggest(name, names)}"
                )
        rows = [known.index(name.casefold()) for name in order]
        if len(set(rows)) < len(rows):
            raise BadKey("order", "names a treatment twice; name each once")
        if missing := [name for row, name in enumerate(names) if row not in rows]:
            raise BadKey("order", f"leaves out {joined(missing)}; name every treatment")
        return FixedSequence(rows)

    def reached(self, rejected: Array) -> Array:
        """Mark (comparisons, size) those whose turn comes, given which would be rejected then."""
        reached = np.ones(rejected.shape, bool)
        reached[self.rows[1:]] = np.logical_and.accumulate(rejected[self.rows[:-1]])
        return reached

    def adjusted(self, p_values: Floats) -> Floats:
        """Return the least level at which each is rejected. One with no p-value stops the rest."""
        adjusted = np.empty(p_values.shape)
        adjusted[self.rows] = np.maximum.accumulate(np.nan_to_num(p_values[self.rows], nan=1.0))
        return np.where(np.isnan(p_values), np.nan, adjusted)
