"""Complete randomization, and what it shares with the other rules that read no response."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from ptw.arrays import Array, Floats
from ptw.keys import Listed, NonNegative
from ptw.rules.bounds import among
from ptw.rules.contract import LinearUpdate, Rule, Setting, Trials, one_each
from ptw.rules.open_arms import may_lose_arms, starting_arms


def fill_to(quota: Any, assigned: Array) -> Floats:
    """Return probabilities (arms, size) in proportion to the places left, or equal if none are."""
    left: Floats = assigned * -1.0 + quota
    total = np.maximum(left, 0.0, out=left).sum(axis=0)
    if not total.all():
        left[:, total == 0] = 1.0
        total = left.sum(axis=0)
    left /= total
    return left


def balanced_quota(done: int, patients: int, arms: int) -> int:
    """Return each arm's places in one balanced block of `patients`, when `done` are assigned.

    Patients who do not divide evenly come last, and go to different arms.
    """
    each = patients // arms
    return each if done < each * arms else each + 1


class Balancing(Rule):
    """A balancing rule never looks at a response, and by default tends to equal shares."""

    adaptive = False
    by_counts = True

    def limit(self) -> Floats | None:
        return np.full(self.arms, 1 / self.arms)


class BurnIn(Balancing):
    """This is the rule of the first stage that `burn_in` spells. It treats all open arms alike."""

    name = "burn-in"

    class Keys(Rule.Keys):
        kind: Literal["block", "complete"]

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self._starting = int(starting_arms(setting).sum())

    def probabilities(self, trials: Trials) -> Floats:
        if self.keys.kind == "complete":
            shares = np.full((self.arms, trials.size), 1 / self.arms)
        else:
            quota = balanced_quota(trials.enrolled, self.setting.burn_in, self._starting)
            shares = fill_to(quota, trials.assigned)
        return shares if trials.open is None else among(shares, trials.open)


class Complete(Balancing):
    """Complete randomization: the same probabilities for every patient."""

    name = "complete"
    takes_new_arms = True
    reads_counts = False

    class Keys(Rule.Keys):
        weights: Listed[NonNegative] | None = Field(
            None, description="The allocation ratio, such as [1, 2]; equal by default"
        )

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self.shares = one_each("weights", keys.weights, setting)

    def start(self, trials: Trials) -> None:
        trials.cache["shares"] = np.repeat(self.shares[:, None], trials.size, axis=1)

    def probabilities(self, trials: Trials) -> Floats:
        return trials.cache["shares"]

    def limit(self) -> Floats:
        return self.shares

    def linear_update(self) -> LinearUpdate:
        no_steps = np.zeros(self.setting.patients)
        return LinearUpdate(self.shares, no_steps, np.zeros((2, self.arms, self.arms)))

    def words(self) -> str:
        shares = self.setting.treatments.words(f"{share:.4g}" for share in self.shares)
        if not np.ptp(self.shares):
            shares += " on each arm"
        said = f"Complete randomization: every patient has the probability {shares}."
        if may_lose_arms(self.setting):
            said += " While some arms are not open, the others share the patients in that ratio."
        return said
