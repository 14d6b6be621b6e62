"""The part that `model.arms` chooses: the term that says how the arms' effects are tied."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.models.keys import ModelKeys, spread_keys
from ptw.models.terms.contract import CellGrid, ModelSetting, ModelTerm, independent
from ptw.numerics.latent.prior import GaussianMixture
from ptw.parts.part import Part


class ArmModel(Part, ModelTerm):
    """This is the term of a shared model that gives each arm its effect.

    Only `name` and `columns` are required. By default each coefficient has the `effect` prior.
    The model adds the baseline, the covariates and the periods.
    """

    role = "model"
    table = "model"
    chooser = "arms"
    required = "columns"

    #: Whether it is a curve over the arms' `doses`, which the file must then give.
    needs_doses: ClassVar[bool] = False
    #: Whether no arm learns from another. Each may then have a baseline of its own instead.
    independent_arms: ClassVar[bool] = False

    Keys: ClassVar[Any] = ModelKeys

    def __init__(self, keys: Any, setting: ModelSetting) -> None:
        """Raise `BadKey` to refuse a setting. Be quick, since this checks every scenario."""
        self.keys = keys
        self.setting = setting
        self.arms = len(setting.arms)
        self.spread = spread_keys(keys.spread)
        if self.needs_doses and setting.arms.doses is None:
            raise BadKey(
                "arms", f"{self.name} needs doses; under [treatments], add doses = [0, 1, ...]"
            )
        #: (arms,), the control's first; empty if the file gives none.
        self.doses: Floats = np.array(setting.arms.doses or (), float)

    def prior(self) -> GaussianMixture:
        first = np.zeros(1, np.intp)
        levels = dict.fromkeys(self.setting.layout.covariates, first)
        count = np.shape(self.columns(CellGrid(first, first, first, levels)))[-1]
        return independent(self.setting.family.effect, count)

    def formula(self) -> str:
        return "β[arm]"

    def words(self) -> str:
        said = self.plain_words(*ModelKeys.known())
        if type(self).prior is ArmModel.prior:
            said += f" Each of its coefficients has the prior {self.setting.family.effect}."
        return said
