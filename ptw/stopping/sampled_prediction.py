"""The predictive probability as a share of random draws of the trial's end.

A draw's random numbers follow from the seed, the look, the trial's number and its own number. So
a trial's figure depends on no other trial, however many are drawn together.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.contract import Model
from ptw.models.future import Future
from ptw.numerics.counter_random import CounterRandom
from ptw.numerics.sequential import ROUNDS, is_settled
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.setting import Setting
from ptw.stopping.criterion import Criterion
from ptw.stopping.decision import Decision
from ptw.stopping.look import DecisionState, Look
from ptw.stopping.predictive_basis import PredictiveBasis, predictive_bases
from ptw.stopping.remaining import Remaining, remaining_patients

#: The draws behind a figure that a committee reads. They begin with those of a simulation.
DRAWS_IN_FULL = 40_960
#: What is drawn and judged at once, so that it stays in the cache: cells, or else patients.
_CELLS_AT_ONCE = 60_000
_PATIENTS_AT_ONCE = 1_000_000
#: Rounds are drawn ahead of need while they come to less than one such batch in so many.
_AHEAD = 3
#: It keeps these random numbers apart from the trial's own.
_STREAM = 100


class SampledPrediction:
    """A sampled prediction draws in rounds, until each arm's side of the bound is settled."""

    def __init__(
        self, setting: Setting, model: Model, decision: Decision, criterion: Criterion
    ) -> None:
        self.setting = setting
        self.model = model
        self.decision = decision
        self.criterion = criterion

    def chances(
        self, look: Look, columns: Array, data: Data, readers: Sequence[Decision]
    ) -> Floats:
        """Return the probabilities (arms, size) of the look's trials `columns`, from their `data`.

        Unless the look keeps readings, each is only as precise as the decisions that read it need.
        """
        sampler = _Sampler(self, look, columns, data)
        if look.readings is None:
            chances = _until_settled(sampler, data.open, look, readers)
            return np.where(sampler.known, chances, np.nan)
        (hits,) = sampler.hits(np.arange(data.size), [0, DRAWS_IN_FULL])
        chances = np.where(sampler.known, hits / DRAWS_IN_FULL, np.nan)
        look.errors = np.sqrt(chances * (1 - chances) / DRAWS_IN_FULL)
        return chances


