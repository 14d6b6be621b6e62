"""What an outcome is. Direction is settled here: other parts see only that higher is better."""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ptw.arrays import Array, Floats
from ptw.errors import BadKey, InputError
from ptw.keys import Listed, Number
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.design_prior import DesignPrior
from ptw.parts.arms import Arms
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Ability, Part
from ptw.parts.timeline import Timeline
from ptw.parts.trials import Trials

_Truth = Listed[Number] | None


class Likelihood(Enum):
    """An outcome's likelihood tells a model how to analyze its counts."""

    BINOMIAL = auto()
    NORMAL = auto()
    #: Of ordered categories, which the outcome's `utilities` score.
    MULTINOMIAL = auto()
    #: Of censored times with a constant hazard: the events are Poisson in the time at risk.
    EXPONENTIAL = auto()


class Outcome(Part):
    """What is measured on each patient.

    Only `name`, `chosen_by` and `draw` are required. By default the key `chosen_by[0]`
    holds each arm's true mean, a trend adds to it, and its posterior is normal.
    """

    role, table, chooser, required = "outcome", "treatments", "", "draw"

    #: The keys of `[treatments]` that choose this outcome, those that can hold the truth first.
    chosen_by: ClassVar[tuple[str, ...]] = ()
    #: What a model takes the responses to follow, whatever they are drawn from.
    likelihood: ClassVar[Likelihood] = Likelihood.NORMAL
    #: The type of a response.
    kind: ClassVar[type] = np.float64
    #: The metric that counts the harm done in a trial.
    cost: ClassVar[str] = "regret"
    #: What a trend or a covariate shifts, and what a margin is measured in.
    shifts = "the mean response"
    effect = "mean"
    #: The values that the truth can take. If all are above 0, a plan compares them by ratios.
    span = (-np.inf, np.inf)
    #: For censored times: −1 where a shorter one is better. Other responses are negated instead.
    longer = 1
    #: The score of each category from worst to best, for an outcome that has categories.
    utilities: Floats = np.zeros(0)
    #: The truth, where each trial draws its own.
    design_prior: DesignPrior | None = None

    class Keys(ArmKeys):
        better: Literal["higher", "lower"] = Field("higher", description="Which way is better")

    def __init_subclass__(cls) -> None:
        """The key that holds the truth need not be declared."""
        super().__init_subclass__()
        if isinstance(cls.chosen_by, str):
            cls.chosen_by = (cls.chosen_by,)
        for key in set(cls.chosen_by[:1]) - cls.Keys.model_fields.keys():
            field = Field(None, description=f"Each treatment's {key}")
            cls._add_keys(cls.Keys, {key: (_Truth, field)})

    def __init__(self, keys: Any, arms: Arms) -> None:
        """Raises `BadKey` to refuse the keys."""
        self.keys, self.arms = keys, arms
        #: The key that holds the truth.
        self.key = self.truth_key(keys)
        #: −1 where a lower value is better.
        self.sign = -1 if getattr(keys, "better", None) == "lower" else 1
        given = getattr(keys, self.key)
        #: Each arm's true value as the file gives it; None if it is drawn or unknown.
        self.values: tuple[Any, ...] | None = None
        if isinstance(given, tuple | list | dict):
            self.values = arms.each(self.key, given, one=False)
        low, high = self.span
        for value in (v for v in self.values or () if isinstance(v, float)):
            if not low <= value <= high:
                raise BadKey(self.key, f"{value:g} is out of range; use {low:g} to {high:g}")

    @classmethod
    def truth_key(cls, keys: Any) -> str:
        """The key that holds the truth, or would."""
        return cls.chosen_by[0]

    @classmethod
    def listed(cls, keys: Any) -> Any:
        """A list or table with an entry for each treatment, if the keys have one."""
        return getattr(keys, cls.truth_key(keys))

    @property
    def gives(self) -> set[Ability]:
        return {Ability.RESPONSES} | ({Ability.HIGHER} if self.sign > 0 else set())

    @classmethod
    def unswept(cls, table: dict[str, Any]) -> dict[str, Any]:
        """The table, with any list that only looks like a sweep made a tuple."""
        return table

    @property
    def effect_sign(self) -> int:
        """−1 where lower is better on the scale of shifts and estimates."""
        return self.sign

    @property
    def picks(self) -> str:
        """What a biased investigator's choice of patient shifts."""
        return self.shifts

    @property
    def means_are_finite(self) -> bool:
        """Whether `means` are true means. If not, they only rank the arms, and give no regret."""
        return True

    def longest_time(self) -> float | None:
        """Return a time after entry by which nearly all events have come, where that is known."""
        return None

    def fewest_events_by(
        self, time: float, timeline: Timeline, losses: tuple[float, ...]
    ) -> float | None:
        """Return the events expected by a time if all had the arm with the fewest, if known."""
        return None

    @property
    def estimable(self) -> bool:
        """Whether `effects` is what an estimate aims at."""
        return True

    @property
    def hazard_varies(self) -> bool:
        """Say whether any arm's true hazard is known to change with the time since entry."""
        return False

    def seen(self, timeline: Timeline, losses: tuple[float, ...]) -> float | None:
        """The share of the patients whose response, or event, is expected by the end."""
        return 1 - sum(losses) / len(losses)

    def at(self, values: tuple[Any, ...]) -> Any:
        """The keys, with other true `values`."""
        truth = {self.key: self.arms.as_listed(values), "names": self.arms.listed}
        return self.keys.model_copy(update=truth)

    # The truth.

    @property
    def means(self) -> tuple[float, ...] | None:
        """Each arm's expected response."""
        return self.values and tuple(self.sign * value + 0.0 for value in self.values)

    @property
    def sds(self) -> tuple[float, ...] | None:
        """Each arm's true SD, where it is known."""
        return None

    def effects(self, means: Floats) -> Floats:
        """(arms − 1, size): each treatment's benefit over the control, in a margin's terms."""
        effects: Floats = means[1:] - means[0]
        return effects

    def marginal_effects(self, means: Floats) -> Floats:
        """`effects`, from means over patients in whom the effect differs."""
        return self.effects(means)

    def expected(
        self, means: Floats, shift: Floats | float, picked: Floats | float = 0.0
    ) -> Floats:
        """(arms, size): the means of patients who differ. Both changes are toward benefit.

        `shift` comes from trend and covariates, and `picked` from a biased investigator.
        """
        return means + shift + picked

    def check_world(self, lowest: float, highest: float, picked: float) -> None:
        """Raise `BadKey` if the shifts, or an investigator's ±`picked`, could not be honored."""

    def draw(self, arm: Array, mean: Floats, luck: Floats) -> Array:
        """(size,): responses, from each patient's arm, expected response and a uniform number.

        Both `mean` and the answer are on the scale of the file, whichever way is better.
        """
        raise NotImplementedError

    def respond(self, arm: Array, mean: Floats, shift: Floats | float, luck: Floats) -> Array:
        """`draw`, for the engines."""
        drawn = self.draw(arm, self.sign * mean, luck)
        responses = self.checked("draw", drawn, arm.shape, "one response for each patient")
        if not np.isfinite(responses).all():
            at = (self.sign * mean)[~np.isfinite(responses)][0]
            raise InputError(
                f"{self.file()}: draw of {self.name} gave no number at the {self.key} {at:g}; "
                "mend it, or keep the true values and their shifts within its range"
            )
        return self.sign * responses

    # The counts.

    def start(self, size: int) -> Counts:
        return Counts.empty(len(self.arms), size)

    def add(self, counts: Counts, arm: Array, response: Array, assigned: Array | None) -> None:
        """Count one response a trial, or none where `arm` is −1."""
        counts.add(arm, response, assigned)

    def add_at(
        self, counts: Counts, places: Array, response: Array, assigned: Array | None = None
    ) -> None:
        """Count any responses, at places of the flattened arrays; none at a place below 0."""
        counts.add_at(places, response, assigned)

    def categories(self, counts: Counts) -> Array | None:
        """(categories, arms, size), from worst to best, if counts can rank the responses."""
        return counts.categories

    def events(self, counts: Counts) -> Array:
        """(arms, size), where it gives `EVENTS`."""
        raise NotImplementedError

    def observed(self, counts: Counts) -> tuple[Array, Array]:
        """Each (arms, size): a sum and a count, whose ratio ranks the arms."""
        return counts.total, counts.responses

    def variances(self, counts: Counts) -> Floats:
        """(arms, size): the estimated variance of each arm's mean; NaN where there is none."""
        n = counts.responses * 1.0
        return np.where(n > 1, counts.squared_deviations() / np.maximum(n * (n - 1), 1), np.nan)

    def totals(
        self, counts: Counts, enrolled: Array, unseen: Array | None
    ) -> Iterator[tuple[str, Array, str]]:
        """A finished trial's own metrics: name, value in each trial, and "mean" or "sd"."""
        heard, total = counts.responses.sum(axis=0), counts.total.sum(axis=0)
        yield "mean_response", self.sign * total / np.where(heard > 0, heard, np.nan), "mean"

    def errors(self, data: Data, truth: Floats) -> Floats:
        """Each arm's estimate, or each treatment's, less the truth, on the scale of the file."""
        errors: Floats = self.sign * (data.counts.means() - truth)
        return errors

    def contrasts(self, data: Data, truth: Floats) -> Floats:
        """(treatments, size): the error of each estimated effect, on the scale of the file."""
        errors = self.errors(data, truth)
        return errors[1:] - errors[0] if len(errors) == len(truth) else errors

    # Margins and precision.

    def check_margin(self, margin: float | None) -> None:
        """Raise `BadKey` for a margin that no effect could pass, or that every one would."""

    def margin_words(self, margin: float) -> str:
        return f"{margin:g} in {self.effect}"

    def check_spread(self, key: str) -> None:
        """Refuse means so far from 0 that rounding in the sums of squares would hide the SD."""
        if self.means and self.sds and max(map(abs, self.means)) > 1e4 * min(self.sds):
            raise BadKey(
                key,
                "estimates the SD, which rounding hides when a mean is over 10,000 SDs from 0; "
                "subtract a constant from the means",
            )

    # Targets, for the rules that steer toward one.

    #: The first is the default.
    targets: ClassVar[tuple[str, ...]] = ("neyman",)
    #: What each is in proportion to.
    target_words: ClassVar[dict[str, str]] = {"neyman": "its SD"}

    def target_weights(self, target: str, trials: Trials, plan: tuple[Timeline, Floats]) -> Floats:
        """(arms, size): positive, and in proportion to the estimated target.

        `plan` is the timeline, and each arm's loss (arms, 1).
        """
        pooled = trials.known.pooled_variance()
        variances = (trials.known.squared_deviations() + pooled) / np.maximum(trials.responses, 1)
        return np.where(pooled > 0, np.sqrt(variances), 1.0)

    def true_target(self, target: str, plan: tuple[Timeline, Floats]) -> Floats | None:
        """(arms,): the target's shares at the truth, where they are known."""
        return np.array(self.sds) / sum(self.sds) if self.sds and any(self.sds) else None

    def words(self) -> str:
        values = self.arms.words(self.values or (), named=True) if self.values else "unknown"
        better = "Higher" if self.sign > 0 else "Lower"
        what = self.plain_words(self.key, *Outcome.Keys.known())
        return f"{what} The {self.key} is {values}. {better} is better."


def likelihood_of(outcome: Outcome) -> Likelihood:
    """Return the outcome's likelihood. A user's outcome may have its own use for the name."""
    declared: object = outcome.likelihood
    return declared if isinstance(declared, Likelihood) else Likelihood.NORMAL
