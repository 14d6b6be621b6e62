"""The predictive probability as an exact sum, for a binary outcome judged in pairs of arms."""

import itertools
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.contract import Model
from ptw.numerics.statistics import distinct
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.stopping.contract import Stopping
from ptw.stopping.criterion import Criterion
from ptw.stopping.decision import Decision
from ptw.stopping.remaining import to_enroll

#: Beyond so many responses to come a sum is too long: under dropout, and with no boundary.
_MOST_WITH_DROPOUT = 60
_MOST_TABULATED = 800


def can_be_summed(stopping: Stopping, decision: Decision, criterion: Criterion) -> bool:
    """Say whether a prediction has an exact sum that is short enough."""
    setting = stopping.setting
    if Ability.SUCCESSES not in setting.outcome.gives or decision.keys.remaining != "equal":
        return False
    if setting.arms_come_and_go or criterion.stratified:
        return False
    if setting.arms > 2 and (decision.quantity.of_the_trial or not criterion.by_pairs):
        return False
    if stopping.memory and not decision.keys.of:
        return False
    by_stage = any(one.keys.stage and one.at_the_end for one in stopping.keyed_decisions().values())
    if by_stage and decision.keys.predicts_for_enrolled:  # the sum knows nothing of the stage
        return False
    if setting.dropout:
        return _most_to_come(stopping, decision) <= _MOST_WITH_DROPOUT
    return criterion.rising or _most_to_come(stopping, decision) <= _MOST_TABULATED


def _most_to_come(stopping: Stopping, decision: Decision) -> float:
    """Return the most responses that may be yet to come at the decision's first look."""
    setting = stopping.setting
    schedule = stopping.schedule
    if schedule.clock == "time" or (schedule.clock == "patients" and setting.lag is None):
        return setting.patients
    looks = schedule.points[~np.isnan(decision.bounds[:-1])]
    pending = (setting.lag or 0) if schedule.clock == "patients" else 0
    if decision.keys.predicts_for_enrolled and setting.lag is not None:
        return setting.lag
    return float(setting.patients - looks.min(initial=setting.patients) + pending)


class ExactPrediction:
    """An exact prediction sums over every way in which a treatment and the control may end."""

    def __init__(
        self, stopping: Stopping, model: Model, decision: Decision, criterion: Criterion
    ) -> None:
        self._setting = stopping.setting
        self._new_state = stopping.new_state
        self._model = model
        self._criterion = criterion
        self._of_the_trial = decision.quantity.of_the_trial
        self._loss = np.broadcast_to(self._setting.losses, self._setting.arms) * 1.0

    def chances(self, data: Data) -> Floats:
        """Return the probabilities (arms, size), with NaN for a control."""
        share = to_enroll(self._setting, data) // np.maximum(data.open.sum(axis=0), 1)
        responses = data.counts.responses
        more = data.assigned - responses + np.where(data.open, share, 0)
        if data.lost is not None:
            more = more - data.lost
        chances = np.full(responses.shape, np.nan)
        for row in self._setting.comparisons.treatments:
            pair = [0, max(row, 1)]
            states = (*responses[pair], *data.counts.total[pair], *more[pair])
            chances[row] = distinct(partial(self._summed, row), *states)
        return chances

    def _summed(self, row: int, *states: Array) -> Floats:
        """Return one arm's probability, from the pair's responses, successes and those awaited."""
        arm = max(row, 1)
        responses, successes, more = np.reshape(states, (3, 2, -1))

        # Under dropout, each number of responses that may come has its binomial chance.
        loss = self._loss[[0, arm]]
        possible = [range(int(n.max()) + 1 if p else 1) for n, p in zip(more, loss, strict=True)]
        lost = np.array(list(itertools.product(*possible))).T[:, :, None]
        weights = np.prod([_binomial(*each) for each in zip(lost, more, loss, strict=True)], axis=0)
        way, state = np.nonzero(weights > 1e-16)
        weights = weights[way, state]

        rows = np.minimum(np.arange(self._setting.arms), 1)  # every treatment stands for this one
        responses = responses[rows][:, state]
        successes = successes[rows][:, state]
        chances = self._model.predictive_probability(
            partial(self._is_met, row),
            Cells.of_arms(responses, Counts(responses, successes, successes)),
            arm,
            more[:, state] - lost[:, way, 0],
            self._criterion.rising,
        )
        return np.bincount(state, weights * chances) / np.bincount(state, weights)

    def _is_met(self, row: int, final: Counts) -> Array:
        state = self._new_state(self._setting.arms, final.total.shape[1])
        holds = self._criterion.holds(Data(final, final.responses, state.open), state)
        return np.asarray(holds.any(axis=0) if self._of_the_trial else holds[row])


def _binomial(lost: Array, patients: Array, chance: float) -> Floats:
    """Return the chance (ways, size) that just so many of the patients are lost."""
    if not chance:
        return np.ones((len(lost), len(patients)))
    from scipy.special import comb

    kept = np.maximum(patients - lost, 0)
    return np.asarray(comb(patients, lost) * chance**lost * (1 - chance) ** kept)
