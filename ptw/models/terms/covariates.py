"""The effect of a covariate, which is the same on every arm."""

from ptw.arrays import Floats
from ptw.models.terms.contract import CellGrid, ModelSetting, ModelTerm, independent, indicators
from ptw.numerics.latent.prior import GaussianMixture


class CovariateEffects(ModelTerm):
    """Each level but the first has an independent effect."""

    def __init__(self, setting: ModelSetting, name: str) -> None:
        self._place = setting.place_of(name)
        self._covariate = setting.covariates[self._place]
        self._effect = setting.family.effect

    def columns(self, cells: CellGrid) -> Floats:
        return indicators(cells.levels[self._place], 1, len(self._covariate.levels))

    def prior(self) -> GaussianMixture:
        return independent(self._effect, len(self._covariate.levels) - 1)

    def formula(self) -> str:
        return f"γ[{self._covariate.name}]"

    def words(self) -> str:
        name, levels, _ = self._covariate
        return (
            f"For {name}, γ is 0 at the level {levels[0]}, and has the prior {self._effect} at "
            "each other level."
        )
