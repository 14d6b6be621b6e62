"""The arms' values on one scale: the linear predictor, a scale of probability, or mean utility."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr, ndtri

from ptw.arrays import Floats
from ptw.numerics.latent.cumulants import MEAN, SD, describe, scores_above
from ptw.numerics.latent.curves import curve_exceeds, curve_moments
from ptw.numerics.latent.draws import JointDraws, spanning_rows
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.groups import grouped
from ptw.numerics.scales import Scale, on_scale

#: So many draws serve for the mean of a smooth function, and so many for a probability.
FEW_DRAWS = 1024
MANY_DRAWS = 8192
_SEARCH_STEPS = 10


@dataclass(frozen=True)
class Link:
    """It says how a linear predictor becomes a value on the outcome's own scale."""

    #: Whether that is the probability whose log odds is the predictor.
    logistic: bool = False
    #: So many coefficients, which come first, are an ordinal outcome's cutpoints.
    cutpoints: int = 0
    #: If there are any, the outcome's scale is the mean of these utilities of its categories.
    utilities: tuple[float, ...] = ()

    def measure(self, nodes: FittedNodes, rows: Floats, scale: Scale) -> PredictorMeasure:
        """Return the values of the rows on a scale."""
        if self.logistic and scale is not Scale.PREDICTOR:
            return ProbabilityMeasure(nodes, rows, scale)
        if self.utilities and scale is Scale.OUTCOME:
            return UtilityMeasure(nodes, rows, self.utilities)
        if scale not in (Scale.OUTCOME, Scale.PREDICTOR):
            raise NotImplementedError
        return PredictorMeasure(nodes, rows)


