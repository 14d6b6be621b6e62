"""The score test of two proportions."""

import numpy as np

from ptw.analyses.contract import Test
from ptw.analyses.keys import MarginKeys
from ptw.arrays import Floats
from ptw.parts.data import Data
from ptw.parts.part import Ability


class Score(Test):
    """The difference in proportions, over its standard error at the pair's pooled proportion.

    Its square is Pearson's chi-square, with no correction for continuity. Stratified, it is
    the Cochran–Mantel–Haenszel test. With a margin it is Farrington and Manning's test: the
    standard error is at the likeliest proportions that differ by the margin. Strata then keep
    their Mantel–Haenszel weights, with Miettinen and Nurminen's variance.
    """

    name = "score"
    title = "A score test"
    source = "Rao (1948), Proceedings of the Cambridge Philosophical Society 44, 50–57; Farrington and Manning (1990), Statistics in Medicine 9, 1447–1454"  # noqa: E501
    needs = (Ability.SUCCESSES,)
    gives = Test.gives | {Ability.ADJUSTS}
    Keys = MarginKeys

    def _at_margin(self, data: Data) -> tuple[Floats, Floats, Floats]:
        """Return the difference less the margin, and the treatment's and the control's variance."""
        responses = np.where(data.counts.responses > 0, data.counts.responses, np.nan)
        n, n_control = self.comparisons.pair(responses)
        rate, control_rate = self.comparisons.pair(data.counts.total / responses)
        one, control = restricted_rates(rate, control_rate, n_control / n, self.margin)
        excess = rate - control_rate - self.margin
        return excess, one * (1 - one) / n, control * (1 - control) / n_control

    def statistic(self, data: Data) -> Floats:
        if self.margin:
            excess, one, control = self._at_margin(data)
            return np.asarray(excess / np.sqrt(np.where(one + control > 0, one + control, np.nan)))
        n, n_control = self.comparisons.pair(data.counts.responses * 1.0)
        successes, control_successes = self.comparisons.pair(data.counts.total * 1.0)
        both = n + n_control
        pooled = successes + control_successes
        variance = n * n_control * pooled * (both - pooled) / np.maximum(both, 1)
        gap = successes * n_control - control_successes * n
        return np.asarray(gap / np.sqrt(np.where(variance > 0, variance, np.nan)))

    def score(self, data: Data) -> tuple[Floats, Floats]:
        n, n_control = self.comparisons.pair(data.counts.responses * 1.0)
        both = np.maximum(n + n_control, 1)
        if self.margin:
            excess, one, control = self._at_margin(data)
            weight = n * n_control / both
            return weight * excess, weight**2 * (one + control) * both / np.maximum(both - 1, 1)
        successes, control_successes = self.comparisons.pair(data.counts.total * 1.0)
        pooled = successes + control_successes
        variance = n * n_control * pooled * (both - pooled) / (both**2 * np.maximum(both - 1, 1))
        return successes - n * pooled / both, variance

    def varies_alike(self) -> bool:
        return not self.margin

    def shared(self, data: Data) -> tuple[Floats, Floats | float]:
        if not self.margin:
            return super().shared(data)
        _, one, control = self._at_margin(data)
        return control / np.maximum(one + control, 1e-300), np.inf


def restricted_rates(
    one: Floats, control: Floats, ratio: Floats, difference: float
) -> tuple[Floats, Floats]:
    """Return the likeliest two proportions with that difference, given the observed ones.

    `ratio` is the control's size over the treatment's. The likelihood equation is a cubic, and
    its middle root is the one that is a proportion.
    """
    scale = 1 + ratio
    square = -(scale + one + ratio * control + difference * (ratio + 2)) / scale
    linear = (difference**2 + difference * (2 * one + scale) + one + ratio * control) / scale
    constant = -one * difference * (1 + difference) / scale
    radius = np.sqrt(np.maximum(square**2 / 9 - linear / 3, 1e-30))
    cosine = (square**3 / 27 - square * linear / 6 + constant / 2) / radius**3
    root = 2 * radius * np.cos((np.pi + np.arccos(cosine.clip(-1, 1))) / 3) - square / 3
    root = root.clip(max(difference, 0), min(1 + difference, 1))
    return root, (root - difference).clip(0, 1)
