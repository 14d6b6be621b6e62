"""Each trial's own values, and a block's sums from them.

A block's sums are always taken over its trials in the order of their numbers. So they have the
same bits whether the block was run whole or in pieces of any size.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptw.arrays import Array
from ptw.catalog import blamed_on_plugins
from ptw.engines.simulate import simulate_trials
from ptw.engines.trial_results import TrialResults
from ptw.numerics.folds import FOLDED_TRIALS, Folding
from ptw.numerics.look_values import LookValues
from ptw.numerics.moments import Summary
from ptw.results.metrics import Metrics
from ptw.results.names import TRIAL_LOOKS, TRIALS
from ptw.results.trial_rows import LookRecorder, RowBatch, has_looks, trial_rows
from ptw.results.wanted import EVENT, EVERY_FIGURE, ClaimEvents, FinishedTrials, Wanted
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import equal_randomization


@dataclass
class TrialValues:
    """These are the metrics of the trials numbered from `start` up to `stop`."""

    start: int
    stop: int
    #: As in `Summary.rows`.
    metrics: list[tuple[str, str, str]]
    #: For each metric: a value for each trial, in order, or one for all.
    values: list[Array]
    #: As in `Summary`. They are counts, so their sums are exact.
    sizes: dict[int, float]
    patterns: dict[int, float]
    looks: LookValues


class _MetricsByTrial(Metrics):
    """This class keeps each metric's values, in the order of the trials' numbers, unsummed."""

    def __init__(self, scenario: Scenario, results: TrialResults, numbers: range) -> None:
        super().__init__(scenario, results)
        assert results.number is not None
        self.values: list[Array] = []
        self._order = None
        if (results.number[1:] < results.number[:-1]).any():  # trials that stop early come first
            self._order = np.empty(len(numbers), np.intp)
            self._order[results.number.astype(np.intp) - numbers.start] = np.arange(len(numbers))

    def in_order(self, values: Array) -> Array:
        return values if self._order is None or len(values) == 1 else values.take(self._order)

    def results_in_order(self) -> TrialResults:
        """Return the finished trials, without the patients' records, which are large."""
        results = replace(self._results, record=None)
        return results if self._order is None else results.take(self._order)

    def finished_trials(self) -> FinishedTrials:
        return FinishedTrials(self._results, self._data)

    def add_events(self, events: ClaimEvents) -> None:
        assert self._claims is not None  # a search checks first that the design makes claims
        for place, happened in enumerate(events.events(self._scenario)(self._claims)):
            self.add(EVENT, happened, treatment=str(place))

    def add(self, metric: str, values: Array, kind: str = "mean", treatment: str = "") -> None:
        self.keep(metric, self.in_order(values), kind, treatment)

    def keep(self, metric: str, values: Array, kind: str = "mean", treatment: str = "") -> None:
        """Add values that are in order already."""
        self.summary.rows.append((metric, treatment, kind))
        self.values.append(values)


def trial_values(
    scenario: Scenario,
    numbers: range,
    looks: LookValues,
    tables: Collection[str] = (),
    wanted: Wanted = EVERY_FIGURE,
) -> tuple[TrialValues, dict[str, RowBatch], FinishedTrials | None]:
    """Simulate the trials with these numbers, logging their looks in `looks`.

    Return their values; their rows for the `tables`, which are `TRIALS`, `TRIAL_LOOKS` or both; and
    the trials themselves, if they are wanted.
    """
    recorder = None
    if tables and has_looks(scenario):
        recorder = LookRecorder(scenario, numbers, keeps_rows=TRIAL_LOOKS in tables)
    logged = looks if wanted.metrics is None else None
    with blamed_on_plugins(scenario.parts):
        results = simulate_trials(scenario, numbers, [recorder] if recorder else [], logged)
        metrics = _MetricsByTrial(scenario, results, numbers)
        summary = metrics.summarize() if wanted.any_metric else metrics.summary
        if wanted.events:
            metrics.add_events(wanted.events)
    if scenario.trial.horizon and wanted.equal_randomization:
        _add_regret_vs_equal(scenario, numbers, metrics)
    rows = {}
    if TRIALS in tables:
        # The root of a mean is no mean: `rmse` follows from the column of `bias`.
        means = {
            (metric, treatment): values
            for (metric, treatment, kind), values in zip(summary.rows, metrics.values, strict=True)
            if kind != "root"
        }
        last_looks = recorder.last_looks if recorder else None
        rows[TRIALS] = trial_rows(scenario, numbers, metrics.results_in_order(), means, last_looks)
    if recorder and TRIAL_LOOKS in tables:
        rows[TRIAL_LOOKS] = recorder.rows()
    counts = (summary.sizes, summary.patterns)
    values = TrialValues(numbers.start, numbers.stop, summary.rows, metrics.values, *counts, looks)
    return values, rows, metrics.finished_trials() if wanted.trials else None


def _add_regret_vs_equal(scenario: Scenario, numbers: range, ours: _MetricsByTrial) -> None:
    """Randomize the same patients equally, so that each difference is within a trial."""
    equal = equal_randomization(scenario)
    theirs = _MetricsByTrial(equal, simulate_trials(equal, numbers), numbers)
    during = ours.in_order(ours.regret) - theirs.in_order(theirs.regret)
    after = ours.in_order(ours.regret_after) - theirs.in_order(theirs.regret_after)
    ours.keep("regret_vs_equal", during)
    ours.keep("regret_total_vs_equal", during + after)


def summed(pieces: Sequence[TrialValues], folds: int) -> Summary:
    """Sum a block from its pieces, in order. With `folds`, sum it by fold too."""
    start, stop = pieces[0].start, pieces[-1].stop
    summary = Summary()
    weights = np.ones(stop - start)
    folding = None
    if folds and start < FOLDED_TRIALS:
        folding = Folding(summary, np.arange(start, stop, dtype=np.uint64), folds)
    for place, (metric, treatment, kind) in enumerate(pieces[0].metrics):
        values = _joined(pieces, place)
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


def _joined(pieces: Sequence[TrialValues], place: int) -> Array:
    """Join one metric's values. A piece has at least two trials, so a lone value is for all."""
    parts = [piece.values[place] for piece in pieces]
    first = parts[0]
    if len(parts) == 1 or (len(first) == 1 and all(p.tobytes() == first.tobytes() for p in parts)):
        return first
    sizes = (piece.stop - piece.start for piece in pieces)
    return np.concatenate([np.broadcast_to(*pair) for pair in zip(parts, sizes, strict=True)])


def _added(parts: list[dict[int, float]]) -> dict[int, float]:
    total: Counter[int] = Counter()
    for part in parts:
        total.update(part)
    return {key: float(total[key]) for key in sorted(total)}
