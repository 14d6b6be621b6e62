"""What a test is. It sees only that higher is better, so a positive z always means benefit."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ptw import keys
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.keys import Fraction, Name, Number, OneOrEach
from ptw.models.contract import Model, model_of
from ptw.numerics.ties import rounding_of
from ptw.parts.arms import joined
from ptw.parts.comparisons import Comparisons
from ptw.parts.controls import against, strata
from ptw.parts.data import Controls, Data
from ptw.parts.part import Ability, Part
from ptw.setting import Setting

if TYPE_CHECKING:
    from ptw.analyses.reruns import Reruns

_SIGNS = {"two-sided": (1, -1), "better": (1,), "greater": (1,), "worse": (-1,), "less": (-1,)}


class TestKeys(keys.Keys):
    """The keys that every test takes."""

    #: The key that may set the level in place of `alpha`.
    LEVEL: ClassVar[str] = "alpha"

    test: Name = "wald"
    alpha: Fraction = Field(0.05, description="The level")
    alternative: Literal["two-sided", "better", "worse", "greater", "less"] = Field(
        "two-sided", description='Or one-sided: "better" or "worse" than the control'
    )
    adjust: Literal["none", "bonferroni", "holm", "dunnett"] = Field(
        "none", description='For several treatments: "bonferroni", "holm" or "dunnett"'
    )
    exact: Literal["unconditional", "conditional"] | None = Field(
        None, description='Exact under this design: "unconditional" or "conditional"'
    )
    controls: Controls | None = Field(
        None, description='For an arm that opens late or fills: "concurrent", "all" or "adjusted"'
    )
    stratify: Annotated[tuple[Name, ...], OneOrEach] | None = Field(
        None, description="Covariates: the treatments are compared within their levels"
    )

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if self.LEVEL != "alpha" and getattr(self, self.LEVEL) is not None:
            if "alpha" in self.model_fields_set:
                raise BadKey(self.LEVEL, "sets the test's level, and so does alpha; keep one")
            if self.exact:
                raise BadKey("exact", f"would change {self.LEVEL}; give alpha, or remove it")
            if self.adjust != "none":
                raise BadKey("adjust", f"would change {self.LEVEL}; give alpha, or remove it")
        return self

    def signs(self) -> tuple[int, ...]:
        """The directions in which the test looks: 1 is benefit."""
        return _SIGNS[self.alternative]

    def tail(self) -> float:
        """The nominal error allowed on one side."""
        return self.alpha / len(self.signs())

    def level(self) -> float:
        """The nominal type I error."""
        if self.LEVEL == "alpha" or getattr(self, self.LEVEL) is None:
            return self.alpha
        return float(f"{len(self.signs()) * self.tail():.3g}")  # so that 1.96 means 0.05


class ZKeys(TestKeys):
    LEVEL = "critical"

    critical: Annotated[Number, Field(gt=0, le=30)] | None = Field(
        None, description="The statistic that rejects, in place of alpha"
    )

    def tail(self) -> float:
        return super().tail() if self.critical is None else NormalDist().cdf(-self.critical)


class MarginKeys(ZKeys):
    margin: Number | None = Field(
        None, description="The benefit under the null hypothesis; negative for non-inferiority"
    )


class Judgement(NamedTuple):
    """Each (treatments, size). An undefined test does not reject."""

    better: Array
    worse: Array
    undefined: Array | None = None


class Edges(NamedTuple):
    """A claim of benefit is true above `up`, and one of harm below `down`; None if not made."""

    up: float | None = None
    down: float | None = None

    def __or__(self, other: Edges) -> Edges:
        """The weakest claim on each side sets the null hypothesis."""
        ups, downs = ([e for e in side if e is not None] for side in zip(self, other, strict=True))
        return Edges(min(ups, default=None), max(downs, default=None))

    def false(self, effects: Floats) -> tuple[Array, Array]:
        """Where the null hypothesis is true, so that a claim of benefit, or harm, is an error."""
        up, down = (
            np.inf if self.up is None else self.up,
            -np.inf if self.down is None else self.down,
        )
        not_better = effects <= up + rounding_of(self.up or 0.0)
        not_worse = effects >= down - rounding_of(self.down or 0.0)
        if down > up:  # non-inferiority beside a stop for harm: each has a null of its own
            return not_better, not_worse
        return not_better & not_worse, not_better & not_worse


class Test(Part):
    """Compares each treatment with the control.

    Only `name` and `statistic` are required. The level, the sides, adjustment for multiplicity
    and group sequential bounds then follow.
    """

    __test__ = False  # not one of pytest's
    role, table, chooser, required = "test", "analysis", "test", "statistic"

    needs: ClassVar[tuple[Ability, ...]] = (Ability.RESPONSES,)
    gives: ClassVar[set[Ability]] = {Ability.Z, Ability.EVIDENCE, Ability.BOUNDARY}
    #: What a sentence calls it.
    title: ClassVar[str] = ""
    #: Whether it needs `data.patients()` or `data.values()`, and not just the counts.
    reads_patients = False
    #: Whether it reads the scenario's true values, which a real trial would not know.
    reads_truth = False
    #: How many times it reruns the design for each trial.
    reruns = 0
    #: Whether more successes on the treatment, or fewer on the control, never undo a benefit.
    rising: ClassVar[bool] = False
    #: The model of its posterior, if it has one. Decisions take it by default.
    model: Model | None = None

    Keys: ClassVar[Any] = ZKeys

    def __init__(self, keys: Any, setting: Setting) -> None:
        """Quick, since every scenario is checked by it. Raises `BadKey` to refuse a setting."""
        self.keys = keys
        self.setting = setting
        self.outcome = setting.outcome
        self.margin: float = getattr(keys, "margin", None) or 0.0
        self.outcome.check_margin(self.margin)

    @property
    def comparisons(self) -> Comparisons:
        """What each row of its statistics is about."""
        return self.setting.comparisons

    @classmethod
    def always_needs(cls) -> tuple[Ability, ...]:
        return (Ability.CONTROL, *super().always_needs())

    @classmethod
    def keys_need(cls, keys: Any) -> list[tuple[str, Ability]]:
        needs = [("alternative", Ability.HIGHER)] * (keys.alternative in ("greater", "less"))
        needs += [("stratify", Ability.Z)] * bool(keys.stratify)
        needs += [("controls", Ability.ADJUSTS)] * (keys.controls == "adjusted")
        adjusting = {"holm": Ability.EVIDENCE, "dunnett": Ability.Z}
        return needs + ([("adjust", adjusting[keys.adjust])] if keys.adjust in adjusting else [])

    def statistic(self, data: Data) -> Floats:
        """(treatments, size): about standard normal under the null; NaN where undefined."""
        raise NotImplementedError

    def _checked(self, data: Data) -> Floats:
        shape = (len(self.comparisons), data.size)
        return self.checked("statistic", self.statistic(data), shape, "(treatments, data.size)")

    def score(self, data: Data) -> tuple[Floats, Floats]:
        """What one stratum adds to a stratified statistic, and the variance of that."""
        information = self.information(data)
        return self._checked(data) * np.sqrt(information), information

    def combined(self, data: Data) -> Floats:
        """The statistic, over the strata if there are any. One that is undefined adds nothing."""
        if not self.keys.stratify:
            return self._checked(data)
        scores = (np.array(self.score(stratum)) for stratum in strata(data))
        total, variance = sum(
            (np.where(np.isnan(one).any(axis=0), 0, one) for one in scores), np.zeros((2, 1, 1))
        )
        return np.asarray(total / np.sqrt(np.where(variance > 0, variance, np.nan)))

    def z(self, data: Data) -> Floats:
        """The statistic, as the z that has its p-value."""
        return self.combined(data)

    def as_z(self, statistic: Floats, data: Data) -> Floats:
        """(treatments, size): the z that these values of the statistic would give."""
        return statistic

    def p_values(self, data: Data) -> Floats | None:
        """(treatments, size), before any adjustment; None for a test that has none."""
        from scipy.special import ndtr

        if Ability.Z not in self.gives:
            return None
        z, signs = self.z(data), self.keys.signs()
        return np.asarray(len(signs) * ndtr(-np.max([sign * z for sign in signs], axis=0)))

    def information(self, data: Data) -> Floats:
        """(treatments, size), on any scale: 1/SE², if the arms vary alike."""
        n, n_control = self.comparisons.pair(data.counts.responses * 1.0)
        information: Floats = n * n_control / np.maximum(n + n_control, 1)
        return information

    def varies_alike(self) -> bool:
        """Whether the null hypothesis gives all arms one variance. If not, `shared` has theirs."""
        return True

    def evidence(self, data: Data) -> Floats:
        """(sides, treatments, size): higher is stronger. It does not depend on the level."""
        z = self.combined(data) if self.keys.critical or self.keys.exact else self.z(data)
        return np.array([sign * z for sign in self.keys.signs()])

    def critical_value(self, tail: float) -> float:
        """Return the least evidence that rejects, at this one-sided level."""
        return float(self.keys.critical or -NormalDist().inv_cdf(max(tail, 1e-300)))

    def on_user_scale(self, critical_value: float) -> float:
        """Convert a critical value from the scale of `evidence` to the one that the user sees."""
        return critical_value

    def beyond(self, data: Data, effects: Floats) -> Floats | None:
        """(2, treatments, size): the evidence for more benefit than `effects`, and for less.

        It gives the errors of the test's confidence limits, if it has any.
        """
        return None

    def of(self, data: Data, looks: Sequence[int | None] = (None,)) -> Reruns:
        """For a test that `reruns` the design: its statistic, as observed and in reruns."""
        raise NotImplementedError

    def crosses(self, data: Data, looks: Sequence[int | None], tails: Sequence[float]) -> Judgement:
        """For such a test: its judgement at the last of these looks, given the errors spent."""
        raise NotImplementedError

    def tail(self) -> float:
        """The one-sided level of each comparison, or of the first under Holm's method."""
        shared_by = 1 if self.keys.adjust == "none" else len(self.comparisons)
        return float(self.keys.tail() / shared_by)

    def edges(self) -> Edges:
        return Edges(*(self.margin if side in self.keys.signs() else None for side in (1, -1)))

    def undefined(self, data: Data) -> Array:
        return np.asarray(np.isnan(self._evidence(data)).any(axis=0))

    def _evidence(self, data: Data) -> Floats:
        """Kept with the data, since planning judges the same trials at many levels."""
        keys = self.keys.model_dump_json(exclude={"alpha", "adjust", self.keys.LEVEL})
        by_alpha = self.keys.LEVEL not in self.keys.model_fields_set
        return data.once((keys, by_alpha), lambda: against(data, self.evidence))

    def strength(self, data: Data) -> Floats:
        """(treatments, size): the evidence on the stronger side; −∞ where there is none."""
        strongest = self._evidence(data).max(axis=0)
        return np.where(np.isnan(strongest), -np.inf, strongest)

    def judge(self, data: Data) -> Judgement:
        evidence = self._evidence(data)
        rejected = evidence >= self.critical_value(self.tail())
        if self.keys.exact:
            assert data.design is not None
            bars = data.design.exact_bars(self)[data.counts.total.sum(axis=0)]
            rejected = (evidence >= bars) & (evidence == self.strength(data))
            rejected[1:] &= ~rejected[0]  # a tie between the sides is one rejection
        if self.keys.adjust in ("holm", "dunnett") and len(self.comparisons) > 1:
            strongest = evidence.max(axis=0)
            adjusted = self._holm if self.keys.adjust == "holm" else self._dunnett
            rejected = adjusted(data, strongest) & (evidence == strongest)
        return self._by_side(rejected, self.undefined(data))

    def _by_side(self, rejected: Array, undefined: Array) -> Judgement:
        sides = dict(zip(self.keys.signs(), rejected, strict=True))
        never = np.zeros(undefined.shape, bool)
        return Judgement(sides.get(1, never), sides.get(-1, never), undefined)

    def _holm(self, data: Data, evidence: Floats) -> Array:
        """A treatment that has left, or has no statistic, keeps its part of the level."""
        still_open = self.comparisons.of_treatments(data.open)
        evidence = np.where(still_open & ~np.isnan(evidence), evidence, -np.inf)
        tails = (self.keys.tail() / left for left in range(len(evidence), 0, -1))
        critical_values = np.array([self.critical_value(tail) for tail in tails])
        ordered = np.sort(evidence, axis=0)[::-1]
        passed = np.logical_and.accumulate(ordered >= critical_values[:, None])
        return np.asarray(evidence >= np.where(passed, ordered, np.inf).min(axis=0))

    def shared(self, data: Data) -> tuple[Floats, Floats | float]:
        """The control's share of each statistic's variance, and their degrees of freedom."""
        n, n_control = self.comparisons.pair(data.counts.responses * 1.0)
        return n / np.maximum(n + n_control, 1), np.inf

    def against_one_control(self, data: Data) -> tuple[Floats, Floats, Floats]:
        """What Dunnett's method takes: the statistics, their loadings, and degrees of freedom."""
        (shares, degrees_of_freedom), signs = self.shared(data), self.keys.signs()
        statistic = self.z(data) if np.isinf(degrees_of_freedom).all() else self.combined(data)
        degrees_of_freedom = np.broadcast_to(degrees_of_freedom, data.size) * 1.0
        loadings = np.sqrt(np.where(np.isnan(statistic), 0.0, shares))
        statistic = np.nan_to_num(signs[0] * statistic, nan=0.0)
        return statistic, loadings, degrees_of_freedom

    def _dunnett(self, data: Data, evidence: Floats) -> Array:
        from ptw.numerics.dunnett import dunnett_rejects

        sides = len(self.keys.signs())
        return dunnett_rejects(*self.against_one_control(data), self.keys.alpha, sides)

    def _level_words(self) -> str:
        critical = getattr(self.keys, "critical", None)
        return f"with critical value {critical:g}" if critical else f"at level {self.keys.alpha:g}"

    def words(self) -> str:
        names = self.comparisons.names
        control = self.setting.treatments.control
        signs = self.keys.signs()
        adjust = self.keys.adjust
        sides = {(1,): "one-sided for benefit", (-1,): "one-sided for harm"}.get(signs, "two-sided")
        said = (
            f"{self.title or f'The {self.name} test'} of "
            f"{names[0] if len(names) == 1 else 'each treatment'} against {control}, {sides}, "
            f"{self._level_words()}."
        )
        if self.keys.exact:
            given = "given the total number of successes"
            given = given if self.keys.exact == "conditional" else "at every common success rate"
            said += f" Its critical value holds that level exactly under this design, {given}."
        if self.margin and not model_of(self):
            kind = "non-inferiority" if self.margin < 0 else "superiority"
            said += f" The {kind} margin is {self.outcome.margin_words(abs(self.margin))}."
        said += f" It is stratified by {joined(self.keys.stratify)}." if self.keys.stratify else ""
        if len(names) > 1 and adjust == "none":
            said += " The level is that of each comparison."
        elif len(names) > 1:
            said += f" The level is for all comparisons together, by {adjust.title()}'s method."
        return said + self.keys_words(*MarginKeys.known()) * self.is_plugin()
