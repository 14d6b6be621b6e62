"""Simulating scenarios: blocks of trials, run anywhere and merged in order."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from ptw.engines.exact_tests import prepare_exact_tests
from ptw.numerics.moments import Summary
from ptw.parallel.pace import Pace
from ptw.parallel.pieces import Piece, run_pieces
from ptw.parallel.tasks import Machines as Machines
from ptw.parallel.tasks import rehearse
from ptw.results.answer import Answer
from ptw.results.blocks import BlockResult, TrialBlock, TrialBlocks, run_block
from ptw.results.formulas import formula_figures
from ptw.results.metrics import figures_of
from ptw.results.time_left import TimeLeft
from ptw.results.trial_table import TrialTable
from ptw.results.trial_values import TrialValues, summed
from ptw.results.wanted import EVERY_FIGURE, FinishedTrials, Wanted
from ptw.scenario.scenario import Scenario
from ptw.storage.journal import Saved
from ptw.world.streams import never_drawn

#: Told the share of the work that is done.
Progress = Callable[[float], None]
_REHEARSED_TRIALS = 2


@dataclass
class Tally:
    """A tally sums a scenario's whole blocks so far. A longer run can add to it."""

    trials: int = 0
    summary: Summary = field(default_factory=Summary)


def simulate_scenarios(
    scenarios: Sequence[Scenario],
    machines: Machines,
    journal: Saved | None = None,
    progress: Progress | None = None,
    tallies: Sequence[Tally] = (),
    folds: Sequence[int] = (),
    announce: Callable[[str], None] | None = None,
    pace: Pace | None = None,
    tables: Mapping[str, TrialTable] | None = None,
    wanted: Wanted = EVERY_FIGURE,
    take_trials: Callable[[FinishedTrials], None] | None = None,
) -> list[Answer]:
    """Return each scenario's answer. Trials in the `tallies` are not run again; new ones join them.

    `announce` is told how long a slow run will take. `pace` holds what earlier runs measured.
    The `tables`, by the names of their files, are given the rows of each trial that is run.
    `take_trials` is given those trials themselves, if they are `wanted`.
    """
    machines.check()
    prepare_exact_tests(scenarios, progress)
    if not machines.scheduler and never_drawn():
        _compile_ahead(scenarios, folds, machines.workers)
    tallies = tallies or [Tally() for _ in scenarios]
    tables = tables or {}
    blocks = TrialBlocks(
        scenarios, [tally.trials for tally in tallies], folds, list(tables), wanted
    )
    collector = _Collector(blocks, tallies, tables, journal)
    collector.take_saved()
    if not collector.finished:
        pace = pace or Pace()
        begin = collector.next_piece()
        time_left = TimeLeft(blocks, begin, pace, machines, announce)
        with closing(run_pieces(blocks, pace, machines, time_left.seconds(), begin)) as results:
            for piece, result in results:
                if take_trials and result.trials:
                    take_trials(result.trials)
                collector.take_new(result._replace(trials=None))
                share = time_left.advance(blocks[piece.place], len(piece.numbers))
                if progress and share < 1:
                    progress(share)
    if journal:
        journal.set_aside(collector.saved)
    if progress and blocks:
        progress(1.0)
    return [_answer(scenario, collector.summary(place)) for place, scenario in enumerate(scenarios)]


def _compile_ahead(
    scenarios: Sequence[Scenario], folds: Sequence[int], workers: int | None
) -> None:
    """Run a few trials of each kind of design, so that workers compile their kernels at once."""
    by_parts = {
        tuple(scenario.parts): TrialBlock(scenario, range(_REHEARSED_TRIALS), count)
        for scenario, count in zip(scenarios, folds or [0] * len(scenarios), strict=True)
    }
    # Take them from each end in turn: neighbors tend to be alike, and the last the most elaborate.
    blocks = list(by_parts.values())
    in_turn = [blocks.pop(-1 if turn % 2 else 0) for turn in range(len(blocks))]
    rehearse(run_block, in_turn, workers)


class _Collector:
    """The collector takes the results of blocks and of their pieces, in order, and saves them."""

    def __init__(
        self,
        blocks: TrialBlocks,
        tallies: Sequence[Tally],
        tables: Mapping[str, TrialTable],
        journal: Saved | None,
    ) -> None:
        self._blocks = blocks
        self._tallies = tallies
        self._tables = tables
        self._journal = journal
        #: How many blocks are done, and the pieces so far of the next.
        self._done = 0
        self._pieces: list[TrialValues] = []
        #: By scenario, the sums of a last block that the run ends inside.
        self._unfinished_blocks: dict[int, Summary] = {}
        #: How many of the journal's results are of these blocks.
        self.saved = 0

    @property
    def finished(self) -> bool:
        return self._done == len(self._blocks)

    def next_piece(self) -> Piece:
        """Return what is left of the next block."""
        numbers = self._blocks[self._done].numbers
        start = self._pieces[-1].stop if self._pieces else numbers.start
        return Piece(self._done, range(start, numbers.stop))

    def take_saved(self) -> None:
        if self._journal is None or self.finished:
            return
        for result in self._journal:
            self._take(result)
            self.saved += 1
            if self.finished:
                break

    def take_new(self, result: BlockResult) -> None:
        earlier_pieces = len(self._pieces)
        summary = self._sum(result.values)
        replaced = 0
        # A block's sums take the place of its pieces, unless those hold rows, which are needed.
        if summary and not self._tables:
            result = BlockResult(summary, {})
            replaced = earlier_pieces
        if self._journal:
            self._journal.append(result, replaced)
        self.saved += 1 - replaced
        self._file(result, summary)

    def _take(self, result: BlockResult) -> None:
        self._file(result, self._sum(result.values))

    def _sum(self, values: Summary | TrialValues) -> Summary | None:
        """Return the next block's sums, if these values complete it."""
        if isinstance(values, Summary):
            return values
        self._pieces.append(values)
        block = self._blocks[self._done]
        return summed(self._pieces, block.folds) if values.stop == block.numbers.stop else None

    def _file(self, result: BlockResult, summary: Summary | None) -> None:
        """Pass the rows to their tables, and the sums of a finished block to its scenario."""
        place = self._blocks.scenario_of(self._done)
        for name, batch in result.rows.items():
            self._tables[name].add(place, batch)
        if summary is None:
            return
        block = self._blocks[self._done]
        if block.whole:
            self._tallies[place].summary.merge(summary)
            self._tallies[place].trials = block.numbers.stop
        else:
            self._unfinished_blocks[place] = summary
        self._done += 1
        self._pieces.clear()

    def summary(self, place: int) -> Summary:
        """Return the sums of all the trials of the scenario at this place."""
        summary = Summary()
        summary.merge(self._tallies[place].summary)
        if place in self._unfinished_blocks:
            summary.merge(self._unfinished_blocks[place])
        return summary


def _answer(scenario: Scenario, summary: Summary) -> Answer:
    figures = figures_of(scenario, summary, exact=False)
    looks = summary.looks.figures(scenario.trial.replications, exact=False)
    figures += formula_figures(scenario, figures)
    return Answer("simulation", figures, looks=looks, summary=summary)
