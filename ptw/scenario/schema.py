"""The keys of a scenario file that belong to no part. Checks that span tables are elsewhere."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    ConfigDict,
    Discriminator,
    Field,
    PrivateAttr,
    SerializeAsAny,
    Tag,
    field_validator,
    model_serializer,
    model_validator,
)

from ptw import limits
from ptw.analyses.keys import TestKeys
from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.keys import (
    BetaPrior,
    ByName,
    Count,
    Each,
    Either,
    Flag,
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
from ptw.models.keys import ModelKeys
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.contract import Outcome
from ptw.parts.covariates import CovariateLevels
from ptw.parts.endpoint_names import PRIMARY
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

    def longest_of(self, count: int, mean: float) -> float:
        """Return the delay that one response in `count` passes, on an arm with this mean."""
        if self.distribution == "exponential":
            return mean * math.log(count)
        if self.distribution == "lognormal" and mean:
            spread = math.log1p(1.0 if self.sd is None else (self.sd / mean) ** 2)
            return mean * math.exp(-NormalDist().inv_cdf(1 / count) * spread**0.5 - spread / 2)
        if self.distribution == "uniform":
            return mean + (mean if self.half_width is None else self.half_width)
        return mean


def _counts_patients(value: Any) -> Any:
    if isinstance(value, float) and 0 < value < 1e12 and not value.is_integer():
        raise ValueError(f"it counts patients; for a time, write {fixed_delay(value)}")
    return value


_Delay = Either[Annotated[Count, Field(le=limits.PATIENTS)], Delay]


class Accrual(Keys):
    rate: Annotated[Number, Field(ge=1e-9)] = 1.0
    process: Literal["even", "poisson"] = "even"
    #: In place of `rate`: the first, and the one from each of the `changes` on.
    rates: Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=100)] | None = None
    changes: Annotated[tuple[Positive, ...], OneOrEach] | None = None

    @model_validator(mode="after")
    def _one_rate_a_period(self) -> Self:
        rates = self.rates or (self.rate,)
        changes = self.changes or ()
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
    #: By treatment: what each level adds to `effects` on that arm alone.
    interaction: dict[Name, tuple[Number, ...]] | None = None
    _true_values: dict[str, Any] | None = PrivateAttr(None)

    @property
    def shares(self) -> tuple[float, ...]:
        """Each level's share of the patients who arrive."""
        frequencies = self.frequencies or (1.0,) * len(self.levels)
        return tuple(frequency / sum(frequencies) for frequency in frequencies)

    @property
    def as_known(self) -> CovariateLevels:
        return CovariateLevels(self.name, self.levels, self.shares)

    @property
    def true_values(self) -> dict[str, Any]:
        """The keys of `[treatments]` as the file gives them, if they are what its shifts spell."""
        return self._true_values or {}

    def with_shifts(
        self, effects: Any, interaction: Any, true_values: dict[str, Any] | None = None
    ) -> Self:
        """Return the covariate with other effects, which may spell true values by level."""
        covariate = self.model_copy(update={"effects": effects, "interaction": interaction})
        covariate._true_values = true_values
        return covariate

    @model_validator(mode="after")
    def _one_value_a_level(self) -> Self:
        if len({level.casefold() for level in self.levels}) < len(self.levels):
            raise BadKey("levels", "a name is repeated; give each level its own")
        own = {f"interaction.{name}": values for name, values in (self.interaction or {}).items()}
        for key, values in (
            {"frequencies": self.frequencies, "effects": self.effects} | own
        ).items():
            if values is not None and len(values) != len(self.levels):
                raise BadKey(
                    key, f"has {len(values)} values for {len(self.levels)} levels; give one each"
                )
        if self.frequencies and abs(sum(self.frequencies) - 1) > 1e-6:
            raise BadKey("frequencies", f"sum to {sum(self.frequencies):g}; make them sum to 1")
        return self