class PredictorMeasure:
    """The values are the linear predictors themselves. An effect is a row's less the first's."""

    def __init__(self, nodes: FittedNodes, rows: Floats) -> None:
        self.nodes = nodes
        self.rows = rows

    @cached_property
    def _arms(self) -> Floats:
        return describe(self.nodes, self.rows)

    @cached_property
    def _effects(self) -> Floats:
        return describe(self.nodes, self.rows[:, 1:] - self.rows[:, :1])

    def moments(self) -> tuple[Floats, Floats]:
        """Return each arm's mean and variance."""
        return self._mixed_moments(self._arms[..., MEAN, :], self._arms[..., SD, :] ** 2)

    def effect_moments(self) -> tuple[Floats, Floats]:
        """Return each effect's mean and variance."""
        return self._mixed_moments(self._effects[..., MEAN, :], self._effects[..., SD, :] ** 2)

    def above(self, values: Floats) -> Floats:
        """Return the chance that each arm is above its value (arms, size)."""
        return self._tail(self._arms, values)

    def exceeds(self, margins: Floats) -> Floats:
        """Return the chance that each effect is above its margin (arms − 1, size)."""
        return self._tail(self._effects, margins)

    def quantile(self, chance: float) -> Floats:
        """Return the value that each arm is under with this chance."""
        return _search(
            lambda at: self._tail(self._arms, at), *PredictorMeasure.moments(self), chance
        )

    def effect_quantile(self, chance: float) -> Floats:
        """Return the value that each effect is under with this chance."""
        return _search(self.exceeds, *self.effect_moments(), chance)

    def summarize(self, summary: Callable[[Floats, slice], Floats], count: int) -> Floats:
        """Return (..., size), from each summary (..., trials) of draws (arms, trials, count).

        The summary is also told which of the batch's trials these are.
        """
        rows, steps = self._rows_to_draw()
        draws = JointDraws(self.nodes, *spanning_rows(rows))
        parts = []
        done = 0
        for group in range(max(len(self.nodes.weights), 1)):
            values = self._from_draws(draws.of_group(group, count, steps)).swapaxes(0, 1)
            parts.append(summary(values, slice(done, done + values.shape[1])))
            done += values.shape[1]
        return self.nodes.blanked(np.concatenate(parts, axis=-1))

    def _rows_to_draw(self) -> tuple[Floats, Floats]:
        """Return the rows and the steps that `JointDraws.of_group` takes."""
        return self.rows, np.zeros(0)

    def _from_draws(self, values: Floats) -> Floats:
        return values

    def _tail(self, described: Floats, thresholds: Floats) -> Floats:
        chances = self.nodes.mixed(ndtr(scores_above(described, grouped(thresholds))))
        return np.where(np.isnan(thresholds), np.nan, np.minimum(chances, 1))

    def _mixed_moments(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        mean = self.nodes.mixed(means)
        return mean, self.nodes.mixed(variances + (means - grouped(mean)[:, None]) ** 2)


class _CurvedMeasure(PredictorMeasure):
    """The values rise with the predictors, so an effect has the sign that it has on those."""

    def effect_moments(self) -> tuple[Floats, Floats]:
        mean, _ = self.moments()
        variance = self.summarize(lambda values, _: (values[1:] - values[0]).var(axis=2), FEW_DRAWS)
        return mean[1:] - mean[0], variance

    def exceeds(self, margins: Floats) -> Floats:
        if not margins.any():
            return super().exceeds(margins)
        chances = np.where(np.isnan(margins), np.nan, self._exceeds_on_curve(margins))
        return chances if margins.all() else np.where(margins, chances, super().exceeds(margins))

    def _exceeds_on_curve(self, margins: Floats) -> Floats:
        def share(values: Floats, trials: slice) -> Floats:
            return np.asarray((values[1:] - values[0] > margins[:, trials, None]).mean(axis=2))

        return self.summarize(share, MANY_DRAWS)


class ProbabilityMeasure(_CurvedMeasure):
    """The predictors are log odds, and the values are their probabilities on a scale."""

    def __init__(self, nodes: FittedNodes, rows: Floats, scale: Scale) -> None:
        super().__init__(nodes, rows)
        self._scale = scale

    def moments(self) -> tuple[Floats, Floats]:
        return self._mixed_moments(*curve_moments(self._arms, self._scale))

    def above(self, values: Floats) -> Floats:
        success = values
        if self._scale is Scale.LOG_SUCCESS:
            success = np.exp(np.minimum(values, 0))
        elif self._scale is Scale.LOG_FAILURE:
            success = -np.expm1(-np.maximum(values, 0))
        return super().above(on_scale(success, Scale.PREDICTOR))

    def quantile(self, chance: float) -> Floats:
        return on_scale(expit(super().quantile(chance)), self._scale)

    def _exceeds_on_curve(self, margins: Floats) -> Floats:
        return curve_exceeds(self.nodes, self.rows[:, 1:], self.rows[:, 0], margins, self._scale)

    def _rows_to_draw(self) -> tuple[Floats, Floats]:
        return self.rows, np.ones(1)

    def _from_draws(self, values: Floats) -> Floats:
        return on_scale(values, self._scale)


class UtilityMeasure(_CurvedMeasure):
    """The values are mean utilities: the lowest, plus each step times the chance of passing it."""

    def __init__(self, nodes: FittedNodes, rows: Floats, utilities: tuple[float, ...]) -> None:
        super().__init__(nodes, rows)
        self._lowest = utilities[0]
        self._steps = np.diff(utilities)

    def moments(self) -> tuple[Floats, Floats]:
        def both(values: Floats, _: slice) -> Floats:
            return np.array([values.mean(axis=2), values.var(axis=2)])

        mean, variance = self.summarize(both, FEW_DRAWS)
        return mean, variance

    def above(self, values: Floats) -> Floats:
        def share(drawn: Floats, trials: slice) -> Floats:
            return np.asarray((drawn > values[:, trials, None]).mean(axis=2))

        return np.where(np.isnan(values), np.nan, self.summarize(share, MANY_DRAWS))

    def quantile(self, chance: float) -> Floats:
        return self.summarize(lambda values, _: np.quantile(values, chance, axis=2), MANY_DRAWS)

    def effect_quantile(self, chance: float) -> Floats:
        return self.summarize(
            lambda values, _: np.quantile(values[1:] - values[0], chance, axis=2), MANY_DRAWS
        )

    def _rows_to_draw(self) -> tuple[Floats, Floats]:
        nodes, _, coefficients = self.rows.shape
        passing = self.rows[:, :, None] - np.eye(len(self._steps), coefficients)
        return passing.reshape(nodes, -1, coefficients), self._steps

    def _from_draws(self, values: Floats) -> Floats:
        return values + self._lowest


def _search(
    above: Callable[[Floats], Floats], mean: Floats, variance: Floats, chance: float
) -> Floats:
    """Return the quantile of a variable with this mean, variance and upper tail.

    It takes secant steps on the tail's normal score, which is nearly straight, and bisects where
    a step would leave the bracket. The first bracket is from Cantelli's inequality.
    """
    sd = np.sqrt(variance)
    goal = ndtri(chance)
    low = mean - 1.1 * sd * np.sqrt((1 - chance) / chance)
    high = mean + 1.1 * sd * np.sqrt(chance / (1 - chance))
    value = mean + sd * goal
    last_value = mean
    last_miss = np.full(mean.shape, -goal if goal else np.nan)
    for _ in range(_SEARCH_STEPS):
        miss = -ndtri(np.clip(above(value), 1e-15, 1 - 1e-15)) - goal
        low = np.where(miss < 0, value, low)
        high = np.where(miss < 0, high, value)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = value - miss * (value - last_value) / (miss - last_miss)
        following = np.where((low < secant) & (secant < high), secant, (low + high) / 2)
        found = ~(abs(miss) > 1e-3)
        if found.all():
            break
        last_value = value
        last_miss = miss
        value = np.where(found, value, following)
    return np.asarray(value)
