"""Running a job of many runs, such as a plan or an analysis.

A slow run is shared among the workers, saved as it goes, and announced to the user.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ptw.parallel.pace import Pace, Span, stopwatch
from ptw.parallel.pieces import LONG, QUICK, Estimate, Piece, measure_kinds, run_pieces
from ptw.parallel.tasks import Machines
from ptw.storage.journal import Saved
from ptw.storage.notebook import Notebook

#: A function that is told the share of the work that is done.
Progress = Callable[[float], None]
#: A function that takes the work's name, and returns a context that shows its progress.
Display = Callable[[str], AbstractContextManager[Progress | None]]


class _Stretch(NamedTuple):
    """In so many seconds, this share of the work was done."""

    seconds: float
    share: float

    def less(self, part: "_Stretch") -> "_Stretch":
        return _Stretch(self.seconds - part.seconds, self.share - part.share)


@dataclass
class Sharing:
    """This says where a job's runs are done and saved, and how the user is told of them."""

    machines: Machines = field(default_factory=lambda: Machines(1))
    notebook: Notebook = field(default_factory=Notebook)
    announce: Callable[[str], None] | None = None
    display: Display | None = None
    #: A run of so many seconds on one core is worth measuring closely, and saving.
    slow: float = QUICK
    pace: Pace = field(default_factory=Pace)
    #: A function that returns all that the items of a `run` depend on, but their name and numbers.
    facts: Callable[[], object] = tuple

    def seconds(self, spans: Sequence[Span]) -> float:
        """Return the time on one core of spans of one kind. Measure the kind if it is new."""
        measure_kinds(spans[:1], self.pace, Machines(1), self.slow / len(spans))
        return sum(map(self.pace.seconds, spans))

    def machines_for(self, seconds: float) -> Machines:
        """Return the job's machines if a run this long repays starting them, or else one core."""
        return self.machines if seconds > 5 * self.machines.start_seconds else Machines(1)

    def results(
        self, spans: Sequence[Span], page: Saved, saving: Callable[[Any], Any] = lambda same: same
    ) -> Generator[tuple[range, Any], None, None]:
        """Yield the numbers and result of each piece of consecutive spans, the saved ones first.

        `saving` converts a result to the form in which it is saved.
        """
        start = spans[0].numbers.start
        for stop, result in page:
            yield range(start, stop), result
            start = stop
        spans = [span for span in spans if span.numbers.stop > start]
        if not spans:
            return
        begin = Piece(0, range(start, spans[0].numbers.stop))
        seconds = self.seconds(spans)
        machines = self.machines_for(seconds)
        worth_saving = start > 0 or seconds >= self.slow
        with closing(run_pieces(spans, self.pace, machines, seconds, begin)) as results:
            for (_, numbers), result in results:
                if worth_saving:
                    page.append((numbers.stop, saving(result)))
                yield numbers, result

    @contextmanager
    def watched(self, what: str) -> Iterator[Progress]:
        """Follow work whose steps must come in turn, and tell the user of it if it proves slow."""
        estimate = Estimate(Machines(1), self.announce, f"The {what}")
        show_progress = None
        latest = longest = _Stretch(0.0, 0.0)
        with ExitStack() as cleanup:
            elapsed = cleanup.enter_context(stopwatch())

            def advance(share: float) -> None:
                nonlocal show_progress, latest, longest
                now = _Stretch(elapsed(), share)
                # The longest step is left out, since it may have imported a library.
                longest = max(longest, now.less(latest))
                latest = now
                usual = now.less(longest)
                if usual.seconds > QUICK and usual.share > 0 and not estimate.told:
                    estimate.tell(usual.seconds * (1 - share) / usual.share, "roughly")
                    if estimate.told and self.display:
                        show_progress = cleanup.enter_context(self.display(what))
                if show_progress:
                    show_progress(share)

            yield advance

    def run(self, spans: Sequence[Span], what: str) -> list[Any]:
        """Return the results of a run's pieces, telling the user of it if it is slow.

        `what` names the items, such as "reruns".
        """
        # A short run of this kind was measured too roughly to speak for a long one.
        self.pace.costs.pop(spans[0].kind, None)
        seconds = self.seconds(spans)
        if seconds < self.slow:  # the notebook is not even opened
            return [span.run(span.numbers) for span in spans]

        numbers = range(spans[0].numbers.start, spans[-1].numbers.stop)
        page = self.notebook.page(what, numbers, self.facts())
        saved = max((stop - numbers.start for stop, _ in page), default=0)
        remaining = len(numbers) - saved
        if saved and self.announce:
            self.announce(f"Going on from the {saved:,} {what} saved by an unfinished run")
        seconds *= remaining / len(numbers)
        estimate = Estimate(self.machines, self.announce, f"{remaining:,} {what}")

        def tell_once_settled() -> None:
            if not estimate.told and self.pace.is_settled(spans[0]):
                estimate.tell(sum(map(self.pace.seconds, spans)) * remaining / len(numbers))

        tell_once_settled()
        collected = []
        display = self.display(what) if self.display and seconds > LONG else nullcontext()
        with display as progress, closing(self.results(spans, page)) as results:
            for piece_numbers, result in results:
                collected.append(result)
                tell_once_settled()
                newly_done = piece_numbers.stop - numbers.start - saved
                if progress and newly_done > 0:
                    progress(newly_done / remaining)
        return collected
