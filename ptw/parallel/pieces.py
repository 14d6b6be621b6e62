"""Running spans of numbered work in pieces of about a second, on every core.

Where the cuts fall depends on the clock. So a caller must join the pieces by a rule that gives
the same bits for any cuts: by putting each item's values in order, or by counting.
"""

import itertools
import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from ptw.parallel.pace import Pace, Span, in_words, measure, timed
from ptw.parallel.tasks import Machines, quick_workers, run_tasks

#: A span that is sure to take no longer than this, in seconds, needs no closer measure.
QUICK = 2.0
#: A wait of so many seconds is worth an estimate.
LONG = 5.0
#: A piece takes this many seconds: usually, in a short run on many cores, and in a very long run.
_USUAL_PIECE = 1.0
_SHORTEST_PIECE = 0.15
_LONGEST_PIECE = 5.0
#: Kinds are measured in this process for this many seconds, and the rest in workers.
_MEASURING_SECONDS = 1.5
#: This many pieces are planned at a time.
_PLANNED_PIECES = 20_000
#: The pieces are planned again if one proves too large or too small by this factor.
_REPLANNING_FACTOR = 3


class Piece(NamedTuple):
    """A piece is some consecutive items of the span whose index is `place`."""

    place: int
    numbers: range


@dataclass
class Estimate:
    """An estimate tells the user, once, how long a slow job will take."""

    machines: Machines
    announce: Callable[[str], None] | None
    #: What takes the time, such as "The 10,000 trials".
    subject: str
    told: bool = False

    def tell(self, seconds: float, hedge: str = "about") -> None:
        """Announce a long wait, given its `seconds` on one core.

        A better estimate may follow one whose `hedge` is "at least".
        """
        cores = self.machines.cores
        if self.told or not self.announce or seconds / cores < LONG:
            return
        where = f"on {cores} cores" if cores > 1 else "on one core"
        if self.machines.scheduler:
            where += ", to be shared among the cluster's"
        self.announce(f"{self.subject} will take {hedge} {in_words(seconds / cores)} {where}")
        self.told = hedge != "at least"


def measure_kinds(
    spans: Iterable[Span],
    pace: Pace,
    machines: Machines,
    quick: float = QUICK,
    partly: Callable[[], None] = lambda: None,
) -> None:
    """Measure the cost of each kind of span that is new to `pace`.

    If that is itself slow, call `partly` when only some kinds have been measured.
    """
    first_of_kind: dict[Any, Span] = {}
    for span in spans:
        if span.kind not in pace.costs:
            first_of_kind.setdefault(span.kind, span)
    unmeasured = list(first_of_kind.values())
    start = time.perf_counter()
    while unmeasured and time.perf_counter() - start < _MEASURING_SECONDS:
        span = unmeasured.pop(0)
        pace.costs[span.kind] = measure(span, quick)
    if unmeasured:
        partly()
        workers = 1 if machines.scheduler else quick_workers(machines.workers)
        costs = run_tasks(partial(measure, quick=quick), unmeasured, workers=workers, long=True)
        pace.costs.update(zip([span.kind for span in unmeasured], costs, strict=True))


def run_pieces(
    spans: Sequence[Span], pace: Pace, machines: Machines, total: float, begin: Piece | None = None
) -> Generator[tuple[Piece, Any], None, None]:
    """Yield each piece with its result, in order. A quick span is one piece.

    `total` is the seconds foreseen on one core, and `begin` is what is left of the first span to
    be run. No piece has a single item, unless that is all there is.
    """
    seconds = _seconds_per_piece(total, machines)
    begin = begin or Piece(0, spans[0].numbers)
    while begin:
        pieces = list(itertools.islice(_cut(spans, begin, pace, seconds), _PLANNED_PIECES))
        first_is_cut = pieces[0].numbers != spans[pieces[0].place].numbers
        results = run_tasks(
            _run_timed,
            _PieceTasks(spans, pieces),
            workers=machines.workers,
            scheduler=machines.scheduler,
            long=total > QUICK or first_is_cut,
        )
        with closing(results):
            following = [*pieces[1:], pieces[-1]]
            for piece, after, (result, spent) in zip(pieces, following, results, strict=True):
                span = spans[piece.place]
                pace.learn(span, len(piece.numbers), spent)
                yield piece, result
                planned = len((after if after.place == piece.place else piece).numbers)
                ideal = pace.items_per_piece(span, seconds)
                probe = pace.items_to_probe(span, ideal, span.numbers.stop - piece.numbers.stop)
                if probe or _needs_new_plan(piece, span, spent, planned, ideal):
                    break
        begin = _after(spans, piece)


def _seconds_per_piece(total: float, machines: Machines) -> float:
    """Choose how long a piece should take, in a run of `total` seconds on one core."""
    per_core = total / machines.cores
    # A very long run has longer pieces, and a short one still has two for each core.
    usual = max(_USUAL_PIECE, min(per_core / 200, _LONGEST_PIECE))
    seconds = min(max(per_core / 2, _SHORTEST_PIECE), usual)
    if machines.cores == 1 or machines.scheduler:
        return max(seconds, _USUAL_PIECE)
    return seconds


def _needs_new_plan(piece: Piece, span: Span, seconds: float, items: int, ideal_items: int) -> bool:
    """Say whether, after a piece that took these seconds, pieces of `items` are far from ideal."""
    span_goes_on = piece.numbers.stop < span.numbers.stop
    too_small = span_goes_on and ideal_items > _REPLANNING_FACTOR * items
    too_large = seconds > QUICK and items > _REPLANNING_FACTOR * max(ideal_items, 2)
    return too_small or too_large


def _cut(spans: Sequence[Span], begin: Piece, pace: Pace, seconds: float) -> Iterator[Piece]:
    """Cut each span, from `begin` on, into equal pieces of about that many seconds.

    The first piece of a kind may be a larger probe, since the cost of an item may fall further on.
    """
    probed = set()
    for place in range(begin.place, len(spans)):
        span = spans[place]
        numbers = begin.numbers if place == begin.place else span.numbers
        usual_items = pace.items_per_piece(span, seconds)
        probe = pace.items_to_probe(span, usual_items, len(numbers))
        if probe and span.kind not in probed:
            probed.add(span.kind)
            yield Piece(place, numbers[:probe])
            numbers = numbers[probe:]
        items = len(numbers)
        count = math.ceil(items / usual_items)
        count = max(min(count, items // 2), 1)  # two items or more in each piece
        for index in range(count):
            yield Piece(place, numbers[items * index // count : items * (index + 1) // count])


def _after(spans: Sequence[Span], piece: Piece) -> Piece | None:
    """Return the rest of the piece's span, or else the next span, or None at the end."""
    if rest := range(piece.numbers.stop, spans[piece.place].numbers.stop):
        return Piece(piece.place, rest)
    following = piece.place + 1
    return Piece(following, spans[following].numbers) if following < len(spans) else None


class _PieceTasks(Sequence[Any]):
    """A task is a span and some of its numbers. The span is built only when it is asked for."""

    def __init__(self, spans: Sequence[Span], pieces: list[Piece]) -> None:
        self._spans = spans
        self._pieces = pieces

    def __len__(self) -> int:
        return len(self._pieces)

    def __getitem__(self, index: Any) -> Any:
        place, numbers = self._pieces[index]
        return self._spans[place], numbers


def _run_timed(task: tuple[Span, range]) -> tuple[Any, float]:
    span, numbers = task
    return timed(span.run, numbers)
