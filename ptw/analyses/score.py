"""The score test of two proportions."""

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Floats
from ptw.parts.data import Data
from ptw.parts.part import Ability


class Score(Test):
    """The difference in proportions, over its standard error at the pair's pooled proportion.

    Its square is Pearson's chi-square, with no correction for continuity. Stratified, it is
    the Cochran–Mantel–Haenszel test.
    """

    name = "score"
    title = "A score test"
    source = "Rao (1948), Proceedings of the Cambridge Philosophical Society 44, 50–57"
    needs = (Ability.SUCCESSES,)
    gives = Test.gives | {Ability.ADJUSTS}

    def statistic(self, data: Data) -> Floats:
        n, won = data.counts.responses * 1.0, data.counts.total * 1.0
        both, wins = n[1:] + n[0], won[1:] + won[0]
        variance = n[1:] * n[0] * wins * (both - wins) / np.maximum(both, 1)
        gap = won[1:] * n[0] - won[0] * n[1:]
        return np.asarray(gap / np.sqrt(np.where(variance > 0, variance, np.nan)))

    def score(self, data: Data) -> tuple[Floats, Floats]:
        n, won = data.counts.responses * 1.0, data.counts.total * 1.0
        both, wins = np.maximum(n[1:] + n[0], 1), won[1:] + won[0]
        variance = n[1:] * n[0] * wins * (both - wins) / (both**2 * np.maximum(both - 1, 1))
        return won[1:] - n[1:] * wins / both, variance
