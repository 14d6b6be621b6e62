"""Binary outcomes, written as the chance of a success or of a bad event."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from ptw.arrays import Array, Floats, kernel
from ptw.errors import BadKey, at_most
from ptw.keys import Listed, Probability
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.contract import Likelihood, Outcome
from ptw.outcomes.design_prior import DesignPrior, DesignPriorKeys
from ptw.outcomes.level_effects import level_effect_words
from ptw.outcomes.ratios import Ratio, chance_with_ratio, ratios_by_arm
from ptw.parts.arms import Arms
from ptw.parts.counts import Counts
from ptw.parts.part import Ability
from ptw.parts.timeline import Timeline
from ptw.parts.trials import Trials

#: The largest shift in log-odds; past it every patient succeeds or fails anyway.
_MOST_SHIFT = 50


def _form(value: Any) -> str:
    """Tell a design prior's table from probabilities, which may be a table by name."""
    table = isinstance(value, dict) and ("distribution" in value or not value)
    if table or isinstance(value, DesignPriorKeys):
        return "<table>"
    return "<number>" if isinstance(value, int | float) else "<value>"


_Chances = Annotated[
    Annotated[Listed[Probability], Tag("<value>")]
    | Annotated[Probability, Tag("<number>")]
    | Annotated[DesignPriorKeys, Tag("<table>")],
    Discriminator(_form),
]


