"""The effect of the period of enrolment: a step for each, or the Bayesian time machine.

The time machine is from Saville, Berry, Berry, Viele and Berry (2022), Clinical Trials 19,
490–501. Periods are counted back from the latest, whose effect is 0. A trial that has not had all
its periods has no data in the oldest, which then change nothing.
"""

import numpy as np

from ptw.arrays import Floats
from ptw.models.keys import TimeKeys, spread_keys
from ptw.models.terms.contract import (
    FEW_NODES,
    CellGrid,
    ModelSetting,
    ModelTerm,
    independent,
    indicators,
    with_spread,
)
from ptw.numerics.latent.prior import GaussianMixture


class PeriodEffects(ModelTerm):
    """Each earlier period has an independent effect."""

    def __init__(self, setting: ModelSetting, keys: TimeKeys) -> None:
        self._setting = setting
        self._keys = keys
        self._periods = setting.layout.periods

    def columns(self, cells: CellGrid) -> Floats:
        return indicators(cells.period, 1, self._periods)

    def prior(self) -> GaussianMixture:
        return independent(self._setting.family.effect, self._periods - 1)

    def formula(self) -> str:
        return "δ[period]"

    def words(self) -> str:
        if self._keys.every:
            ends = f"after every {self._keys.every:,} patients"
        elif self._keys.by == "looks":
            ends = "at each look"
        else:
            ends = "whenever an arm opens or closes"
        return (
            f"A period of enrolment ends {ends}, and δ is 0 in the latest. {self._prior_words()}."
        )

    def _prior_words(self) -> str:
        return f"In each earlier one it has the prior {self._setting.family.effect}"


class TimeMachine(PeriodEffects):
    """The periods' effects follow a random walk of the first or second order, back in time."""

    def __init__(self, setting: ModelSetting, keys: TimeKeys) -> None:
        super().__init__(setting, keys)
        self.uses_spread = keys.spread is None
        self._spread = spread_keys(setting.keys.spread if keys.spread is None else keys.spread)

    def prior(self) -> GaussianMixture:
        steps = self._periods - 1
        # A walk of the first order sums its steps once, and one of the second order twice.
        sums = np.linalg.matrix_power(np.tri(steps), self._keys.walk or 1)
        nodes = self._setting.spread_nodes(self._spread, self._periods, FEW_NODES)
        return with_spread(nodes, np.zeros(steps), np.zeros((steps, steps)), sums @ sums.T)

    def _prior_words(self) -> str:
        if self._keys.walk == 1:
            walk = "δ[t] ~ N(δ[t + 1], τ²)"
        else:
            walk = "the first step is N(0, τ²), and then δ[t] ~ N(2δ[t + 1] − δ[t + 2], τ²)"
        return f"Going back in time, {walk}. This {self._spread.words()}"
