"""The log-rank test."""

import numpy as np

from ptw.analyses.contract import Test
from ptw.analyses.keys import MarginKeys
from ptw.arrays import Floats
from ptw.parts.data import Data
from ptw.parts.part import Ability


class LogRank(Test):
    """Each treatment's events against those expected, from it and the control alone.

    A margin is a log hazard ratio, and the score is then taken at that ratio. The estimate and
    limits of the hazard ratio are those of Cox's model, stratified if the test is. With adjusted
    controls, its z is Wald's, from one Cox model of all the arms and periods.
    """

    name = "log-rank"
    title = "A log-rank test"
    source = "Mantel (1966), Cancer Chemotherapy Reports 50, 163–170; Cox (1972), Journal of the Royal Statistical Society B 34, 187–220"  # noqa: E501
    needs = (Ability.CENSORED,)
    gives = Test.gives | {Ability.STRATIFIED_LIMITS, Ability.ADJUSTS}
    Keys = MarginKeys

    def statistic(self, data: Data) -> Floats:
        time_sign = self.outcome.time_sign
        found = data.compared(-time_sign * self.margin)
        variance = np.where(found.variance > 0, found.variance, np.nan)
        return np.asarray(time_sign * found.score / np.sqrt(variance))

    def information(self, data: Data) -> Floats:
        return data.compared(-self.outcome.time_sign * self.margin).variance

    def standard_error(self, data: Data) -> Floats:
        information = self.information(data)
        return np.asarray(1 / np.sqrt(np.where(information > 0, information, np.nan)))

    def beyond(self, data: Data, effects: Floats) -> Floats:
        found = data.cox()
        z = (-self.outcome.time_sign * found.log_ratio - effects) / found.error
        return np.array([z, -z])

    def shared(self, data: Data) -> tuple[Floats, Floats | float]:
        n, n_control = self.comparisons.pair(data.cells.patients.sum(axis=(1, 2)))
        return n / np.maximum(n + n_control, 1), np.inf

    def words(self) -> str:
        if self.keys.controls != "adjusted" or not self.setting.arms_come_and_go:
            return super().words()
        return f"{super().words()} To adjust the controls, its z is Wald's, from Cox's model."
