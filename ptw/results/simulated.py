"""Simulating scenarios: blocks of trials, run anywhere and merged in order."""

import bisect
import itertools
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import overload

import numpy as np

from ptw.catalog import blamed_on_plugins
from ptw.engines.exact_tests import prepare_exact_tests
from ptw.engines.simulate import block_size, simulate_trials
from ptw.numerics.moments import Looks, Summary
from ptw.parallel import run_tasks
from ptw.results.answer import Answer
from ptw.results.formulas import formula_figures
from ptw.results.metrics import Metrics, figures_of
from ptw.scenario.model import Scenario
from ptw.scenario.variations import equal_randomization
from ptw.storage import Journal

#: Told the share of the work that is done.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Machines:
    """Where the work is done."""

    workers: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True)
class Block:
    scenario: Scenario
    numbers: range


class Blocks(Sequence[Block]):
    """Every block of some scenarios, made when asked for."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self._scenarios = scenarios
        self._counts = [-(-s.trial.replications // _block_size(s)) for s in scenarios]
        self._firsts = [0, *itertools.accumulate(self._counts)]

    def __len__(self) -> int:
        return self._firsts[-1]

    def scenario_of(self, index: int) -> int:
        return bisect.bisect_right(self._firsts, index) - 1

    @overload
    def __getitem__(self, index: int) -> Block: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Block]: ...
    def __getitem__(self, index: int | slice) -> Block | Sequence[Block]:
        if isinstance(index, slice):
            return [self[one] for one in range(len(self))[index]]
        which = self.scenario_of(index)
        scenario, block = self._scenarios[which], index - self._firsts[which]
        edges = (scenario.trial.replications * b // self._counts[which] for b in (block, block + 1))
        return Block(scenario, range(*edges))


def _block_size(scenario: Scenario) -> int:
    with blamed_on_plugins(scenario.parts):
        return block_size(scenario)


def run_block(block: Block) -> Summary:
    scenario = block.scenario
    with blamed_on_plugins(scenario.parts):
        looks = Looks()
        ended = simulate_trials(scenario, block.numbers, looks=looks)
        metrics = Metrics(scenario, ended)
        metrics.summarize().looks = looks
    if scenario.trial.horizon:  # the same patients again, so each difference is within a trial
        equal = equal_randomization(scenario)
        their_end = simulate_trials(equal, block.numbers)
        theirs = Metrics(equal, their_end)
        assert ended.number is not None and their_end.number is not None
        paired = np.argsort(their_end.number)[ended.number - block.numbers.start]
        during = metrics.regret - theirs.regret[paired]
        metrics.add("regret_vs_equal", during)
        after = metrics.regret_after - theirs.regret_after[paired]
        metrics.add("regret_total_vs_equal", during + after)
    return metrics.summary


def simulate_scenarios(
    scenarios: Sequence[Scenario],
    machines: Machines,
    journal: Journal | None = None,
    progress: Progress | None = None,
) -> list[Answer]:
    prepare_exact_tests(scenarios, progress)
    blocks, summaries = Blocks(scenarios), [Summary() for _ in scenarios]
    work, done = sum(s.patients * s.trial.replications for s in scenarios), 0
    results = run_tasks(
        run_block, blocks, workers=machines.workers, scheduler=machines.scheduler, journal=journal
    )
    with closing(results):
        for index, summary in enumerate(results):
            summaries[blocks.scenario_of(index)].merge(summary)
            if progress:
                block = blocks[index]
                done += block.scenario.patients * len(block.numbers)
                progress(done / work)
    return [_answer(*pair) for pair in zip(scenarios, summaries, strict=True)]


def _answer(scenario: Scenario, summary: Summary) -> Answer:
    figures = figures_of(scenario, summary, exact=False)
    looks = summary.looks.figures(scenario.trial.replications, exact=False)
    return Answer("simulation", figures + formula_figures(scenario, figures), looks=looks)
