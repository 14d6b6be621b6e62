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
    """After each response, the probabilities move by z ← (1 − step) z + step · share."""

    start: Floats  #: (arms,)
    steps: Floats  #: (patients,), by response
    shares: Floats  #: (2, arms, arms), by failure or success, the patient's arm, the receiving arm

    def moves(self) -> Floats | None:
        """Return (patients, 5) for the compiled loop, or None unless all arms are treated alike.

        The columns are the weight that z keeps, and what is added to the patient's own arm and to
        each other arm: after a failure, and then after a success.
        """
        arms = len(self.start)
        own_and_other = []
        # Lists are quicker than arrays this small, and a sweep asks for each of its scenarios.
        for shares in self.shares.tolist():
            own, other = shares[0][:2]
            for arm, row in enumerate(shares):
                if row != [own if k == arm else other for k in range(arms)]:
                    return None
            own_and_other += [own, other]
        moves: Floats = self.steps[:, None] * [1.0, *own_and_other]
        moves[:, 0] = 1 - self.steps
        return moves


class Rule(Part):
    """A rule turns what is known in each trial into the next patient's probabilities.

    Only `name` and `probabilities` are required. A rule draws no random numbers and keeps no
    memory on itself. Its docstring is what `ptw rules` and the report say of it.
    """

    role = "rule"
    table = "design"
    chooser = "rule"
    required = "probabilities"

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
    #: True for a rule that has a convention for an arm that opens late, and states it in `words`.
    takes_new_arms: ClassVar[bool] = False
    #: True for a rule that keeps nothing of the patients before its own stage, as blocks do.
    starts_afresh: bool = False
    #: True for a rule that reads `setting.model.for_rule(trials)` where the design has a `[model]`.
    takes_model: ClassVar[bool] = False
    #: True for a rule that overrides `hidden`.
    has_hidden_draw: bool = False
    #: The model that gives its posteriors, if it has any. Ask `model_of` of a user's part.
    model: Model | None = None

    def __init__(self, keys: Any, setting: Setting) -> None:
        """Raise `BadKey` to refuse a setting. Be quick, since this checks every scenario."""
        self.keys = keys
        self.setting = setting
        self.arms = setting.arms

    @classmethod
    def _needs(cls) -> tuple[Ability, ...]:
        return super()._needs() if cls.adaptive else ()

    def __init_subclass__(cls) -> None:
        """Do not let a user's rule inherit `by_counts`, since it may add a memory of its own."""
        super().__init_subclass__()
        if cls.is_plugin() and "by_counts" not in vars(cls):
            cls.by_counts = False

    @classmethod
    def patients_per_update(cls, keys: Any) -> int:
        """Return the default of `update_every`."""
        return 1

    def plan_for_test(self, test: Any) -> None:
        """Take note of the trial's `ptw.Test`, or None. This may raise `BadKey`."""

    def hears_each_response(self) -> bool:
        """Say whether the rule learns from `observe`, and not from the counts alone."""
        return type(self).observe is not Rule.observe

    def remembers_patients(self) -> bool:
        """Say whether `assign` must be called for every patient."""
        return type(self).assign is not Rule.assign

    def start(self, trials: Trials) -> None:
        """Put the rule's own arrays into `trials.state` and `trials.cache`."""

    def recall(self, trials: Trials) -> None:
        """Make those arrays from the trials' counts. It is called only if `by_counts`."""
        self.start(trials)

    def probabilities(self, trials: Trials) -> Floats:
        """Return (arms, size), each column summing to 1. It may not be called for every patient."""
        raise NotImplementedError

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        """Note each trial's new patient on `arm` (size,), who is counted, even in a burn-in."""

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        """Learn each trial's new response, which is counted. There is none where `arm` is −1."""

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        """Return (values, size): the chances of a draw that no record shows, given the arm.

        The engine makes the draw, or follows every branch, and passes it to `assign`.
        """
        raise NotImplementedError

    def hidden_at(self, trials: Trials, arm: Array, uniform: Floats) -> Array | None:
        """Return the value of `hidden` in which each uniform falls, if there is a quick way."""
        return None

    def planned_shares(self, trials: Trials) -> Floats | None:
        """Return (arms, size): what a biased investigator acts on, if not the probabilities."""
        return None

    def limit(self) -> Floats | None:
        """Return (arms,): the long-run allocation at `setting.means`, where it is known."""
        return None

    def linear_update(self) -> LinearUpdate | None:
        """Return the rule's coefficients, if recurrences give its moments."""
        return None


def best_of(scores: Array, tolerance: float = 1e-12) -> Floats:
    """Return (arms, size): 1 for each trial's highest score, split evenly among ties."""
    return evenly(scores >= scores.max(axis=0) - tolerance)


def evenly(chosen: Array) -> Floats:
    """Return (arms, size): equal shares for the arms that are chosen."""
    shares = chosen.astype(np.float64)
    shares *= 1 / shares.sum(axis=0)
    return shares


def one_each(key: str, weights: Any, setting: Setting) -> Floats:
    """Return (arms,): a key's weights as shares, equal if the key is left out."""
    if weights is None:
        return np.full(setting.arms, 1 / setting.arms)
    values = np.array(setting.treatments.each(key, weights, one=False))
    if not values.any():
        raise BadKey(key, "is 0 for every treatment; make at least one positive")
    shares: Floats = values / values.sum()
    return shares
