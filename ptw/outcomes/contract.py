"""An outcome says how a patient's response arises, and how responses are counted.

Which way is better is settled here, so that other parts see only that higher is better. Three
signs, each +1 or −1, turn the file's scales that way:

- `sign` is −1 where a lower true value is better: a `risk`, a `mean` with better = "lower", or the
  `hazard` of a bad event. The engines see a measurement multiplied by it.
- `effect_sign` is −1 where a lower shift or estimate is better. It equals `sign`, except for times
  to an event, whose effects are on the log hazard even if the file gives medians.
- `time_sign` is −1 where a shorter time to an event is better. A censored time cannot be negated
  as a measurement is, so whatever compares such times applies this sign itself.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from ptw.arrays import Array, Floats
from ptw.errors import BadKey, InputError
from ptw.keys import Listed, Number
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.design_prior import DesignPrior
from ptw.parts.arms import Arms
from ptw.parts.counts import Counts, arm_type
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

    role = "outcome"
    table = "treatments"
    chooser = ""
    required = "draw"

    #: The keys of `[treatments]` that choose this outcome, those that can hold the truth first.
    chosen_by: ClassVar[tuple[str, ...]] = ()
    #: The ratios in which an effect may be given, by their keys.
    ratio_keys: ClassVar[tuple[str, ...]] = ()
    #: What a model takes the responses to follow, whatever they are drawn from.
    likelihood: ClassVar[Likelihood] = Likelihood.NORMAL
    #: The NumPy type in which a response is stored.
    kind: ClassVar[type] = np.float64
    #: The metric that counts the harm done in a trial.
    cost: ClassVar[str] = "regret"
    #: In words, the scale on which a trend or a covariate acts.
    shifts = "the mean response"
    #: In words, the scale of a treatment effect and of a margin.
    effect = "mean"
    #: The values that the truth can take. If all are above 0, a plan compares them by ratios.
    span = (-np.inf, np.inf)
    #: −1 where a shorter time to an event is better, and +1 for every other outcome.
    time_sign = 1
    #: The score of each category from worst to best, for an outcome that has categories.
    utilities: Floats = np.zeros(0)
    #: The distribution of the truth, where each trial draws its own.
    design_prior: DesignPrior | None = None

    class Keys(ArmKeys):
        better: Literal["higher", "lower"] = Field("higher", description="Which way is better")

    def __init_subclass__(cls) -> None:
        """Add the key that holds the truth, unless the subclass declares it."""
        super().__init_subclass__()
        if isinstance(cls.chosen_by, str):
            cls.chosen_by = (cls.chosen_by,)
        for key in set(cls.chosen_by[:1]) - cls.Keys.model_fields.keys():
            field = Field(None, description=f"Each treatment's {key}")
            cls._add_keys(cls.Keys, {key: (_Truth, field)})

    def __init__(self, keys: Any, arms: Arms) -> None:
        """Raise `BadKey` to refuse the keys."""
        self.keys = keys
        self.arms = arms
        #: The key that holds the truth.
        self.key = self.truth_key(keys)
        #: −1 where a lower true value is better.
        self.sign = -1 if getattr(keys, "better", None) == "lower" else 1
        given = getattr(keys, self.key)
        #: Each arm's true value as the file gives it; None if it is drawn or unknown.
        self.values: tuple[Any, ...] | None = None
        if isinstance(given, tuple | list | dict):
            self.values = arms.each(self.key, given, one=False)
        low, high = self.span
        for value in self.values or ():
            if isinstance(value, float) and not low <= value <= high:
                raise BadKey(self.key, f"{value:g} is out of range; use {low:g} to {high:g}")

    @classmethod
    def truth_key(cls, keys: Any) -> str:
        """Return the key that holds the truth, or that would if the truth were given."""
        return cls.chosen_by[0]

    @classmethod
    def listed(cls, keys: Any) -> Any:
        """Return a list or table with an entry for each treatment, if the keys have one."""
        return getattr(keys, cls.truth_key(keys))

    @classmethod
    def effect_keys(cls) -> tuple[str, ...]:
        """Return the keys that may give the true effects, beside the control's true value."""
        return cls.ratio_keys

    @property
    def truth_keys(self) -> tuple[str, ...]:
        """Return the keys that give the true values: `key`, and any effects beside it."""
        return tuple(dict.fromkeys((self.key, *self.effect_keys())))

    def without_truth(self, table: dict[str, Any]) -> dict[str, Any]:
        """Return a `[treatments]` table without the keys that give the true values."""
        return {key: value for key, value in table.items() if key not in self.truth_keys}

    @classmethod
    def arms_of(cls, keys: Any) -> Arms:
        """Return the arms that these keys of `[treatments]` describe."""
        if keys.given_domains() is not None:
            regimens: Arms = keys.regimens()
            return regimens
        listed = cls.listed(keys)
        numbered = (f"t{arm + 1}" for arm in range(2 if listed is None else len(listed)))
        names = tuple(listed if isinstance(listed, dict) else numbered)
        arms = Arms(names if keys.names is None else keys.names, None)
        if keys.control is not False and len(arms):
            control = arms.find(keys.control, "treatments.control") if keys.control else 0
            arms = Arms(arms.listed, arms.listed[control])
        return arms.with_doses(keys.given_doses(), "treatments.doses")

    @property
    def gives(self) -> set[Ability]:
        """Return what this outcome offers to the other parts of a design."""
        if self.sign > 0:
            return {Ability.RESPONSES, Ability.HIGHER}
        return {Ability.RESPONSES}

    @classmethod
    def unswept(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Return the table, with a tuple in place of any list that only looks like a sweep."""
        return table

    @property
    def effect_sign(self) -> int:
        """Return −1 where lower is better on the scale of shifts and estimates, else +1."""
        return self.sign

    @property
    def picks(self) -> str:
        """Name the scale on which a biased investigator's choice of patient acts."""
        return self.shifts

    @property
    def means_are_finite(self) -> bool:
        """Say whether `means` are true means. If not, they rank the arms but give no regret."""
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
        """Say whether `effects` is what an estimate aims at."""
        return True

    @property
    def hazard_varies(self) -> bool:
        """Say whether any arm's true hazard is known to change with the time since entry."""
        return False

    def seen(self, timeline: Timeline, losses: tuple[float, ...]) -> float | None:
        """Return the share of the patients whose response, or event, is expected by the end."""
        return 1 - sum(losses) / len(losses)

    def at(self, values: tuple[Any, ...]) -> Any:
        """Return the keys of this outcome with other true `values`."""
        truth = {self.key: self.arms.as_listed(values), "names": self.arms.listed}
        return self.keys.model_copy(update=truth)

    def for_some_arms(self, arms: Arms, places: Sequence[int]) -> Self:
        """Return the outcome as an analysis of the arms at these places takes it, with no truth."""
        outcome = copy.copy(self)
        vars(outcome).pop("means", None)  # a subclass may have cached it
        outcome.arms = arms
        outcome.values = None
        outcome.design_prior = None
        return outcome

    # The truth.

    @property
    def means(self) -> tuple[float, ...] | None:
        """Return each arm's expected response, higher being better, where the truth is fixed."""
        if self.values is None:
            return None
        return tuple(self.sign * value + 0.0 for value in self.values)  # adding 0 turns −0 into 0

    @property
    def sds(self) -> tuple[float, ...] | None:
        """Return each arm's true SD, where it is known."""
        return None

    def predictors(self) -> Floats:
        """Return each arm's fixed truth on the scale of `shifts`, in the file's direction."""
        return np.array(self.values, float)

    def effects(self, means: Floats) -> Floats:
        """Return each treatment's benefit (arms − 1, size), on the scale of a margin."""
        effects: Floats = means[1:] - means[0]
        return effects

    def marginal_effects(self, means: Floats) -> Floats:
        """Return `effects`, from means over patients in whom the effect differs."""
        return self.effects(means)

    def expected(
        self, means: Floats, shift: Floats | float, picked: Floats | float = 0.0
    ) -> Floats:
        """Return the expected responses (arms, size) of patients who differ from the usual.

        `shift` comes from trend and covariates, and `picked` from a biased investigator. Both are
        positive for benefit.
        """
        return means + shift + picked

    def check_world(self, lowest: float, highest: float, picked: float) -> None:
        """Raise `BadKey` if the shifts, or an investigator's ±`picked`, could not be honored."""

    def draw(self, arm: Array, mean: Floats, luck: Floats) -> Array:
        """Return responses (size,), from each patient's arm, mean and uniform number.

        Both `mean` and the answer are on the scale of the file, whichever way is better.
        """
        raise NotImplementedError

    def respond(self, arm: Array, mean: Floats, shift: Floats | float, luck: Floats) -> Array:
        """Return responses (size,) on the engines' scale, on which higher is better.

        `mean` is on that scale too, and includes `shift`, which is for an outcome that its mean
        does not fix. A user's outcome supplies `draw`, and a built-in one overrides this.
        """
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
        """Return the counts of so many trials before any response."""
        return Counts.empty(len(self.arms), size)

    def add(self, counts: Counts, arm: Array, response: Array, assigned: Array | None) -> None:
        """Count one response a trial, or none where `arm` is −1."""
        counts.add(arm, response, assigned)

    @property
    def counts_its_own_way(self) -> bool:
        """Whether it overrides `add`, so that every response must go through that."""
        return type(self).add is not Outcome.add

    def add_at(
        self, counts: Counts, places: Array, response: Array, assigned: Array | None = None
    ) -> None:
        """Count any responses, at places of the flattened arrays; none at a place below 0."""
        if not self.counts_its_own_way:
            counts.add_at(places, response, assigned)
            return
        arms = len(self.arms)
        arm: Array = np.maximum(places // (counts.total.size // arms), -1).astype(arm_type(arms))
        singly = self.start(len(places))
        self.add(singly, arm, response, None)
        counts.add_columns_at(places, singly, assigned)

    def categories(self, counts: Counts) -> Array | None:
        """Return counts (categories, arms, size) from worst to best, if it has categories."""
        return counts.categories

    def events(self, counts: Counts) -> Array:
        """Return the events (arms, size), for an outcome that gives `Ability.EVENTS`."""
        raise NotImplementedError

    def observed(self, counts: Counts) -> tuple[Array, Array]:
        """Return a sum and a count, each (arms, size), whose ratio ranks the arms."""
        return counts.total, counts.responses

    def variances(self, counts: Counts) -> Floats:
        """Return the estimated variance (arms, size) of each mean, or NaN where there is none."""
        n = counts.responses * 1.0
        return np.where(n > 1, counts.squared_deviations() / np.maximum(n * (n - 1), 1), np.nan)

    def totals(
        self, counts: Counts, enrolled: Array, unseen: Array | None
    ) -> Iterator[tuple[str, Array, str]]:
        """Yield the outcome's own metrics of finished trials.

        Each is a name, its value in each trial, and "mean", or "sd" to report its SD too. `unseen`
        holds the successes among the patients who dropped out.
        """
        responses = counts.responses.sum(axis=0)
        total = self.sign * counts.total.sum(axis=0)
        yield "mean_response", total / np.where(responses > 0, responses, np.nan), "mean"

    def errors(self, data: Data, truth: Floats) -> Floats:
        """Return each arm's or treatment's estimate less the truth, on the scale of the file."""
        errors: Floats = self.sign * (data.counts.means() - truth)
        return errors

    def contrasts(self, data: Data, truth: Floats) -> Floats:
        """Return the error (treatments, size) of each estimated effect, on the file's scale."""
        errors = self.errors(data, truth)
        return errors[1:] - errors[0] if len(errors) == len(truth) else errors

    # Margins and precision.

    def check_margin(self, margin: float | None) -> None:
        """Raise `BadKey` for a margin that no effect could pass, or that every one would."""

    def margin_words(self, margin: float) -> str:
        """Describe a margin with its scale, as "0.05 in risk"."""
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

    #: The names of the target allocations. The first is the default.
    targets: ClassVar[tuple[str, ...]] = ("neyman",)
    #: In words, what each target makes an arm's share proportional to.
    target_words: ClassVar[dict[str, str]] = {"neyman": "its SD"}

    def target_weights(self, target: str, trials: Trials, plan: tuple[Timeline, Floats]) -> Floats:
        """Return positive weights (arms, size), in proportion to the estimated target.

        `plan` is the timeline, and each arm's loss (arms, 1).
        """
        pooled = trials.known.pooled_variance()
        variances = (trials.known.squared_deviations() + pooled) / np.maximum(trials.responses, 1)
        return np.where(pooled > 0, np.sqrt(variances), 1.0)

    def true_target(self, target: str, plan: tuple[Timeline, Floats]) -> Floats | None:
        """Return the target's shares (arms,) at the truth, where they are known."""
        if not (self.sds and any(self.sds)):
            return None
        return np.asarray(np.array(self.sds) / sum(self.sds))

    def words(self) -> str:
        values = self.arms.words(self.values or (), named=True) if self.values else "unknown"
        better = "Higher" if self.sign > 0 else "Lower"
        what = self.plain_words(self.key, *Outcome.Keys.known())
        return f"{what} The {self.key} is {values}. {better} is better."


def likelihood_of(outcome: Outcome) -> Likelihood:
    """Return the outcome's likelihood. A user's outcome may have its own use for the name."""
    declared: object = outcome.likelihood
    return declared if isinstance(declared, Likelihood) else Likelihood.NORMAL
