"""The contract of a test. It sees only that higher is better, so a positive z means benefit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ptw.analyses.dunnett import DunnettFamily
from ptw.analyses.keys import MarginKeys, ZKeys
from ptw.analyses.reruns import Reruns
from ptw.analyses.sequence import FixedSequence
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.contract import Model, model_of
from ptw.numerics.regression.design import Effects
from ptw.numerics.scales import Scale
from ptw.outcomes.margin import Margin, margin_of
from ptw.parts.arms import joined
from ptw.parts.comparisons import BENEFIT, HARM, Comparisons, NullMargins
from ptw.parts.controls import against, overlap, strata
from ptw.parts.data import Data
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.hypotheses import Assertion, Claim
from ptw.parts.part import Ability, Part
from ptw.parts.pooled import pooled
from ptw.setting import Setting


class Judgement(NamedTuple):
    """Each array is (treatments, size). An undefined test does not reject."""

    better: Array
    worse: Array
    undefined: Array | None = None
    #: (arms, size): the control that each claim is against, where an arm may be promoted.
    reference: Array | None = None
    #: As in `DecisionState`, where the design has several hypotheses.
    claimed_by: Array | None = None
    #: What is declared in each subgroup or domain, where decisions are made `by` them.
    scopes: tuple[Any, ...] = ()


class Test(Part):
    """A test compares each treatment with the control.

    Only `name` and `statistic` are required. The level, the sides, adjustment for multiplicity
    and group sequential bounds then follow.
    """

    __test__ = False  # not one of pytest's
    role = "test"
    table = "analysis"
    chooser = "test"
    required = "statistic"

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
    #: The scale of the effects that `beyond` takes.
    limits_scale = Scale.OUTCOME
    #: Whether its standard error is taken at the margin, so that it differs from effect to effect.
    error_follows_margin: ClassVar[bool] = False
    #: The model of its posterior, if it has one. Decisions take it by default.
    model: Model | None = None

    Keys: ClassVar[Any] = ZKeys

    def __init__(self, keys: Any, setting: Setting) -> None:
        """Raise `BadKey` to refuse a setting. Be quick, since every scenario is checked by it."""
        self.keys = keys
        self.setting = setting
        self.outcome = setting.outcome
        #: The margin with its scale. `margin` is its size on that scale.
        self.null_margin = self._read_margin()
        self.margin = self.null_margin.size
        if self.null_margin.scale is not Scale.OUTCOME:
            self._check_ratio_margin()
        #: The order of testing, under adjust = "sequence". `conclude` and spending apply it.
        self.fixed_sequence: FixedSequence | None = None
        if keys.adjust == "sequence":
            self.fixed_sequence = FixedSequence.of(keys.order, self.comparisons)

    @property
    def pools_treatments(self) -> bool:
        """Whether several treatments share one test, so that every row has the same statistic."""
        return bool(self.keys.pools()) and self.setting.arms > 2

    def each_comparison(self, data: Data, measure: Callable[[Data], Floats]) -> Floats:
        """Take a measure for each comparison, in the data that the test sees for it.

        The measure's axis next to last is the treatments'.
        """
        if not self.pools_treatments:
            return self._against_controls(data, measure)
        together = self._against_controls(pooled(data), measure)
        return np.repeat(together[..., :1, :], together.shape[-2], axis=-2)

    def _against_controls(self, data: Data, measure: Callable[[Data], Floats]) -> Floats:
        return against(data, measure)

    @property
    def reads_cells(self) -> bool:
        """Whether it needs the patients by stratum or period, whatever the controls."""
        return any(self.keys.adjusted_for())

    @property
    def sums_over_strata(self) -> bool:
        """Whether its statistic is made of one for each stratum."""
        return bool(self.keys.stratify) and Ability.STRATA not in self.gives

    def _read_margin(self) -> Margin:
        return margin_of(self.outcome, getattr(self.keys, "margin", None))

    def _check_ratio_margin(self) -> None:
        """Raise `BadKey` unless it can test a margin that is not on the outcome's own scale."""
        others = "score, wald or bayes" if Ability.SUCCESSES in self.outcome.gives else "regression"
        raise BadKey(
            "margin",
            f"{self.name} tests a difference in {self.outcome.effect}, and not "
            f"{self.null_margin.words}; give a number, or use {others}",
        )

    @property
    def comparisons(self) -> Comparisons:
        """What each row of its statistics is about."""
        return self.setting.comparisons

    @classmethod
    def always_needs(cls) -> tuple[Ability, ...]:
        return (Ability.CONTROL, *super().always_needs())

    @classmethod
    def keys_need(cls, keys: Any) -> list[tuple[str, Ability]]:
        needs = []
        if keys.alternative in ("greater", "less"):
            needs.append(("alternative", Ability.HIGHER))
        if keys.stratify and Ability.STRATA not in cls.gives:
            needs.append(("stratify", Ability.Z))  # any z can be summed over strata
        if keys.controls == "adjusted":
            needs.append(("controls", Ability.ADJUSTS))
        if keys.adjust == "holm":
            needs.append(("adjust", Ability.EVIDENCE))
        if keys.adjust == "dunnett":
            needs.append(("adjust", Ability.Z))
        return needs

    def statistic(self, data: Data) -> Floats:
        """Return (treatments, size): about standard normal under the null; NaN where undefined."""
        raise NotImplementedError

    def _checked(self, data: Data) -> Floats:
        shape = (len(self.comparisons), data.size)
        return self.checked("statistic", self.statistic(data), shape, "(treatments, data.size)")

    def score(self, data: Data) -> tuple[Floats, Floats]:
        """Return what one stratum adds to a stratified statistic, and the variance of that."""
        information = self.information(data)
        return self._checked(data) * np.sqrt(information), information

    def combined(self, data: Data) -> Floats:
        """Return the statistic, over any strata. A stratum where it is undefined adds nothing."""
        if not self.sums_over_strata:
            return self._checked(data)
        total = variance = np.zeros(())
        for stratum in strata(data):
            score, own_variance = self.score(stratum)
            undefined = np.isnan(score) | np.isnan(own_variance)
            total = total + np.where(undefined, 0, score)
            variance = variance + np.where(undefined, 0, own_variance)
        return np.asarray(total / np.sqrt(np.where(variance > 0, variance, np.nan)))

    def z(self, data: Data) -> Floats:
        """Return the statistic, as the z that has its p-value."""
        return self.combined(data)

    def as_z(self, statistic: Floats, data: Data) -> Floats:
        """Return (treatments, size): the z that these values of the statistic would give."""
        return statistic

    def p_values(self, data: Data) -> Floats | None:
        """Return (treatments, size), before any adjustment; None for a test that has none."""
        from scipy.special import ndtr

        if Ability.Z not in self.gives:
            return None
        z = self.z(data)
        signs = self.keys.signs()
        return np.asarray(len(signs) * ndtr(-np.max([sign * z for sign in signs], axis=0)))

    def information(self, data: Data) -> Floats:
        """Return (treatments, size), on any scale: 1/SE², if the arms vary alike."""
        n, n_control = self.comparisons.pair(data.counts.responses * 1.0)
        information: Floats = n * n_control / np.maximum(n + n_control, 1)
        return information

    def varies_alike(self) -> bool:
        """Say whether the null gives all arms one variance. If not, `shared` has theirs."""
        return True

    def evidence(self, data: Data) -> Floats:
        """Return (sides, treatments, size): higher is stronger, whatever the level."""
        z = self.combined(data) if self.keys.critical or self.keys.exact else self.z(data)
        return np.array([sign * z for sign in self.keys.signs()])

    def critical_value(self, tail: float) -> float:
        """Return the least evidence that rejects, at this one-sided level."""
        return float(self.keys.critical or -NormalDist().inv_cdf(max(tail, 1e-300)))

    def on_user_scale(self, critical_value: float) -> float:
        """Convert a critical value from the scale of `evidence` to the one that the user sees."""
        return critical_value

    def beyond(self, data: Data, effects: Floats) -> Floats | None:
        """Return (2, treatments, size): the evidence of more benefit than `effects`, and of less.

        It gives the errors of the test's confidence limits, if it has any.
        """
        return None

    def standard_error(self, data: Data) -> Floats | None:
        """Return (treatments, size): the statistic's denominator, if it is that of an effect."""
        return None

    def fitted_effects(self, data: Data) -> Effects | None:
        """Return the estimates on `limits_scale`, if the test makes its own by a regression."""
        return None

    def of(self, data: Data, looks: Sequence[int | None] = (None,)) -> Reruns:
        """Return the statistic, as observed and in reruns, of a test that `reruns` the design."""
        raise NotImplementedError

    def crosses(self, data: Data, looks: Sequence[int | None], tails: Sequence[float]) -> Judgement:
        """Return such a test's judgement at the last of these looks, given the errors spent."""
        raise NotImplementedError

    def tail(self) -> float:
        """Return the one-sided level of each comparison, or of the first under Holm's method."""
        shared_by = len(self.comparisons) if self.keys.divides_level() else 1
        return float(self.keys.tail() / shared_by)

    def null_margins(self) -> NullMargins:
        """Return the claims that it can make."""
        signs = self.keys.signs()
        benefit, harm = (self.margin if sign in signs else None for sign in (BENEFIT, HARM))
        return NullMargins(benefit, harm, self.null_margin.scale)

    @property
    def works_in_subgroups(self) -> bool:
        """Whether its statistic can be taken from the data of some of the patients."""
        return not (self.reruns or self.reads_truth)

    def claim(self) -> Claim:
        return {self.setting.endpoint: Assertion(self.null_margins())}

    def undefined(self, data: Data) -> Array:
        return np.asarray(np.isnan(self._evidence(data)).any(axis=0))

    def _evidence(self, data: Data) -> Floats:
        """Keep the evidence with the data, since a plan judges the same trials at many levels."""
        data = data.of(self.setting.endpoint)
        keys = self.keys.model_dump_json(exclude={"alpha", "adjust", self.keys.LEVEL})
        by_alpha = self.keys.LEVEL not in self.keys.model_fields_set
        return data.once((keys, by_alpha), lambda: self.each_comparison(data, self.evidence))

    def strength(self, data: Data) -> Floats:
        """Return (treatments, size): the evidence on the stronger side; −∞ where there is none."""
        strongest = self._evidence(data).max(axis=0)
        return np.where(np.isnan(strongest), -np.inf, strongest)

    def judge(self, data: Data) -> Judgement:
        evidence = self._evidence(data)
        rejected = evidence >= self.critical_value(self.tail())
        if self.keys.exact:
            assert data.design is not None
            critical_values = data.design.exact_bars(self)[data.counts.total.sum(axis=0)]
            rejected = (evidence >= critical_values) & (evidence == self.strength(data))
            rejected[1:] &= ~rejected[0]  # a tie between the sides is one rejection
        if self.keys.adjust in ("holm", "dunnett") and len(self.comparisons) > 1:
            strongest = evidence.max(axis=0)
            if self.keys.adjust == "holm":
                rejected = self._holm(data, strongest)
            else:
                rejected = self.dunnett(data).rejects(self.keys.alpha)
            rejected = rejected & (evidence == strongest)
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
        """Return the control's share of each statistic's variance, and the degrees of freedom."""
        n, n_control = self.comparisons.pair(data.counts.responses * 1.0)
        return n / np.maximum(n + n_control, 1), np.inf

    def dunnett(self, data: Data) -> DunnettFamily:
        """Return the treatments' statistics, each against its own controls, as one family."""
        statistic, z, shares, degrees_of_freedom = self.each_comparison(data, self._for_dunnett)
        signs = self.keys.signs()
        return DunnettFamily(
            np.nan_to_num(signs[0] * statistic, nan=0.0),
            np.nan_to_num(signs[0] * z, nan=0.0),
            np.sqrt(np.where(np.isnan(statistic), 0.0, shares)),
            degrees_of_freedom,
            self._overlap(data),
            len(signs),
        )

    def _overlap(self, data: Data) -> Floats | None:
        return overlap(data)

    def _for_dunnett(self, data: Data) -> Floats:
        shares, degrees_of_freedom = self.shared(data)
        z = self.z(data)
        statistic = z if np.isinf(degrees_of_freedom).all() else self.combined(data)
        return np.array(np.broadcast_arrays(statistic, z, shares, degrees_of_freedom))

    def method_words(self) -> str:
        """Name it, in a phrase that can follow "by the"."""
        title = self.title.removeprefix("An ").removeprefix("A ").removeprefix("The ")
        return title or f"{self.name} test"

    def _level_words(self) -> str:
        critical = getattr(self.keys, "critical", None)
        return f"with critical value {critical:g}" if critical else f"at level {self.keys.alpha:g}"

    def _strata_words(self) -> str:
        return f"It is stratified by {joined(self.keys.stratify)}."

    def _multiplicity_words(self) -> str:
        adjust = self.keys.adjust
        if self.pools_treatments:
            return "Its verdict counts for each treatment that is still open."
        if self.fixed_sequence:
            order = ", then ".join(self.comparisons.names[row] for row in self.fixed_sequence.rows)
            return (
                f"The level is for all comparisons together, in a fixed sequence: {order}. Each is "
                "tested at the whole level, but only if all before it are rejected."
            )
        if adjust == "none":
            return "The level is that of each comparison."
        said = f"The level is for all comparisons together, by {adjust.title()}'s method"
        if adjust == "dunnett" and self.setting.arms_come_and_go and self.keys.controls != "all":
            said += ", with the correlations that come from the controls that they share"
        return f"{said}."

    def words(self) -> str:
        names = self.comparisons.names
        treatments = names[0] if len(names) == 1 else "each treatment"
        if self.pools_treatments:
            treatments = f"{joined(names)} pooled"
        one_sided: dict[tuple[int, ...], str] = {
            (1,): "one-sided for benefit",
            (-1,): "one-sided for harm",
        }
        sentences = [
            f"{self.title or f'The {self.name} test'} of {treatments} against "
            f"{self.setting.treatments.control}, {one_sided.get(self.keys.signs(), 'two-sided')}, "
            f"{self._level_words()}."
        ]
        if self.keys.exact:
            given = "at every common success rate"
            if self.keys.exact == "conditional":
                given = "given the total number of successes"
            sentences.append(
                f"Its critical value holds that level exactly under this design, {given}."
            )
        if self.margin and not model_of(self):
            kind = "non-inferiority" if self.margin < 0 else "superiority"
            sentences.append(f"The {kind} margin is {self.null_margin.words}.")
        if self.keys.stratify:
            sentences.append(self._strata_words())
        if len(names) > 1:
            sentences.append(self._multiplicity_words())
        if self.setting.endpoint != PRIMARY:
            sentences.append(f"It is of the endpoint “{self.setting.endpoint}”.")
        said = " ".join(sentences)
        return said + self.keys_words(*MarginKeys.known()) if self.is_plugin() else said
