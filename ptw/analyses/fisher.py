"""Fisher's exact test."""

from functools import partial

import numpy as np

from ptw.analyses.contract import Test, TestKeys
from ptw.arrays import Floats
from ptw.numerics.statistics import distinct, fisher
from ptw.parts.data import Data
from ptw.parts.part import Ability


class Fisher(Test):
    """The exact test of a 2 × 2 table, given its margins.

    Two-sided, it sums the tables that are no more likely than the observed one.
    """

    name = "fisher"
    title = "Fisher's exact test"
    source = "Fisher (1935), Journal of the Royal Statistical Society 98, 39–82"
    needs = (Ability.SUCCESSES,)
    gives = {Ability.EVIDENCE}
    Keys = TestKeys

    def p_values(self, data: Data) -> Floats:
        n = data.counts.responses
        successes = data.counts.total
        side = {(1,): "greater", (-1,): "less"}.get(self.keys.signs(), "two-sided")
        test = partial(fisher, alternative=side)
        pairs = ((row.treatment, row.reference) for row in self.comparisons)
        return np.array([distinct(test, n[k], successes[k], n[c], successes[c]) for k, c in pairs])

    def evidence(self, data: Data) -> Floats:
        """Return minus the p-value; two-sided, half of it on the side of the difference seen."""
        p = self.p_values(data)
        if len(self.keys.signs()) == 1:
            return -p[None]
        n, n_control = self.comparisons.pair(data.counts.responses * 1.0)
        successes, control_successes = self.comparisons.pair(data.counts.total)
        ahead = successes * n_control >= control_successes * n
        return np.where([ahead, ~ahead], -p / 2, -1.0)

    def critical_value(self, tail: float) -> float:
        return -tail * (1 + 1e-9)  # a p-value of exactly alpha may round above it

    def on_user_scale(self, critical_value: float) -> float:
        return -critical_value * len(self.keys.signs())
