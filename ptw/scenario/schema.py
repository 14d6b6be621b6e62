"""The keys of a scenario file that belong to no part. Checks that span tables are elsewhere."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, SerializeAsAny, Tag, field_validator, model_validator

from ptw import limits
from ptw.analyses.contract import TestKeys
from ptw.errors import BadKey
from ptw.keys import (
    ByName,
    Count,
    Each,
    Either,
    Fraction,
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
from ptw.outcomes.contract import ArmKeys
from ptw.rules.bounds import BoundKeys
from ptw.stopping.contract import StoppingKeys


class Delay(Variant):
    ONLY = {"sd": ("lognormal",), "half_width": ("uniform",)}

    distribution: Literal["fixed", "exponential", "uniform", "lognormal"]
    mean: Each[NonNegative]
    sd: NonNegative | None = None
    half_width: NonNegative | None = None

    @model_validator(mode="after")
    def _never_negative(self) -> Self:
        means = self.mean.values() if isinstance(self.mean, dict) else self.mean
        if means and (self.half_width or 0) > min(means):
            raise BadKey("half_width", "would make a delay negative; use at most the mean")
        return self


class Accrual(Keys):
    rate: Annotated[Number, Field(ge=1e-9)] = 1.0
    process: Literal["even", "poisson"] = "even"
    #: In place of `rate`: the first, and the one from each of the `changes` on.
    rates: Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=100)] | None = None
    changes: Annotated[tuple[Positive, ...], OneOrEach] | None = None

    @model_validator(mode="after")
    def _one_rate_a_period(self) -> Self:
        rates, changes = self.rates or (self.rate,), self.changes or ()
        if self.rates and "rate" in self.model_fields_set:
            raise BadKey("rates", "gives the rates, and so does rate; keep one")
        if len(rates) != len(changes) + 1:
            raise BadKey(
                "changes", "give one fewer than rates, as in rates = [5, 10] with changes = [6]"
            )
        if list(changes) != sorted(set(changes)):
            raise BadKey("changes", "are not in rising order; sort them, and repeat none")
        if rates[-1] < 1e-9 or any(0 < rate < 1e-9 for rate in rates):
            raise BadKey("rates", "would never fill the trial; raise the last above 0")
        return self


class Loss(Keys):
    """Exponential loss to follow-up: this share of the patients by that time after entry."""

    share: ByName[Annotated[Probability, Field(lt=1)]]
    by: Positive


def _loss_form(value: Any) -> str:
    timed = isinstance(value, dict) and bool({"share", "by"} & value.keys())
    return "<table>" if timed or isinstance(value, Loss) else "<value>"


_Dropout = Annotated[
    Annotated[Either[Probability, dict[Name, Either[Probability, Loss]]], Tag("<value>")]
    | Annotated[Loss, Tag("<table>")],
    Discriminator(_loss_form),
]


class Trend(Variant):
    ONLY = {"at": ("step",)}

    shape: Literal["linear", "step", "allocation"] = "linear"
    size: Number
    at: Fraction = 0.5


class SelectionBias(Keys):
    delta: Number
    favors: Name | None = None


class Covariate(Keys):
    name: Name
    levels: Annotated[tuple[Name, ...], Field(min_length=2, max_length=limits.LEVELS)]
    frequencies: tuple[Probability, ...] | None = None
    effects: tuple[Number, ...] | None = None

    @model_validator(mode="after")
    def _one_value_a_level(self) -> Self:
        if len({level.casefold() for level in self.levels}) < len(self.levels):
            raise BadKey("levels", "a name is repeated; give each level its own")
        for key in ("frequencies", "effects"):
            values = getattr(self, key)
            if values is not None and len(values) != len(self.levels):
                raise BadKey(
                    key, f"has {len(values)} values for {len(self.levels)} levels; give one each"
                )
        if self.frequencies and abs(sum(self.frequencies) - 1) > 1e-6:
            raise BadKey("frequencies", f"sum to {sum(self.frequencies):g}; make them sum to 1")
        return self


class DesignKeys(BoundKeys):
    """The keys that every design takes, beside its rule's own."""

    name: Name | None = None
    rule: Name
    burn_in: Annotated[Count, Field(le=limits.PATIENTS)] = 0
    burn_in_rule: Literal["block", "complete"] = "block"
    update_every: Patients | Literal["look"] = 1

    @field_validator("update_every", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, check: Any) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError('give a number of patients from 1, or "look"') from None


class TrialKeys(Keys):
    """One scenario's keys, other than its design."""

    patients: Patients | None = None
    replications: Annotated[Count, Field(ge=1, le=limits.REPLICATIONS)] = 10_000
    seed: Annotated[Count, Field(lt=2**63)] | None = None
    treatments: SerializeAsAny[ArmKeys]
    delay: Either[Annotated[Count, Field(le=limits.PATIENTS)], Delay] = 0
    accrual: Accrual = Field(default_factory=Accrual)
    dropout: _Dropout = 0.0
    follow_up: NonNegative | None = None
    events: Patients | None = None
    horizon: Annotated[Count, Field(le=limits.HORIZON)] | None = None
    ties: Literal["split", "larger-arm"] = "split"
    trend: Trend | None = None
    selection_bias: SelectionBias | None = None
    covariate: Annotated[tuple[Covariate, ...], Field(max_length=limits.COVARIATES)] = ()
    stopping: SerializeAsAny[StoppingKeys] | None = None
    analysis: SerializeAsAny[TestKeys] | None = None


class Table(Keys):
    """A wide table to write."""

    file: Name
    rows: Annotated[tuple[Name, ...], OneOrEach] = ()
    columns: Annotated[tuple[Name, ...], OneOrEach] = ()
    cell: Either[Name, Annotated[dict[Name, Name], Field(min_length=1)]]
    treatments: Annotated[tuple[Name, ...], OneOrEach] = ()
    rank_by: Name | None = None
    margin: dict[Name, Name] = Field(default_factory=dict)
