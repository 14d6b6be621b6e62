"""The test of a treatment's coefficient in a regression on the arms, covariates and time."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ptw.analyses.contract import Test
from ptw.analyses.keys import MarginKeys
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.keys import Either, Keys, Name, OneOrEach, Patients
from ptw.models.keys import TimeKeys, time_keys
from ptw.numerics.regression.design import Effects
from ptw.numerics.scales import Scale
from ptw.outcomes.contract import Likelihood, likelihood_of
from ptw.parts.arms import joined
from ptw.parts.controls import overlap
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.parts.regression import Terms, cox_regression
from ptw.setting import Setting

_REGRESSIONS = {
    Likelihood.BINOMIAL: "logistic regression",
    Likelihood.NORMAL: "linear regression",
    Likelihood.MULTINOMIAL: "proportional odds regression",
    Likelihood.EXPONENTIAL: "Cox regression",
}


class PeriodKeys(Keys):
    """These are a model's keys for time, without those that smooth the periods."""

    every: Patients | None = Field(None, description="The patients in each period")
    by: Literal["periods", "looks"] | None = Field(None, description="Or what ends a period")

    @model_validator(mode="before")
    @classmethod
    def _not_smoothed(cls, table: Any) -> Any:
        if isinstance(table, dict) and "walk" in table:
            raise BadKey("walk", "needs a prior; remove it, or use bayes with a [model]")
        return table

    @model_validator(mode="after")
    def _one_clock(self) -> Self:
        if (self.every is None) == (self.by is None):
            raise BadKey("every", 'give either every = 25, or by = "looks" or "periods"')
        return self


