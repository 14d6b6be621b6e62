"""Estimating how long numbered work takes, by timing a little of it.

The time of a call is modelled as size × (fixed + each × items). The line holds only near the sizes
that were timed: where more trials bring more small looks, the cost of a trial keeps falling as the
batch grows. So it is drawn through the latest two timings that differ clearly in their items.

The clock decides only where work is cut and what the user is told, and never a result.
"""

import math
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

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
#: Two timings tell the fixed cost from the rest if one has this many times the other's items.
_CLEAR_GROWTH = 3
#: At most this share of a piece's time is taken to be fixed. So a timing that was upset by other
#: work on the machine can make the next piece only eight times as large.
_MOST_FIXED = 2 / 3
#: A piece that tries a larger size has up to this many times the usual items, and is foreseen to
#: take at most this many seconds.
_PROBE_GROWTH = 5
_LONGEST_PROBE = 8.0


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


class PieceTime(NamedTuple):
    """So many items took so many seconds, at a size of 1."""

    items: int
    seconds: float

    def slope(self, other: "PieceTime") -> float:
        """Return what each further item cost, between the two timings."""
        return (self.seconds - other.seconds) / (self.items - other.items)

    def differs_from(self, other: "PieceTime") -> bool:
        return max(self.items, other.items) >= _CLEAR_GROWTH * min(self.items, other.items)


@dataclass
class Cost:
    """A call takes `fixed` seconds, and `each` more for every item, at a size of 1."""

    fixed: float
    each: float
    #: The latest timing of each order of size, in the order in which they were taken.
    timings: list[PieceTime]
    #: Whether `each` has just fallen by half or more, and so may fall further.
    falling: bool = False


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yield a function that gives the seconds so far, less any for loading or compiling kernels."""
    try:
        from numba.core.event import TimingListener, install_listener
    except ImportError:  # the name is private; without it, an estimate counts the loading too
        start = time.perf_counter()
        yield lambda: time.perf_counter() - start
        return
    with install_listener("numba:compiler_lock", TimingListener()) as loading:
        start = time.perf_counter()
        yield lambda: time.perf_counter() - start - (loading.duration if loading.done else 0.0)


def timed(function: Callable[[range], R], numbers: range) -> tuple[R, float]:
    """Return the result, and its seconds by the `stopwatch`."""
    with stopwatch() as elapsed:
        result = function(numbers)
        return result, max(elapsed(), 1e-6)


def measure(span: Span, quick: float) -> Cost:
    """Time ever more items, until their cost shows or the span is sure to take under `quick`.

    One item is not enough: trials run in lockstep, so one may take as long as a thousand.
    """
    total = len(span.numbers)
    count = 1
    times: list[float] = []
    timings: list[PieceTime] = []
    while True:
        _, seconds = timed(span.run, span.numbers[:count])
        times.append(seconds)
        timings.append(PieceTime(count, seconds / span.size))
        quickest = min(times)
        cost_shows = seconds > max(_CLEAR_RATIO * quickest, _TIMING_SECONDS / 4)
        upper_bound = seconds * total / count
        surely_quick = upper_bound <= max(quick, _LEAST_MULTIPLE_OF_FIXED * quickest)
        if cost_shows or surely_quick or 2 * count > total:
            return _first_cost(timings)
        # The first run may have imported a library, so the second is not compared with it.
        is_flat = len(times) > 2 and seconds < _FLAT_RATIO * times[-2]
        growth = max(_TIMING_SECONDS / seconds, _GROWTH_WHEN_FLAT if is_flat else 2)
        if count == 1:  # most work is quick, and a few items will prove it
            growth = min(growth, max(_PROOF_MARGIN * upper_bound / quick, 2))
        count = min(math.ceil(count * growth), total // 2 + 1)


def _first_cost(timings: list[PieceTime]) -> Cost:
    """Return the cost that timings of ever more items show."""
    latest = timings[-1]
    quickest = min(timing.seconds for timing in timings)
    each = (latest.seconds - quickest) / max(latest.items - 1, 1)
    cost = Cost(max(quickest - each, 0), each, timings)
    # From the quickest run to a middle one, and from there to the latest, is one line or a bend.
    middle = [one for one in timings[1:] if one.differs_from(latest)]
    if middle and middle[-1].seconds > _CLEAR_RATIO * quickest:
        early_slope = (middle[-1].seconds - quickest) / (middle[-1].items - 1)
        cost.falling = latest.slope(middle[-1]) < early_slope / 2
    return cost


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

    def is_settled(self, span: Span) -> bool:
        """Say whether the span's cost is known well enough to tell the user."""
        return span.kind in self.costs and not self.costs[span.kind].falling

    def items_per_piece(self, span: Span, seconds: float) -> int:
        """Return the number of items in a piece of about that many seconds."""
        cost = self.costs[span.kind]
        seconds = max(seconds, _LEAST_MULTIPLE_OF_FIXED * cost.fixed * span.size)
        if not span.divisible or self.seconds(span) <= 1.5 * seconds:
            return len(span.numbers)
        return max(int((seconds / span.size - cost.fixed) / cost.each), 1)

    def items_to_probe(self, span: Span, usual_items: int, left: int) -> int:
        """Return the items in a piece that shows whether larger pieces pay, or 0 for no piece.

        `left` counts the span's items that are yet to be run.
        """
        cost = self.costs[span.kind]
        if any(timing.items >= 2 * usual_items for timing in cost.timings):
            return 0
        affordable = (_LONGEST_PROBE / span.size - cost.fixed) / max(cost.each, 1e-15)
        items = int(min(_PROBE_GROWTH * usual_items, affordable, left // 2))
        return items if items >= _CLEAR_GROWTH * usual_items else 0

    def learn(self, span: Span, items: int, seconds: float) -> None:
        """Update the cost from the time that a piece took, with a weight of three quarters."""
        cost = self.costs[span.kind]
        latest = PieceTime(items, seconds / span.size)
        unlike = [timing for timing in cost.timings if timing.differs_from(latest)]
        cost.timings = [*unlike, latest]
        cost.fixed = min(cost.fixed, latest.seconds)
        if unlike:
            fixed = latest.seconds - items * latest.slope(unlike[-1])
            cost.fixed = min(max(fixed, 0.0), _MOST_FIXED * latest.seconds)
        observed_each = (latest.seconds - cost.fixed) / items
        cost.falling = observed_each < cost.each / 2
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
