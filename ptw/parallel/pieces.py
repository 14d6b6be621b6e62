"""Running spans of numbered work in pieces of about a second, on every core.

Where the cuts fall depends on the clock. So a caller must join the pieces by a rule that gives
the same bits for any cuts: by putting each item's values in order, or by counting.
"""

import itertools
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
#: The seconds of a piece: usually, in a short run on many cores, and in a very long run.
PIECE, _SHORTEST, _LONGEST = 1.0, 0.15, 5.0
#: Kinds are measured in this process for so many seconds, and the rest side by side.
_ALONE = 1.5
#: Pieces are planned so many at a time, and again if their width proves so many times off.
_WINDOW, _OFF = 20_000, 3


class Piece(NamedTuple):
    """Some items of the span at this place."""

    place: int
    numbers: range


@dataclass
class Estimate:
    """Tells the user, once, how long a slow job will take."""

    machines: Machines
    announce: Callable[[str], None] | None
    #: What takes the time, such as "The 10,000 trials".
    subject: str
    told: bool = False

    def tell(self, seconds: float, hedge: str = "about") -> None:
        """`seconds` are those of one core."""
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
    """Measure each kind that is new to `pace`. If that is itself slow, call `partly` on the way."""
    firsts: dict[Any, Span] = {}
    for span in spans:
        if span.kind not in pace.costs:
            firsts.setdefault(span.kind, span)
    waiting, start = list(firsts.values()), time.perf_counter()
    while waiting and time.perf_counter() - start < _ALONE:
        span = waiting.pop(0)
        pace.costs[span.kind] = measure(span, quick)
    if waiting:
        partly()
        workers = 1 if machines.scheduler else quick_workers(machines.workers)
        costs = run_tasks(partial(measure, quick=quick), waiting, workers=workers, long=True)
        pace.costs.update(zip([span.kind for span in waiting], costs, strict=True))


def run_pieces(
    spans: Sequence[Span], pace: Pace, machines: Machines, total: float, begin: Piece | None = None
) -> Generator[tuple[Piece, Any], None, None]:
    """Yield each piece with its result, in order. A quick span is one piece.

    `total` is the seconds foreseen on one core, and `begin` is what is left of the first span to
    be run. No piece has a single item, unless that is all there is.
    """
    each_core = total / machines.cores
    seconds = min(max(each_core / 2, _SHORTEST), max(PIECE, min(each_core / 200, _LONGEST)))
    if machines.cores == 1 or machines.scheduler:
        seconds = max(seconds, PIECE)
    begin = begin or Piece(0, spans[0].numbers)
    while begin:
        pieces = list(itertools.islice(_cut(spans, begin, pace, seconds), _WINDOW))
        results = run_tasks(
            _run,
            _Tasks(spans, pieces),
            workers=machines.workers,
            scheduler=machines.scheduler,
            long=total > QUICK or pieces[0].numbers != spans[pieces[0].place].numbers,
        )
        with closing(results):
            for piece, (result, spent) in zip(pieces, results, strict=True):
                span, items = spans[piece.place], len(piece.numbers)
                pace.learn(span, items, spent)
                yield piece, result
                width = pace.width(span, seconds)
                narrow = width > _OFF * items and piece.numbers.stop < span.numbers.stop
                if narrow or (spent > QUICK and items > _OFF * max(width, 2)):
                    break
        begin = _after(spans, piece)


def _cut(spans: Sequence[Span], begin: Piece, pace: Pace, seconds: float) -> Iterator[Piece]:
    for place in range(begin.place, len(spans)):
        span = spans[place]
        left = begin.numbers if place == begin.place else span.numbers
        count = max(min(-(-len(left) // pace.width(span, seconds)), len(left) // 2), 1)
        for n in range(count):
            yield Piece(place, left[len(left) * n // count : len(left) * (n + 1) // count])


def _after(spans: Sequence[Span], piece: Piece) -> Piece | None:
    if left := range(piece.numbers.stop, spans[piece.place].numbers.stop):
        return Piece(piece.place, left)
    following = piece.place + 1
    return Piece(following, spans[following].numbers) if following < len(spans) else None


class _Tasks(Sequence[Any]):
    """Each piece with its span, which is made only when it is asked for."""

    def __init__(self, spans: Sequence[Span], pieces: list[Piece]) -> None:
        self._spans, self._pieces = spans, pieces

    def __len__(self) -> int:
        return len(self._pieces)

    def __getitem__(self, index: Any) -> Any:
        place, numbers = self._pieces[index]
        return self._spans[place], numbers


def _run(task: tuple[Span, range]) -> tuple[Any, float]:
    span, numbers = task
    return timed(span.run, numbers)
