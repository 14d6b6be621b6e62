"""Times to an event. An arm's counts are its events, and its patients' time at risk."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ptw import keys
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.keys import Each, Number, Positive
from ptw.numerics.hazards import Hazards
from ptw.numerics.variates import exponential
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.contract import Likelihood, Outcome
from ptw.outcomes.level_effects import is_by_level, level_effect_words
from ptw.outcomes.ratios import ratios_by_level
from ptw.parts.arms import Arms
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.parts.timeline import Timeline
from ptw.parts.trials import Trials

_Size = Annotated[Number, Field(ge=1e-9, le=1e9)]
#: The largest shift in the log hazard.
_MOST_SHIFT = 20


def _zero_or_not_tiny(hazard: float) -> float:
    if 0 < hazard < 1e-9:
        raise ValueError("is too near 0 to simulate; give 0, or at least 1e-9")
    return hazard


_Hazard = Annotated[Number, Field(ge=0, le=1e9), AfterValidator(_zero_or_not_tiny)]


class Period(keys.Keys):
    start: Positive = Field(alias="from")
    hazard: Each[_Hazard]


class Survival(Outcome):
    """The time to an event, censored at a loss or at the analysis.

    It is exponential, Weibull with a `shape`, or piecewise exponential with periods. A last
    period with a hazard of 0 is a cure. The trial needs `follow_up`, `events` or `max_follow_up`,
    to end it.
    A prior is a gamma's [shape, rate] for the hazard, which the posterior takes to be constant;
    by default it is flat in the log hazard, so an arm has a posterior from its first event.
    Trends add to the log hazard. Margins, bias and limits
    are of the log hazard ratio. The targets of dbcd and erade are zhang-rosenberger, for the
    least total hazard, and neyman.
    """

    name = "survival"
    source = "Zhang and Rosenberger (2007), Journal of the Royal Statistical Society C 56, 153–165"
    chosen_by = ("hazard_ratio", "median", "hazard")
    ratio_keys = ("hazard_ratio",)
    likelihood = Likelihood.EXPONENTIAL
    shifts = "the log hazard"
    effect = "log hazard ratio"
    span = (1e-9, 1e9)
    targets = ("zhang-rosenberger", "neyman")
    target_words = {
        "zhang-rosenberger": "the Neyman target × √(its mean time), or ÷ that if shorter is better",
        "neyman": "its mean time ÷ √(its chance of a seen event)",
    }

    class Keys(ArmKeys):
        median: Each[_Size] | None = Field(None, description="The median time, for each treatment")
        hazard: Each[_Hazard] | None = Field(
            None, description="Events per unit of time, in its place"
        )
        hazard_ratio: Each[_Size] | None = Field(
            None, description="Multiplies each treatment's hazard; then give one median for all"
        )
        effect_after: Positive | None = Field(
            None, description="The time after entry from which hazard_ratio applies"
        )
        shape: Each[Annotated[Number, Field(ge=0.1, le=20)]] = Field(
            (1.0,), description="Weibull's: above 1 the hazard rises with time"
        )
        period: Annotated[tuple[Period, ...], Field(max_length=50)] = Field(
            (), description="Later hazards, as [{ from = 6, hazard = [0.05, 0.03] }]"
        )
        better: Literal["higher", "lower"] = Field(
            "higher", description='"lower" where a shorter time is better, as to recovery'
        )

        @model_validator(mode="after")
        def _one_way(self) -> Self:
            if self.median and self.hazard:
                raise BadKey("hazard", "gives the times, and so does median; keep one")
            if self.hazard_ratio and not (self.median or self.hazard):
                raise BadKey("median", "missing; hazard_ratio needs the control's median or hazard")
            if "shape" in self.model_fields_set and (self.hazard or self.period):
                raise BadKey("shape", "goes with median, and no periods; remove one")
            if self.effect_after and not self.hazard_ratio:
                raise BadKey(
                    "effect_after", "delays hazard_ratio; give that, and one median for all"
                )
            starts = [period.start for period in self.period]
            if starts != sorted(set(starts)):
                raise BadKey(
                    "period", "are not in rising order of from; sort them, and repeat none"
                )
            return self

    def __init__(self, keys: Any, arms: Arms) -> None:
        self.keys = keys
        self.arms = arms
        self.key = self.truth_key(keys)
        self.time_sign = -1 if keys.better == "lower" else 1
        # A higher median means longer times, and a higher hazard or ratio means shorter ones.
        self.sign = self.time_sign if self.key == "median" else -self.time_sign
        given = getattr(keys, self.key)
        self.values = None if given is None else self._each(self.key, given)
        if self.key == "hazard_ratio" and arms.first and self.values and self.values[0] != 1:
            raise BadKey(self.key, f"is against the control, {arms.control}; give that 1")
        self._hazards = None if given is None else self._read_hazards()

    def _each(self, key: str, given: Any) -> tuple[float, ...]:
        """Return a key's value for each arm. A hazard ratio that is left out is 1."""
        if key == "hazard_ratio" and is_by_level(self.arms, key, given):
            return ratios_by_level(self.arms, key, given)
        return self.arms.each(key, given, 1.0 if key == "hazard_ratio" else None)

    def _read_hazards(self) -> Hazards:
        """Return each arm's hazard, in pieces that start at each period and at `effect_after`."""
        keys = self.keys
        shape = np.array(self._each("shape", keys.shape))
        if keys.hazard:
            first_rate = np.array(self._each("hazard", keys.hazard))
        else:
            first_rate = math.log(2) / np.array(self._each("median", keys.median)) ** shape
        rates = {0.0: first_rate}
        for period in keys.period:
            rates[period.start] = np.array(self._each("period.hazard", period.hazard))
        effect_starts = keys.effect_after or 0.0
        ratio = self._each("hazard_ratio", keys.hazard_ratio or (1.0,))
        starts = sorted({*rates, effect_starts})
        pieces = []
        for start in starts:
            rate = rates[max(earlier for earlier in rates if earlier <= start)]
            pieces.append(rate * ratio if start >= effect_starts else rate)
        for name, ever in zip(self.arms.names, np.any(pieces, axis=0), strict=True):
            if not ever:
                raise BadKey("hazard", f"is 0 on {name} at all times; give it a hazard above 0")
        return Hazards(np.array(starts), np.array(pieces), shape)

    @classmethod
    def truth_key(cls, keys: Any) -> str:
        return next((key for key in cls.chosen_by if getattr(keys, key)), "median")

    @classmethod
    def listed(cls, keys: Any) -> Any:
        given = [getattr(keys, key) for key in cls.chosen_by] + [p.hazard for p in keys.period]
        return max(filter(None, given), key=len, default=None)

    @property
    def gives(self) -> set[Ability]:
        return {Ability.CENSORED, Ability.EVENTS}

    @property
    def effect_sign(self) -> int:
        """Return −1 where longer times are better, since effects are on the log hazard."""
        return -self.time_sign

    def at(self, values: tuple[Any, ...]) -> Any:
        keys = super().at(values)
        if len(set(values)) > 1:
            return keys
        # Equal values mean a null hypothesis, so the treatments follow the control in all else.
        others = ({"median", "hazard", "shape"} & keys.model_fields_set) - {self.key}
        changes: dict[str, Any] = {key: self._each(key, getattr(keys, key))[:1] for key in others}
        if keys.period:
            changes["period"] = tuple(
                period.model_copy(update={"hazard": self._each("period.hazard", period.hazard)[:1]})
                for period in keys.period
            )
        return keys.model_copy(update=changes)

    @cached_property
    def means(self) -> tuple[float, ...] | None:
        if self._hazards is None:
            return None
        return tuple((self.time_sign * self._hazards.mean(1.0)[:, 0]).tolist())

    @property
    def means_are_finite(self) -> bool:
        return self._hazards is None or not self._hazards.cures.any()

    def longest_time(self) -> float | None:
        hazards = self._hazards
        if hazards is None:
            return None
        by_arm = np.where(hazards.cures, hazards.last_change, 10 * hazards.mean(1.0).T)
        return float(by_arm.max())

    def fewest_events_by(
        self, time: float, timeline: Timeline, losses: tuple[float, ...]
    ) -> float | None:
        if self._hazards is None:
            return None
        followed = np.clip(time - timeline.entry[:-1, 0], 0, timeline.max_follow_up)
        return timeline.patients * float(
            self._hazards.chance_seen(followed, np.array(losses)).min()
        )

    @property
    def estimable(self) -> bool:
        return bool(self._hazards and self._hazards.proportional)

    @property
    def hazard_varies(self) -> bool:
        hazards = self._hazards
        if hazards is None:
            return False
        return bool((hazards.shape != 1).any() or np.ptp(hazards.rates, 0).any())

    def predictors(self) -> Floats:
        assert self._hazards is not None
        if self.keys.effect_after:
            raise BadKey("effect_after", "does not go with true values by level; keep one")
        return np.log(self._hazards.first_rates)

    def effects(self, means: Floats) -> Floats:
        """Return log hazard ratios, or of the mean times if the hazards are not proportional."""
        assert self._hazards is not None
        rates = self._hazards.first_rates if self.estimable else 1 / self._hazards.mean(1.0)[:, 0]
        return np.asarray(self.time_sign * np.log(rates[0] / rates[1:])[:, None])

    def marginal_effects(self, means: Floats) -> Floats:
        return np.asarray(self.time_sign * np.log(means[1:] / means[0]))

    def expected(
        self, means: Floats, shift: Floats | float, picked: Floats | float = 0.0
    ) -> Floats:
        assert self._hazards is not None
        return self.time_sign * self._hazards.mean(np.exp(self.effect_sign * (shift + picked)))

    def check_world(self, lowest: float, highest: float, picked: float) -> None:
        if max(highest, -lowest) + picked > _MOST_SHIFT:
            raise BadKey("", f"adds to the log hazard; keep the whole shift within ±{_MOST_SHIFT}")

    def respond(self, arm: Array, mean: Floats, shift: Floats | float, luck: Floats) -> Array:
        assert self._hazards is not None
        cumulative_hazard = exponential(luck)
        if isinstance(shift, np.ndarray) or shift:
            cumulative_hazard *= np.exp(self.time_sign * shift)
        return self._hazards.time(arm, cumulative_hazard)

    def seen(self, timeline: Timeline, losses: tuple[float, ...]) -> float | None:
        if self._hazards is None or timeline.follow_up is None:
            return None
        followed = timeline.follow_up + timeline.entry[-2, 0] - timeline.entry[:-1, 0]
        followed = np.minimum(followed, timeline.max_follow_up)
        return float(self._hazards.chance_seen(followed, np.array(losses)).mean())

    def events(self, counts: Counts) -> Array:
        return counts.responses

    def observed(self, counts: Counts) -> tuple[Array, Array]:
        """Rank by the time at risk for each event. An arm with no event yet has the longest."""
        return self.time_sign * counts.total, counts.responses + np.where(
            counts.total > 0, 1e-9, 0.0
        )

    def totals(
        self, counts: Counts, enrolled: Array, unseen: Array | None
    ) -> Iterator[tuple[str, Array, str]]:
        yield "events", counts.responses.sum(axis=0), "sd"

    def errors(self, data: Data, truth: Floats) -> Floats:
        return np.asarray(data.cox().log_ratio + self.time_sign * self.effects(truth))

    def check_margin(self, margin: float | None) -> None:
        if margin and abs(margin) >= 1:
            raise BadKey(
                "margin",
                f"is a log hazard ratio, and {margin:g} is not within ±1; for non-inferiority at a "
                "ratio of 1.3, write -0.2624",
            )

    def margin_words(self, margin: float) -> str:
        return f"a factor of {math.exp(margin):.4g} in hazard"

    def target_weights(self, target: str, trials: Trials, plan: tuple[Timeline, Floats]) -> Floats:
        """Estimate each arm's mean time with one more event, at the pooled mean."""
        events = trials.responses.sum(axis=0)
        pooled = np.where(events > 0, trials.total.sum(axis=0) / np.maximum(events, 1), 1.0)
        hazard = (trials.responses + 1) / (trials.total + pooled)
        return np.where(events > 0, self._weights(target, hazard, *plan), 1.0)

    def true_target(self, target: str, plan: tuple[Timeline, Floats]) -> Floats | None:
        hazards = self._hazards
        if hazards is None or len(hazards.rates) > 1 or (hazards.shape != 1).any():
            return None
        weights = self._weights(target, hazards.rates.T, *plan)[:, 0]
        return np.asarray(weights / weights.sum())

    def _weights(self, target: str, hazard: Floats, timeline: Timeline, loss: Floats) -> Floats:
        """Return the target's weights (arms, size), from each arm's chance of a seen event.

        Where only `events` ends the trial, all are taken to be followed for the time that gives
        so many at the arms' mean hazard.
        """
        if timeline.follow_up is None:
            assert timeline.events is not None
            followed = -np.log1p(-min(timeline.events / timeline.patients, 0.999))
            seen = -np.expm1(
                -np.minimum(
                    followed * hazard / hazard.mean(axis=0), timeline.max_follow_up * hazard
                )
            )
        else:
            seen = hazard / (hazard + loss) * timeline.share_ended(hazard + loss)
        cost = hazard**self.time_sign if target == self.targets[0] else 1.0
        return np.asarray(1 / (hazard * np.sqrt(seen * cost)))

    def words(self) -> str:
        keys = self.keys
        better = "Longer is better." if self.time_sign > 0 else "Shorter is better."
        if self.values is None:
            return f"The time to an event. {better}"

        named = not self.arms.domains  # a value that many regimens share is given once

        def by_arm(key: str, given: Any) -> str:
            return self.arms.words(self._each(key, given), named=named and key == self.key)

        key = "hazard" if keys.hazard else "median"
        scale = f"{key} {by_arm(key, getattr(keys, key))}"
        if set(self._each("shape", keys.shape)) == {1}:
            sentences = [f"The time to an event is exponential, with {scale}."]
        else:
            shape = by_arm("shape", keys.shape)
            sentences = [f"The time to an event is Weibull, with {scale}, and shape {shape}."]
        for period in keys.period:
            hazard = by_arm("period.hazard", period.hazard)
            sentences.append(f"From {period.start:g} after entry, the hazard is {hazard}.")
        if effects := level_effect_words(self.arms, "hazard_ratio", keys.hazard_ratio):
            sentences.append(effects)
            if keys.effect_after:
                sentences.append(f"The ratios apply from {keys.effect_after:g} after entry.")
        elif keys.hazard_ratio:
            opening = f"From {keys.effect_after:g} after entry, the" if keys.effect_after else "The"
            ratio = by_arm("hazard_ratio", keys.hazard_ratio)
            sentences.append(f"{opening} hazard is multiplied by {ratio}.")
        return " ".join([*sentences, better])
