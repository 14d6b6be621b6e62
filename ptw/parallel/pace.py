"""Estimating how long numbered work takes, by timing a little of it.

The time of a call is modelled as size × (fixed + each × items).

The clock decides only where work is cut and what the user is told, and never a result.
"""

import math
import time
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

R = TypeVar("R")

#: A timing run is sized to take no longer than this.
_TIMING_SECONDS = 1.0
#: A timing run that takes this many times as long as the quickest shows the cost of an item.
_CLEAR_RATIO = 1.7
#: A timing run that takes less than this many times the last shows that items cost very little.
_FLAT_RATIO = 1.25
#: The next timing run then has at least this many times as many items.
_GROWTH_WHEN_FLAT = 32
#: The second timing run has enough items to prove a span this many times quicker than it need be.
_PROOF_MARGIN = 16
#: A piece takes at least this many times its fixed cost.
_LEAST_MULTIPLE_OF_FIXED = 5


class Span(Protocol):
    """A span is a range of numbered items, such as trials. Each depends only on its number."""

    @property
    def numbers(self) -> range: ...

    @property
    def kind(self) -> Hashable:
        """Return a key that is equal for spans whose items cost the same at a given `size`."""

    @property
    def size(self) -> int:
        """Return the number to which an item's time is proportional, such as its patients."""

    @property
    def divisible(self) -> bool:
        """Say whether the span may be run in pieces."""

    def run(self, numbers: range) -> Any:
        """Compute some of the items, or all."""


@dataclass
class Cost:
    """A call takes `fixed` seconds, and `each` more for every item, at a size of 1."""

    fixed: float
    each: float


def timed(function: Callable[[range], R], numbers: range) -> tuple[R, float]:
    """Return the result and its seconds, less any spent on loading or compiling kernels."""
    loading: list[float] = []
    try:
        from numba.core.event import install_timer

        timer = install_timer("numba:compiler_lock", loading.append)
    except ImportError:  # the name is private; without it, an estimate counts the loading too
        timer = nullcontext()
    start = time.perf_counter()
    with timer:
        result = function(numbers)
    return result, max(time.perf_counter() - start - sum(loading), 1e-6)


def measure(span: Span, quick: float) -> Cost:
    """Time ever more items, until their cost shows or the span is sure to take under `quick`.

    One item is not enough: trials run in lockstep, so one may take as long as a thousand.
    """
    total = len(span.numbers)
    count = 1
    times: list[float] = []
    while True:
        _, seconds = timed(span.run, span.numbers[:count])
        times.append(seconds)
        quickest = min(times)
        cost_shows = seconds > max(_CLEAR_RATIO * quickest, _TIMING_SECONDS / 4)
        upper_bound = seconds * total / count
        surely_quick = upper_bound <= max(quick, _LEAST_MULTIPLE_OF_FIXED * quickest)
        if cost_shows or surely_quick or 2 * count > total:
            each = (seconds - quickest) / max(count - 1, 1)
            fixed = max(quickest - each, 0)
            return Cost(fixed / span.size, each / span.size)
        # The first run may have imported a library, so the second is not compared with it.
        is_flat = len(times) > 2 and seconds < _FLAT_RATIO * times[-2]
        growth = max(_TIMING_SECONDS / seconds, _GROWTH_WHEN_FLAT if is_flat else 2)
        if count == 1:  # most work is quick, and a few items will prove it
            growth = min(growth, max(_PROOF_MARGIN * upper_bound / quick, 2))
        count = min(math.ceil(count * growth), total // 2 + 1)


class Pace:
    """The pace holds the cost of each kind of span, and is updated as work is done."""

    def __init__(self) -> None:
        self.costs: dict[Hashable, Cost] = {}

    def seconds(self, span: Span, items: int | None = None) -> float:
        """Return the time on one core for the span, or for so many items in spans like it."""
        cost = self.costs[span.kind]
        if items is None:
            items = len(span.numbers)
        return span.size * (cost.fixed / len(span.numbers) + cost.each) * items

    def items_per_piece(self, span: Span, seconds: float) -> int:
        """Return the number of items in a piece of about that many seconds."""
        cost = self.costs[span.kind]
        seconds = max(seconds, _LEAST_MULTIPLE_OF_FIXED * cost.fixed * span.size)
        if not span.divisible or self.seconds(span) <= 1.5 * seconds:
            return len(span.numbers)
        return max(int((seconds / span.size - cost.fixed) / cost.each), 1)

    def learn(self, span: Span, items: int, seconds: float) -> None:
        """Update the cost from the time that a piece took, with a weight of three quarters."""
        cost = self.costs[span.kind]
        seconds_at_size_one = seconds / span.size
        cost.fixed = min(cost.fixed, seconds_at_size_one)
        observed_each = (seconds_at_size_one - cost.fixed) / items
        cost.each = (cost.each + 3 * observed_each) / 4


def in_words(seconds: float) -> str:
    """Write a time roughly, as befits an estimate."""
    if seconds < 100:
        return f"{max(5 * round(seconds / 5), 5)} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    if seconds < 48 * 3600:
        return f"{seconds / 3600:.1f} hours"
    return f"{seconds / 86_400:,.0f} days"
