"""The type I error wherever two arms are alike, as a polynomial in their chance of success."""

import numpy as np

from ptw.arrays import Floats
from ptw.engines.final_analysis import declared
from ptw.engines.trial_results import TrialResults
from ptw.numerics import bernstein
from ptw.numerics.layers import given_total, log_factorials
from ptw.numerics.moments import Figure
from ptw.numerics.summaries import add_by
from ptw.parts.data import Data
from ptw.results.truth import true_nulls
from ptw.scenario.counted import reads_truth
from ptw.scenario.scenario import Scenario


class NullErrors:
    """This class adds up the lattice's finished states that make a type I error."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        benefit, harm = scenario.null_margins
        margin = harm if benefit is None else benefit
        # With a margin, equal arms are not where the type I error is greatest.
        self._applies = margin == 0 and not reads_truth(scenario)
        #: By patients and their successes: the chance of an error there, given so many successes.
        self._given_successes = np.zeros((scenario.patients + 1, scenario.patients + 1))

    def add(self, results: TrialResults, data: Data | None = None) -> None:
        scenario = self._scenario
        claims = declared(results, scenario, data) if self._applies else None
        if claims is None:
            return
        equal_arms = np.full((2, 1), 0.5)
        wrong = np.flatnonzero(true_nulls(scenario, equal_arms).rejected_by(claims))
        assigned = results.assigned.take(wrong, axis=1)
        successes = results.counts.total.take(wrong, axis=1)
        logs = log_factorials(scenario.patients)
        chances = given_total(logs, assigned, successes, results.weights[wrong])
        cells = results.enrolled[wrong] * len(self._given_successes) + successes.sum(axis=0)
        add_by(cells.astype(np.int32), chances[:, None], self._given_successes.reshape(-1, 1))

    def curve(self) -> Floats:
        """Return the Bernstein coefficients, on the scale of the file; none if it has no curve."""
        if not self._applies:
            return np.zeros(0)
        curve = self._given_successes[0, :1]
        for patients, given in enumerate(self._given_successes[1:], 1):
            curve = bernstein.raised(curve) + given[: patients + 1]
        return curve[:: self._scenario.outcome.sign].copy()


def worst_figures(curve: Floats) -> list[Figure]:
    """Return the greatest type I error and where it is reached, if there is a curve."""
    if not len(curve):
        return []
    error, place = bernstein.highest(curve)
    return [Figure("worst_error", "", error), Figure("worst_error_at", "", place)]
