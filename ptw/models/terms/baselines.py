"""The baseline of the linear predictor: one for all, one for each interval, or one for each arm."""

import numpy as np

from ptw.arrays import Floats
from ptw.models.terms.contract import CellGrid, ModelSetting, ModelTerm, independent, indicators
from ptw.numerics.latent.prior import GaussianMixture
from ptw.parts.arms import joined


class Baseline(ModelTerm):
    """The arms share a baseline, which for a piecewise hazard differs by interval."""

    def __init__(self, setting: ModelSetting) -> None:
        self._setting = setting

    def columns(self, cells: CellGrid) -> Floats:
        return indicators(cells.interval, 0, self._setting.intervals)

    def prior(self) -> GaussianMixture:
        return independent(self._setting.family.baseline, self._setting.intervals)

    def formula(self) -> str:
        return "α[interval]" if self._setting.keys.intervals else "α"

    def words(self) -> str:
        prior = self._setting.family.baseline
        changes = self._setting.keys.intervals
        if not changes:
            return f"The baseline α has the prior {prior}."
        times = joined(f"{time:g}" for time in changes)
        return f"The baseline α changes at {times} after entry, and each α has the prior {prior}."


class ArmBaselines(ModelTerm):
    """Each arm has an independent baseline. The control's prior may be a robust mixture."""

    def __init__(self, setting: ModelSetting) -> None:
        self._arms = len(setting.arms)
        self._baseline = setting.family.baseline
        history = setting.keys.history
        self._mixture = history.mixture if history else None

    def columns(self, cells: CellGrid) -> Floats:
        return indicators(cells.arm, 0, self._arms)

    def prior(self) -> GaussianMixture:
        alike = independent(self._baseline, self._arms)
        if self._mixture is None:
            return alike
        means = alike.means.repeat(len(self._mixture), axis=0)
        covariances = alike.covariances.repeat(len(self._mixture), axis=0)
        means[:, 0] = [component.mean for component in self._mixture]
        covariances[:, 0, 0] = [component.sd**2 for component in self._mixture]
        weights = [component.weight for component in self._mixture]
        return GaussianMixture(np.log(weights), means, covariances)

    def formula(self) -> str:
        return "α[arm]"

    def words(self) -> str:
        if self._mixture is None:
            return f"Each arm's α has the prior {self._baseline}, independently."
        mixture = " + ".join(
            f"{one.weight:g} × N({one.mean:g}, {one.sd:g}²)" for one in self._mixture
        )
        return (
            f"The control's α has the prior {mixture}, from earlier trials. Each treatment's has "
            f"the prior {self._baseline}, independently."
        )
