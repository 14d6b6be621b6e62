"""Arms that borrow from each other, as the baskets of a basket trial do."""

import numpy as np

from ptw.arrays import Floats
from ptw.models.arms.contract import ArmModel
from ptw.models.families.contract import NormalPrior
from ptw.models.terms.contract import CellGrid, indicators, with_spread
from ptw.numerics.latent.prior import GaussianMixture


class Exchangeable(ArmModel):
    """The treatments' effects are drawn from one normal distribution, so each borrows from all.

    Its SD has the prior `spread`, and its mean has the `effect` prior. With no control, the arms'
    own linear predictors are exchangeable, and their mean has the `baseline` prior.
    """

    name = "exchangeable"
    source = "Berry, Broglio, Groshen and Berry (2013), Clinical Trials 10, 720–734"
    uses_spread = True

    def columns(self, cells: CellGrid) -> Floats:
        return indicators(cells.arm, self.setting.arms.first, self.arms)

    def prior(self) -> GaussianMixture:
        setting = self.setting
        count = self.arms - setting.arms.first
        # With no control, the model's baseline is the arms' mean.
        mean = setting.family.effect if setting.arms.first else NormalPrior(0.0, 0.0)
        return with_spread(
            setting.spread_nodes(self.spread, self.arms),
            np.full(count, mean.mean),
            np.full((count, count), mean.sd**2),
            np.eye(count),
        )

    def words(self) -> str:
        if not self.setting.arms.first:
            return f"Each arm's β is drawn from N(0, τ²), and {self.spread.words()}."
        return (
            "The control's β is 0, and each treatment's is drawn from N(μ, τ²). Their mean μ has "
            f"the prior {self.setting.family.effect}, and {self.spread.words()}."
        )
