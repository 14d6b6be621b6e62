"""Each simulated trial's values at each look, summed in the order of the trials' numbers.

The sums then have the same bits however the trials were batched.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array
from ptw.numerics.moments import LookSummary, Summary

#: By metric and treatment: a value for each trial, or one for all.
Rows = dict[tuple[str, str], Array]
_NEVER = np.iinfo(np.int32).max


class Held(NamedTuple):
    """A look, as some trials held it."""

    look: int
    numbers: Array
    values: Rows


@dataclass
class LookValues(LookSummary):
    """A log of looks that keeps the trials apart until it is asked for its sums."""

    held: list[Held] = field(default_factory=list)
    #: If set, for a whole block: the first trial's number, and the look that each trial awaits.
    first: int = 0
    awaited: Array | None = None

    @staticmethod
    def of_block(numbers: range) -> "LookValues":
        """Make a log that sums each look once no trial awaits it, which keeps memory flat."""
        return LookValues(first=numbers.start, awaited=np.zeros(len(numbers), np.int32))

    def add(self, look: int, numbers: Array, over: Array, events: Rows, values: Rows) -> None:
        """Note a look of some trials, after which those that are `over` hold no other."""
        for key, happened in events.items():
            before = self.events.get((look, *key), 0.0)
            self.events[look, *key] = before + int(np.count_nonzero(happened))
        held = Held(look, numbers, values)
        if self.awaited is not None:
            self.awaited[numbers.astype(np.intp) - self.first] = np.where(over, _NEVER, look + 1)
            pending = int(self.awaited.min())
            if look < pending:
                self.held.append(held)
                self._sum_before(pending)
                return
        # The engine goes on to change its arrays in place.
        self.held.append(Held(look, numbers.copy(), {k: v.copy() for k, v in values.items()}))

    def extend(self, other: "LookValues") -> None:
        self.merge(other)
        self.held += other.held

    def summed(self) -> LookSummary:
        self._sum_before(_NEVER)
        events = sorted(self.events.items(), key=lambda item: item[0][0])
        return LookSummary(dict(events), dict(sorted(self.means.items())))

    def _sum_before(self, pending: int) -> None:
        by_look = defaultdict(list)
        for held in self.held:
            by_look[held.look].append(held)
        self.held = [held for held in self.held if held.look >= pending]
        for look, parts in by_look.items():
            if look < pending:
                self.means[look] = _summary(parts)


def _summary(parts: list[Held]) -> Summary:
    numbers = np.concatenate([part.numbers for part in parts])
    in_order = (numbers[1:] > numbers[:-1]).all()
    order = None if in_order else np.argsort(numbers, kind="stable")
    summary, weights = Summary(), np.ones(len(numbers))
    for key in parts[0].values:
        values = parts[0].values[key]
        # One value for all has the sums of as many copies of it.
        if len(parts) > 1 or not np.isfinite(values[0]):
            values = np.concatenate([_each(part.values[key], part.numbers) for part in parts])
        if order is not None and len(values) > 1:
            values = values.take(order)
        summary.add(*key, values, weights)
    return summary


def _each(values: Array, numbers: Array) -> Array:
    return values if len(values) == len(numbers) else values.repeat(len(numbers))
