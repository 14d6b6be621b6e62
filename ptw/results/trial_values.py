"""Each trial's own values, and a block's sums from them.

A block's sums are always taken over its trials in the order of their numbers. So they have the
same bits whether the block was run whole or in pieces of any size.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array
from ptw.catalog import blamed_on_plugins
from ptw.engines.simulate import simulate_trials
from ptw.engines.trial_results import TrialResults
from ptw.numerics.folds import FOLDED_TRIALS, Folding
from ptw.numerics.look_values import LookValues
from ptw.numerics.moments import Summary
from ptw.results.metrics import Metrics
from ptw.scenario.model import Scenario
from ptw.scenario.variations import equal_randomization


@dataclass
class TrialValues:
    """The metrics of the trials numbered from `start` up to `stop`."""

    start: int
    stop: int
    #: As in `Summary.rows`.
    rows: list[tuple[str, str, str]]
    #: For each row: a value for each trial, in order, or one for all.
    values: list[Array]
    #: As in `Summary`. They are counts, so their sums are exact.
    sizes: dict[int, float]
    patterns: dict[int, float]
    looks: LookValues


class _ByTrial(Metrics):
    """Keeps each metric's values, in the order of the trials' numbers, in place of their sums."""

    def __init__(self, scenario: Scenario, ended: TrialResults, numbers: range) -> None:
        super().__init__(scenario, ended)
        assert ended.number is not None
        self.values: list[Array] = []
        self._order = None
        if (ended.number[1:] < ended.number[:-1]).any():  # trials that stop early come first
            self._order = np.empty(len(numbers), np.intp)
            self._order[ended.number.astype(np.intp) - numbers.start] = np.arange(len(numbers))

    def in_order(self, values: Array) -> Array:
        return values if self._order is None or len(values) == 1 else values.take(self._order)

    def add(self, metric: str, values: Array, kind: str = "mean", treatment: str = "") -> None:
        self.keep(metric, self.in_order(values), kind, treatment)

    def keep(self, metric: str, values: Array, kind: str = "mean", treatment: str = "") -> None:
        """Add values that are in order already."""
        self.summary.rows.append((metric, treatment, kind))
        self.values.append(values)


def trial_values(scenario: Scenario, numbers: range, looks: LookValues) -> TrialValues:
    """Simulate the trials with these numbers, logging their looks in `looks`."""
    with blamed_on_plugins(scenario.parts):
        ours = _ByTrial(scenario, simulate_trials(scenario, numbers, looks=looks), numbers)
        summary = ours.summarize()
    if scenario.trial.horizon:  # the same patients again, so each difference is within a trial
        equal = equal_randomization(scenario)
        theirs = _ByTrial(equal, simulate_trials(equal, numbers), numbers)
        during = ours.in_order(ours.regret) - theirs.in_order(theirs.regret)
        after = ours.in_order(ours.regret_after) - theirs.in_order(theirs.regret_after)
        ours.keep("regret_vs_equal", during)
        ours.keep("regret_total_vs_equal", during + after)
    counts = (summary.sizes, summary.patterns)
    return TrialValues(numbers.start, numbers.stop, summary.rows, ours.values, *counts, looks)


def summed(pieces: Sequence[TrialValues], folds: int) -> Summary:
    """Sum a block from its pieces, in order. With `folds`, sum it by fold too."""
    start, stop = pieces[0].start, pieces[-1].stop
    summary, weights, folding = Summary(), np.ones(stop - start), None
    if folds and start < FOLDED_TRIALS:
        folding = Folding(summary, np.arange(start, stop, dtype=np.uint64), folds)
    for row, (metric, treatment, kind) in enumerate(pieces[0].rows):
        values = _joined(pieces, row)
        summary.add(metric, treatment, values, weights, kind)
        if folding:
            folding.add(values)
    summary.sizes = _added([piece.sizes for piece in pieces])
    summary.patterns = _added([piece.patterns for piece in pieces])
    looks = LookValues()
    for piece in pieces:
        looks.extend(piece.looks)
    summary.looks = looks.summed()
    return summary


def _joined(pieces: Sequence[TrialValues], row: int) -> Array:
    """A piece has at least two trials, so a lone value is one for all."""
    first = pieces[0].values[row]
    if len(pieces) == 1:
        return first
    if len(first) == 1 and all(piece.values[row].tobytes() == first.tobytes() for piece in pieces):
        return first
    return np.concatenate([np.broadcast_to(p.values[row], p.stop - p.start) for p in pieces])


def _added(parts: list[dict[int, float]]) -> dict[int, float]:
    total: Counter[int] = Counter()
    for part in parts:
        total.update(part)
    return {key: float(total[key]) for key in sorted(total)}
