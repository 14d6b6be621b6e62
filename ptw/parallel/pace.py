"""How long numbered work takes, by trying a little of it.

The clock decides only where work is cut and what the user is told, and never a result.
"""

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

R = TypeVar("R")

#: A step of a trial run is sized to take no longer than this, in seconds.
_STEP = 1.0
#: A step that takes so many times as long as the quickest shows what each item costs.
_CLEAR = 1.7
#: A step that takes less than so many times the last one shows that items cost next to nothing.
_FLAT, _LEAP = 1.25, 32
#: A piece takes at least so many times its fixed cost.
_WORTHWHILE = 5


class Span(Protocol):
    """Numbered items, such as trials, each of which depends only on its number."""

    @property
    def numbers(self) -> range: ...

    @property
    def kind(self) -> Hashable:
        """Spans of one kind go at about the same pace, for their `size`."""

    @property
    def size(self) -> int:
        """What the time of an item grows with, such as its patients."""

    @property
    def divisible(self) -> bool:
        """Whether the span may be run in pieces."""

    def run(self, numbers: range) -> Any:
        """Compute some of the items, or all."""


@dataclass
class Cost:
    """The seconds of a call, and of each item in it, at a size of 1."""

    fixed: float
    each: float


def timed(function: Callable[[range], R], numbers: range) -> tuple[R, float]:
    """Give the result and its seconds, less any that went on loading or compiling kernels."""
    from numba.core.event import install_timer

    loading: list[float] = []
    start = time.perf_counter()
    with install_timer("numba:compiler_lock", loading.append):
        result = function(numbers)
    return result, max(time.perf_counter() - start - sum(loading), 1e-6)


def measure(span: Span, quick: float) -> Cost:
    """Run ever more items, until their cost shows or the span is sure to take `quick` seconds
    at most. Trials run in lockstep, so one may take as long as a thousand."""
    most, count = len(span.numbers), 1
    times: list[float] = []
    while True:
        seconds = timed(span.run, span.numbers[:count])[1]
        times.append(seconds)
        least = min(times)
        shows = seconds > max(_CLEAR * least, _STEP / 4)
        if shows or 2 * count > most or seconds * most / count <= max(quick, _WORTHWHILE * least):
            each = (seconds - least) / max(count - 1, 1)
            return Cost(max(least - each, 0) / span.size, each / span.size)
        # The first step may have imported a library, so it is no measure for the second.
        flat = len(times) > 2 and seconds < _FLAT * times[-2]
        growth = max(_STEP / seconds, _LEAP if flat else 2)
        count = min(math.ceil(count * growth), most // 2 + 1)


class Pace:
    """The cost of each kind of span, kept up to date as work is done."""

    def __init__(self) -> None:
        self.costs: dict[Hashable, Cost] = {}

    def seconds(self, span: Span, items: int | None = None) -> float:
        """Give the time on one core for the span, or for so many items in spans like it."""
        cost, width = self.costs[span.kind], len(span.numbers)
        return span.size * (cost.fixed / width + cost.each) * (width if items is None else items)

    def width(self, span: Span, seconds: float) -> int:
        """Give the number of items in a piece of about that many seconds."""
        cost, whole = self.costs[span.kind], len(span.numbers)
        seconds = max(seconds, _WORTHWHILE * cost.fixed * span.size)
        if not span.divisible or self.seconds(span) <= 1.5 * seconds:
            return whole
        return max(int((seconds / span.size - cost.fixed) / cost.each), 1)

    def learn(self, span: Span, items: int, seconds: float) -> None:
        cost, spent = self.costs[span.kind], seconds / span.size
        cost.fixed = min(cost.fixed, spent)
        cost.each = (cost.each + 3 * (spent - cost.fixed) / items) / 4


def in_words(seconds: float) -> str:
    """Give a time roughly, as befits an estimate."""
    if seconds < 100:
        return f"{max(5 * round(seconds / 5), 5)} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    if seconds < 48 * 3600:
        return f"{seconds / 3600:.1f} hours"
    return f"{seconds / 86_400:,.0f} days"
