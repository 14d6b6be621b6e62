"""Jobs of many runs, such as a plan or an analysis: each run is shared and saved if it is slow."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from ptw.parallel.pace import Pace, Span
from ptw.parallel.pieces import LONG, QUICK, Estimate, Piece, measure_kinds, run_pieces
from ptw.parallel.tasks import Machines
from ptw.storage.journal import Saved
from ptw.storage.notebook import Notebook

#: Told the share of the work that is done.
Progress = Callable[[float], None]
#: Shows the progress of the work with this name, while it is open.
Display = Callable[[str], AbstractContextManager[Progress | None]]


@dataclass
class Sharing:
    """Where a job's runs are done and saved, and who is told of them."""

    machines: Machines = field(default_factory=lambda: Machines(1))
    notebook: Notebook = field(default_factory=Notebook)
    announce: Callable[[str], None] | None = None
    display: Display | None = None
    #: A run of so many seconds on one core is worth measuring closely, and saving.
    slow: float = QUICK
    pace: Pace = field(default_factory=Pace)
    #: Gives all that the items of a `run` depend on, but for their name and numbers.
    facts: Callable[[], object] = tuple

    def seconds(self, spans: Sequence[Span]) -> float:
        """Give the time on one core of spans of one kind, which is measured if it is new."""
        measure_kinds(spans[:1], self.pace, Machines(1), self.slow / len(spans))
        return sum(map(self.pace.seconds, spans))

    def machines_for(self, seconds: float) -> Machines:
        """Workers start afresh for each run, so it must be long enough to repay that."""
        return self.machines if seconds > 5 * self.machines.start_seconds else Machines(1)

    def results(
        self, spans: Sequence[Span], page: Saved, saving: Callable[[Any], Any] = lambda same: same
    ) -> Generator[tuple[range, Any], None, None]:
        """Yield the numbers and result of each piece of consecutive spans, the saved ones first.

        `saving` gives what is saved of a result.
        """
        start = spans[0].numbers.start
        for stop, result in page:
            yield range(start, stop), result
            start = stop
        if not (spans := [span for span in spans if span.numbers.stop > start]):
            return
        begin, seconds = Piece(0, range(start, spans[0].numbers.stop)), self.seconds(spans)
        machines = self.machines_for(seconds)
        saves = start > 0 or seconds >= self.slow
        with closing(run_pieces(spans, self.pace, machines, seconds, begin)) as results:
            for (_, numbers), result in results:
                if saves:
                    page.append((numbers.stop, saving(result)))
                yield numbers, result

    @contextmanager
    def watched(self, what: str) -> Iterator[Progress]:
        """Follow work whose steps must come in turn, and tell the user of it if it proves slow."""
        estimate = Estimate(Machines(1), self.announce, f"The {what}")
        start, shown = time.perf_counter(), None
        with ExitStack() as cleanup:

            def advance(share: float) -> None:
                nonlocal shown
                spent = time.perf_counter() - start
                if spent > QUICK and not estimate.told:
                    estimate.tell(spent * (1 - share) / share, "roughly")
                    if estimate.told and self.display:
                        shown = cleanup.enter_context(self.display(what))
                if shown:
                    shown(share)

            yield advance

    def run(self, spans: Sequence[Span], what: str) -> list[Any]:
        """Give the results of a run's pieces, telling the user of it if it is slow.

        `what` names the items, such as "reruns".
        """
        # A short run of this kind was measured too roughly to speak for a long one.
        self.pace.costs.pop(spans[0].kind, None)
        numbers, seconds = (
            range(spans[0].numbers.start, spans[-1].numbers.stop),
            self.seconds(spans),
        )
        if seconds < self.slow:  # the notebook is not even opened
            return [span.run(span.numbers) for span in spans]
        page = self.notebook.page(what, numbers, self.facts())
        done = max((stop - numbers.start for stop, _ in page), default=0)
        left, found = len(numbers) - done, []
        if done and self.announce:
            self.announce(f"Going on from the {done:,} {what} saved by an unfinished run")
        seconds *= left / len(numbers)
        estimate = Estimate(self.machines, self.announce, f"{left:,} {what}")
        estimate.tell(seconds)
        shown = self.display(what) if self.display and seconds > LONG else nullcontext()
        with shown as progress, closing(self.results(spans, page)) as results:
            for some, result in results:
                found.append(result)
                if progress and some.stop - numbers.start > done:
                    progress((some.stop - numbers.start - done) / left)
        return found
