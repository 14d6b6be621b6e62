"""Simulating scenarios: blocks of trials, run anywhere and merged in order."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from ptw.engines.exact_tests import prepare_exact_tests
from ptw.numerics.moments import Summary
from ptw.parallel.pace import Pace
from ptw.parallel.pieces import QUICK, Estimate, Piece, measure_kinds, run_pieces
from ptw.parallel.tasks import Machines as Machines
from ptw.parallel.tasks import rehearse
from ptw.results.answer import Answer
from ptw.results.blocks import Block, Blocks, run_block
from ptw.results.formulas import formula_figures
from ptw.results.metrics import figures_of
from ptw.results.trial_values import TrialValues, summed
from ptw.scenario.model import Scenario
from ptw.storage.journal import Saved
from ptw.world.streams import never_drawn

#: Told the share of the work that is done.
Progress = Callable[[float], None]
_REHEARSED = 2


@dataclass
class Tally:
    """A scenario's whole blocks so far, which a longer run can add to."""

    trials: int = 0
    summary: Summary = field(default_factory=Summary)


def _compile_ahead(
    scenarios: Sequence[Scenario], folds: Sequence[int], workers: int | None
) -> None:
    """A few trials of each kind of design, so that workers compile different kernels at once."""
    pairs = zip(scenarios, folds or [0] * len(scenarios), strict=True)
    kinds = [*{tuple(s.parts): Block(s, range(_REHEARSED), n) for s, n in pairs}.values()]
    # Neighbors tend to be alike, and a file to end with its most elaborate design.
    ends = [kinds.pop(-(turn % 2)) for turn in range(len(kinds))]
    rehearse(run_block, ends, workers)


def simulate_scenarios(
    scenarios: Sequence[Scenario],
    machines: Machines,
    journal: Saved | None = None,
    progress: Progress | None = None,
    tallies: Sequence[Tally] = (),
    folds: Sequence[int] = (),
    announce: Callable[[str], None] | None = None,
    pace: Pace | None = None,
) -> list[Answer]:
    """The trials that are in the `tallies` are not run again, and new ones are added there.

    `announce` is told how long a slow run will take. `pace` holds what earlier runs measured.
    """
    machines.check()
    prepare_exact_tests(scenarios, progress)
    if not machines.scheduler and never_drawn():
        _compile_ahead(scenarios, folds, machines.workers)
    tallies = tallies or [Tally() for _ in scenarios]
    blocks, tails = Blocks(scenarios, [tally.trials for tally in tallies], folds), {}
    with closing(_summaries(blocks, machines, journal, progress, announce, pace)) as summaries:
        for index, summary in enumerate(summaries):
            block, which = blocks[index], blocks.scenario_of(index)
            if block.whole:
                tallies[which].summary.merge(summary)
                tallies[which].trials = block.numbers.stop
            else:
                tails[which] = summary
    if journal:
        journal.set_aside(len(blocks))
    if progress and blocks:
        progress(1.0)
    return [_answer(s, tallies[at].summary, tails.get(at)) for at, s in enumerate(scenarios)]


def _summaries(
    blocks: Blocks,
    machines: Machines,
    journal: Saved | None,
    progress: Progress | None,
    announce: Callable[[str], None] | None,
    pace: Pace | None,
) -> Generator[Summary, None, None]:
    """Yield each block's sums. The journal holds those so far, and the next block's pieces."""
    done, pieces = 0, list[TrialValues]()
    for saved in journal if journal and blocks else ():
        if isinstance(saved, TrialValues):
            pieces.append(saved)
            continue
        yield saved
        done += 1
        if done == len(blocks):
            break
    if done == len(blocks):
        return
    numbers = blocks[done].numbers
    begin = Piece(done, range(pieces[-1].stop, numbers.stop) if pieces else numbers)
    pace = pace or Pace()
    outlook = _Outlook(blocks, begin, pace, machines, announce)
    with closing(run_pieces(blocks, pace, machines, outlook.seconds(), begin)) as results:
        for piece, result in results:
            block, replaced = blocks[piece.place], 0
            if isinstance(result, TrialValues) and result.stop == block.numbers.stop:
                result, replaced = summed([*pieces, result], block.folds), len(pieces)
                pieces.clear()
            if journal:
                journal.append(result, replaced)
            if isinstance(result, TrialValues):
                pieces.append(result)
            else:
                yield result
            share = outlook.advance(block, len(piece.numbers))
            if progress and share < 1:
                progress(share)


class _Outlook:
    """The time that the trials to come will take. Making one measures them, and tells the user."""

    def __init__(
        self,
        blocks: Blocks,
        begin: Piece,
        pace: Pace,
        machines: Machines,
        announce: Callable[[str], None] | None,
    ) -> None:
        self._pace, self._leading = pace, blocks.leading(begin.place)
        #: For each scenario that has any, the trials to come.
        self._left = [b.scenario.trial.replications - b.numbers.start for b in self._leading]
        self._left[0] -= begin.numbers.start - self._leading[0].numbers.start
        self._estimate = Estimate(machines, announce, f"{sum(self._left):,} trials")
        self._reviewed, self._at, self._spent, self._share = time.perf_counter(), 0, 0.0, 0.0
        measure_kinds(self._leading, pace, machines, partly=lambda: self._tell("at least"))
        self._ahead = self.seconds()
        # Quick blocks were measured only roughly, so their estimate waits for some to be run.
        if any(pace.seconds(block) > QUICK for block in self._leading):
            self._tell("about")

    def seconds(self) -> float:
        pairs = zip(self._leading, self._left, strict=True)
        return sum(self._pace.seconds(b, left) for b, left in pairs if b.kind in self._pace.costs)

    def _tell(self, hedge: str) -> None:
        self._estimate.tell(self.seconds(), hedge)

    def advance(self, block: Block, trials: int) -> float:
        """Note that these trials are done, and give the share of the time that has gone."""
        self._left[self._at] -= trials
        if not self._left[self._at]:
            self._at += 1
        seconds = self._pace.seconds(block, trials)
        self._spent += seconds
        self._ahead = max(self._ahead - seconds, seconds)
        if time.perf_counter() - self._reviewed > QUICK:  # a large sweep is slow to add up
            self._reviewed, self._ahead = time.perf_counter(), max(self.seconds(), seconds)
            self._tell("about")
        self._share = max(self._share, self._spent / (self._spent + self._ahead or 1))
        return self._share


def _answer(scenario: Scenario, *parts: Summary | None) -> Answer:
    summary = Summary()
    for part in filter(None, parts):
        summary.merge(part)
    figures = figures_of(scenario, summary, exact=False)
    looks = summary.looks.figures(scenario.trial.replications, exact=False)
    figures += formula_figures(scenario, figures)
    return Answer("simulation", figures, looks=looks, summary=summary)
