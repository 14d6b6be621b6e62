"""The posterior of independent arms, each from one family of distributions."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats
from ptw.numerics import quadrature
from ptw.numerics.posterior import Posterior, StandardError
from ptw.numerics.shortcuts import bracket_all_equivalent, bracket_best, find_repeats, settle

Method = Callable[..., Floats]

#: Below this, an absolute error could show in a probability's leading digits.
_SMALL = 1e-6
#: So many trials tell whether it is worth looking for repeats.
_PROBE = 1000


class IndependentPosterior(Posterior):
    """A family gives its moments and its curves, and may add closed forms for two arms."""

    family: ClassVar[int]
    #: Whether trials often have the same parameters, as they do when these come from counts.
    repeats: ClassVar[bool] = False
    #: Each parameter is (arms, size).
    parameters: tuple[Floats, ...]
    _summarized: tuple[Floats, ...] | None = None

    def __init__(self, *parameters: ArrayLike) -> None:
        arrays = np.broadcast_arrays(*(np.asarray(p, dtype=float) for p in parameters))
        # One layout, since a kernel is compiled again for each that it meets.
        self.parameters = tuple(
            p if p.flags.owndata and p.flags.carray else p.copy() for p in arrays
        )

    def log_best(self, open: Array | None = None) -> Floats:
        """Return log P(best), up to a constant in each trial, however small P(best) is."""
        open = self._open(open)
        if len(open) == 2 and open.all() and self._proper().all():  # asked for every patient
            return self._once_for_each_distinct(type(self)._log_pair)
        return self._once_for_each_distinct(partial(type(self)._best, logs=True), open)

    def best(self, open: Array | None = None, near: float | None = None) -> Floats:
        """Return P(best among the open arms), which is 0 for the closed."""
        return self._exact_if_near(type(self)._best, bracket_best, near, self._open(open))

    def worst(self, open: Array | None = None, near: float | None = None) -> Floats:
        """Return P(worst among the open arms), which is 0 for the closed."""
        return self._mirror().best(open, near)

    def better(self, margin: ArrayLike = 0.0, near: float | None = None) -> Floats:
        """Return P(arm − control > margin), as (arms − 1, size)."""
        pairs, margins = self._against_control(margin)
        beats = partial(IndependentPosterior._beats, near=near)
        chance = pairs._exact_if_near(beats, _bracket_beats, near, margins.flatten())
        return chance.reshape(margins.shape)

    def worse(self, margin: ArrayLike = 0.0, near: float | None = None) -> Floats:
        """Return P(control − arm > margin), as (arms − 1, size)."""
        return self._mirror().better(margin, near)

    def within(self, margin: ArrayLike, near: float | None = None) -> Floats:
        """Return P(|arm − control| < margin), as (arms − 1, size)."""
        pairs, margins = self._against_control(margin)
        return pairs.prob_all_equivalent(margins.ravel(), None, near).reshape(margins.shape)

    def prob_all_equivalent(
        self, margin: ArrayLike, open: Array | None = None, near: float | None = None
    ) -> Floats:
        """Return P(highest − lowest of the open arms < margin), as (size,)."""
        margins = np.full(self.parameters[0].shape[1], margin, float)
        return self._exact_if_near(
            type(self)._all_equivalent, bracket_all_equivalent, near, self._open(open), margins
        )

    def with_control(self, arm: Array) -> Self:
        arms, size = self.parameters[0].shape
        rows = np.repeat(np.arange(arms)[:, None], size, axis=1)
        rows[arm, np.arange(size)] = 0
        rows[0] = arm
        return self._take(np.arange(size), rows)

    def above(self, value: float) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(self._proper(), self._above(value), np.nan)

    def below(self, value: float) -> Floats:
        return self._mirror().above(self._mirrored(value))

    def ed(self, fraction: float, doses: tuple[float, ...], open: Array | None = None) -> Floats:
        from ptw.numerics.effective_dose import SCORES, prob_effective_dose

        def exact(part: Self, open: Array) -> Floats:
            defined = (part._proper() | ~open).all(axis=0) & part._proper()[0]
            with np.errstate(invalid="ignore", divide="ignore"):
                quantiles = part._predictor_quantiles(SCORES)
            return np.where(defined, prob_effective_dose(quantiles, open, doses, fraction), np.nan)

        return self._once_for_each_distinct(exact, self._open(open))

    def power(self, error: Floats | StandardError, critical: float) -> Floats:
        from ptw.numerics.mean_power import mean_power

        pairs, margins = self._against_control(0.0)
        varying = error if callable(error) else None

        def exact(part: Self, errors: Floats) -> Floats:
            def quantiles(scores: Floats, trials: Array) -> Floats:
                return part._take(trials)._quantiles(scores)

            sds = np.sqrt(np.where(part._proper(), part.variance, np.nan))
            return mean_power(quantiles, sds, errors, varying, critical)

        errors = error(*pairs.mean) if callable(error) else np.tile(error, len(margins))
        return pairs._once_for_each_distinct(exact, errors).reshape(margins.shape)

    def _above(self, value: float) -> Floats:
        """Return P(arm > value) for the proper arms."""
        raise NotImplementedError

    def _mirrored(self, value: float) -> float:
        """Return the value on the scale of `_mirror`."""
        return -value

    def _quantiles(self, scores: Floats) -> Floats:
        """Return (scores, arms, size): each arm's quantiles at these normal scores."""
        raise NotImplementedError

    def _predictor_quantiles(self, scores: Floats) -> Floats:
        """Return `_quantiles` on the scale of a linear predictor."""
        return self._quantiles(scores)

    @abstractmethod
    def _mirror(self) -> Self:
        """Return the posterior of the negative, give or take a constant."""

    @abstractmethod
    def _curves(self, margin: Floats, shifted: bool) -> Floats:
        """Return the integrator's curves. If `shifted`, each arm is less a `margin` (size,) ≥ 0."""

    def _proper(self) -> Array:
        """Mark the arms whose posterior exists. Answers that involve any other are NaN."""
        return np.asarray(np.all([(p > 0) & (p < np.inf) for p in self.parameters], axis=0))

    def _roughness(self) -> Floats | None:
        """Return the variance of each arm's Stein kernel, if it is known. See `shortcuts`."""
        return None

    def _summary(self) -> tuple[Floats, ...]:
        """Return the means, variances (NaN if improper) and roughness for a bracket, if known."""
        if (roughness := self._roughness()) is None:
            return ()
        variance = np.where(self._proper(), self.variance, np.nan)
        return tuple(map(np.ascontiguousarray, (self.mean, variance, roughness)))

    def _log_tails(self, open: Array) -> Floats:
        """Return log P(best), for use where P(best) is tiny."""
        curves = self._curves(np.zeros(open.shape[1]), False)
        return quadrature.log_highest(self.family, curves, open)

    def _log_pair(self) -> Floats:
        """Return log P(best) of two arms."""
        open = np.ones(self.parameters[0].shape, bool)
        return self._logs(self._best_of_many(open), open)

    def _exceeds(self, margin: Floats) -> Floats:
        """Return P(second − first > margin) for two proper arms."""
        pair = self._ordered_for(margin)
        curves = pair._curves(abs(margin), False)
        curves[:, 1] = pair._curves(abs(margin), True)[:, 1]
        beyond = quadrature.highest(self.family, curves, np.ones((2, len(margin)), bool))[1]
        return np.asarray(np.where(margin < 0, 1 - beyond, beyond))

    def _ordered_for(self, margin: Floats) -> Self:
        """Swap the two arms where the margin is negative."""
        return self._take(np.arange(len(margin)), np.array([margin < 0, margin >= 0], np.intp))

    def _exact_if_near(
        self, exact: Method, bracket: Method, near: float | None, *given: Array
    ) -> Floats:
        """Return `exact(self, *given)`, or the middle of a bracket that leaves out `near`."""
        if near is not None and self._summarized is None:
            self._summarized = self._summary()
        if near is None or not self._summarized:
            return self._once_for_each_distinct(exact, *given)
        bounds = bracket(*self._summarized, *map(np.ascontiguousarray, given))
        answer = bounds[0]
        doubt = np.zeros(bounds.shape[-1], bool)
        settle(np.atleast_2d(answer), np.atleast_2d(bounds[1]), float(near), doubt)
        if len(close := np.flatnonzero(doubt)):
            own = (g.take(close, axis=-1) for g in given)
            answer[..., close] = self._take(close)._once_for_each_distinct(exact, *own)
        return np.asarray(answer)

    def _once_for_each_distinct(self, exact: Method, *given: Array) -> Floats:
        """Return `exact(self, *given)`, computed once for each distinct trial."""
        if not self.repeats or self.parameters[0].shape[1] < 32:
            return exact(self, *given)
        parts = (*self.parameters, *given)
        size = self.parameters[0].shape[1]
        if len(parts[0]) > 2 and size > 4 * _PROBE:  # past a few patients, these seldom repeat
            probe = np.vstack([part[..., :: size // _PROBE] for part in parts]).view(np.int64)
            if len(find_repeats(probe)[0]) > probe.shape[1] * (1 - 0.05 * _PROBE / size):
                return exact(self, *given)
        examples, places = find_repeats(np.ascontiguousarray(np.vstack(parts)).view(np.int64))
        found = exact(self._take(examples), *(g.take(examples, axis=-1) for g in given))
        return found.take(places, axis=-1)

    def _take(self, columns: Array, arms: Array | None = None) -> Self:
        """Return the posterior of some trials, which are in order and keep all their arms.

        With `arms` (rows, columns), the trials may be any, and have those arms.
        """
        if arms is None and len(columns) == self.parameters[0].shape[1]:
            return self
        part = copy.copy(self)
        part._summarized = None
        if arms is None:
            part.parameters = tuple(p.take(columns, axis=1) for p in self.parameters)
        else:
            cells = arms * self.parameters[0].shape[1] + columns
            part.parameters = tuple(p.take(cells) for p in self.parameters)
        return part

    def _open(self, open: Array | None) -> Array:
        return np.full(self.parameters[0].shape, True if open is None else open, bool)

    def _against_control(self, margin: ArrayLike) -> tuple[Self, Floats]:
        """Return each comparison with the control as a trial of two arms, and its margin."""
        arms, size = self.parameters[0].shape
        margins = np.broadcast_to(np.asarray(margin, float), (arms - 1, size))
        if arms == 2:
            return self, margins
        rows = np.outer([0, 1], np.arange(1, arms).repeat(size))
        return self._take(np.tile(np.arange(size), arms - 1), rows), margins

    def _by_open_arms(self, open: Array) -> tuple[Array, Array, Array, Array]:
        """Sort the trials by their number of open arms.

        Return the proper trials with two, those two arms, the proper trials with more, and a mask
        of the trials with fewer.
        """
        count = open.sum(axis=0)
        proper = (self._proper() | ~open).all(axis=0)
        two = np.flatnonzero(proper & (count == 2))
        arms = np.nonzero(open[:, two].T)[1].reshape(-1, 2).T
        return two, arms, np.flatnonzero(proper & (count > 2)), count < 2

    def _best(self, open: Array, logs: bool = False) -> Floats:
        """Return P(best), or its logarithm, by the method for each trial's number of open arms."""
        two, arms, many, lone = self._by_open_arms(open)
        answer = np.where(
            open, np.where(lone, 0.0 if logs else 1.0, np.nan), -np.inf if logs else 0
        )
        if len(two):
            pair = self._take(two, arms)._log_pair()
            answer[arms, two] = pair if logs else chances(pair)
        if len(many):
            part = self._take(many)
            own = open[:, many]
            answer[:, many] = (
                part._logs(part._best_of_many(own), own) if logs else part._best_of_many(own)
            )
        return np.ascontiguousarray(answer)

    def _best_of_many(self, open: Array) -> Floats:
        """Return P(best) for proper trials with any number of open arms."""
        return quadrature.highest(self.family, self._curves(np.zeros(open.shape[1]), False), open)

    def _logs(self, chance: Floats, open: Array) -> Floats:
        """Return log P(best): from `chance` where that is not small, and else from the tails."""
        logs = np.log(np.maximum(chance, _SMALL))
        small = open & (chance < _SMALL)
        if len(tiny := np.flatnonzero(small.any(axis=0))):
            tails = self._take(tiny)._log_tails(open[:, tiny])
            logs[:, tiny] = np.minimum(logs[:, tiny], np.where(small[:, tiny], tails, 0.0))
        logs[~open] = -np.inf
        return np.asarray(logs)

    def _bracket_closely(self, margin: Floats) -> Floats | None:
        """Return bounds (2, size) on `_exceeds` that are closer than Stein's, if there are any."""
        return None

    def _beats(self, margin: Floats, near: float | None = None) -> Floats:
        """Return `_exceeds`, or NaN where an arm is improper or the margin is NaN.

        A value that is surely on one side of `near` may be the middle of a bracket.
        """
        chance = np.full(len(margin), np.nan)
        undecided = self._proper().all(axis=0) & ~np.isnan(margin)
        if near is not None and (bounds := self._bracket_closely(margin)) is not None:
            settled = undecided & (margin != 0) & ((bounds[0] > near) | (bounds[1] < near))
            chance[settled] = bounds[:, settled].clip(0, 1).mean(axis=0)
            undecided &= ~settled
        wanted = np.flatnonzero(undecided)
        chance[wanted] = self._take(wanted)._exceeds(margin[wanted])
        return chance

    def _all_equivalent(self, open: Array, margin: Floats) -> Floats:
        """Return P(highest − lowest < margin), by the method for each trial's open arms."""
        two, arms, many, lone = self._by_open_arms(open)
        chance = np.where(lone, margin > 0, np.nan)
        if len(two):
            pair = self._take(two, arms)
            chance[two] = np.maximum(pair._exceeds(-margin[two]) - pair._exceeds(margin[two]), 0)
        if len(many):
            part = self._take(many)
            margin = margin[many].clip(0)
            curves = part._curves(margin, False), part._curves(margin, True)
            within = quadrature.range_below(self.family, *curves, open[:, many])
            chance[many] = np.where(margin > 0, within, 0.0)
        return chance


def chances(logs: Floats) -> Floats:
    """Return two complementary chances from their logs. A tie is exactly ½, as a bound may be."""
    return np.where(logs[0] == logs[1], 0.5, np.exp(logs))


def _bracket_beats(mean: Floats, variance: Floats, roughness: Floats, margin: Floats) -> Floats:
    """Return bounds (2, size) on P(second − first > margin)."""
    shifted = np.array([mean[0] + margin, mean[1]])
    return bracket_best(shifted, variance, roughness, np.ones(mean.shape, bool))[:, 1]
