"""Normal dynamic linear models: random walks over the doses, of the first and second order."""

import numpy as np

from ptw.arrays import Floats
from ptw.models.arms.contract import ArmModel
from ptw.models.terms.contract import MANY_NODES, CellGrid, indicators, with_spread
from ptw.numerics.latent.prior import GaussianMixture

_VARIANCE_WORDS = "Here g is the step's gap in dose over the mean gap"


class Ndlm(ArmModel):
    """Each dose's effect is that of the dose below, plus a normal step.

    The curve may take any shape. A step's variance is τ² times its gap in dose over the mean gap,
    and τ has the prior `spread`.
    """

    name = "ndlm"
    source = (
        "Berry, Müller, Grieve and others (2002), Case Studies in Bayesian Statistics V, 99–181"
    )
    needs_doses = True
    uses_spread = True

    def columns(self, cells: CellGrid) -> Floats:
        rank = np.argsort(np.argsort(self.doses))
        return indicators(rank[cells.arm], 1, self.arms)

    @property
    def _gaps(self) -> Floats:
        gaps = np.diff(np.sort(self.doses))
        return np.asarray(gaps / gaps.mean())

    @property
    def _nodes(self) -> tuple[Floats, Floats]:
        return self.setting.spread_nodes(self.spread, self.arms, MANY_NODES)

    def prior(self) -> GaussianMixture:
        steps = self.arms - 1
        sums = np.tri(steps)
        scaled = sums * self._gaps @ sums.T
        return with_spread(self._nodes, np.zeros(steps), np.zeros((steps, steps)), scaled)

    def formula(self) -> str:
        return "β[dose]"

    def words(self) -> str:
        return (
            "At the lowest dose β is 0, and then β[d] ~ N(β[d − 1], gτ²). "
            f"{_VARIANCE_WORDS}, and {self.spread.words()}."
        )


class SecondOrderNdlm(Ndlm):
    """Each dose's effect continues the line through the two doses below, plus a normal step.

    The curve is smoother than that of `ndlm`. The first step has the `effect` prior. Each later
    step's variance is τ² times its gap in dose over the mean gap, and τ has the prior `spread`.
    """

    name = "ndlm2"

    def prior(self) -> GaussianMixture:
        gaps = self._gaps
        effect = self.setting.family.effect
        # A step changes the slope by itself over its gap, and the curve keeps that slope.
        sums = np.tri(len(gaps))
        curves = sums * gaps @ (sums / gaps)
        line = curves[:, 0]
        later = curves[:, 1:]
        return with_spread(
            self._nodes,
            effect.mean * line,
            effect.sd**2 * np.outer(line, line),
            later * gaps[1:] @ later.T,
        )

    def words(self) -> str:
        return (
            f"At the lowest dose β is 0, and at the next it has the prior "
            f"{self.setting.family.effect}. Each later β is normal about the line through the two "
            f"before, with variance gτ². {_VARIANCE_WORDS}, and {self.spread.words()}."
        )
