"""The predictive probability of a trial's end: summed exactly where it can be, else sampled."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.contract import Future, Model
from ptw.numerics.statistics import distinct
from ptw.numerics.variates import shared_out
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.stopping.contract import Stopping
from ptw.stopping.decision import Decision
from ptw.stopping.look import DecisionState, Look

#: (arms, size): where the thing predicted holds, in trials that end with these data.
Criterion = Callable[[Data, DecisionState], Array]

#: Draws so far, after each round. A trial leaves once it is `_CLEAR` errors from the bound.
_ROUNDS, _CLEAR = (128, 384, 1280, 4096), 3.5
#: For the figures that a committee reads.
_IN_FULL = tuple(range(4096, 41_000, 4096))
#: Responses to come, beyond which a sum is too long: under dropout, and with no boundary.
_MOST_MIXED, _MOST_TABLED = 60, 800
#: Foreseen trials judged at once, or fewer if each has its patients.
_AT_ONCE, _CELLS = 100_000, 2_000_000
#: Keeps these random numbers apart from the trial's own.
_STREAM = 100


class Prediction:
    def __init__(
        self, stopping: Stopping, model: Model, decision: Decision, criterion: Criterion,
        by_pairs: bool, rising: bool,
    ) -> None:  # fmt: skip
        """`by_pairs` if the criterion judges each treatment by its own and the control's counts."""
        self._stopping = stopping
        self._model = model
        self._criterion = criterion
        self._setting = setting = stopping.setting
        self._decision, self._rising, self._outcome = decision, rising, setting.outcome
        self._loss = np.broadcast_to(setting.losses, setting.arms)[:, None] * 1.0
        schedule = stopping.schedule
        looks = schedule.points[~np.isnan(decision.bounds[:-1])]
        # At most so many responses are to come.
        counted = schedule.clock != "time" and (
            schedule.clock != "patients" or setting.lag is not None
        )
        ahead = setting.patients - (looks.min(initial=setting.patients) if counted else 0)
        ahead += (setting.lag or 0) * (schedule.clock == "patients")
        self.exact = (
            Ability.SUCCESSES in self._outcome.gives
            and decision.keys.remaining == "equal"
            and (setting.arms == 2 or (by_pairs and not decision.of_the_trial))
            and not (stopping.memory and not decision.keys.of)
            and ahead <= (_MOST_MIXED if self._loss.any() else np.inf if rising else _MOST_TABLED)
        )

    def chances(self, look: Look, columns: Array, data: Data, near: float | None) -> Floats:
        """(arms, size), for the look's trials `columns`, whose `data` these are."""
        to_come = self._to_come(data)
        coming = data.open * (to_come // np.maximum(data.open.sum(axis=0), 1))
        if not self.exact:
            # Nothing can be foreseen while an open arm has no posterior.
            variance = self._model.posterior(data).variance
            unknown = (~np.isfinite(variance) & data.open).any(axis=0)
            return np.where(unknown, np.nan, self._sampled(look, columns, data, coming, near))
        heard = data.counts.responses
        more = data.assigned - heard - (0 if data.lost is None else data.lost) + coming
        chances = np.full(heard.shape, np.nan)
        for row in range(look.first, len(heard)):
            pair = [0, max(row, 1)]
            counts = (*heard[pair], *data.counts.total[pair], *more[pair])
            chances[row] = distinct(lambda *c, row=row: self._summed(row, np.array(c)), *counts)
        return chances

    def _to_come(self, data: Data) -> Array:
        """(size,): the patients yet to be enrolled. A real trial may be past its plan."""
        return np.asarray(np.maximum(self._setting.patients - data.assigned.sum(axis=0), 0))

    def _holds(self, data: Data, decision_state: DecisionState) -> Array:
        holds = self._criterion(data, decision_state)
        return (
            np.broadcast_to(holds.any(axis=0), holds.shape)
            if self._decision.of_the_trial
            else holds
        )

    def _summed(self, row: int, states: Array) -> Floats:
        """For states (6, size): the pair's responses, successes and responses awaited."""
        arms, arm, (heard, won, more) = self._setting.arms, max(row, 1), states.reshape(3, 2, -1)

        def met(final: Counts) -> Array:
            decision_state = DecisionState.start(
                arms, final.total.shape[1], len(self._stopping.names)
            )
            holds = self._holds(Data(final, final.responses, decision_state.open), decision_state)
            return np.asarray(holds[row])

        # Under dropout, each number of responses that may come has its binomial chance.
        loss = self._loss[[0, arm], 0]
        losses = [range(int(n.max()) + 1 if p else 1) for n, p in zip(more, loss, strict=True)]
        lost = np.array(list(itertools.product(*losses))).T[:, :, None]
        weights = np.prod([_binomial(*each) for each in zip(lost, more, loss, strict=True)], axis=0)
        way, state = np.nonzero(weights > 1e-16)
        spread = np.minimum(np.arange(arms), 1)
        heard, won = heard[spread][:, state], won[spread][:, state]
        chances = self._model.predictive_probability(
            met,
            Cells.of_arms(heard, Counts(heard, won, won)),
            arm,
            more[:, state] - lost[:, way, 0],
            self._rising,
        )
        return np.bincount(state, weights[way, state] * chances) / np.bincount(
            state, weights[way, state]
        )

    def _sampled(
        self, look: Look, columns: Array, data: Data, coming: Array, near: float | None
    ) -> Floats:
        """Each trial has its own random numbers, so its figure depends on no other."""
        assert data.numbers is not None and look.shares is not None
        shares = look.shares(columns) if self._decision.keys.remaining == "current" else None
        number = look.number + look.extra
        seeds = ([self._setting.seed or 0, _STREAM, number, int(n)] for n in data.numbers)
        randoms = [np.random.default_rng(seed) for seed in seeds]
        to_come = self._to_come(data)

        def foreseen(trial: int, draws: int) -> Data:
            random, one = randoms[trial], data.take(np.array([trial]))
            if shares is None:
                patients = np.repeat(coming[:, trial, None], draws, axis=1)
            else:
                patients = shared_out(random, to_come[trial], shares[:, trial], draws)
            return self._model.posterior_predictive(
                one, Future(patients, self._loss, self._setting.timeline), random
            )

        hits, drawn = np.zeros(data.open.shape), np.zeros(data.size)
        unsettled, before = np.arange(data.size), 0
        for so_far in _ROUNDS if look.readings is None else _IN_FULL:
            draws, before = so_far - before, so_far
            room = _AT_ONCE if data.record is None else _CELLS // self._setting.patients
            for start in range(0, len(unsettled), at_once := max(1, room // draws)):
                some = unsettled[start : start + at_once]
                ends = _joined([foreseen(trial, draws) for trial in some])
                holds = self._holds(ends, look.decision_state.take(np.repeat(columns[some], draws)))
                hits[:, some] += holds.reshape(len(holds), len(some), draws).sum(axis=2)
            drawn[unsettled] = so_far
            if near is not None:
                close = (_deviance(hits, drawn, near) < _CLEAR**2) & data.open
                unsettled = unsettled[close[look.first :, unsettled].any(axis=0)]
        chances: Floats = hits / drawn
        look.errors = np.sqrt(chances * (1 - chances) / drawn)
        return chances

    def words(self) -> str:
        how = (
            "equally"
            if self._decision.keys.remaining == "equal"
            else "by that look's probabilities"
        )
        bound = float(np.nanmax(self._decision.bounds, initial=0))
        error = math.sqrt(bound * (1 - bound) / _ROUNDS[-1])
        return f"The prediction assigns the patients to come {how}, with no look on the way. " + (
            "It is exact."
            if self.exact
            else f"It takes up to {_ROUNDS[-1]:,} draws, for an error of {error:.2g} at the bound."
        )


def _deviance(hits: Floats, draws: Floats, chance: float) -> Floats:
    """The square of the hits' distance from a chance, in errors that allow for skewness."""
    sides = (hits, draws * chance), (draws - hits, draws * (1 - chance))
    logs = (n * np.log(np.maximum(n, 1) / np.maximum(expected, 1e-200)) for n, expected in sides)
    return np.asarray(2 * sum(logs))


def _binomial(lost: Array, patients: Array, chance: float) -> Floats:
    """(ways, size): the chance that just so many of the patients are lost."""
    if not chance:
        return np.ones((len(lost), len(patients)))
    from scipy.special import comb

    kept = np.maximum(patients - lost, 0)
    return np.asarray(comb(patients, lost) * chance**lost * (1 - chance) ** kept)


def _joined(parts: list[Data]) -> Data:
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=-1)
        for name in ("assigned", "open", "now")
        if getattr(parts[0], name) is not None
    }
    records = [part.record for part in parts if part.record]
    counts = Counts.joined([part.counts for part in parts])
    return replace(
        parts[0], counts=counts, record=records[0].joined(records) if records else None, **arrays
    )
