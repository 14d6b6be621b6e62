"""The keys of `[model]` that every kind of model takes."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from ptw import limits
from ptw.errors import BadKey
from ptw.keys import (
    Count,
    Either,
    Flag,
    Keys,
    Name,
    NonNegative,
    Number,
    OneOrEach,
    Patients,
    Positive,
    Probability,
    Variant,
)

#: The SD of a prior. The bounds keep its square, and the inverse of that, well within range.
Sd = Annotated[Number, Field(ge=1e-6, le=1e9)]
#: An inverse gamma with a lower shape has a tail too heavy to integrate without `within`.
_LEAST_UNCUT_SHAPE = 0.5


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if list(values) != sorted(set(values)):
        raise ValueError("give the values in rising order, and repeat none")
    return values


Rising = AfterValidator(_rising)


class SpreadKeys(Variant):
    """These keys give the prior of an SD that sets how much is borrowed."""

    ONLY = {
        "scale": ("half-normal", "half-t"),
        "df": ("half-t",),
        "a": ("inverse-gamma",),
        "b": ("inverse-gamma",),
        "sd": ("fixed",),
        "within": ("half-normal", "half-t", "inverse-gamma"),
    }

    distribution: Literal["half-normal", "half-t", "inverse-gamma", "fixed"] = "half-normal"
    scale: Sd | None = None
    df: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    a: Annotated[Positive, Field(le=1e6)] | None = None
    b: Positive | None = None
    sd: Sd | None = None
    within: Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=2), Rising] | None = (
        None
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key, kinds in self.ONLY.items():
            if key != "within" and self.distribution in kinds and getattr(self, key) is None:
                raise BadKey(key, f"missing; a {self.distribution} distribution needs it")
        if self.a is not None and self.a < _LEAST_UNCUT_SHAPE and self.within is None:
            raise BadKey(
                "within",
                "missing; so vague an inverse gamma has most of its weight on absurd SDs, so cut "
                "their range, as in within = [0.001, 30]",
            )
        return self

    def words(self) -> str:
        """Describe the prior of the SD τ, as a clause."""
        if self.distribution == "fixed":
            return f"τ is fixed at {self.sd:g}"
        if self.distribution == "inverse-gamma":
            said = f"τ² has an inverse gamma prior with shape {self.a:g} and scale {self.b:g}"
        elif self.distribution == "half-t":
            said = f"τ has a half-t prior with scale {self.scale:g} and {self.df:g} df"
        else:
            said = f"τ has a half-normal prior with scale {self.scale:g}"
        if self.within:
            said += f", cut to τ from {self.within[0]:g} to {self.within[1]:g}"
        return said


class TimeKeys(Keys):
    """These keys say where the periods of enrolment end, and whether their effects are smoothed."""

    every: Patients | None = Field(None, description="The patients in each period")
    by: Literal["periods", "looks"] | None = Field(None, description="Or what ends a period")
    walk: Annotated[Count, Field(ge=1, le=2)] | None = Field(
        None, description="The order of a random walk that smooths the periods' effects"
    )
    spread: Either[Sd, SpreadKeys] | None = Field(
        None, description="The prior of the SD of its steps; the model's spread by default"
    )

    @model_validator(mode="after")
    def _one_clock(self) -> Self:
        if self.every is None and self.by is None:
            raise BadKey("every", 'missing; give every = 25, or by = "looks" or "periods"')
        if self.every is not None and self.by is not None:
            raise BadKey("by", "ends the periods, and so does every; keep one")
        if self.spread is not None and self.walk is None:
            raise BadKey("spread", "is for periods that are smoothed; add walk = 1 or 2")
        return self


TimeKey = Either[Literal["periods", "looks"], TimeKeys]


class VarianceKeys(Keys):
    """These are the shape and the scale of an inverse gamma."""

    a: Annotated[Positive, Field(le=1e6)]
    b: Positive


class ModelPriorKeys(Keys):
    """These are the priors of the coefficients, on the linear predictor and the file's scale."""

    baseline: Annotated[tuple[Number, ...], OneOrEach, Field(min_length=1)] | None = Field(
        None, description="A normal's mean and SD; for ordered categories, a Dirichlet's"
    )
    effect: Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)] | None = Field(
        None, description="A normal's mean and SD, for arms, covariates and periods"
    )
    variance: VarianceKeys | None = Field(None, description="A measurement's inverse gamma")


