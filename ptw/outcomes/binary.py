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
    return "<table>" if table or isinstance(value, DesignPriorKeys) else "<value>"


_Chances = Annotated[
    Annotated[Listed[Probability], Tag("<value>")] | Annotated[DesignPriorKeys, Tag("<table>")],
    Discriminator(_form),
]


class Binary(Outcome):
    """Success or failure.

    Give `success` for a good outcome, or `risk` for a bad one. Priors, trends, estimates and
    limits are on the scale that you give. A prior is a beta's [a, b]: by default [1, 1] for a
    rule, and [0.5, 0.5] for a test or a decision. The targets of dbcd and erade are rsihr,
    neyman and urn.
    """

    name = "binary"
    chosen_by = ("success", "risk")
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

        @model_validator(mode="after")
        def _one_scale(self) -> Self:
            if self.success is not None and self.risk is not None:
                raise BadKey("risk", "gives the outcome, and so does success; keep one")
            return self

    def __init__(self, keys: Any, arms: Arms) -> None:
        super().__init__(keys, arms)
        self.sign = -1 if self.key == "risk" else 1
        self.effect = "risk" if self.sign < 0 else "success probability"
        self.shifts = f"the log odds of {'the event' if self.sign < 0 else 'success'}"
        if isinstance(given := getattr(keys, self.key), DesignPriorKeys):
            self.design_prior = DesignPrior(given, arms, self.key, self.sign)

    @classmethod
    def truth_key(cls, keys: Any) -> str:
        unknown = keys.success is None and "risk" in keys.model_fields_set  # as in a real trial
        return "risk" if unknown or keys.risk is not None else "success"

    @classmethod
    def listed(cls, keys: Any) -> Any:
        given = super().listed(keys)
        if not isinstance(given, DesignPriorKeys):
            return given
        longest = max(given.a, given.b, key=len)
        return longest if len(longest) > 1 else (0, 0)  # one prior for all means two arms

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
        return f"{what} The {self.effect} is {self.arms.words(self.values, named=True)}."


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
