"""The tables and keys of a scenario file. Checks that span tables are in `consistency`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from ptw import limits
from ptw.errors import BadKey
from ptw.keys import (
    BetaParameter,
    BetaPrior,
    Count,
    Flag,
    Fraction,
    Keys,
    Name,
    NonNegative,
    Number,
    OneOrEach,
    Positive,
    Probability,
    Variant,
)

Patients = Annotated[Count, Field(ge=1, le=limits.PATIENTS)]
# Error messages leave these two tags out of a key's path.
_VALUE, _TABLE = Tag("<value>"), Tag("<table>")
_VALUE_OR_TABLE = Discriminator(lambda v: "<table>" if isinstance(v, dict | Keys) else "<value>")


def _need(table: Keys, key: str, why: str) -> None:
    if getattr(table, key) is None:
        raise BadKey(key, f"missing; {why}")


class SuccessPrior(Variant):
    """Success probabilities drawn afresh for each trial."""

    ONLY = {"a": ("beta",), "b": ("beta",), "q1": ("two-level",)}

    distribution: Literal["beta", "two-level"]
    a: Annotated[tuple[BetaParameter, ...], OneOrEach] = (1.0,)
    b: Annotated[tuple[BetaParameter, ...], OneOrEach] = (1.0,)
    q1: Annotated[Number, Field(ge=0, le=2)] = 1.0


class Treatments(Keys):
    names: tuple[Name, ...] | None = None
    success: (
        Annotated[
            Annotated[tuple[Probability, ...], _VALUE] | Annotated[SuccessPrior, _TABLE],
            _VALUE_OR_TABLE,
        ]
        | None
    ) = None
    mean: tuple[Number, ...] | None = None
    sd: Annotated[tuple[Annotated[Number, Field(ge=1e-9)], ...], OneOrEach] = (1.0,)

    @model_validator(mode="after")
    def _one_kind_of_outcome(self) -> Self:
        for key in ("mean", "sd"):
            if self.success is not None and key in self.model_fields_set:
                raise BadKey(key, "is for normal outcomes, and success is for binary; keep one")
        return self


class Delay(Variant):
    ONLY = {"sd": ("lognormal",), "half_width": ("uniform",)}

    distribution: Literal["fixed", "exponential", "uniform", "lognormal"]
    mean: Annotated[tuple[NonNegative, ...], OneOrEach]
    sd: NonNegative | None = None
    half_width: NonNegative | None = None

    @model_validator(mode="after")
    def _never_negative(self) -> Self:
        if self.mean and (self.half_width or 0) > min(self.mean):
            raise BadKey("half_width", "would make a delay negative; use at most the mean")
        return self


class Accrual(Keys):
    rate: Annotated[Number, Field(ge=1e-9)] = 1.0
    process: Literal["even", "poisson"] = "even"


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


_BAYESIAN = ("posterior", "predictive")


class Stopping(Variant):
    ONLY = {
        "balls": ("urn",),
        "boundary": ("sprt",),
        "looks": (*_BAYESIAN, "spending"),
        "every": (*_BAYESIAN, "spending"),
        **dict.fromkeys(("success", "futility", "drop", "margin", "prior"), _BAYESIAN),
        "threshold": ("predictive",),
        "shape": ("spending",),
    }

    rule: Literal["urn", "sprt", "posterior", "predictive", "spending"]
    balls: Annotated[Count, Field(ge=1, le=limits.PATIENTS)] = 10
    boundary: Positive | None = None
    looks: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=limits.LOOKS)] | None = (
        None
    )
    every: Patients | None = None
    success: Fraction | None = None
    futility: Fraction | None = None
    drop: Fraction | None = None
    threshold: Fraction | None = None
    margin: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    prior: BetaPrior | None = None
    shape: Literal["obrien-fleming", "pocock"] = "obrien-fleming"

    @property
    def bayesian(self) -> bool:
        return self.rule in _BAYESIAN

    def terms(self, analysis: "Analysis | None") -> tuple[tuple[float, ...], float, float]:
        """The looks' prior, margin and final threshold: its own, or else the analysis's."""
        analysis = analysis or Analysis()
        margin = analysis.margin if self.margin is None else self.margin
        return self.prior or analysis.prior, margin, self.threshold or 1 - analysis.tail()

    @property
    def declares(self) -> bool:
        """Whether it can declare a treatment better than the control, with no analysis."""
        return self.success is not None or self.rule == "predictive"

    @model_validator(mode="before")
    @classmethod
    def _spell_obrien_plainly(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("shape"), str):
            plain = table["shape"].translate({ord("'"): None, ord("’"): None, ord("–"): "-"})
            return {**table, "shape": plain.casefold()}
        return table

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.rule == "sprt":
            _need(self, "boundary", "sprt stops when |z| reaches it, as in boundary = 6")
        if self.rule in self.ONLY["looks"] and (self.looks is None) == (self.every is None):
            raise BadKey("looks", "give either looks, such as [50, 100] or [0.5], or every = 50")
        if self.bayesian and not (self.success or self.futility or self.drop):
            raise BadKey("success", "missing; give success, futility or drop, as in success = 0.99")
        for key in ("futility", "drop"):
            if (getattr(self, key) or 0) >= (self.success or 1):
                raise BadKey(key, "is not below success; lower it")
        return self


class Analysis(Variant):
    ONLY = {
        "critical": ("wald", "mann-whitney"),
        **dict.fromkeys(("threshold", "margin", "prior"), ("bayes",)),
        **dict.fromkeys(("statistic", "resamples", "conditional"), ("randomization",)),
    }

    test: Literal["wald", "fisher", "mann-whitney", "bayes", "randomization"] = "wald"
    alpha: Fraction = 0.05
    alternative: Literal["two-sided", "greater", "less"] = "two-sided"
    critical: Annotated[Number, Field(gt=0, le=30)] | None = None
    threshold: Fraction | None = None
    margin: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    prior: BetaPrior = (0.5, 0.5)
    statistic: Literal["successes", "difference", "mann-whitney", "log-rank"] = "difference"
    resamples: Annotated[Count, Field(ge=1, le=limits.RESAMPLES)] | None = None
    conditional: Flag = False

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        for key in ("critical", "threshold"):
            if {key, "alpha"} <= self.model_fields_set:
                raise BadKey(key, "sets the test's level, and so does alpha; keep one")
        if self.alternative == "two-sided" and (self.threshold or 1) <= 0.5:
            raise BadKey("threshold", "rejects always when two-sided; use more than 0.5")
        return self

    def signs(self) -> tuple[int, ...]:
        """The directions in which the test looks."""
        return {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}[self.alternative]

    def level(self) -> float:
        """The nominal type I error."""
        if not (self.critical or self.threshold):
            return self.alpha
        sides = 2 if self.alternative == "two-sided" else 1
        return float(f"{sides * self.tail():.3g}")  # so that 1.96 means 0.05

    def tail(self) -> float:
        """The nominal error allowed on one side."""
        from statistics import NormalDist

        if self.critical is not None:
            return NormalDist().cdf(-self.critical)
        if self.threshold is not None:
            return 1 - self.threshold
        return self.alpha / 2 if self.alternative == "two-sided" else self.alpha


class DesignKeys(Keys):
    """The keys that every design takes, beside its rule's own."""

    name: Name | None = None
    rule: Name
    burn_in: Annotated[Count, Field(le=limits.PATIENTS)] = 0
    burn_in_rule: Literal["block", "complete"] = "block"
    cap: Probability = 1.0
    floor: Probability = 0.0
    update_every: Patients = 1


