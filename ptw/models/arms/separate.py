"""Arms whose effects are not tied."""

from ptw.arrays import Floats
from ptw.models.arms.contract import ArmModel
from ptw.models.terms.contract import CellGrid, indicators


class Separate(ArmModel):
    """Each treatment has an effect of its own, and borrows nothing from the others.

    The arms share only the terms for covariates and time. With no control, or with historical
    controls, each arm has a baseline of its own in place of an effect. This model is meant where
    `arms` is left out.
    """

    name = "separate"
    source = "Gelman, Jakulin, Pittau and Su (2008), Annals of Applied Statistics 2, 1360–1383"
    independent_arms = True

    def columns(self, cells: CellGrid) -> Floats:
        return indicators(cells.arm, self.setting.arms.first, self.arms)

    def words(self) -> str:
        prior = self.setting.family.effect
        if not self.setting.arms.first:
            return f"Each arm's β has the prior {prior}, independently."
        return f"The control's β is 0, and each treatment's has the prior {prior}, independently."
