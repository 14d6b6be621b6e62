"""Exact answers from the lattice, for scenarios that differ only in the truth."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ptw.arrays import Floats
from ptw.engines.ended import TrialResults
from ptw.engines.enumerate import under_prior
from ptw.engines.lattice import NEGLIGIBLE, Lattice
from ptw.engines.truths import Truths
from ptw.numerics import bernstein
from ptw.numerics.layers import given_total, log_factorials
from ptw.numerics.moments import Figure, Looks
from ptw.numerics.summaries import Summaries, add_by, sums
from ptw.parts.data import Data
from ptw.results.answer import Answer, exact_answer
from ptw.results.metrics import false_claims
from ptw.results.names import ERRORS
from ptw.results.orderings import weigh_patterns
from ptw.results.swept import Swept
from ptw.scenario.counted import reads_truth
from ptw.scenario.model import Scenario

#: The probabilities held at once, for states and truths together.
_CELLS = 2**20


def by_lattice(
    scenarios: Sequence[Scenario], progress: Callable[[float], None] | None = None
) -> list[Answer]:
    first, truths, summaries = scenarios[0], Truths(scenarios), Summaries()
    lattice, errors = Lattice(first, truths, progress), NullErrors(first)
    # The chances of each arm's patients, and of all; and of the orders of the two.
    counts, orders = np.zeros((3, first.patients + 1, truths.size)), np.zeros((3, truths.size))
    for batch in lattice:
        errors.add(batch)
        size = len(batch.enrolled)
        for columns in np.array_split(np.arange(size), -(-size * truths.size // _CELLS)):
            ended, chances = _likely(first, truths, batch.take(columns))
            if not len(chances):
                continue
            Swept(scenarios, ended, chances, summaries).add_up()
            for patients, totals in zip([*ended.assigned, ended.enrolled], counts, strict=True):
                add_by(patients.astype(np.int32), chances, totals)
            lead = np.sign(ended.assigned[0] - ended.assigned[1])
            orders += sums(lead == np.arange(-1, 2)[:, None], chances)
    answers, curve = [], errors.curve()
    worst = worst_figures(curve)
    for truth, scenario in enumerate(scenarios):
        summary, sizes = summaries.of(truth), counts[2, :, truth]
        if scenario.stopping:
            summary.sizes = {int(size): float(sizes[size]) for size in np.flatnonzero(sizes)}
        summary.patterns = weigh_patterns(
            np.array([[0, 1, 2], [1, 1, 1]], np.int32), orders[:, truth].copy()
        )
        share = lattice.path[:, truth].clip(0, 1)
        answer = exact_answer(
            "the lattice",
            scenario,
            summary,
            np.array([share, 1 - share]).T,
            counts[:2, : np.flatnonzero(sizes)[-1] + 1, truth],
            lattice.monitor.looks(truth) if lattice.monitor else Looks(),
        )
        answer.figures += worst
        answers.append(answer)
    if worst:
        values = np.union1d(np.arange(201) / 200, [worst[1].estimate])
        answers[0].curves[ERRORS] = np.array([(p, bernstein.value(curve, p)) for p in values])
    return answers


def _likely(scenario: Scenario, truths: Truths, ended: TrialResults) -> tuple[TrialResults, Floats]:
    """The states that matter under some truth, and their chances (states, truths)."""
    chances = truths.chances(ended.assigned, ended.counts.total, ended.weights)
    kept = np.flatnonzero(chances @ np.ones(truths.size) > NEGLIGIBLE)
    if len(kept) < 0.8 * len(chances) or scenario.design_prior:
        ended, chances = ended.take(kept), chances[kept]
    if scenario.design_prior and len(kept):
        ended = under_prior(scenario, replace(ended, weight=chances[:, 0]))
        chances = ended.weights[:, None]
    return ended, chances


class NullErrors:
    """The type I error wherever the arms are alike: a polynomial in their chance of success."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, size = scenario, scenario.patients + 1
        up, down = scenario.edges
        # With a margin, the null hypothesis has another edge than that line.
        self._applies = (down if up is None else up) == 0 and not reads_truth(scenario)
        #: By patients and their successes: the chance of an error there, given so many successes.
        self._given = np.zeros((size, size))

    def add(self, ended: TrialResults, data: Data | None = None) -> None:
        scenario = self._scenario
        found = ended.judged(scenario, data) if self._applies else None
        if found is None:
            return
        false_better, false_worse = false_claims(scenario, np.full((2, 1), 0.5))
        wrong = np.flatnonzero(((found.better & false_better) | (found.worse & false_worse)).any(0))
        assigned, won = ended.assigned.take(wrong, axis=1), ended.counts.total.take(wrong, axis=1)
        logs = log_factorials(scenario.patients)
        chances = given_total(logs, assigned, won, ended.weights[wrong])
        cells = ended.enrolled[wrong] * len(self._given) + won.sum(axis=0)
        add_by(cells.astype(np.int32), chances[:, None], self._given.reshape(-1, 1))

    def curve(self) -> Floats:
        """Its coefficients in Bernstein's form, on the scale of the file; or none."""
        if not self._applies:
            return np.zeros(0)
        curve = self._given[0, :1]
        for patients, given in enumerate(self._given[1:], 1):
            curve = bernstein.raised(curve) + given[: patients + 1]
        return curve[:: self._scenario.outcome.sign].copy()


def worst_figures(curve: Floats) -> list[Figure]:
    if not len(curve):
        return []
    error, place = bernstein.highest(curve)
    return [Figure("worst_error", "", error), Figure("worst_error_at", "", place)]
