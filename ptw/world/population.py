"""Each patient's expected response on each arm: under trend, covariates and selection bias."""

import itertools
import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.parts.trials import Trials
from ptw.scenario.model import Scenario


class Population:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._trial, self._outcome = scenario, scenario.trial, scenario.outcome
        self.frequencies = [
            np.array(c.frequencies or [1.0] * len(c.levels)) / sum(c.frequencies or [len(c.levels)])
            for c in self._trial.covariate
        ]
        self._effects = [
            np.array(c.effects or [0.0] * len(c.levels)) for c in self._trial.covariate
        ]
        if scenario.interacts:  # then each is (arms, levels)
            for place, covariate in enumerate(self._trial.covariate):
                none = (0.0,) * len(covariate.levels)
                own = scenario.treatments.each(
                    "covariate.interaction", covariate.interaction or {}, none
                )
                self._effects[place] = self._effects[place] + np.array(own)

    def changes(
        self, trials: Trials, shares: Floats, planned: Floats | None
    ) -> tuple[Floats | float, Floats | float]:
        """The next patient's shift, and the investigator's pick, both toward benefit."""
        trend, bias = self._trial.trend, self._trial.selection_bias
        shift = self._drift(np.array([trials.enrolled + 1]))
        if trend and trend.shape == "allocation":
            shift = trend.size * (1 - shares[0])
        for effects, level in zip(self._effects, trials.levels, strict=True):
            shift = shift + effects[..., level]
        picked: Floats | float = 0.0
        if bias:
            favored = (shares if planned is None else planned)[self._scenario.favored]
            picked = _selected(favored, 1 / self._scenario.arms, bias.delta)
        return self._outcome.effect_sign * shift if trend or self._effects else 0.0, picked

    def _drift(self, patient: Array) -> Array:
        trend, patients = self._trial.trend, self._scenario.patients
        if trend is None or trend.shape == "allocation":
            return np.zeros(len(patient))
        if trend.shape == "step":
            return trend.size * (patient > round(trend.at * patients, 9))
        return trend.size * patient / patients

    def _shifted(self, base: Floats, shift: Floats) -> Floats:
        return self._outcome.expected(base, self._outcome.effect_sign * shift)

    def profiles(self) -> tuple[Array, Floats]:
        """Every combination of covariate levels (covariates, profiles), and its frequency."""
        levels = np.array(list(itertools.product(*(range(len(f)) for f in self.frequencies))))
        chances = np.prod([f[row] for f, row in zip(self.frequencies, levels.T, strict=True)], 0)
        return levels.T.astype(np.int8), chances

    @property
    def profile_count(self) -> int:
        return math.prod(map(len, self.frequencies))

    def _mixture(self, arm: int) -> tuple[Floats, Floats]:
        """The distribution of the covariates' summed effect, as values and their chances."""
        values, chances = np.zeros(1), np.ones(1)
        for effects, frequencies in zip(self._effects, self.frequencies, strict=True):
            values = np.add.outer(values, effects[arm] if effects.ndim == 2 else effects).ravel()
            chances = np.multiply.outer(chances, frequencies).ravel()
            if len(values) > 1000:  # pool close values at their mean: the error is below 1e-6
                pool = np.unique(np.round(values * 200), return_inverse=True)[1]
                pooled: Array = np.bincount(pool, chances)
                values = np.bincount(pool, chances * values) / np.maximum(pooled, 1e-300)
                chances = pooled
        return values, chances

    def truth(self, base: Floats, enrolled: Array) -> Floats:
        """(arms, size): what an estimate aims at, the arm's mean over the patients enrolled.

        It allows for a time trend and covariates, but not for the investigator's selection: that
        is the bias to be measured.
        """
        if not (self._trial.trend or self._effects):
            return base
        if not self._scenario.interacts:
            return self._averaged(base, enrolled, 0)
        return np.array([self._averaged(base, enrolled, arm)[arm] for arm in range(len(base))])

    def _averaged(self, base: Floats, enrolled: Array, arm: int) -> Floats:
        """With that arm's effects of the covariates."""
        patients = np.arange(1, enrolled.max() + 1)
        drift, (values, chances) = self._drift(patients), self._mixture(arm)
        mixture = list(zip(values, chances, strict=True))
        if base.shape[1] == 1:
            means = sum(chance * self._shifted(base, drift + value) for value, chance in mixture)
            return np.take(np.cumsum(means, axis=1) / patients, enrolled - 1, axis=1)
        total = np.zeros(base.shape)
        for patient, (value, chance) in itertools.product(patients, mixture):
            total += (
                (patient <= enrolled) * chance * self._shifted(base, drift[patient - 1] + value)
            )
        return total / enrolled


@kernel
def _selected(chances: Floats, even: float, delta: float) -> Floats:
    """The investigator's shift: up where the favored arm is likelier than even, down where less."""
    shift = np.empty(len(chances))
    for trial in range(len(chances)):
        lead = chances[trial] - even
        shift[trial] = delta if lead > 1e-9 else -delta if lead < -1e-9 else 0.0
    return shift
