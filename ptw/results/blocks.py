"""Cutting scenarios into blocks of trials, so that a longer run begins with a shorter one's."""

import bisect
import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, overload

from ptw.catalog import blamed_on_plugins
from ptw.engines.simulate import block_size
from ptw.numerics.look_values import LookValues
from ptw.numerics.moments import Summary
from ptw.results.trial_values import TrialValues, summed, trial_values
from ptw.scenario.model import Scenario

#: A block always ends at each of these, since runs most often do.
_ROUND = [0, *(first * 10**power for power in range(4, 10) for first in (1, 2, 5))]
#: The pieces of a block hold every look's values until they are joined: at most so many.
_LOOK_VALUES = 2**26


@dataclass(frozen=True)
class Block:
    """Trials that are summed together. A slow block is run in pieces: see `parallel.pace.Span`."""

    scenario: Scenario
    numbers: range
    #: How many folds its trials are also summed in, to be paired with another scenario's.
    folds: int = 0
    #: False if the run ends inside it: a longer run then computes it again.
    whole: bool = True
    #: As from `kind_of`.
    kind: Hashable = None

    @property
    def size(self) -> int:
        return self.scenario.patients

    @property
    def divisible(self) -> bool:
        stopping = self.scenario.stopping
        looks = len(stopping.schedule) if stopping and not stopping.schedule.continuous else 0
        return looks * (self.scenario.arms + 3) * len(self.numbers) <= _LOOK_VALUES

    def run(self, numbers: range) -> Summary | TrialValues:
        """Give the sums of the whole block, or each trial's values in a piece of it."""
        if numbers == self.numbers:
            return run_block(self)
        return trial_values(self.scenario, numbers, LookValues())


def run_block(block: Block) -> Summary:
    looks = LookValues.of_block(block.numbers)
    return summed([trial_values(block.scenario, block.numbers, looks)], block.folds)


def kind_of(scenario: Scenario) -> Hashable:
    """Give what a sweep's scenarios must share for the pace of one to stand for them all.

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


class _Edges:
    """Where blocks of at most `size` trials begin."""

    def __init__(self, size: int) -> None:
        counts = (-((low - high) // size) for low, high in itertools.pairwise(_ROUND))
        self._firsts = [0, *itertools.accumulate(counts)]

    def __getitem__(self, block: int) -> int:
        span = bisect.bisect_right(self._firsts, block) - 1
        (low, high), (first, last) = _ROUND[span : span + 2], self._firsts[span : span + 2]
        return low + (high - low) * (block - first) // (last - first)

    def blocks_for(self, trials: int) -> int:
        """How many begin below that."""
        span = bisect.bisect_left(_ROUND, trials, 1) - 1
        (low, high), (first, last) = _ROUND[span : span + 2], self._firsts[span : span + 2]
        return first - (low - trials) * (last - first) // (high - low)


_edges_of = lru_cache(_Edges)


class Blocks(Sequence[Block]):
    """Every block of some scenarios but for the trials `done` in each, made when asked for."""

    def __init__(
        self, scenarios: Sequence[Scenario], done: Sequence[int] = (), folds: Sequence[int] = ()
    ) -> None:
        none = [0] * len(scenarios)
        self._scenarios, self._folds = scenarios, folds or none
        self._edges = [_edges_of(block_size_of(scenario)) for scenario in scenarios]
        self._ranges = [
            range(edges.blocks_for(trials), edges.blocks_for(scenario.trial.replications))
            for scenario, edges, trials in zip(scenarios, self._edges, done or none, strict=True)
        ]
        self._firsts = [0, *itertools.accumulate(map(len, self._ranges))]
        self._kinds = [kind_of(scenario) for scenario in scenarios]

    def __len__(self) -> int:
        return self._firsts[-1]

    def scenario_of(self, index: int) -> int:
        return bisect.bisect_right(self._firsts, index) - 1

    def leading(self, index: int) -> list[Block]:
        """Give each scenario's first block from that place on."""
        firsts = {max(first, index) for first in self._firsts}
        return [self[first] for first in sorted(firsts) if first < len(self)]

    @overload
    def __getitem__(self, index: int) -> Block: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Block]: ...
    def __getitem__(self, index: int | slice) -> Block | Sequence[Block]:
        if isinstance(index, slice):
            return [self[one] for one in range(len(self))[index]]
        which = self.scenario_of(index)
        scenario, edges = self._scenarios[which], self._edges[which]
        block, most = self._ranges[which][index - self._firsts[which]], scenario.trial.replications
        start, stop = edges[block], edges[block + 1]
        numbers = range(start, min(stop, most))
        return Block(scenario, numbers, self._folds[which], stop <= most, self._kinds[which])


def block_size_of(scenario: Scenario) -> int:
    with blamed_on_plugins(scenario.parts):
        return block_size(scenario)