class TrialKeys(Keys):
    """One scenario's keys, other than its design."""

    patients: Patients | None = None
    replications: Annotated[Count, Field(ge=1, le=limits.REPLICATIONS)] = 10_000
    seed: Annotated[Count, Field(lt=2**63)] | None = None
    treatments: Treatments = Field(default_factory=Treatments)
    delay: Annotated[
        Annotated[Annotated[Count, Field(le=limits.PATIENTS)], _VALUE] | Annotated[Delay, _TABLE],
        _VALUE_OR_TABLE,
    ] = 0
    accrual: Accrual = Field(default_factory=Accrual)
    dropout: Probability = 0.0
    horizon: Annotated[Count, Field(le=limits.HORIZON)] | None = None
    ties: Literal["split", "larger-arm"] = "split"
    trend: Trend | None = None
    selection_bias: SelectionBias | None = None
    covariate: Annotated[tuple[Covariate, ...], Field(max_length=limits.COVARIATES)] = ()
    stopping: Stopping | None = None
    analysis: Analysis | None = None


class Table(Keys):
    """A wide table to write."""

    file: Name
    rows: Annotated[tuple[Name, ...], OneOrEach] = ()
    columns: Annotated[tuple[Name, ...], OneOrEach] = ()
    cell: Annotated[
        Annotated[Name, _VALUE] | Annotated[dict[Name, Name], Field(min_length=1), _TABLE],
        _VALUE_OR_TABLE,
    ]
    treatments: Annotated[tuple[Name, ...], OneOrEach] = ()
    rank_by: Name | None = None
    margin: dict[Name, Name] = Field(default_factory=dict)