class EarlyKeys(Keys):
    """An early success or failure. "Success" is the good outcome here, even under `risk`."""

    #: In patients if the file's delay is, else in time.
    delay: NonNegative = 0.0
    #: The truth: the chance of an early success, and of a final one after it.
    success: Each[Probability] | None = None
    link: Each[Probability] | None = None
    #: Or the chance that it agrees with a final success, and with a final failure.
    sensitivity: Each[Probability] | None = None
    specificity: Each[Probability] | None = None
    #: The design's link: if fixed, the final chance after an early failure, and success.
    assume: (
        Literal["learned", "independent"]
        | Annotated[tuple[Probability, ...], Field(min_length=2, max_length=2)]
    ) = "learned"
    prior: BetaPrior = (1.0, 1.0)

    @field_validator("assume", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, check: Any) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError(
                'give "learned", "independent", or two chances such as [0, 1]'
            ) from None

    @model_validator(mode="after")
    def _one_truth(self) -> Self:
        pairs = (("success", "link"), ("sensitivity", "specificity"))
        given = [key for pair in pairs for key in pair if getattr(self, key) is not None]
        if given and tuple(given) not in pairs:
            raise BadKey(given[-1], "give success and link, or else sensitivity and specificity")
        if isinstance(self.assume, tuple) and "prior" in self.model_fields_set:
            raise BadKey("prior", "is for a link that is learned; remove it")
        return self

    def given_final(self, outcome: Outcome) -> Floats:
        """Return (2, arms): the chance of an early success, given a final failure and success."""
        direct = self.sensitivity is not None
        keys = ("sensitivity", "specificity") if direct else ("success", "link")
        if getattr(self, keys[0]) is None or not (direct or outcome.means):
            raise BadKey("early.sensitivity", "missing; give it and specificity, as the truth")
        first, second = (np.array(outcome.arms.each(f"early.{k}", getattr(self, k))) for k in keys)
        if direct:
            return np.array([1 - second, first])
        joint = np.array([first * (1 - second), first * second])
        final = np.array(outcome.means)
        whole = np.array([1 - final, final])
        for arm in np.flatnonzero((joint > whole + 1e-9).any(axis=0)):
            raise BadKey(
                "early.link",
                f"cannot give {outcome.arms.names[arm]} its final success of {final[arm]:g}; "
                "change it, or give sensitivity and specificity, which fit any",
            )
        return np.asarray(joint / np.maximum(whole, 1e-300))


