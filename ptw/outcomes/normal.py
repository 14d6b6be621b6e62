"""Normal outcomes."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ptw.arrays import Array, Floats
from ptw.keys import Each, Listed, Number
from ptw.numerics.variates import normal
from ptw.outcomes.contract import Likelihood, Outcome
from ptw.parts.arms import Arms
from ptw.parts.part import Ability


class Normal(Outcome):
    """A measurement with a normal distribution.

    The prior is flat, so an arm's posterior is normal about its mean. Its variance is s²/n, with
    s² pooled over the arms, or with variance = "separate" the arm's own s²/(n − 1). It exists
    once the arm has two responses. The target of dbcd and erade is neyman.
    """

    name = "normal"
    chosen_by = ("mean", "sd")
    likelihood = Likelihood.NORMAL

    class Keys(Outcome.Keys):
        mean: Listed[Number] | None = Field(None, description="Each treatment's mean")
        sd: Each[Annotated[Number, Field(ge=1e-9)]] = Field(
            (1.0,), description="The SD, for all treatments or for each"
        )

    def __init__(self, keys: Any, arms: Arms) -> None:
        super().__init__(keys, arms)
        self._sds = np.array(arms.each("sd", keys.sd), float)
        self._sds_differ = len(set(self._sds)) > 1

    @property
    def gives(self) -> set[Ability]:
        return super().gives | {Ability.NORMAL}

    @property
    def sds(self) -> tuple[float, ...]:
        return tuple(self._sds.tolist())

    def respond(self, arm: Array, mean: Floats, shift: Floats | float, luck: Floats) -> Array:
        sd = self._sds.take(arm) if self._sds_differ else self._sds[0]
        response: Floats = mean + sd * normal(luck)
        return response

    def words(self) -> str:
        sentences = ["Normal.", "Higher is better." if self.sign > 0 else "Lower is better."]
        if self.values:
            sentences.append(f"The mean is {self.arms.words(self.values, named=True)}.")
        sentences.append(f"The SD is {self.arms.words(self.sds)}.")
        return " ".join(sentences)
