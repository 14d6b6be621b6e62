"""Fisher's exact test."""

from functools import partial

import numpy as np

from ptw.analyses.contract import Test
from ptw.analyses.keys import TestKeys
from ptw.arrays import Array, Floats
from ptw.numerics.statistics import distinct, fisher
from ptw.parts.cells import summed
from ptw.parts.data import Data
from ptw.parts.part import Ability


class Fisher(Test):
    """The exact test of a 2 × 2 table, given its margins.

    Two-sided, it sums the tables that are no more likely than the observed one. Stratified, it
    is the exact test of the treatment's total successes, given every stratum's margins.
    Group sequential bounds are for the z with its p-value.
    """

    name = "fisher"
    title = "Fisher's exact test"
    source = "Fisher (1935), Journal of the Royal Statistical Society 98, 39–82"
    needs = (Ability.SUCCESSES,)
    gives = {Ability.EVIDENCE, Ability.STRATA, Ability.BOUNDARY}
    Keys = TestKeys

    def p_values(self, data: Data) -> Floats:
        pairs = [(row.treatment, row.reference) for row in self.comparisons]
        signs = self.keys.signs()
        if self.keys.stratify:
            from ptw.numerics.conditional_tables import conditional_p

            n, successes = self._tables(data)
            side = signs[0] if len(signs) == 1 else 0
            return np.array(
                [conditional_p(n[k], successes[k], n[c], successes[c], side) for k, c in pairs]
            )
        n = data.counts.responses
        successes = data.counts.total
        alternative = {(1,): "greater", (-1,): "less"}.get(signs, "two-sided")
        test = partial(fisher, alternative=alternative)
        return np.array([distinct(test, n[k], successes[k], n[c], successes[c]) for k, c in pairs])

    def _tables(self, data: Data) -> tuple[Array, Array]:
        """Return the responses and the successes, each (arms, strata, size)."""
        if not self.keys.stratify:
            return data.counts.responses[:, None], data.counts.total[:, None]
        counts = data.cells.counts
        return counts.responses.sum(axis=1), counts.total.sum(axis=1)

    def evidence(self, data: Data) -> Floats:
        """Return minus the p-value; two-sided, half of it on the side of the difference seen."""
        p = self.p_values(data)
        if len(self.keys.signs()) == 1:
            return -p[None]
        responses, totals = self._tables(data)
        n, n_control = self.comparisons.pair(responses * 1.0)
        successes, control_successes = self.comparisons.pair(totals)
        excess = (successes * n_control - control_successes * n) / np.maximum(n + n_control, 1)
        ahead = summed(excess) >= 0
        return np.where([ahead, ~ahead], -p / 2, -1.0)

    def z(self, data: Data) -> Floats:
        """Return the z with the same p-value. One of 1 is taken as just under, to be finite."""
        from scipy.special import ndtri

        tails = -self.evidence(data)
        signs = np.array(self.keys.signs())[tails.argmin(axis=0)]
        return np.asarray(-signs * ndtri(tails.min(axis=0).clip(1e-300, 1 - 1e-9)))

    def critical_value(self, tail: float) -> float:
        return -tail * (1 + 1e-9)  # a p-value of exactly alpha may round above it

    def on_user_scale(self, critical_value: float) -> float:
        return -critical_value * len(self.keys.signs())

    def _strata_words(self) -> str:
        return (
            f"{super()._strata_words()} The p-value is that of the treatment's total successes, "
            "given the margins of every stratum's table."
        )