class EndpointKeys(Keys):
    """These are the keys of one `[[endpoint]]`. Its outcome's are kept as typed, beside them."""

    model_config = ConfigDict(extra="allow")

    name: Name
    correlation: Annotated[Number, Field(ge=-1, le=1)] = Field(
        0.0, description="That of its latent normal with the primary's; higher is better on both"
    )
    delay: _Delay = 0
    dropout: _Dropout = 0.0
    predicts: Flag = Field(False, description="Whether pending responses are imputed from it")
    score: dict[Name, Number] | None = Field(
        None, description="In place of an outcome: the weight of each endpoint in a sum"
    )
    _outcome_kind: type[Outcome] | None = PrivateAttr(None)
    _treatments: ArmKeys | None = PrivateAttr(None)
    _covariates: tuple[Covariate, ...] = PrivateAttr(())

    _delay_is_whole = field_validator("delay", mode="before")(_counts_patients)

    @field_validator("correlation", mode="before")
    @classmethod
    def _can_be_had(cls, value: Any) -> Any:
        if isinstance(value, int | float) and abs(value) > 1:
            raise ValueError("no two normal variables have that correlation; give -1 to 1")
        return value

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if self.name.casefold() == PRIMARY:
            raise BadKey("name", "is the name of the outcome in [treatments]; choose another")
        if "=" in self.name:
            raise BadKey("name", "has an equals sign, which a metric's name gives to a level")
        if self.score is None:
            return self
        if not any(self.score.values()):
            raise BadKey("score", "has no weight; write it as { primary = 1, bleeding = -2 }")
        for key in (*(self.model_extra or ()), "correlation", "delay", "dropout"):
            if key in self.model_fields_set:
                raise BadKey(key, "a score follows from its terms; remove it")
        return self

    @model_serializer(mode="wrap")
    def _leave_out_unused_keys(self, handler: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        unused = ("correlation", "delay", "dropout") if self.score else ()
        return {key: value for key, value in handler(self).items() if key not in unused}

    @property
    def outcome_kind(self) -> type[Outcome] | None:
        """The outcome that its keys choose; None for a score."""
        return self._outcome_kind

    @property
    def treatments(self) -> ArmKeys | None:
        """Its outcome's keys with those of the trial's arms, as `[treatments]` would hold them."""
        return self._treatments

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The trial's covariates, with the shifts that spell any of its true values by level."""
        return self._covariates

    def with_truth(self, treatments: ArmKeys) -> Self:
        """Return the keys with other true values, alike in every level, which they write out."""
        assert self._outcome_kind is not None
        own = self.plain(given_only=True)
        own = {key: value for key, value in own.items() if key in type(self).known()}
        typed = treatments.plain(given_only=True).items()
        own |= {key: value for key, value in typed if key not in ArmKeys.known()}
        return self.model_validate(own).measuring(self._outcome_kind, treatments)

    def measuring(
        self, kind: type[Outcome], treatments: ArmKeys, covariates: tuple[Covariate, ...] = ()
    ) -> Self:
        """Return the keys with their outcome, once that has been read."""
        keys = self.model_copy()
        keys._outcome_kind = kind
        keys._treatments = treatments
        keys._covariates = covariates
        return keys


class DesignKeys(BoundKeys):
    """The keys that every design takes, beside its rule's own."""

    name: Name | None = None
    rule: Name
    burn_in: Annotated[Count, Field(le=limits.PATIENTS)] = 0
    burn_in_rule: Literal["block", "complete"] = "block"
    late_burn_in: Annotated[Count, Field(le=limits.PATIENTS)] | None = None
    stratify: Annotated[tuple[Name, ...], OneOrEach] | None = None
    endpoint: Name | None = Field(None, description="The endpoint that the rule reads")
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
    delay: _Delay = 0
    accrual: Accrual = Field(default_factory=Accrual)
    dropout: _Dropout = 0.0
    follow_up: NonNegative | None = None
    max_follow_up: Positive | None = None
    events: Patients | None = None
    horizon: Annotated[Count, Field(le=limits.HORIZON)] | None = None
    adopt: Literal["observed", "declared"] = Field(
        "observed",
        description="With declared, the control is kept unless an arm is declared better",
    )
    ties: Literal["split", "larger-arm"] = "split"
    early: EarlyKeys | None = None
    endpoint: Annotated[tuple[EndpointKeys, ...], Field(max_length=limits.ENDPOINTS)] = ()
    trend: Trend | None = None
    selection_bias: SelectionBias | None = None
    covariate: Annotated[tuple[Covariate, ...], Field(max_length=limits.COVARIATES)] = ()
    stopping: SerializeAsAny[StoppingKeys] | None = None
    analysis: SerializeAsAny[TestKeys] | None = None
    model: SerializeAsAny[ModelKeys] | None = None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Build the parts' schemas in a worker too, which pydantic 2.9 needs to write them out."""
        super().__setstate__(state)
        for keys in (
            self.treatments,
            self.stopping,
            *(one.treatments for one in self.endpoint),
            self.analysis,
            self.model,
        ):
            if keys is not None:
                type(keys).model_rebuild()

    _delay_is_whole = field_validator("delay", mode="before")(_counts_patients)


def fixed_delay(time: float) -> str:
    return f'delay = {{ distribution = "fixed", mean = {time:.10g} }}'


class Labels(Keys):
    """The protocol's own words, for explanations and reports."""

    outcome: Name | None = Field(None, description='Such as "death by day 28"')
    time: Name | None = Field(None, description='The unit of time, such as "months"')


class WideTableKeys(Keys):
    """A wide table to write."""

    file: Name
    rows: Annotated[tuple[Name, ...], OneOrEach] = ()
    columns: Annotated[tuple[Name, ...], OneOrEach] = ()
    cell: Either[Name, Annotated[dict[Name, Name], Field(min_length=1)]]
    treatments: Annotated[tuple[Name, ...], OneOrEach] = ()
    rank_by: Name | None = None
    margin: dict[Name, Name] = Field(default_factory=dict)
