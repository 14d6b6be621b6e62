"""The joint posterior of some linear predictors of a fitted model, which stand as its arms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ptw.arrays import Array, Floats
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.measures import FEW_DRAWS, MANY_DRAWS, Link, PredictorMeasure
from ptw.numerics.latent.ranking import ArmRanking
from ptw.numerics.posterior import Posterior, StandardError
from ptw.numerics.scales import Scale


@dataclass(frozen=True, eq=False)
class LatentPosterior(Posterior):
    """Values, effects and margins are on its `scale`. Answers are NaN where the fit failed."""

    nodes: FittedNodes
    #: (nodes or 1, arms, coefficients)
    rows: Floats
    link: Link
    #: For a measurement, the posterior mean (size,) of the responses' SD about their cell's mean.
    residual_sd: Floats | None = None
    scale: Scale = Scale.OUTCOME
    #: The arm (size,) that each trial's effects are against, or None for the first.
    control: Array | None = None

    # Views.

    def rescaled(self, scale: Scale) -> LatentPosterior:
        return self if scale is self.scale else replace(self, scale=scale)

    def with_control(self, arm: Array) -> LatentPosterior:
        return replace(self, control=arm if arm.any() else None)

    def take(self, trials: Array) -> LatentPosterior:
        """Return the posterior of these trials, given by their places or by a mask."""
        return replace(
            self,
            nodes=self.nodes.take(trials),
            residual_sd=None if self.residual_sd is None else self.residual_sd[trials],
            control=None if self.control is None else self.control[trials],
        )

    @property
    def failed(self) -> Array:
        """Mark the trials (size,) whose fit failed."""
        return self.nodes.failed

    # Each arm.

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def variance(self) -> Floats:
        return self._moments[1]

    def above(self, value: ArrayLike) -> Floats:
        return self._measure.above(self._for_rows(value, self.rows.shape[1]))

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """Return the ends (arms, size) of each arm's equal-tailed interval."""
        return self._measure.quantile((1 - level) / 2), self._measure.quantile((1 + level) / 2)

    # Each effect.

    def better(self, margin: ArrayLike = 0.0, near: float | None = None) -> Floats:
        margins = self._for_rows(margin, self.rows.shape[1] - 1)
        return self._by_control(lambda measure, trials: measure.exceeds(margins[:, trials]))

    def worse(self, margin: ArrayLike = 0.0, near: float | None = None) -> Floats:
        return 1 - self.better(-np.asarray(margin, float))

    def within(self, margin: ArrayLike, near: float | None = None) -> Floats:
        return np.maximum(self.better(-np.asarray(margin, float)) - self.better(margin), 0)

    @property
    def effect_mean(self) -> Floats:
        """Return the mean of each arm less the control, as (arms − 1, size)."""
        control = 0 if self.control is None else self.control
        return np.asarray(self.mean[1:] - self.mean[control, np.arange(self.nodes.size)])

    @property
    def effect_sd(self) -> Floats:
        """Return the SD of each arm less the control, as (arms − 1, size)."""
        return np.sqrt(self._by_control(lambda measure, _: measure.effect_moments()[1]))

    def effect_interval(self, level: float) -> tuple[Floats, Floats]:
        """Return the ends (arms − 1, size) of each effect's equal-tailed interval."""
        return (
            self._by_control(lambda measure, _: measure.effect_quantile((1 - level) / 2)),
            self._by_control(lambda measure, _: measure.effect_quantile((1 + level) / 2)),
        )

    def power(self, error: Floats | StandardError, critical: float) -> Floats:
        def mean_power(values: Floats, trials: slice) -> Floats:
            arm = 0 if self.control is None else self.control[trials]
            control = values[arm, np.arange(values.shape[1])]
            if callable(error):
                errors = error(control, values[1:])
            else:
                errors = np.broadcast_to(error, self.nodes.size)[trials, None]
            with np.errstate(divide="ignore", invalid="ignore"):  # a failed fit's draws are 0
                z = (values[1:] - control) / errors
            return np.asarray(np.ascontiguousarray(ndtr(z - critical)).mean(axis=2))

        return self._measure.summarize(mean_power, FEW_DRAWS)

    # All the arms together.

    def log_best(self, open: Array | None = None) -> Floats:
        return self._log_highest(self.rows, open, None)

    def best(self, open: Array | None = None, near: float | None = None) -> Floats:
        return np.exp(self._log_highest(self.rows, open, near))

    def worst(self, open: Array | None = None, near: float | None = None) -> Floats:
        return np.exp(self._log_highest(-self.rows, open, near))

    def ed(self, fraction: float, doses: tuple[float, ...], open: Array | None = None) -> Floats:
        order = 1 + np.argsort(doses[1:])
        chances = np.zeros((len(doses), self.nodes.size))
        ranking = ArmRanking.of(self.rows)
        chances[order] = ranking.ed(self.nodes, fraction, order, self._open(open)[order])
        return self.nodes.blanked(chances)

    def prob_all_equivalent(
        self, margin: ArrayLike, open: Array | None = None, near: float | None = None
    ) -> Floats:
        margins = self._for_rows(margin, 1)[0]
        taking_part = self._open(open)

        def share(values: Floats, trials: slice) -> Floats:
            counted = taking_part[:, trials, None]
            highest = values.max(axis=0, where=counted, initial=-np.inf)
            lowest = values.min(axis=0, where=counted, initial=np.inf)
            return np.asarray((highest - lowest < margins[trials, None]).mean(axis=1))

        if len(taking_part) == 2:
            pair = replace(self, control=None).within(margins)[0]
            return self.nodes.blanked(np.where(taking_part.all(axis=0), pair, margins > 0))
        return self._measure.summarize(share, MANY_DRAWS)

    @cached_property
    def _measure(self) -> PredictorMeasure:
        return self.link.measure(self.nodes, self.rows, self.scale)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        return self._measure.moments()

    def _for_rows(self, values: ArrayLike, rows: int) -> Floats:
        return np.broadcast_to(np.asarray(values, float), (rows, self.nodes.size))

    def _open(self, open: Array | None) -> Array:
        return np.full((self.rows.shape[1], self.nodes.size), True if open is None else open, bool)

    def _log_highest(self, rows: Floats, open: Array | None, near: float | None) -> Floats:
        return self.nodes.blanked(ArmRanking.of(rows).log_best(self.nodes, self._open(open), near))

    def _by_control(self, answer: Callable[[PredictorMeasure, Array | slice], Floats]) -> Floats:
        """Gather the answers about effects, from each set of trials that share a control."""
        if self.control is None:
            return answer(self._measure, slice(None))
        answers = np.empty((self.rows.shape[1] - 1, self.nodes.size))
        for arm in np.unique(self.control):
            trials = np.flatnonzero(self.control == arm)
            rows = np.concatenate([self.rows[:, arm, None], self.rows[:, 1:]], axis=1)
            measure = self.link.measure(self.nodes.take(trials), rows, self.scale)
            answers[:, trials] = answer(measure, trials)
        return answers