class Component(Keys):
    """This is one normal of a mixture."""

    weight: Annotated[Probability, Field(gt=0)]
    mean: Number
    sd: Sd


class HistoryKeys(Keys):
    """These keys give earlier controls, either as data with a `power` or as a `mixture`."""

    mixture: Annotated[tuple[Component, ...], Field(min_length=1, max_length=10)] | None = Field(
        None, description="The prior of the control's linear predictor"
    )
    power: Probability | None = Field(None, description="The weight of each earlier patient")
    patients: Positive | None = None
    successes: NonNegative | None = None
    events: NonNegative | None = Field(None, description="Under risk, or for times to an event")
    exposure: Positive | None = Field(None, description="The total time at risk")
    mean: Number | None = None
    sd: NonNegative | None = None
    categories: Annotated[tuple[NonNegative, ...], Field(max_length=limits.CATEGORIES)] | None = (
        Field(None, description="The patients in each category, from worst to best")
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.mixture is None:
            if self.power is None:
                raise BadKey("power", "missing; give the earlier data and a power, or a mixture")
            return self
        for key in sorted(self.plain().keys() - {"mixture"}):
            raise BadKey(key, "is for a power prior, and there is a mixture; keep one")
        total = sum(component.weight for component in self.mixture)
        if abs(total - 1) > 1e-6:
            raise BadKey("mixture", f"the weights sum to {total:g}; make them sum to 1")
        return self


def _spread_form(value: Any) -> str:
    if isinstance(value, dict | SpreadKeys):
        return "<table>"
    return "<value>" if value is False else "<number>"


_Spread = Annotated[
    Annotated[Sd, Tag("<number>")]
    | Annotated[Literal[False], Tag("<value>")]
    | Annotated[SpreadKeys, Tag("<table>")],
    Discriminator(_spread_form),
]


class ModelKeys(Keys):
    """Every kind of model takes these keys."""

    arms: Name = "separate"
    endpoint: Name | None = Field(None, description="The endpoint that it is fitted to")
    covariates: Annotated[tuple[Name, ...], OneOrEach] | None = Field(
        None, description="Those to adjust for. The first level is the reference"
    )
    time: TimeKey | None = Field(
        None, description='A term for the period: "periods", "looks" or { every = 25, walk = 2 }'
    )
    interactions: Flag = Field(
        False, description="With domains: pairs of levels interact, with the SD `spread`"
    )
    subgroups: Name | None = Field(
        None, description="A covariate whose levels each have their own baseline and effects"
    )
    spread: _Spread = Field(
        0.5,
        description="The prior of the SD that sets the borrowing: a half-normal's scale; or false",
    )
    prior: ModelPriorKeys = Field(
        default_factory=lambda: ModelPriorKeys.model_validate({}),
        description="As { baseline = [0, 2.5], effect = [0, 2.5] }, on the linear predictor",
    )
    history: HistoryKeys | None = Field(
        None, description="Earlier controls: { successes, patients, power } or { mixture }"
    )
    intervals: Annotated[tuple[Positive, ...], OneOrEach, Field(max_length=50), Rising] | None = (
        Field(None, description="The times after entry at which the baseline hazard changes")
    )


def time_keys(given: str | TimeKeys | None) -> TimeKeys | None:
    """Return a `time` as a table, however it is spelled."""
    return TimeKeys.model_validate({"by": given}) if isinstance(given, str) else given


def spread_keys(given: float | SpreadKeys) -> SpreadKeys:
    """Return a `spread` as a table. A number is the scale of a half-normal."""
    if given is False:  # `terms_of` refuses any term that would use it
        return SpreadKeys.model_validate({"scale": 1.0})
    return given if isinstance(given, SpreadKeys) else SpreadKeys.model_validate({"scale": given})
