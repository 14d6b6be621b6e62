"""The patients of a scenario: their responses under trend, covariates and selection bias."""

import copy
import itertools
import math
from typing import Self

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.variates import exponential
from ptw.scenario.scenario import Scenario

#: Summed effects of covariates are pooled once there are more; the error is below 1e-6.
_DISTINCT_EFFECTS, _POOLS_IN_A_UNIT = 1000, 200
#: Two levels' log ratios differ by less than this through rounding alone.
_SAME_EFFECT = 1e-9


class Population:
    """Arrays have an entry for each of some patients, who may be of one trial or of many."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._trial = scenario.trial
        self._outcome = scenario.outcome
        self._means = np.array(scenario.means or ())[:, None]
        self._losses = np.array(scenario.losses)
        self._losses_differ = len(set(scenario.losses)) > 1
        self.frequencies: list[Floats] = []
        #: For each covariate (levels,), or (arms, levels) if some effect differs by level.
        self._effects: list[Floats] = []
        for covariate in self._trial.covariate:
            none = (0.0,) * len(covariate.levels)
            self.frequencies.append(np.array(covariate.shares))
            effects = np.array(covariate.effects or none)
            if scenario.interacts:
                given = covariate.interaction or {}
                effects = effects + scenario.treatments.each("covariate.interaction", given, none)
            self._effects.append(effects)

    def in_subgroup(self, covariate: int, shares: tuple[float, ...], *, averaged: bool) -> Self:
        """Return the patients among whom a covariate's levels have these shares.

        If `averaged`, they all have the levels' mean effects, as in a model's estimate for them.
        """
        subgroup = copy.copy(self)
        subgroup.frequencies = [*self.frequencies]
        subgroup.frequencies[covariate] = np.array(shares)
        if averaged:
            shape = self._effects[covariate].shape
            subgroup._effects = [*self._effects]
            subgroup._effects[covariate] = np.zeros(shape) + self.mean_effects(covariate, shares)
        return subgroup

    def as_in_the_file(self, subgroups: int | None) -> Self:
        """Return the patients with no trend, and without the covariates that move all arms alike.

        The covariate of the `subgroups` stays, since each of its levels has true values of its own.
        """
        plain = copy.copy(self)
        plain._trial = self._trial.model_copy(update={"trend": None})
        covariates = enumerate(zip(self._trial.covariate, self._effects, strict=True))
        plain._effects = [
            effects if covariate.interaction or place == subgroups else np.zeros(effects.shape)
            for place, (covariate, effects) in covariates
        ]
        return plain

    def common_interactions(self) -> Floats:
        """Return (arms − 1, 1): what the covariates add to each effect against the first arm.

        It is NaN for an arm whose effect is not the same in all these patients.
        """
        total = np.zeros(self._scenario.arms - 1)
        for effects, frequencies in zip(self._effects, self.frequencies, strict=True):
            if effects.ndim == 2:
                added = (effects[1:] - effects[0])[:, frequencies > 0]
                total += np.where(np.ptp(added, axis=1) < _SAME_EFFECT, added[:, 0], np.nan)
        return total[:, None]

    def mean_effects(self, covariate: int, shares: tuple[float, ...]) -> Floats:
        """Return (arms, 1), or (1,) for all: a covariate's effects, averaged by these shares."""
        return np.asarray((self._effects[covariate] @ shares)[..., None])

    def level(self, covariate: int, uniform: Floats) -> Array:
        """Return the level of a covariate in which each uniform number falls."""
        level = np.zeros(uniform.shape, np.int8)
        for edge in np.cumsum(self.frequencies[covariate][:-1]):
            level += uniform > edge
        return level

    def shift(
        self, number: Array, levels: Array, probabilities: Floats | None = None
    ) -> Floats | float:
        """Return how far trend and covariates move each patient toward benefit, perhaps by arm.

        `number` counts a trial's patients from 1. Only a trend that follows the allocation needs
        the patients' `probabilities`.
        """
        trend = self._trial.trend
        if not (trend or self._effects):
            return 0.0
        shift = self._drift(number)
        if trend and trend.shape == "allocation":
            assert probabilities is not None
            shift = trend.size * (1 - probabilities[0])
        for effects, level in zip(self._effects, levels, strict=True):
            shift = shift + effects[..., level]
        return self._outcome.effect_sign * shift

    def selection(self, expected: Floats) -> Floats | float:
        """Return how far a biased investigator, who expects these shares, moves each patient."""
        bias = self._trial.selection_bias
        if not bias:
            return 0.0
        return _selected(expected[self._scenario.favored], 1 / self._scenario.arms, bias.delta)

    def respond_alike(self, arm: Array, luck: Floats, means: Floats | None) -> Array:
        """Return the responses of patients who differ only by arm, at the scenario's or `means`."""
        mean = _on_arm(self._means if means is None else means, arm)
        return self._outcome.respond(arm, mean, 0.0, luck)

    def respond(
        self, arm: Array, luck: Floats, means: Floats | None, shift: Floats | float,
        selection: Floats | float = 0.0,
    ) -> tuple[Array, Floats]:  # fmt: skip
        """Return the responses of patients who differ, and each one's regret."""
        expected = self._outcome.expected(self._means if means is None else means, shift, selection)
        mean = _on_arm(expected, arm)
        regret = expected.max(axis=0) - mean
        if isinstance(shift, np.ndarray) and shift.ndim == 2:
            shift = np.take_along_axis(shift, arm[None].astype(np.intp), axis=0)[0]
        return self._outcome.respond(arm, mean, shift + selection, luck), regret

    def lose(self, arm: Array, response: Array, luck: Floats) -> tuple[Array, Array]:
        """Return who drops out, and the responses: a time to an event ends at the loss."""
        loss = self._losses.take(arm) if self._losses_differ else self._losses[0]
        if not self._scenario.censored:
            return luck < loss, response
        leaves = np.where(loss > 0, exponential(luck) / np.maximum(loss, 1e-300), np.inf)
        return leaves < response, np.minimum(response, leaves)

    def end_follow_up(self, lost: Array | None, response: Array) -> tuple[Array | None, Array]:
        """Return who leaves with no event, and the times, once `max_follow_up` has cut them off."""
        timeline = self._scenario.timeline
        if not (timeline.limits_follow_up and self._scenario.censored):
            return lost, response
        event = np.ones(response.shape, bool) if lost is None else ~lost
        response, event = timeline.within_follow_up(response, event)
        return ~event, response

    def _drift(self, number: Array) -> Array:
        trend, patients = self._trial.trend, self._scenario.patients
        if trend is None or trend.shape == "allocation":
            return np.zeros(len(number))
        if trend.shape == "step":
            return trend.size * (number > round(trend.at * patients, 9))
        return trend.size * number / patients

    def profiles(self) -> tuple[Array, Floats]:
        """Return every combination of levels (covariates, profiles), and its frequency."""
        levels = np.array(list(itertools.product(*(range(len(f)) for f in self.frequencies))))
        chances = np.prod([f[row] for f, row in zip(self.frequencies, levels.T, strict=True)], 0)
        return levels.T.astype(np.int8), chances

    @property
    def profile_count(self) -> int:
        return math.prod(map(len, self.frequencies))

    def truth(self, base: Floats, enrolled: Array) -> Floats:
        """Return what an estimate aims at (arms, size): the arm's mean over the patients enrolled.

        It allows for a time trend and covariates, but not for the investigator's selection: that
        is the bias to be measured.
        """
        if not (self._trial.trend or self._effects):
            return base
        if not self._scenario.interacts:
            return self._averaged(base, enrolled, 0)
        return np.array([self._averaged(base, enrolled, arm)[arm] for arm in range(len(base))])

    def _averaged(self, base: Floats, enrolled: Array, arm: int) -> Floats:
        """Average the means over the patients, with that arm's effects of the covariates."""
        numbers = np.arange(1, enrolled.max() + 1)
        drift = self._drift(numbers)
        mixture = list(zip(*self._summed_effects(arm), strict=True))
        if base.shape[1] == 1:
            means = sum(chance * self._shifted(base, drift + effect) for effect, chance in mixture)
            return np.take(np.cumsum(means, axis=1) / numbers, enrolled - 1, axis=1)
        total = np.zeros(base.shape)
        for number, (effect, chance) in itertools.product(numbers, mixture):
            shifted = self._shifted(base, drift[number - 1] + effect)
            total += (number <= enrolled) * chance * shifted
        return total / enrolled

    def _shifted(self, base: Floats, shift: Floats) -> Floats:
        return self._outcome.expected(base, self._outcome.effect_sign * shift)

    def _summed_effects(self, arm: int) -> tuple[Floats, Floats]:
        """Return the distribution of the covariates' summed effect, as values and their chances."""
        values, chances = np.zeros(1), np.ones(1)
        for effects, frequencies in zip(self._effects, self.frequencies, strict=True):
            values = np.add.outer(values, effects[arm] if effects.ndim == 2 else effects).ravel()
            chances = np.multiply.outer(chances, frequencies).ravel()
            if len(values) > _DISTINCT_EFFECTS:
                pool = np.unique(np.round(values * _POOLS_IN_A_UNIT), return_inverse=True)[1]
                pooled: Array = np.bincount(pool, chances)
                values = np.bincount(pool, chances * values) / np.maximum(pooled, 1e-300)
                chances = pooled
        return values, chances


@kernel
def _on_arm(values: Floats, arm: Array) -> Floats:
    """Give each patient the row of their arm, from (arms, patients) or (arms, 1)."""
    found, shared = np.empty(len(arm)), values.shape[1] == 1
    for patient in range(len(arm)):
        found[patient] = values[np.uint8(arm[patient]), 0 if shared else patient]
    return found


@kernel
def _selected(chances: Floats, even: float, delta: float) -> Floats:
    """Shift up where the favored arm is likelier than even, and down where it is less likely."""
    shift = np.empty(len(chances))
    for trial in range(len(chances)):
        lead = chances[trial] - even
        shift[trial] = delta if lead > 1e-9 else -delta if lead < -1e-9 else 0.0
    return shift
