"""The test of a posterior probability."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ptw.analyses.contract import Test
from ptw.analyses.keys import TestKeys
from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.keys import Fraction
from ptw.models.contract import Model
from ptw.models.prior import JEFFREYS, PriorKeys
from ptw.models.stratified import StratifiedPosterior
from ptw.numerics.ties import bound_with_tolerance
from ptw.outcomes.margin import Margin, MarginKey, margin_of
from ptw.parts.comparisons import BENEFIT, HARM, NullMargins
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.setting import Setting


class Bayes(Test):
    """Rejects if the posterior probability of being better, by more than the margin, is high.

    It must reach 1 − alpha. Two-sided, that of being better or that of being worse, by more than
    the margin, must reach 1 − alpha/2. Stratified, each stratum has a posterior of its own.
    """

    name = "bayes"
    title = "A Bayesian test"
    source = "Spiegelhalter, Freedman and Parmar (1994), Journal of the Royal Statistical Society A 157, 357–416"  # noqa: E501
    needs = ()
    gives = {Ability.EVIDENCE, Ability.ADJUSTS, Ability.STRATA}
    rising = True
    model: Model

    class Keys(PriorKeys, TestKeys):
        LEVEL = "threshold"

        threshold: Fraction | None = Field(None, description="In place of 1 − alpha")
        margin: MarginKey = Field(
            0.0, description="Better means better by more than this difference, or ratio"
        )

        @model_validator(mode="after")
        def _can_accept(self) -> Self:
            if len(self.signs()) == 2 and (self.threshold or 1) <= 0.5:
                raise BadKey("threshold", "rejects always when two-sided; use more than 0.5")
            return self

        def tail(self) -> float:
            return super().tail() if self.threshold is None else 1 - self.threshold

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self.outcome.check_spread("test")
        self.model = setting.model_for(keys, JEFFREYS)
        self.model.check_margin(self.null_margin)
        if self.pools_treatments and len(set(self.model.prior.parameters[1:])) > 1:
            raise BadKey("prior", "the pooled treatments need one prior; give them the same")

    def _read_margin(self) -> Margin:
        side = HARM if self.keys.signs() == (HARM,) else BENEFIT
        return margin_of(self.outcome, self.keys.margin, side)

    def _check_ratio_margin(self) -> None:
        if self.keys.stratify:
            raise BadKey(
                "margin",
                f"the strata's differences are averaged, which cannot test {self.null_margin.words}"
                "; use score, or a [model] with covariates in place of stratify",
            )

    def evidence(self, data: Data) -> Floats:
        if self.keys.stratify:
            posterior: Any = StratifiedPosterior(self.model, data)
        else:
            posterior = self.model.posterior(data).rescaled(self.null_margin.scale)
        sides = {1: posterior.better, -1: posterior.worse}
        return np.array([sides[sign](self.margin) for sign in self.keys.signs()])

    def critical_value(self, tail: float) -> float:
        return float(bound_with_tolerance(1 - tail))

    def beyond(self, data: Data, effects: Floats) -> Floats:
        above = self.model.posterior(data).better(effects)
        return np.array([above, 1 - above])

    def null_margins(self) -> NullMargins:
        benefit, harm = super().null_margins()
        return NullMargins(benefit, None if harm is None else -harm, self.null_margin.scale)

    def resolved(self) -> dict[str, Any]:
        prior = self.model.prior.parameters
        return ({"prior": list(prior[0])} if prior else {}) | super().resolved()

    def _strata_words(self) -> str:
        return (
            f"{super()._strata_words()} {StratifiedPosterior.words(self.model)} A posterior "
            "probability in a rule or a decision is not stratified."
        )

    def _level_words(self) -> str:
        if self.keys.exact:
            return f"{super()._level_words()}, from {self.model.words()}"
        what = ", or that of being ".join(
            "better" if sign > 0 else "worse" for sign in self.keys.signs()
        )
        size = self.null_margin.words
        if self.margin > 0:
            what += f" by more than {size}"
        elif self.margin < 0:
            what += f", or short of that by less than {size},"
        return (
            f"which rejects when the posterior probability of being {what} reaches "
            f"{1 - self.tail():g}, from {self.model.words()}"
        )
