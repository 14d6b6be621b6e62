"""Simulating scenarios: blocks of trials, run anywhere and merged in order."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from ptw.catalog import blamed_on_plugins
from ptw.engines.exact_tests import prepare_exact_tests
from ptw.engines.simulate import simulate_trials
from ptw.numerics.folds import FOLDED_TRIALS
from ptw.numerics.moments import Looks, Summary
from ptw.parallel import run_tasks
from ptw.parallel.tasks import rehearse
from ptw.results.answer import Answer
from ptw.results.blocks import Block, Blocks
from ptw.results.formulas import formula_figures
from ptw.results.metrics import Metrics, figures_of
from ptw.scenario.model import Scenario
from ptw.scenario.variations import equal_randomization
from ptw.storage import Journal
from ptw.world.streams import never_drawn

#: Told the share of the work that is done.
Progress = Callable[[float], None]
_REHEARSED = 8


@dataclass(frozen=True)
class Machines:
    """Where the work is done."""

    workers: int | None = None
    scheduler: str | None = None


@dataclass
class Tally:
    """A scenario's whole blocks so far, which a longer run can add to."""

    trials: int = 0
    summary: Summary = field(default_factory=Summary)


def run_block(block: Block) -> Summary:
    scenario = block.scenario
    with blamed_on_plugins(scenario.parts):
        looks = Looks()
        ended = simulate_trials(scenario, block.numbers, looks=looks)
        metrics = Metrics(scenario, ended, block.folds * (block.numbers.start < FOLDED_TRIALS))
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
    journal: Journal | None = None,
    progress: Progress | None = None,
    tallies: Sequence[Tally] = (),
    folds: Sequence[int] = (),
) -> list[Answer]:
    """The trials that are in the `tallies` are not run again, and new ones are added there."""
    prepare_exact_tests(scenarios, progress)
    if not machines.scheduler and never_drawn():
        _compile_ahead(scenarios, folds, machines.workers)
    tallies = tallies or [Tally() for _ in scenarios]
    blocks, tails = Blocks(scenarios, [tally.trials for tally in tallies], folds), {}
    left = (s.trial.replications - t.trials for s, t in zip(scenarios, tallies, strict=True))
    work, done = sum(s.patients * n for s, n in zip(scenarios, left, strict=True)), 0
    results = run_tasks(
        run_block, blocks, workers=machines.workers, scheduler=machines.scheduler, journal=journal
    )
    with closing(results):
        for index, summary in enumerate(results):
            block, which = blocks[index], blocks.scenario_of(index)
            if block.whole:
                tallies[which].summary.merge(summary)
                tallies[which].trials = block.numbers.stop
            else:
                tails[which] = summary
            if progress:
                done += block.scenario.patients * len(block.numbers)
                progress(done / work)
    if journal:
        journal.set_aside(len(blocks))
    return [_answer(s, tallies[at].summary, tails.get(at)) for at, s in enumerate(scenarios)]


def _answer(scenario: Scenario, *parts: Summary | None) -> Answer:
    summary = Summary()
    for part in filter(None, parts):
        summary.merge(part)
    figures = figures_of(scenario, summary, exact=False)
    looks = summary.looks.figures(scenario.trial.replications, exact=False)
    figures += formula_figures(scenario, figures)
    return Answer("simulation", figures, looks=looks, summary=summary)
