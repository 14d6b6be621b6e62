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
        n, won = data.counts.responses, data.counts.total
        side = {(1,): "greater", (-1,): "less"}.get(self.keys.signs(), "two-sided")
        return np.array([
            distinct(partial(fisher, alternative=side), n[k], won[k], n[0], won[0])
            for k in range(1, len(n))
        ])  # fmt: skip

    def evidence(self, data: Data) -> Floats:
        """Minus the p-value; two-sided, half of it on the side of the observed difference."""
        p, n, won = self.p_values(data), data.counts.responses, data.counts.total
        if len(self.keys.signs()) == 1:
            return -p[None]
        ahead = won[1:] * (n[0] * 1.0) >= won[0] * (n[1:] * 1.0)
        return np.where([ahead, ~ahead], -p / 2, -1.0)

    def bar(self, tail: float) -> float:
        return -tail * (1 + 1e-9)  # a p-value of exactly alpha may round above it

    def critical(self, bar: float) -> float:
        return -bar * len(self.keys.signs())
