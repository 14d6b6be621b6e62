"""The Wald test."""

from typing import Any

import numpy as np
from pydantic import Field

from ptw.analyses.contract import Test
from ptw.analyses.keys import MarginKeys
from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.keys import Flag
from ptw.numerics.scales import Scale, on_scale, slope_of_scale
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.setting import Setting


class Wald(Test):
    """The difference in means, less the margin, over its unpooled standard error.

    It takes the normal distribution even where the variances are estimated, so it is liberal in
    small trials. It is undefined if an arm has too few responses, or neither arm varies. With an
    odds ratio or a risk ratio for a margin, it tests the log of that ratio, and is undefined where
    the log is infinite.
    """

    name = "wald"
    title = "An unpooled Wald test"
    source = "Wald (1943), Transactions of the American Mathematical Society 54, 426–482"
    gives = Test.gives | {Ability.ADJUSTS}

    class Keys(MarginKeys):
        known_sd: Flag = Field(False, description="Use the true SDs, as planning formulas do")

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self._sds = self.outcome.sds if getattr(keys, "known_sd", False) else None
        if self._sds is None and getattr(keys, "known_sd", False):
            raise BadKey("known_sd", "needs the true SDs, which this scenario lacks; remove it")
        if self._sds and self.pools_treatments and len(set(self._sds[1:])) > 1:
            raise BadKey("known_sd", "the pooled treatments have no one true SD here; remove it")
        self.reads_truth = self._sds is not None
        if self._sds is None:
            self.outcome.check_spread("test")

    def _check_ratio_margin(self) -> None:
        if Ability.SUCCESSES not in self.outcome.gives:
            super()._check_ratio_margin()
        if self.keys.stratify:
            raise BadKey(
                "margin",
                f"a stratum with no events would have no log ratio to test against "
                f'{self.null_margin.words}; use test = "score"',
            )

    def variances(self, data: Data) -> Floats:
        """Return (arms, size): the variance of each arm's mean."""
        if self._sds is None:
            return self.outcome.variances(data.counts)
        return np.asarray(np.square(self._sds)[:, None] / np.maximum(data.counts.responses, 1))

    def _estimates(self, data: Data, scale: Scale) -> tuple[Floats, Floats]:
        """Return each arm's estimate on a scale, and its variance by the delta method."""
        means, variances = data.once(self.name, lambda: (data.counts.means(), self.variances(data)))
        if scale is Scale.OUTCOME:
            return means, variances
        return on_scale(means, scale), variances * slope_of_scale(means, scale) ** 2

    def _standardized(
        self, data: Data, effects: Floats | float, scale: Scale = Scale.OUTCOME
    ) -> Floats:
        means, variances = self._estimates(data, scale)
        difference = np.subtract(*self.comparisons.pair(means))
        variance = np.add(*self.comparisons.pair(variances))
        z: Floats = (difference - effects) / np.sqrt(np.where(variance > 0, variance, np.nan))
        return z

    def statistic(self, data: Data) -> Floats:
        return self._standardized(data, self.margin, self.null_margin.scale)

    def standard_error(self, data: Data) -> Floats:
        variances = self._estimates(data, self.null_margin.scale)[1]
        return np.asarray(np.sqrt(np.add(*self.comparisons.pair(variances))))

    def score(self, data: Data) -> tuple[Floats, Floats]:
        """The differences are weighted as Cochran, Mantel and Haenszel's are."""
        weights = self.information(data)
        difference = np.subtract(*self.comparisons.pair(data.counts.means()))
        variance = np.add(*self.comparisons.pair(self.variances(data)))
        return weights * (difference - self.margin), weights**2 * variance

    def varies_alike(self) -> bool:
        return Ability.SUCCESSES in self.outcome.gives and not self.margin

    def beyond(self, data: Data, effects: Floats) -> Floats:
        z = self._standardized(data, effects)
        return np.array([z, -z])

    def shared(self, data: Data) -> tuple[Floats, Floats | float]:
        treatment, control = self.comparisons.pair(self._estimates(data, self.null_margin.scale)[1])
        return control / np.maximum(treatment + control, 1e-300), np.inf

    def words(self) -> str:
        words = super().words()
        return words if self._sds is None else f"{words} It uses the true SDs."
