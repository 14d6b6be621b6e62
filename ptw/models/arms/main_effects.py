"""The term of a shared model for a trial with several domains."""

from itertools import combinations, product
from typing import Any

import numpy as np

from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.models.arms.contract import ArmModel
from ptw.models.terms.contract import FEW_NODES, CellGrid, ModelSetting, independent, with_spread
from ptw.numerics.latent.prior import GaussianMixture
from ptw.parts.arms import joined


class MainEffects(ArmModel):
    """A regimen's effect is the sum of its levels' main effects, and of any interactions.

    Each domain's first level is the reference. So a main effect is that of the level where every
    other domain is at its control, and an interaction belongs to two levels that are not controls.
    """

    name = "main effects"

    def __init__(self, keys: Any, setting: ModelSetting) -> None:
        super().__init__(keys, setting)
        if keys.history:
            raise BadKey(
                "history", "would pass through the control to every regimen; remove it, or domains"
            )
        self.uses_spread = bool(keys.interactions)
        treatments = [domain.members[1:] for domain in setting.arms.domains]
        main_effects = [level for levels in treatments for level in levels]
        pairs = combinations(treatments, 2) if keys.interactions else ()
        interactions = [one & other for pair in pairs for one, other in product(*pair)]
        self._main_effects = len(main_effects)
        #: (regimens, coefficients)
        self._columns = np.array(main_effects + interactions, float).T

    def columns(self, cells: CellGrid) -> Floats:
        return np.asarray(self._columns[cells.arm])

    def prior(self) -> GaussianMixture:
        effect = self.setting.family.effect
        if not self.keys.interactions:
            return independent(effect, self._main_effects)
        is_main = np.arange(self._columns.shape[1]) < self._main_effects
        # An interaction contrasts four groups, so it has twice the variance of a difference.
        sizes = sorted(len(domain.levels) for domain in self.setting.arms.domains)
        return with_spread(
            self.setting.spread_nodes(self.spread, 2 * sizes[-1] * sizes[-2], FEW_NODES),
            np.where(is_main, effect.mean, 0.0),
            np.diag(np.where(is_main, effect.sd**2, 0.0)),
            np.diag(np.where(is_main, 0.0, 1.0)),
        )

    def formula(self) -> str:
        terms = [f"β[{domain.name}]" for domain in self.setting.arms.domains]
        if self.keys.interactions:
            terms.append("Σ ι[pair of levels]")
        return " + ".join(terms)

    def words(self) -> str:
        controls = joined(domain.treatments[0] for domain in self.setting.arms.domains)
        said = (
            f"The β of {controls} is 0, and each other level's has the prior "
            f"{self.setting.family.effect}, independently."
        )
        if not self.keys.interactions:
            return f"{said} The levels do not interact."
        return (
            f"{said} Any two such levels of different domains have an interaction ι, which is "
            f"drawn from N(0, τ²), and {self.spread.words()}."
        )
