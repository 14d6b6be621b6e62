"""The metrics of the same finished states under many truths, each at the cost of a few sums."""

from collections.abc import Sequence

import numpy as np

from ptw.analyses.contract import Judgement, Test
from ptw.arrays import Array, Floats
from ptw.engines.trial_results import TrialResults
from ptw.numerics.summaries import Row, Summaries, below, ratio, squares, sums
from ptw.outcomes.margin import effects_on
from ptw.results.metrics import Metrics
from ptw.results.truth import TrueNulls, true_nulls
from ptw.scenario.scenario import Scenario


class SweptMetrics(Metrics):
    """This class sums the metrics of two-arm scenarios that differ only in the truth.

    `chances` are (states, truths), and every `means` below is (arms, truths).
    """

    def __init__(
        self, scenarios: Sequence[Scenario], results: TrialResults, chances: Floats, into: Summaries
    ) -> None:
        super().__init__(scenarios[0], results)
        self._scenarios = scenarios
        self._chances = chances
        self._into = into
        self._rows: list[tuple[Row, Array]] = []

    def add_up(self) -> None:
        self.summarize()
        self._into.add(self._rows, self._chances)

    def add(self, metric: str, values: Array, kind: str = "mean", treatment: str = "") -> None:
        self._rows.append(((metric, treatment, kind), values))

    def _add_against_truth(self) -> None:
        if len(self._scenarios) == 1:
            super()._add_against_truth()
            return
        means = np.array([scenario.means for scenario in self._scenarios]).T
        self._put_regrets(means)
        if self._claims is None:
            return
        self._put_false_rejection(means, self._claims)
        if self._outcome.estimable:
            self._put_estimates(means)
            if test := self._scenario.test:
                self._put_limits(test, effects_on(test.limits_scale, self._outcome, means)[0])

    def _put(self, metric: str, total: Floats, name: str = "", where: Array | bool = True) -> None:
        """Record a metric from its sum under each truth, for the truths `where` it applies."""
        weight = np.where(where, self._total_chance, 0.0)
        self._into.put((metric, name, "mean"), weight, ratio(total, self._total_chance))

    def _put_regrets(self, means: Floats) -> None:
        assigned = self._results.assigned
        horizon = self._scenario.trial.horizon
        gaps = means.max(axis=0) - means
        treated_later = ((horizon or 0) - self._enrolled) * self.selected
        has_majority = assigned > assigned[::-1]
        rows = [np.ones(len(self._chances)), *assigned, *treated_later, *has_majority]
        totals = sums(rows, self._chances)
        self._total_chance = totals[0]
        during, after, majority = totals[1:].reshape(3, 2, -1)
        self._put("wrong_majority", (majority * (gaps > 0)).sum(axis=0), where=means[0] != means[1])
        self._put("regret", (during * gaps).sum(axis=0))
        if horizon:
            self._put("regret_after", (after * gaps).sum(axis=0))
            self._put("regret_total", ((during + after) * gaps).sum(axis=0))

    def _put_false_rejection(self, means: Floats, claims: Judgement) -> None:
        """Sum the errors once for each distinct set of true null hypotheses."""
        nulls = np.array(true_nulls(self._scenario, means))
        distinct, which = np.unique(nulls, axis=-1, return_inverse=True)
        errors = [
            TrueNulls(*one[..., None]).rejected_by(claims) for one in np.moveaxis(distinct, -1, 0)
        ]
        totals = sums(errors, self._chances)
        self._put("false_rejection", totals[which.ravel(), np.arange(which.size)])

    def _put_estimates(self, means: Floats) -> None:
        counts = self._results.counts
        rates = counts.means()
        weights, totals = np.split(
            sums([*~np.isnan(rates), *np.nan_to_num(rates)], self._chances), 2
        )
        for name, rate, truth, weight, total in zip(
            self._scenario.names, rates, means, weights, totals, strict=True
        ):
            error = self._outcome.sign * (ratio(total, weight) - truth)
            self._into.put(("bias", name, "mean"), weight, error)
            mean_square = ratio(squares(rate, truth.copy(), self._chances), weight)
            self._into.put(("rmse", name, "root"), weight, mean_square)
        self._add_by_arm("no_response", counts.responses == 0)

    def _put_limits(self, test: Test, effects: Floats) -> None:
        """Place each state's confidence limits among the true effects, by bisection."""
        (name,) = self._scenario.comparisons.names
        rising, ranks = np.unique(effects, return_inverse=True)
        critical_value = test.critical_value(test.keys.tail())
        sides = [(rising, ranks), (rising[::-1], len(rising) - 1 - ranks)]
        missed = []
        for side, (ordered, rank) in enumerate(sides):
            # For each state, the number of these effects that are beyond its limit.
            excluded = np.zeros(self._data.size, np.int64)
            for power in reversed(range(len(ordered).bit_length())):
                step = 2**power
                tried = ordered.take(excluded + step - 1, mode="clip")
                beyond = test.beyond(self._data, tried[None])
                if beyond is None:
                    return
                excluded += step * (beyond[side, 0] > critical_value)
            missed.append(below(excluded, rank, self._chances))
        lower_error, upper_error = missed[:: self._outcome.effect_sign]
        self._put("lower_error", lower_error, name)
        self._put("upper_error", upper_error, name)
        assert beyond is not None
        defined = sums(~np.isnan(beyond[0]), self._chances)[0]
        # Above a level of one half the limits cross, and every effect is beyond one of them.
        self._put("coverage", np.maximum(defined - sum(missed), 0), name)
