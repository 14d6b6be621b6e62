"""The score test of two proportions."""

import math

import numpy as np

from ptw.analyses.contract import Test
from ptw.analyses.keys import MarginKeys
from ptw.arrays import Floats
from ptw.numerics.restricted_rates import at_difference, at_odds_ratio, at_risk_ratio
from ptw.numerics.scales import Scale
from ptw.parts.data import Data
from ptw.parts.part import Ability


class Score(Test):
    """The difference in proportions, over its standard error at the pair's pooled proportion.

    Its square is Pearson's chi-square, with no correction for continuity. Stratified, it is
    the Cochran–Mantel–Haenszel test. With a margin it is Farrington and Manning's test: the
    standard error is at the likeliest proportions that differ by the margin. Strata then keep
    their Mantel–Haenszel weights, with Miettinen and Nurminen's variance. The margin may be a risk
    ratio or an odds ratio; for the last, each stratum adds its successes less those expected.
    """

    name = "score"
    title = "A score test"
    source = "Rao (1948), Proceedings of the Cambridge Philosophical Society 44, 50–57; Farrington and Manning (1990), Statistics in Medicine 9, 1447–1454"  # noqa: E501
    needs = (Ability.SUCCESSES,)
    gives = Test.gives | {Ability.ADJUSTS}
    error_follows_margin = True
    Keys = MarginKeys

    def _check_ratio_margin(self) -> None:
        """Refuse nothing, since it has a form for each scale."""

    def _at_margin(self, data: Data) -> tuple[Floats, Floats, Floats]:
        """Return the difference less the margin, and the treatment's and the control's variance."""
        responses = np.where(data.counts.responses > 0, data.counts.responses, np.nan)
        n, n_control = self.comparisons.pair(responses)
        rate, control_rate = self.comparisons.pair(data.counts.total / responses)
        scale = self.null_margin.scale
        if scale is Scale.OUTCOME:
            one, control = at_difference(rate, control_rate, n_control / n, self.margin)
            excess = rate - control_rate - self.margin
            return excess, one * (1 - one) / n, control * (1 - control) / n_control
        if scale is Scale.PREDICTOR:
            one, control = at_odds_ratio(rate, control_rate, n_control / n, math.exp(self.margin))
            informations = np.broadcast_arrays(
                n * one * (1 - one), n_control * control * (1 - control)
            )
            variances = 1 / np.where(np.array(informations) > 0, informations, np.nan)
            return n * (rate - one) * (variances[0] + variances[1]), variances[0], variances[1]
        sign = 1 if scale is Scale.LOG_SUCCESS else -1
        if sign < 0:  # the ratio is of the chances of failure
            rate, control_rate = 1 - rate, 1 - control_rate
        ratio = math.exp(sign * self.margin)
        one, control = at_risk_ratio(rate, control_rate, n_control / n, ratio)
        excess = sign * (rate - ratio * control_rate)
        return excess, one * (1 - one) / n, ratio**2 * control * (1 - control) / n_control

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

    def standard_error(self, data: Data) -> Floats | None:
        if self.null_margin.scale is not Scale.OUTCOME:
            return None
        _, one, control = self._at_margin(data)
        return np.asarray(np.sqrt(one + control))

    def score(self, data: Data) -> tuple[Floats, Floats]:
        n, n_control = self.comparisons.pair(data.counts.responses * 1.0)
        both = np.maximum(n + n_control, 1)
        if self.margin:
            excess, one, control = self._at_margin(data)
            is_odds_ratio = self.null_margin.scale is Scale.PREDICTOR
            weight = 1 / (one + control) if is_odds_ratio else n * n_control / both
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
