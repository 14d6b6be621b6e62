"""The outcome of an endpoint that is a weighted sum of a patient's other responses."""

from collections.abc import Iterable

import numpy as np

from ptw.arrays import Array, Floats
from ptw.outcomes.contract import Likelihood, Outcome, likelihood_of
from ptw.outcomes.normal import Normal


class SummedScore(Normal):
    """A weighted sum of a patient's responses, which is analyzed as a measurement.

    It is never drawn, and no `[treatments]` chooses it.
    """

    name = "score"
    effect = "mean score"

    @property
    def sds(self) -> None:  # type: ignore[override]
        """Return None, since its SD follows from the correlations, and is not worked out."""
        return None

    def words(self) -> str:
        if self.values is None:
            return "Higher is better."
        return f"Higher is better. Its mean is {self.arms.words(self.values, named=True)}."


def on_file_scale(outcome: Outcome, response: Array) -> Floats:
    """Convert responses from the engines' scale to what a score adds up.

    That is 1 for a success, or under `risk` for an event; a category's utility; or a measurement.
    """
    if likelihood_of(outcome) is Likelihood.MULTINOMIAL:
        return np.asarray(outcome.utilities.take(response.astype(np.intp)))
    return mean_on_file_scale(outcome, response.astype(np.float64))


def mean_on_file_scale(outcome: Outcome, mean: Floats) -> Floats:
    """Convert expected responses from the engines' scale, on which higher is better."""
    if outcome.sign > 0:
        return mean
    return 1 - mean if likelihood_of(outcome) is Likelihood.BINOMIAL else -mean


def mean_score(terms: Iterable[tuple[float, Outcome, Floats]]) -> Floats:
    """Return the expected score, from each term's weight, outcome and expected responses."""
    total = sum(weight * mean_on_file_scale(outcome, means) for weight, outcome, means in terms)
    return np.asarray(np.round(total, 12) + 0.0)  # so that scores which are equal on paper tie
