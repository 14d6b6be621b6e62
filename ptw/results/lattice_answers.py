"""Exact answers from the lattice, for scenarios that differ only in the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ptw.arrays import Floats
from ptw.engines.enumerate import under_prior
from ptw.engines.lattice import NEGLIGIBLE, Lattice
from ptw.engines.trial_results import TrialResults
from ptw.engines.truths import Truths
from ptw.numerics import bernstein
from ptw.numerics.moments import LookSummary
from ptw.numerics.summaries import Summaries, add_by, sums
from ptw.results.answer import Answer, exact_answer
from ptw.results.names import ERRORS
from ptw.results.null_errors import NullErrors, worst_figures
from ptw.results.orderings import weigh_patterns
from ptw.results.swept_metrics import SweptMetrics
from ptw.scenario.scenario import Scenario

#: The probabilities held at once, for states and truths together.
_CELLS = 2**20
#: (arms, 3): counts that give the first arm fewer patients than the second, as many, and more.
_THREE_ORDERS = np.array([[0, 1, 2], [1, 1, 1]], np.int32)


def by_lattice(
    scenarios: Sequence[Scenario], progress: Callable[[float], None] | None = None
) -> list[Answer]:
    """Return each scenario's answer, from one pass over the lattice."""
    truths = Truths(scenarios)
    lattice = Lattice(scenarios[0], truths, progress)
    totals = _Totals(scenarios, truths)
    null_errors = NullErrors(scenarios[0])
    for batch in lattice:
        null_errors.add(batch)
        size = len(batch.enrolled)
        for columns in np.array_split(np.arange(size), math.ceil(size * truths.size / _CELLS)):
            totals.add(batch.take(columns))
    answers = [totals.answer(truth, lattice) for truth in range(len(scenarios))]
    curve = null_errors.curve()
    if worst := worst_figures(curve):
        for answer in answers:
            answer.figures += worst
        _, worst_at = worst
        values = np.union1d(np.arange(201) / 200, [worst_at.estimate])
        answers[0].curves[ERRORS] = np.array([(p, bernstein.value(curve, p)) for p in values])
    return answers


class _Totals:
    """This class sums the finished states under each truth."""

    def __init__(self, scenarios: Sequence[Scenario], truths: Truths) -> None:
        self._scenarios = scenarios
        self._truths = truths
        self._summaries = Summaries()
        #: The chance of each count of patients: on each of the two arms, and in all.
        self._counts = np.zeros((3, scenarios[0].patients + 1, truths.size))
        #: The chance of each of `_THREE_ORDERS`.
        self._orders = np.zeros((3, truths.size))

    def add(self, results: TrialResults) -> None:
        results, chances = self._likely_states(results)
        if not len(chances):
            return
        SweptMetrics(self._scenarios, results, chances, self._summaries).add_up()
        patients = [*results.assigned, results.enrolled]
        for count, total in zip(patients, self._counts, strict=True):
            add_by(count.astype(np.int32), chances, total)
        lead = np.sign(results.assigned[0] - results.assigned[1])
        self._orders += sums(lead == np.arange(-1, 2)[:, None], chances)

    def _likely_states(self, results: TrialResults) -> tuple[TrialResults, Floats]:
        """Return the states that matter under some truth, and their chances (states, truths)."""
        scenario = self._scenarios[0]
        chances = self._truths.chances(results.assigned, results.counts.total, results.weights)
        kept = np.flatnonzero(chances @ np.ones(self._truths.size) > NEGLIGIBLE)
        if len(kept) < 0.8 * len(chances) or scenario.design_prior:
            results = results.take(kept)
            chances = chances[kept]
        if scenario.design_prior and len(kept):
            results = under_prior(scenario, replace(results, weight=chances[:, 0]))
            chances = results.weights[:, None]
        return results, chances

    def answer(self, truth: int, lattice: Lattice) -> Answer:
        scenario = self._scenarios[truth]
        summary = self._summaries.of(truth)
        sizes = self._counts[2, :, truth]
        if scenario.stopping:
            summary.sizes = {int(size): float(sizes[size]) for size in np.flatnonzero(sizes)}
        summary.patterns = weigh_patterns(_THREE_ORDERS, self._orders[:, truth].copy())
        share = lattice.path[:, truth].clip(0, 1)
        return exact_answer(
            "the lattice",
            scenario,
            summary,
            np.array([share, 1 - share]).T,
            self._counts[:2, : np.flatnonzero(sizes)[-1] + 1, truth],
            lattice.look_log.looks(truth) if lattice.look_log else LookSummary(),
        )
