"""What a rule is: the one contract that every engine runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.contract import Model
from ptw.parts.part import Ability, Part
from ptw.parts.trials import Trials
from ptw.setting import Setting

__all__ = ["LinearUpdate", "Rule", "Setting", "Trials", "best_of", "one_each"]


@dataclass(frozen=True)
class LinearUpdate:
    """A rule whose probabilities move by z ← (1 − step) z + step · share after each response."""

    start: Floats  #: (arms,)
    steps: Floats  #: (patients,), by response
    shares: Floats  #: (2, arms, arms), by failure or success, the patient's arm, the receiving arm

    def moves(self) -> Floats | None:
        """(patients, 5), as `leap` takes them; None unless all arms are treated alike."""
        arms, each = len(self.start), self.shares.reshape(2, -1).tolist()
        for row in each:
            if row != ([row[0], *[row[1]] * arms] * arms)[: arms * arms]:
                return None
        moves = self.steps[:, None] * [1.0, *each[0][:2], *each[1][:2]]
        moves[:, 0] = 1 - self.steps
        return moves


class Rule(Part):
    """Turns what is known in each trial into the next patient's allocation probabilities.

    Only `name` and `probabilities` are required. A rule draws no random numbers and keeps no
    memory on itself. Its docstring is what `ptw rules` and the report say of it.
    """

    role, table, chooser, required = "rule", "design", "rule", "probabilities"

    #: A rule that adapts reads responses, unless it says that it needs less.
    needs: ClassVar[tuple[Ability, ...]] = (Ability.RESPONSES,)
    #: False for a rule that never looks at a response.
    adaptive: ClassVar[bool] = True
    #: False for a rule that reads none of `assigned`, `responses` and `total`: it saves time.
    reads_counts: bool = True
    #: True for a rule that reads the patients' covariates.
    reads_covariates: ClassVar[bool] = False
    #: False for a rule that reads neither `enrolled` nor `heard`: trials that have enrolled
    #: different numbers can then be updated together at a look.
    reads_enrolled: bool = True
    #: True if, with two arms and each binary response known at once, the probabilities follow
    #: from the counts alone, whatever their order and the truth. `ptw exact` then goes far further.
    by_counts: bool = False
    #: True for a rule whose probabilities depend on the test that `plan_for_test` is told of.
    uses_test: bool = False
    #: False for a rule that would go on favoring an arm after it has been dropped.
    survives_dropping: ClassVar[bool] = True
    #: True for a rule that treats an arm that opens late as it should, and has it catch up on none.
    takes_new_arms: ClassVar[bool] = False
    #: True for a rule that overrides `hidden`.
    has_hidden_draw: bool = False
    #: The model that gives its posteriors, if it has any. Ask `model_of` of a user's part.
    model: Model | None = None

    def __init__(self, keys: Any, setting: Setting) -> None:
        """Quick, since every scenario is checked by it. Raises `BadKey` to refuse a setting."""
        self.keys, self.setting, self.arms = keys, setting, setting.arms

    @classmethod
    def _needs(cls) -> tuple[Ability, ...]:
        return super()._needs() * cls.adaptive

    def __init_subclass__(cls) -> None:
        """A user's rule gives its own word, since it may add memory to the rule that it extends."""
        super().__init_subclass__()
        if cls.is_plugin() and "by_counts" not in vars(cls):
            cls.by_counts = False

    @classmethod
    def patients_per_update(cls, keys: Any) -> int:
        """What `update_every` is by default."""
        return 1

    def plan_for_test(self, test: Any) -> None:
        """Told of the trial's `ptw.Test`, or None, once it is made. May raise `BadKey`."""

    def hears_each_response(self) -> bool:
        """Whether it learns from `observe`, and not from the counts alone."""
        return type(self).observe is not Rule.observe

    def start(self, trials: Trials) -> None:
        """Put the rule's own arrays into `trials.state` and `trials.cache`."""

    def recall(self, trials: Trials) -> None:
        """If `by_counts`: make those arrays for trials that are at their counts already."""
        self.start(trials)

    def probabilities(self, trials: Trials) -> Floats:
        """(arms, size), each column summing to 1. Not called for every patient."""
        raise NotImplementedError

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        """Each trial has put a patient on `arm` (size,), perhaps by burn-in. Counts are updated."""

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        """Each trial learns one response, or none where `arm` is −1. Counts are updated."""

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        """(values, size): the chances of a draw that no record shows, given the arm chosen.

        The engine makes the draw, or follows every branch, and passes it to `assign`.
        """
        raise NotImplementedError

    def hidden_at(self, trials: Trials, arm: Array, uniform: Floats) -> Array | None:
        """(size,): the value of `hidden` in which each uniform falls, if there is a quick way."""
        return None

    def planned_shares(self, trials: Trials) -> Floats | None:
        """(arms, size): what a biased investigator acts on, if not the next probabilities."""
        return None

    def limit(self) -> Floats | None:
        """(arms,): the long-run allocation at `setting.means`, where it is known."""
        return None

    def linear_update(self) -> LinearUpdate | None:
        """The rule's coefficients, if recurrences give its moments."""
        return None


def best_of(scores: Array, tolerance: float = 1e-12) -> Floats:
    """(arms, size): 1 for each trial's highest score, split evenly among ties."""
    return evenly(scores >= scores.max(axis=0) - tolerance)


def evenly(chosen: Array) -> Floats:
    """(arms, size): equal shares for the arms that are chosen."""
    shares = chosen.astype(np.float64)
    shares *= 1 / shares.sum(axis=0)
    return shares


def one_each(key: str, weights: Any, setting: Setting) -> Floats:
    """(arms,): a key's weights as shares, equal if the key is left out."""
    if weights is None:
        return np.array([1 / setting.arms] * setting.arms)
    values = np.array(setting.treatments.each(key, weights, one=False))
    if not values.any():
        raise BadKey(key, "is 0 for every treatment; make at least one positive")
    shares: Floats = values / values.sum()
    return shares
