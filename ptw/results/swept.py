"""The metrics of the same finished states under many truths, each at the cost of a few sums."""

from collections.abc import Sequence

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.ended import TrialResults
from ptw.numerics.summaries import Row, Summaries, below, ratio, squares, sums
from ptw.results.metrics import Metrics, false_claims
from ptw.scenario.model import Scenario


class Swept(Metrics):
    """For two arms, in scenarios that differ only in the truth. `chances` are (states, truths)."""

    def __init__(
        self, scenarios: Sequence[Scenario], ended: TrialResults, chances: Floats, into: Summaries
    ) -> None:
        super().__init__(scenarios[0], ended)
        self._scenarios, self._chances, self._into = scenarios, chances, into
        self._rows: list[tuple[Row, Array]] = []

    def add_up(self) -> None:
        self.summarize()
        self._into.add(self._rows, self._chances)

    def add(self, metric: str, values: Array, kind: str = "mean", treatment: str = "") -> None:
        self._rows.append(((metric, treatment, kind), values))

    def _against_truth(self) -> None:
        if len(self._scenarios) == 1:
            super()._against_truth()
            return
        means, chances = np.array([s.means for s in self._scenarios]).T, self._chances
        assigned, horizon, gaps = self._ended.assigned, self._scenario.trial.horizon, -means
        gaps += means.max(axis=0)
        later = ((horizon or 0) - self._enrolled) * self._selected
        rows = [np.ones(len(chances)), *assigned, *later, *(assigned > assigned[::-1])]
        whole, totals = np.split(sums(rows, chances), [1])
        self._whole = whole[0]
        patients, after, majority = totals.reshape(3, 2, -1)
        self._put("wrong_majority", (majority * (gaps > 0)).sum(axis=0), where=means[0] != means[1])
        self._put("regret", (patients * gaps).sum(axis=0))
        if horizon:
            self._put("regret_after", (after * gaps).sum(axis=0))
            self._put("regret_total", ((patients + after) * gaps).sum(axis=0))
        if found := self._found:
            false = np.array(false_claims(self._scenario, means))
            kinds, kind = np.unique(false, axis=-1, return_inverse=True)
            claims = np.array([found.better, found.worse])
            errors = [
                (claims & one[..., None]).any(axis=(0, 1)) for one in np.moveaxis(kinds, 2, 0)
            ]
            self._put("false_rejection", sums(errors, chances)[kind.ravel(), np.arange(kind.size)])
        if found and self._outcome.estimable:
            self._estimates_of(means)
            if self._scenario.test:
                self._limits_of(self._outcome.effects(means)[0])

    def _put(self, metric: str, total: Floats, name: str = "", where: Array | bool = True) -> None:
        self._into.put((metric, name, "mean"), self._whole * where, ratio(total, self._whole))

    def _estimates_of(self, means: Floats) -> None:
        counts, chances = self._ended.counts, self._chances
        rates = counts.means()
        weights, totals = np.split(sums([*~np.isnan(rates), *np.nan_to_num(rates)], chances), 2)
        for name, rate, truth, weight, total in zip(
            self._scenario.names, rates, means, weights, totals, strict=True
        ):
            error = self._outcome.sign * (ratio(total, weight) - truth)
            self._into.put(("bias", name, "mean"), weight, error)
            mean_square = ratio(squares(rate, truth.copy(), chances), weight)
            self._into.put(("rmse", name, "root"), weight, mean_square)
        self._add_each("no_response", counts.responses == 0)

    def _limits_of(self, effects: Floats) -> None:
        """Each state's limits are placed among the true effects, by bisection."""
        test, data, name = self._scenario.test, self._data, self._scenario.names[1]
        assert test is not None
        distinct, ranks = np.unique(effects, return_inverse=True)
        missed, bar, last = [], test.bar(test.keys.tail()), len(distinct) - 1
        for side, (ordered, rank) in enumerate([(distinct, ranks), (distinct[::-1], last - ranks)]):
            passed = np.zeros(data.size, np.int64)
            for bit in reversed(range(len(distinct).bit_length())):
                tried = ordered.take(passed + (2**bit - 1), mode="clip")
                beyond = test.beyond(data, tried[None])
                if beyond is None:
                    return
                passed += (beyond[side, 0] > bar) * 2**bit
            missed.append(below(passed, rank, self._chances))
        for metric, total in zip(
            ("lower_error", "upper_error"), missed[:: self._outcome.effect_sign], strict=True
        ):
            self._put(metric, total, name)
        assert beyond is not None
        defined = sums(~np.isnan(beyond[0]), self._chances)[0]
        # Above a level of one half the limits cross, and every effect is beyond one of them.
        self._put("coverage", np.maximum(defined - sum(missed), 0), name)
