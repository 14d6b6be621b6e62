"""Cutting scenarios into blocks of trials, so that a longer run begins with a shorter one's."""

import bisect
import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, overload

from ptw.catalog import blamed_on_plugins
from ptw.engines.simulate import block_size
from ptw.numerics.look_values import LookValues
from ptw.numerics.moments import Summary
from ptw.results.trial_rows import RowBatch, has_looks
from ptw.results.trial_values import TrialValues, summed, trial_values
from ptw.results.wanted import EVERY_FIGURE, FinishedTrials, Wanted
from ptw.scenario.scenario import Scenario

#: A block always ends at each of these, since runs most often do.
_ROUND_NUMBERS = [0, *(first * 10**power for power in range(4, 10) for first in (1, 2, 5))]
#: The pieces of a block hold every look's values until they are joined: at most so many.
_LOOK_VALUES = 2**26


class BlockResult(NamedTuple):
    """This is what running a block, or a piece of one, gives."""

    #: The sums of a whole block, or each trial's values in a piece of it.
    values: Summary | TrialValues
    #: By table, the rows of these trials, if any were asked for.
    rows: dict[str, RowBatch]
    #: The trials themselves, if they were wanted. They are never saved.
    trials: FinishedTrials | None = None


@dataclass(frozen=True)
class TrialBlock:
    """A block's trials are summed together. A slow one runs in pieces: see `parallel.pace.Span`."""

    scenario: Scenario
    numbers: range
    #: How many folds its trials are also summed in, to be paired with another scenario's.
    folds: int = 0
    #: False if the run ends inside it: a longer run then computes it again.
    whole: bool = True
    #: As from `pace_kind`.
    kind: Hashable = None
    #: The tables that want rows for each of its trials.
    tables: tuple[str, ...] = ()
    wanted: Wanted = EVERY_FIGURE

    @property
    def size(self) -> int:
        return self.scenario.patients

    @property
    def divisible(self) -> bool:
        logs_looks = self.wanted.metrics is None
        return not logs_looks or len(self.numbers) <= most_trials_held(self.scenario)

    def run(self, numbers: range) -> BlockResult:
        """Simulate these trials of the block."""
        if numbers == self.numbers:
            return run_block(self)
        return BlockResult(
            *trial_values(self.scenario, numbers, LookValues(), self.tables, self.wanted)
        )


def run_block(block: TrialBlock) -> BlockResult:
    looks = LookValues.of_block(block.numbers)
    values, rows, trials = trial_values(
        block.scenario, block.numbers, looks, block.tables, block.wanted
    )
    return BlockResult(summed([values], block.folds), rows, trials)


def most_trials_held(scenario: Scenario) -> float:
    """Return the most trials whose values at every look may be held in memory at once."""
    looks = len(scenario.stopping.schedule) if scenario.stopping and has_looks(scenario) else 0
    return _LOOK_VALUES // (looks * (scenario.arms + 3)) if looks else math.inf


def pace_kind(scenario: Scenario) -> Hashable:
    """Return what a sweep's scenarios must share for the pace of one to stand for them all.

    Fractions, such as truths and bounds, are left out. The pace is corrected as the run goes.
    """
    keys = [_without_fractions(scenario.resolved.get(key)) for key in ("analysis", "stopping")]
    return scenario.name, scenario.arms, *(part.name for part in scenario.parts), *keys


def _without_fractions(value: Any) -> Hashable:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return tuple(map(_without_fractions, value))
    return None if isinstance(value, float) else str(value)


class _BlockStarts:
    """Blocks of at most `size` trials share evenly each span between two round numbers."""

    def __init__(self, size: int) -> None:
        spans = itertools.pairwise(_ROUND_NUMBERS)
        counts = (_divided_up(high - low, size) for low, high in spans)
        #: The first block of each span.
        self._firsts = [0, *itertools.accumulate(counts)]

    def __getitem__(self, block: int) -> int:
        """Return the number of the block's first trial."""
        span = bisect.bisect_right(self._firsts, block) - 1
        low, high = _ROUND_NUMBERS[span : span + 2]
        first, last = self._firsts[span : span + 2]
        return low + (high - low) * (block - first) // (last - first)

    def blocks_for(self, trials: int) -> int:
        """Return how many blocks it takes to cover so many trials."""
        span = bisect.bisect_left(_ROUND_NUMBERS, trials, 1) - 1
        low, high = _ROUND_NUMBERS[span : span + 2]
        first, last = self._firsts[span : span + 2]
        return first + _divided_up((trials - low) * (last - first), high - low)


def _divided_up(total: int, divisor: int) -> int:
    return (total + divisor - 1) // divisor


_block_starts = lru_cache(_BlockStarts)


class TrialBlocks(Sequence[TrialBlock]):
    """This is every block of some scenarios, after the trials `done`, made when it is asked for."""

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        done: Sequence[int] = (),
        folds: Sequence[int] = (),
        tables: Sequence[str] = (),
        wanted: Wanted = EVERY_FIGURE,
    ) -> None:
        zeros = [0] * len(scenarios)
        self._scenarios = scenarios
        self._folds = folds or zeros
        self._tables = tuple(tables)
        self._wanted = wanted
        self._starts = [_block_starts(block_size_of(scenario)) for scenario in scenarios]
        self._ranges = [
            range(starts.blocks_for(trials), starts.blocks_for(scenario.trial.replications))
            for scenario, starts, trials in zip(scenarios, self._starts, done or zeros, strict=True)
        ]
        self._firsts = [0, *itertools.accumulate(map(len, self._ranges))]
        self._kinds = [pace_kind(scenario) for scenario in scenarios]

    def __len__(self) -> int:
        return self._firsts[-1]

    def scenario_of(self, index: int) -> int:
        return bisect.bisect_right(self._firsts, index) - 1

    def leading(self, index: int) -> list[TrialBlock]:
        """Return each scenario's first block from that place on."""
        firsts = {max(first, index) for first in self._firsts}
        return [self[first] for first in sorted(firsts) if first < len(self)]

    @overload
    def __getitem__(self, index: int) -> TrialBlock: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[TrialBlock]: ...
    def __getitem__(self, index: int | slice) -> TrialBlock | Sequence[TrialBlock]:
        if isinstance(index, slice):
            return [self[one] for one in range(len(self))[index]]
        place = self.scenario_of(index)
        scenario = self._scenarios[place]
        block = self._ranges[place][index - self._firsts[place]]
        start, stop = self._starts[place][block], self._starts[place][block + 1]
        return TrialBlock(
            scenario,
            range(start, min(stop, scenario.trial.replications)),
            folds=self._folds[place],
            whole=stop <= scenario.trial.replications,
            kind=self._kinds[place],
            tables=self._tables,
            wanted=self._wanted,
        )


def block_size_of(scenario: Scenario) -> int:
    with blamed_on_plugins(scenario.parts):
        return block_size(scenario)