class Regression(Test):
    """Each treatment's coefficient over its standard error, from one regression on all the arms.

    The regression is logistic, linear, proportional odds or Cox, as the outcome requires. It may
    adjust for `covariates` and for `time`. A linear regression's statistic has Student's
    distribution. An effect whose estimate is infinite, or that the data do not identify, is
    undefined. A margin for successes or categories is an odds ratio.
    """

    name = "regression"
    title = "A regression test"
    source = "McCullagh (1980), Journal of the Royal Statistical Society B 42, 109–142; Cox (1972), Journal of the Royal Statistical Society B 34, 187–220"  # noqa: E501
    needs = ()
    gives = Test.gives | {Ability.ADJUSTS, Ability.STRATA, Ability.STRATIFIED_LIMITS}

    class Keys(MarginKeys):
        covariates: Annotated[tuple[Name, ...], OneOrEach] | None = Field(
            None, description="Covariates: each level has an effect, and the effects add"
        )
        time: Either[Literal["periods", "looks"], PeriodKeys] | None = Field(
            None, description='An effect for each period: "periods", "looks" or { every = 25 }'
        )

        @model_validator(mode="after")
        def _each_covariate_once(self) -> Self:
            if twice := _folded(self.covariates) & _folded(self.stratify):
                raise BadKey("covariates", f"{min(twice)!r} is in stratify too; keep one")
            return self

        def periods(self) -> TimeKeys | None:
            """Return `time` in the form that a model's has."""
            if isinstance(self.time, PeriodKeys):
                return TimeKeys.model_validate(self.time.plain())
            return time_keys(self.time)

        def adjusted_for(self) -> tuple[tuple[str, ...], Any]:
            return (*(self.stratify or ()), *(self.covariates or ())), self.periods()

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self._likelihood = likelihood_of(self.outcome)
        self._kind = _REGRESSIONS[self._likelihood]
        if "odds_ratio" in self.outcome.ratio_keys:
            self.limits_scale = Scale.PREDICTOR
        if self._likelihood is Likelihood.NORMAL:
            self.outcome.check_spread("test")
        if self.margin and self.null_margin.scale is not self.limits_scale:
            raise BadKey(
                "margin",
                f"a {self._kind} tests an odds ratio, and not {self.null_margin.words}; write "
                "{ odds_ratio = 0.8 } or the like, or use another test",
            )

    def _check_ratio_margin(self) -> None:
        """Leave it to `__init__`, which refuses any scale but the regression's own."""

    # The fit.

    @cached_property
    def _levels(self) -> dict[str, Array]:
        """Return, for each covariate that divides the cells, its level in every stratum."""
        named = _folded(self.keys.adjusted_for()[0])
        known = ((one.name.casefold(), len(one.levels)) for one in self.setting.covariates)
        counts = {name: count for name, count in known if name in named}
        levels = np.indices(tuple(counts.values())).reshape(len(counts), -1) if counts else ()
        return dict(zip(counts, levels, strict=True))

    def _terms(self, data: Data) -> Terms:
        """Under `stratify`, each combination of levels has an intercept, or a baseline hazard."""
        periods = self.keys.time is not None or data.controls == "adjusted"
        factors = [self._levels[name] for name in sorted(_folded(self.keys.covariates))]
        if not self.keys.stratify:
            return Terms(periods, factors)
        levels = np.array([self._levels[name] for name in sorted(_folded(self.keys.stratify))])
        strata = np.ravel_multi_index(tuple(levels), tuple(levels.max(axis=1) + 1))
        if self._likelihood is Likelihood.EXPONENTIAL:
            return Terms(periods, factors, baselines=strata)
        return Terms(periods, [*factors, strata])

    def fitted_effects(self, data: Data) -> Effects:
        """Return the treatments' effects on the linear predictor, with higher being better."""
        joint = self.keys.adjust == "dunnett"
        key = (self.name, self.keys.stratify, self.keys.covariates, self.keys.time, joint)
        return data.once(key, lambda: self._fitted(data, self._terms(data), joint))

    def _fitted(self, data: Data, terms: Terms, joint: bool) -> Effects:
        if self._likelihood is Likelihood.EXPONENTIAL:
            effects = cox_regression(data, terms, joint)
            return effects._replace(estimate=-self.outcome.time_sign * effects.estimate)
        counts = terms.counts(data)
        design = terms.design(data)
        if self._likelihood is Likelihood.NORMAL:
            from ptw.numerics.regression.linear import fit_linear

            return fit_linear(design, counts.responses, counts.total, counts.squares, joint)
        from ptw.numerics.regression.proportional_odds import fit_proportional_odds

        categories = self.outcome.categories(counts)
        assert categories is not None
        return fit_proportional_odds(design, categories, joint)

    def _against_controls(self, data: Data, measure: Callable[[Data], Floats]) -> Floats:
        """Adjust the controls by the regression's own term for time."""
        if data.controls == "adjusted":
            return measure(data)
        return super()._against_controls(data, measure)

    # The test.

    def _standardized(self, data: Data, effects: Floats | float) -> Floats:
        fit = self.fitted_effects(data)
        return np.asarray((fit.estimate - effects) / np.sqrt(fit.variance))

    def statistic(self, data: Data) -> Floats:
        return self._standardized(data, self.margin)

    def standard_error(self, data: Data) -> Floats:
        return np.sqrt(self.fitted_effects(data).variance)

    def as_z(self, statistic: Floats, data: Data) -> Floats:
        if self._likelihood is not Likelihood.NORMAL:
            return statistic
        from ptw.numerics.student import t_as_z

        finite = np.isfinite(statistic)
        z = t_as_z(np.where(finite, statistic, 0.0), self.fitted_effects(data).degrees_of_freedom)
        return np.where(finite, z, statistic)

    def z(self, data: Data) -> Floats:
        return self.as_z(self.combined(data), data)

    def information(self, data: Data) -> Floats:
        """A linear regression's leaves out the residual variance, which all looks share."""
        fit = self.fitted_effects(data)
        return np.asarray(fit.dispersion / fit.variance)

    def beyond(self, data: Data, effects: Floats) -> Floats:
        statistic = self._standardized(data, effects)
        z = statistic if self.keys.critical else self.as_z(statistic, data)
        return np.array([z, -z])

    def shared(self, data: Data) -> tuple[Floats, Floats | float]:
        """Take each estimate's mean covariance with the others as the control's part in it."""
        fit = self.fitted_effects(data)
        if not len(fit.covariance):
            return super().shared(data)
        others = ~np.eye(len(fit.variance), dtype=bool)[..., None] & np.isfinite(fit.covariance)
        covariance = sum(np.where(others, fit.covariance, 0)) / np.maximum(others.sum(axis=0), 1)
        return (covariance / fit.variance).clip(1e-9, 1 - 1e-9), fit.degrees_of_freedom

    def _overlap(self, data: Data) -> Floats | None:
        """With a term for time, treatments that enrolled together are the more correlated."""
        if data.controls == "concurrent":
            return overlap(data)
        if not (self._terms(data).periods and self.setting.arms_change):
            return None
        fit = self.fitted_effects(data)
        loadings = np.sqrt(self.shared(data)[0] * fit.variance)
        ratios = np.nan_to_num(fit.covariance / (loadings[:, None] * loadings), nan=1.0)
        return np.asarray(ratios)

    # Words.

    def method_words(self) -> str:
        """Name the regression and its terms, as "logistic regression on arm and sex"."""
        terms = ["arm", *(self.keys.covariates or ())]
        if self.keys.time is not None or self._adjusts_controls:
            terms.append("period")
        return f"{self._kind} on {joined(terms)}"

    @property
    def _adjusts_controls(self) -> bool:
        return self.keys.controls == "adjusted" and self.setting.arms_come_and_go

    def _strata_words(self) -> str:
        own = "baseline hazard" if self._likelihood is Likelihood.EXPONENTIAL else "intercept"
        return f"{super()._strata_words()} Each stratum has its own {own}."

    def _period_words(self) -> str:
        time = self.keys.periods()
        ends = []
        if time and time.every:
            ends.append(f"after every {time.every:,} patients")
        if time and time.by == "looks":
            ends.append("at each look")
        if not ends or (self.setting.arms_come_and_go and self.keys.controls != "all"):
            ends.append("when an arm opens or closes")
        return f"A period ends {joined(ends)}."

    def words(self) -> str:
        statistic = "t" if self._likelihood is Likelihood.NORMAL else "Wald's z"
        sentences = [
            super().words(),
            f"The statistic is {statistic}, from a {self.method_words()}.",
        ]
        if self.keys.time is not None or self._adjusts_controls:
            sentences.append(self._period_words())
        return " ".join(sentences)

    def idle_keys(self) -> dict[str, str]:
        time = self.keys.periods()
        if time and time.by == "periods" and not self.setting.arms_change:
            return {"time": "no arm opens or closes, so there is one period"}
        if time and (time.every or 0) >= self.setting.patients:
            return {"time": "its first period has all the patients"}
        return {}


def _folded(names: tuple[str, ...] | None) -> set[str]:
    return {name.casefold() for name in names or ()}