class Binary(Outcome):
    """Success or failure.

    Give `success` for a good outcome, or `risk` for a bad one: each treatment's, or the control's
    alone beside `odds_ratio` or `risk_ratio`. Ratios, priors, trends, estimates and limits are on
    the scale that you give. A prior is a beta's [a, b]: by default [1, 1] for a rule, and
    [0.5, 0.5] for a test or a decision. The targets of dbcd and erade are rsihr, neyman and urn.
    """

    name = "binary"
    chosen_by = ("success", "risk")
    ratio_keys = ("odds_ratio", "risk_ratio")
    likelihood = Likelihood.BINOMIAL
    kind = np.int8
    cost = "failures"
    span = (0.0, 1.0)
    targets = ("rsihr", "neyman", "urn")
    target_words = {
        "rsihr": "the square root of its chance of success",
        "neyman": "its SD",
        "urn": "1 over its chance of failure",
    }

    class Keys(ArmKeys):
        success: _Chances | None = Field(None, description="Each treatment's chance of success")
        risk: _Chances | None = Field(None, description="Each treatment's chance of a bad event")
        odds_ratio: Listed[Ratio] | None = Field(
            None, description="Each treatment's odds of that success or event, over the control's"
        )
        risk_ratio: Listed[Ratio] | None = Field(
            None, description="Each treatment's chance of that success or event, over the control's"
        )

        @model_validator(mode="before")
        @classmethod
        def _one_control_value(cls, table: Any) -> Any:
            """Take the control's chance out of the list of one that a sweep leaves it in."""
            if not (isinstance(table, dict) and _has_ratio(table)):
                return table
            alone = {
                key: table[key][0]
                for key in Binary.chosen_by
                if isinstance(table.get(key), list) and len(table[key]) == 1
            }
            return table | alone

        @model_validator(mode="after")
        def _one_scale(self) -> Self:
            if self.success is not None and self.risk is not None:
                raise BadKey("risk", "gives the outcome, and so does success; keep one")
            if self.odds_ratio is not None and self.risk_ratio is not None:
                raise BadKey("risk_ratio", "gives the effects, and so does odds_ratio; keep one")
            return self

        @model_validator(mode="after")
        def _control_goes_with_ratio(self) -> Self:
            key = Binary.truth_key(self)
            chance = getattr(self, key)
            ratio = _ratio_key(self)
            if ratio and chance is None:
                others = (
                    "success, risk or categories" if ratio == "odds_ratio" else "success or risk"
                )
                raise BadKey(ratio, f"needs the control's {others}; add one, as in risk = 0.3")
            if ratio and not isinstance(chance, float):
                raise BadKey(key, f"with {ratio}, give the control's alone, as in {key} = 0.3")
            if not ratio and self.domains is None and isinstance(chance, float):
                raise BadKey(
                    key,
                    f"must be a list, with a value for each treatment, as in {key} = [0.3, 0.2]; "
                    "or add odds_ratio or risk_ratio",
                )
            return self

    def __init__(self, keys: Any, arms: Arms) -> None:
        super().__init__(keys, arms)
        self.sign = -1 if self.key == "risk" else 1
        self.effect = "risk" if self.sign < 0 else "success probability"
        self.shifts = f"the log odds of {'the event' if self.sign < 0 else 'success'}"
        if isinstance(given := getattr(keys, self.key), DesignPriorKeys):
            self.design_prior = DesignPrior(given, arms, self.key, self.sign)
        elif ratio_key := _ratio_key(keys):
            self.values = self._chances_from_ratios(given, ratio_key)
        elif isinstance(given, float):  # no level of any domain has an effect
            self.values = (given,) * len(arms)

    def _chances_from_ratios(self, control: float, key: str) -> tuple[float, ...]:
        ratios = ratios_by_arm(self.arms, key, getattr(self.keys, key))
        chances = tuple(chance_with_ratio(control, key, ratio) for ratio in ratios)
        if max(chances) > 1:
            raise BadKey(
                key,
                f"{max(ratios):g} takes a {self.effect} of {control:g} past 1; "
                f"use {at_most(1 / control)}",
            )
        return chances

    @classmethod
    def truth_key(cls, keys: Any) -> str:
        unknown = keys.success is None and "risk" in keys.model_fields_set  # as in a real trial
        return "risk" if unknown or keys.risk is not None else "success"

    @classmethod
    def listed(cls, keys: Any) -> Any:
        if ratio_key := _ratio_key(keys):
            return getattr(keys, ratio_key)
        given = super().listed(keys)
        if isinstance(given, float):
            return (given,)
        if not isinstance(given, DesignPriorKeys):
            return given
        longest = max(given.a, given.b, key=len)
        return longest if len(longest) > 1 else (0, 0)  # one prior for all means two arms

    @classmethod
    def unswept(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Beside a ratio, a flat list of chances sweeps the control's."""
        if not _has_ratio(table):
            return table
        swept = {
            key: [chance if isinstance(chance, list | dict) else [chance] for chance in table[key]]
            for key in cls.chosen_by
            if isinstance(table.get(key), list) and len(table[key]) > 1
        }
        return table | swept

    def at(self, values: tuple[Any, ...]) -> Any:
        keys = super().at(values)
        return keys.model_copy(update=dict.fromkeys(self.ratio_keys)) if _ratio_key(keys) else keys

    @property
    def gives(self) -> set[Ability]:
        abilities = super().gives | {Ability.SUCCESSES}
        if self.sign < 0:
            abilities.add(Ability.EVENTS)
        return abilities

    @property
    def picks(self) -> str:
        return f"the {self.effect}"

    @cached_property
    def means(self) -> tuple[float, ...] | None:
        if self.values is None or self.sign > 0:
            return self.values
        return tuple(float(1 - Decimal(repr(risk))) for risk in self.values)  # 0.7 gives 0.3

    @property
    def sds(self) -> tuple[float, ...] | None:
        if self.means is None:
            return None
        return tuple(math.sqrt(p * (1 - p)) for p in self.means)

    def predictors(self) -> Floats:
        chances = super().predictors()
        return np.asarray(np.log(chances / (1 - chances)))

    def expected(
        self, means: Floats, shift: Floats | float, picked: Floats | float = 0.0
    ) -> Floats:
        if isinstance(shift, np.ndarray) or shift:
            odds = means * np.exp(shift)
            means = odds / (odds + (1 - means))
        if isinstance(picked, np.ndarray) or picked:
            means = (means + picked).clip(0, 1)  # 0.7 + 0.3 may round past 1
        return means

    def check_world(self, lowest: float, highest: float, picked: float) -> None:
        if max(highest, -lowest) > _MOST_SHIFT:
            raise BadKey(
                "",
                f"is in log-odds for binary outcomes; keep the whole shift within ±{_MOST_SHIFT}",
            )
        if picked and self.design_prior:
            raise BadKey(
                "selection_bias.delta",
                "could take a success probability drawn from the prior outside 0 to 1; "
                "give the probabilities as numbers",
            )
        extremes = self.expected(np.array(self.means or ())[:, None], np.array([lowest, highest]))
        room = np.minimum(extremes, 1 - extremes).ravel()
        if len(room) and picked > room.min() + 1e-12:
            success = extremes.flat[room.argmin()]
            value = success if self.sign > 0 else 1 - success
            raise BadKey(
                "selection_bias.delta",
                f"±{picked:g} takes a {self.effect} of {value:.6g} outside 0 to 1; "
                f"use {at_most(room.min())}",
            )

    def check_spread(self, key: str) -> None:
        """Refuse nothing, since whole counts have no rounding error."""

    def check_margin(self, margin: float | None) -> None:
        if margin and abs(margin) >= 1:
            raise BadKey(
                "margin", f"{margin:g} is out of range; it must be between -1 and 1, as in 0.05"
            )

    def respond(self, arm: Array, mean: Floats, shift: Floats | float, luck: Floats) -> Array:
        return (luck < mean).view(np.int8)

    def start(self, size: int) -> Counts:
        return Counts.empty(len(self.arms), size, whole=True)

    def categories(self, counts: Counts) -> Array:
        return np.array([self.events(counts), counts.total])

    def events(self, counts: Counts) -> Array:
        return np.subtract(counts.responses, counts.total)

    def variances(self, counts: Counts) -> Floats:
        rate = counts.means()
        variances: Floats = rate * (1 - rate) / np.maximum(counts.responses, 1)
        return variances

    def totals(
        self, counts: Counts, enrolled: Array, unseen: Array | None
    ) -> Iterator[tuple[str, Array, str]]:
        successes = counts.total.sum(axis=0, dtype=counts.total.dtype)
        if unseen is not None:
            successes = successes + unseen
        yield "successes", successes, "sd"
        yield "failures", enrolled - successes, "mean"

    def target_weights(self, target: str, trials: Trials, plan: tuple[Timeline, Floats]) -> Floats:
        weights = trials.scratch("weights", len(self.arms))
        _estimate_weights(
            trials.total, trials.responses, target == "urn", target == "neyman", weights
        )
        return weights

    def true_target(self, target: str, plan: tuple[Timeline, Floats]) -> Floats | None:
        return None if self.means is None else target_shares(target, np.array(self.means))

    def words(self) -> str:
        what = "Success or failure." if self.sign > 0 else "A bad event; a success is its absence."
        if self.design_prior:
            return f"{what} Each trial draws its {self.effect} {self.design_prior.words()}."
        if self.values is None:
            return what
        key = _ratio_key(self.keys)
        if key and (effects := level_effect_words(self.arms, key, getattr(self.keys, key))):
            control = f"{self.values[0]:g} on {self.arms.control}"
            return f"{what} The {self.effect} is {control}. {effects}"
        values = self.arms.words(self.values, named=not self.arms.domains)
        said = f"{what} The {self.effect} is {values}"
        if key:
            ratios = ratios_by_arm(self.arms, key, getattr(self.keys, key))
            said += f", from the {key.replace('_', ' ')}s {self.arms.words(ratios, named=True)}"
        return f"{said}."


def _has_ratio(table: dict[str, Any]) -> bool:
    return any(table.get(key) is not None for key in Binary.ratio_keys)


def _ratio_key(keys: Any) -> str | None:
    """Return the key that gives the true effects as ratios, if one does."""
    return next((key for key in Binary.ratio_keys if getattr(keys, key, None) is not None), None)


def target_shares(target: str, success: Floats) -> Floats | None:
    """Return the target's shares (arms,) at these probabilities, or None if it is undefined."""
    never_fails = success == 1
    if target == "urn" and never_fails.any():
        return never_fails.astype(float) if never_fails.sum() == 1 else None
    if target == "urn":
        weights = 1 / (1 - success)
    else:
        weights = np.sqrt(success if target == "rsihr" else success * (1 - success))
    return weights / weights.sum() if weights.any() else None


@kernel
def _estimate_weights(
    successes: Array, responses: Array, urn: bool, neyman: bool, weights: Floats
) -> None:
    """Fill `weights`, from rates estimated with half a success and half a failure added."""
    for k in range(len(weights)):
        for t in range(weights.shape[1]):
            n = responses[k, t] + 1.0
            wins = successes[k, t] + 0.5
            if urn:
                weights[k, t] = n / (n - wins)
            elif neyman:
                weights[k, t] = math.sqrt(wins * (n - wins)) / n
            else:
                weights[k, t] = math.sqrt(wins / n)