def _until_settled(
    sampler: _Sampler, open: Array, look: Look, readers: Sequence[Decision]
) -> Floats:
    """Return each arm's share of hits, as it stood in the round that settled it, or the last."""
    chances = np.zeros(open.shape)
    trials = np.flatnonzero((sampler.known & open).any(axis=0))
    unsettled = (sampler.known & open)[:, trials]
    hits = np.zeros(unsettled.shape)
    edges = [0, *ROUNDS]
    while len(trials) and len(edges) > 1:
        # A few trials draw several rounds ahead, since each call has a cost of its own.
        ahead = bisect_right(edges, edges[0] + sampler.at_once // (_AHEAD * len(trials)))
        drawn = edges[: max(ahead, 2)]
        edges = edges[len(drawn) - 1 :]
        latest = chances[:, trials]
        is_control = sampler.is_control[:, trials]
        for draws, more in zip(drawn[1:], sampler.hits(trials, drawn), strict=True):
            hits += more
            np.copyto(latest, hits / draws, where=unsettled)
            unsettled = _in_doubt(hits, draws, unsettled, is_control, look, readers)
            if not unsettled.any():
                break
        chances[:, trials] = latest
        going_on = unsettled.any(axis=0)
        trials = trials[going_on]
        hits = hits[:, going_on]
        unsettled = unsettled[:, going_on]
    return chances


def _in_doubt(
    hits: Floats, draws: int, judged: Array, is_control: Array, look: Look,
    readers: Sequence[Decision],
) -> Array:  # fmt: skip
    """Say which of the `judged` arms (arms, size) need more draws for some decision."""
    in_doubt = np.zeros(hits.shape, bool)
    for reader in readers:
        keys = reader.keys
        bound = float(reader.bounds[look.number])
        judges_control = keys.of and keys.then in ("success", "note")
        concerned = judged if judges_control else judged & ~is_control
        settled = is_settled(hits, draws, bound)
        passes = reader.sign * (hits / draws - bound) >= 0
        if reader.ranks_arms(
            look.number
        ):  # of several that pass, the one furthest past the bound wins
            settled &= ~passes
        if keys.top:  # the arms' order matters, and no bound
            settled[:] = False
        # One arm keeps the whole trial going.
        if keys.then == "futility" and len(readers) == 1 and not reader.judges_one:
            settled |= (concerned & settled & ~passes).any(axis=0)
        in_doubt |= concerned & ~settled
    return in_doubt


class _Sampler:
    """A sampler draws and judges the ends of the trials at one look."""

    def __init__(
        self, prediction: SampledPrediction, look: Look, columns: Array, data: Data
    ) -> None:
        self._prediction = prediction
        self._setting = setting = prediction.setting
        stratified = prediction.criterion.stratified
        if not stratified and data.cells.periods == 1:
            data = replace(data, divided=None)
        self._data = data
        self._entropy = [setting.seed or 0, _STREAM, look.number + look.extra]
        self._state = look.decision_state.take(columns)
        #: (arms, size): each trial's control, which may have been promoted.
        self.is_control = data.open & self._state.is_control(look.comparisons.control)

        probabilities = None
        if prediction.decision.keys.remaining == "current":
            assert look.shares is not None
            probabilities = look.shares(columns)
        self._remaining = remaining_patients(setting, data, self._state.waiting, probabilities)
        self._bases = predictive_bases(prediction.model, data, stratified=stratified)

        #: (arms, size): where there is a prediction.
        self.known = np.zeros(data.open.shape, bool)
        starting = np.array(setting.starting or [True] * setting.arms)[:, None]
        for basis in self._bases:
            # An arm that opened late does not hold up the others while it has no posterior.
            lacking = data.open & ~basis.has_posterior
            basis.serves[:] &= ~lacking & ~(lacking & starting).any(axis=0)
            self.known |= basis.serves

    @cached_property
    def at_once(self) -> int:
        """Return how many draws are made together."""
        setting = self._setting
        cells = self._remaining.patients[..., 0].size * self._data.cells.strata
        draws = _CELLS_AT_ONCE // cells
        if self._prediction.criterion.by_patient or Ability.CENSORED in setting.outcome.gives:
            draws = min(draws, _PATIENTS_AT_ONCE // setting.patients)
        return max(draws // ROUNDS[0], 1) * ROUNDS[0]

    def hits(self, trials: Array, edges: list[int]) -> Floats:
        """Count the draws from each edge to the next that meet the criterion.

        The counts are (edges − 1, arms, trials).
        """
        hits = np.zeros((len(edges) - 1, self._setting.arms, len(trials)))
        for first in range(edges[0], edges[-1], self.at_once):
            draws = range(first, min(first + self.at_once, edges[-1]))
            places = np.clip(np.array(edges) - first, 0, len(draws))
            together = self.at_once // len(draws)
            for start in range(0, len(trials), together):
                some = slice(start, start + together)
                holds = self._holds(trials[some], draws).reshape(hits.shape[1], -1, len(draws))
                for count, low, high in zip(hits, places, places[1:], strict=False):
                    count[:, some] += holds[..., low:high].sum(axis=2, dtype=np.int32)
        return hits

    def _holds(self, trials: Array, draws: range) -> Array:
        """Return where the criterion is met (arms, columns), with a column for each draw."""
        data = self._data.take(trials)
        remaining = self._remaining.take(trials)
        state = self._state.take(trials)
        holds = np.zeros((self._setting.arms, len(trials) * len(draws)), bool)
        for basis in self._bases:
            own = basis.take(trials)
            if len(self._bases) == 1 or (own.serves & data.open).any():
                holds |= self._holds_from(own, data, remaining, state, draws)
        if self._prediction.decision.quantity.of_the_trial:
            holds[:] = holds.any(axis=0)
        return holds

    def _holds_from(
        self,
        basis: PredictiveBasis,
        data: Data,
        remaining: Remaining,
        state: DecisionState,
        draws: range,
    ) -> Array:
        """Draw from one basis. All bases take the same random numbers, so their draws match."""
        assert data.numbers is not None
        setting = self._setting
        prediction = self._prediction
        random = CounterRandom.for_draws(self._entropy, data.numbers, draws)
        future = Future(
            draws=len(draws),
            coming=remaining.draw(len(draws), random),
            enrolling=remaining.enrolling if data.cells.periods > 1 else None,
            capacity=remaining.capacity,
            loss=np.broadcast_to(setting.losses, setting.arms) * 1.0,
            waits=np.broadcast_to(setting.waits, setting.arms) * 1.0,
            timeline=setting.timeline,
            by_patient=prediction.criterion.by_patient,
        )
        usable = np.nan_to_num(basis.parameters, nan=1.0)  # such trials have no prediction
        final = prediction.model.posterior_predictive(data, usable, future, random)
        judged = replace(state, open=state.open & basis.has_posterior).map(future.each_draw)
        final.open = judged.open
        if data.stage is not None and prediction.decision.keys.predicts_for_enrolled:
            final.stage = future.each_draw(data.stage)
        holds = prediction.criterion.holds(final, judged)
        return holds if basis.serves.all() else holds & future.each_draw(basis.serves)
