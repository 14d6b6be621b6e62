"""A margin, as a file gives it and as a benefit on one of the outcome's scales."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.keys import Either, Keys, Number
from ptw.numerics.scales import Scale, on_scale
from ptw.outcomes.contract import Outcome
from ptw.outcomes.ratios import Ratio
from ptw.parts.arms import joined
from ptw.parts.comparisons import BENEFIT
from ptw.parts.part import Ability

#: A margin further than this factor from 1 would let through any effect, or none.
_LARGEST_FACTOR = 1000


class RatioMargin(Keys):
    """This form of a margin gives the ratio on the boundary of the null, on the file's scale."""

    odds_ratio: Ratio | None = Field(None, description="For binary and ordinal outcomes")
    risk_ratio: Ratio | None = Field(None, description="For binary outcomes")
    hazard_ratio: Ratio | None = Field(None, description="For times to an event")

    @model_validator(mode="after")
    def _one_ratio(self) -> Self:
        if len(self.plain()) != 1:
            raise ValueError("give one of odds_ratio, risk_ratio and hazard_ratio")
        if not 1 / _LARGEST_FACTOR <= self.ratio <= _LARGEST_FACTOR:
            raise BadKey(
                self.key, f"is out of range; use {1 / _LARGEST_FACTOR} to {_LARGEST_FACTOR}"
            )
        return self

    @property
    def key(self) -> str:
        return next(key for key in self.known() if getattr(self, key) is not None)

    @property
    def ratio(self) -> float:
        return float(getattr(self, self.key))


#: The type of a `margin` key: a difference on the outcome's own scale, or a ratio.
MarginKey = Either[Number, RatioMargin]


@dataclass(frozen=True)
class Margin:
    """A margin says how far beyond the control a treatment must be. A margin of 0 is false."""

    #: It is negative for non-inferiority.
    size: float = 0.0
    scale: Scale = Scale.OUTCOME
    #: How large it is, as "0.05 in risk" or "an odds ratio of 0.8".
    words: str = ""
    #: The ratio, if it was given as one.
    given_ratio: RatioMargin | None = None

    def __bool__(self) -> bool:
        return self.size != 0


def margin_of(outcome: Outcome, given: float | RatioMargin | None, side: int = BENEFIT) -> Margin:
    """Read a `margin` key, or raise `BadKey`.

    The `side` is `HARM` for a margin by which a treatment must be worse. A number is the margin's
    size on either side, but a ratio is the boundary itself.
    """
    if not isinstance(given, RatioMargin):
        size = given or 0.0
        outcome.check_margin(size)
        return Margin(size, Scale.OUTCOME, outcome.margin_words(abs(size)))
    if given.key not in outcome.ratio_keys:
        others = joined([*outcome.ratio_keys, f"a difference in {outcome.effect}"], "or")
        raise BadKey("margin", f"{given.key} is not for {outcome.name} outcomes; give {others}")
    size = side * outcome.effect_sign * math.log(given.ratio) + 0.0  # adding 0 turns −0 into 0
    name = "an odds ratio" if given.key == "odds_ratio" else f"a {given.key.replace('_', ' ')}"
    scale = _scale_of(given.key, outcome) if size else Scale.OUTCOME
    return Margin(size, scale, f"{name} of {given.ratio:g}", given)


def _scale_of(ratio_key: str, outcome: Outcome) -> Scale:
    """Return the scale on which the log of a ratio is a difference."""
    if ratio_key == "risk_ratio":
        return Scale.LOG_SUCCESS if outcome.sign > 0 else Scale.LOG_FAILURE
    return Scale.PREDICTOR if ratio_key == "odds_ratio" else Scale.OUTCOME


def effects_on(scale: Scale, outcome: Outcome, means: Floats) -> Floats:
    """Return `Outcome.effects` on any scale. For categories, the file gives the odds ratios."""
    if scale is Scale.OUTCOME:
        return outcome.effects(means)
    if Ability.SUCCESSES in outcome.gives:
        return outcome.effects(on_scale(means, scale))
    return outcome.effects(np.log(np.array(outcome.values))[:, None])
