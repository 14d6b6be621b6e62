"""The t test."""

from typing import Literal

import numpy as np
from pydantic import Field

from ptw.analyses.contract import Test
from ptw.analyses.keys import MarginKeys
from ptw.analyses.wald import Wald
from ptw.arrays import Floats
from ptw.numerics.student import t_as_z
from ptw.parts.data import Data


class T(Wald):
    """The difference in means, less the margin, against Student's distribution.

    It is Welch's test, unless the variance is pooled; then it is pooled over all the arms. A
    `critical` value is for t itself. Group sequential bounds are for the z with t's p-value.
    """

    name = "t"
    title = "A t test"
    source = "Student (1908), Biometrika 6, 1–25; Welch (1947), Biometrika 34, 28–35"

    class Keys(MarginKeys):
        variance: Literal["separate", "pooled"] = Field(
            "separate", description="Each arm's own, as in Welch's test, or \"pooled\""
        )

    def _check_ratio_margin(self) -> None:
        Test._check_ratio_margin(self)

    def _spreads(self, data: Data) -> Floats:
        """Return (arms, size): each arm's sample variance."""
        counts = data.counts
        if self.keys.variance == "pooled":
            return np.where(counts.responses > 0, counts.pooled_variance(), np.nan)
        return counts.squared_deviations() / np.where(
            counts.responses > 1, counts.responses - 1, np.nan
        )

    def variances(self, data: Data) -> Floats:
        return np.asarray(self._spreads(data) / np.maximum(data.counts.responses, 1))

    def varies_alike(self) -> bool:
        return self.keys.variance == "pooled" or super().varies_alike()

    def _freedom(self, data: Data) -> Floats:
        """Return the degrees of freedom: (treatments, size), or (1, size) for all."""
        if self.keys.variance == "pooled":
            return data.counts.degrees_of_freedom()[None] * 1.0
        variances = self.variances(data)
        parts = variances**2 / np.maximum(data.counts.responses - 1, 1)
        variance = np.add(*self.comparisons.pair(variances))
        return np.asarray(variance**2 / np.maximum(np.add(*self.comparisons.pair(parts)), 1e-300))

    def as_z(self, statistic: Floats, data: Data) -> Floats:
        from scipy.special import ndtri, stdtr

        tail = stdtr(self._freedom(data), -np.abs(statistic))
        return np.asarray(np.copysign(ndtri(tail), statistic))

    def z(self, data: Data) -> Floats:
        return self.as_z(self.combined(data), data)

    def evidence(self, data: Data) -> Floats:
        """Take z from a series, since a prediction asks for it in hundreds of draws a trial."""
        if self.keys.critical or self.keys.exact:
            return super().evidence(data)
        z = t_as_z(self.combined(data), self._freedom(data))
        return np.array([sign * z for sign in self.keys.signs()])

    def beyond(self, data: Data, effects: Floats) -> Floats:
        t = super().beyond(data, effects)[0]
        t = t if self.keys.critical else self.as_z(t, data)
        return np.array([t, -t])

    def shared(self, data: Data) -> tuple[Floats, Floats | float]:
        """Under Welch's test, Dunnett's method takes the fewest degrees of freedom of any pair."""
        return super().shared(data)[0], np.fmax(np.fmin.reduce(self._freedom(data)), 1)

    def words(self) -> str:
        pooled = self.keys.variance == "pooled"
        how = "pooled over all the arms" if pooled else "each arm's own, as in Welch's test"
        return f"{super().words()} The variance is {how}."
