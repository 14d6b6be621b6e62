"""Dose-response curves of a set shape."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ptw.arrays import Floats
from ptw.keys import OneOrEach, Positive
from ptw.models.arms.contract import ArmModel
from ptw.models.keys import ModelKeys, Rising
from ptw.models.terms.contract import CellGrid, ModelSetting, independent
from ptw.numerics.latent.prior import GaussianMixture
from ptw.parts.arms import joined

#: The default values of the ED50, as multiples of the top dose.
_ED50 = 1.6 / 2.0 ** np.arange(6, -1, -1)


class Linear(ArmModel):
    """The effect is in proportion to the dose.

    The effect at the top dose has the `effect` prior.
    """

    name = "linear"
    source = "Bretz, Pinheiro and Branson (2005), Biometrics 61, 738–748"
    needs_doses = True

    def columns(self, cells: CellGrid) -> Floats:
        return np.asarray(self.doses[cells.arm, None] / self.doses.max())

    def formula(self) -> str:
        return f"β × dose/{self.doses.max():g}"

    def words(self) -> str:
        return f"The effect β of the top dose has the prior {self.setting.family.effect}."


class Emax(ArmModel):
    """The effect is β × dose/(dose + ED50), which rises to a plateau.

    The plateau β has the `effect` prior, and the values of `ed50` are equally likely.
    """

    name = "emax"
    source = "Thomas (2006), Journal of Biopharmaceutical Statistics 16, 657–677"
    needs_doses = True

    class Keys(ModelKeys):
        ed50: (
            Annotated[tuple[Positive, ...], OneOrEach, Field(min_length=1, max_length=100), Rising]
            | None
        ) = Field(None, description="By default seven doublings, to 1.6 times the top dose")

    def __init__(self, keys: Any, setting: ModelSetting) -> None:
        super().__init__(keys, setting)
        self._ed50 = np.array(keys.ed50) if keys.ed50 else _ED50 * self.doses.max()

    def columns(self, cells: CellGrid) -> Floats:
        dose = self.doses[cells.arm, None]
        return np.asarray(dose / (dose + self._ed50[:, None, None]))

    def prior(self) -> GaussianMixture:
        nodes = len(self._ed50)
        plateau = independent(self.setting.family.effect, 1)
        return GaussianMixture(
            np.zeros(nodes), plateau.means.repeat(nodes, 0), plateau.covariances.repeat(nodes, 0)
        )

    def formula(self) -> str:
        return "β × dose/(dose + ED50)"

    def words(self) -> str:
        values = joined((f"{value:g}" for value in self._ed50), "or")
        likely = "equally likely to be " if len(self._ed50) > 1 else ""
        return (
            f"The plateau β has the prior {self.setting.family.effect}, and the ED50 is "
            f"{likely}{values}."
        )
