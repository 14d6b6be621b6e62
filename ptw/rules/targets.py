"""Rules that steer the allocation toward a target share."""

from typing import Any

import numpy as np
from pydantic import Field

from ptw import keys
from ptw.arrays import Array, Floats, kernel
from ptw.errors import BadKey, suggest
from ptw.rules import open_arms
from ptw.rules.contract import Rule, Setting, Trials
from ptw.rules.counting_rule import CountingRule


class TargetKeys(keys.Keys):
    target: keys.Name | None = Field(
        None, description="The shares aimed at; `ptw rules OUTCOME` lists them, the default first"
    )


class _Targeting(Rule):
    """Such a rule estimates a target allocation from the known responses."""

    needs = ()
    by_counts = True

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        outcome = setting.outcome
        outcome.check_spread("rule")
        self._plan = setting.timeline, np.array(setting.losses)[:, None]
        self.target: str = (keys.target or outcome.targets[0]).casefold()
        if self.target not in outcome.targets:
            fix = suggest(self.target, outcome.targets)
            raise BadKey("target", f"{outcome.name} outcomes have no {self.target!r}; {fix}")

    def resolved(self) -> dict[str, Any]:
        return super().resolved() | ({"target": self.target} if self.keys.target else {})

    def limit(self) -> Floats | None:
        return self.setting.outcome.true_target(self.target, self._plan)

    def _target_words(self) -> str:
        said = f"ρ is its estimated share under the {self.target} target"
        if how := self.setting.outcome.target_words.get(self.target):
            said += f", which is in proportion to {how}"
        return f"{said}."


class Dbcd(_Targeting, CountingRule):
    """Steer toward a target allocation with the doubly adaptive biased coin.

    With ρ a treatment's estimated target share and x its share of the patients so far, its
    chance is proportional to ρ (ρ / x)^gamma. An arm with no patient yet comes first. With p the
    success probability and q = 1 − p, the target is proportional to √p for rsihr, to √(pq) for
    neyman, and to 1/q for urn. With two treatments, rsihr gives the fewest failures, and neyman
    the fewest patients, for a given precision of the difference. The estimate of p is
    (successes + 1/2) / (responses + 1), over the known responses.

    With normal outcomes the target is neyman, proportional to the SD. Each arm's variance is
    given one more degree of freedom at the pooled variance, so that two close responses cannot
    starve it. The target is equal shares until some arm has two responses.
    """

    name = "dbcd"
    reads_enrolled = False
    source = "Hu and Zhang (2004), Annals of Statistics 32, 268–301"

    class Keys(TargetKeys):
        gamma: keys.NonNegative = Field(
            2.0, description="How hard the coin pulls toward the target; 0 randomizes by the target"
        )

    def probabilities(self, trials: Trials) -> Floats:
        shares = self.setting.outcome.target_weights(self.target, trials, self._plan)
        counts = self.counted(trials)
        open = open_arms.open_arms(trials)
        if open is not None:
            # A closed arm has no target share, and must not come first for want of a patient.
            shares *= open
            counts = np.maximum(counts, ~open)
        _pull(shares, counts, float(self.keys.gamma), trials.scratch("pull", 3))
        return shares

    def words(self) -> str:
        said = (
            "The doubly adaptive biased coin: an arm's probability is in proportion to "
            f"ρ (ρ/x)^{self.keys.gamma:g}, where x is its share so far. {self._target_words()}"
            f"{self.changing_arms_words()}"
        )
        if open_arms.has_late_arms(self.setting):
            said += (
                " Each open arm then gets one patient before any gets two. The estimates of ρ "
                "keep all the responses."
            )
        return said


class Erade(_Targeting):
    """Steer two treatments toward a target allocation with the least variance.

    This is the efficient randomized adaptive design. A treatment that is above its estimated
    target share ρ has chance alpha · ρ, and one exactly on target has chance ρ. An arm with no
    patient yet comes first. The targets and their estimates are those of dbcd: proportional to
    √p for rsihr, √(pq) for neyman and 1/q for urn, and to the SD for normal outcomes.
    """

    name = "erade"
    reads_enrolled = False
    source = "Hu, Zhang and He (2009), Annals of Statistics 37, 2543–2560"
    two_arms_only = True

    class Keys(TargetKeys):
        alpha: keys.Probability = Field(
            0.5, description="The factor on the chance of a treatment that is above its target"
        )

    def probabilities(self, trials: Trials) -> Floats:
        shares = self.setting.outcome.target_weights(self.target, trials, self._plan)
        _push_back(shares[0], shares[1], trials.assigned, float(self.keys.alpha))
        return shares

    def words(self) -> str:
        return (
            f"ERADE: an arm whose share so far is above ρ has the probability {self.keys.alpha:g} "
            f"× ρ, and one that is on target has ρ. {self._target_words()}"
        )


@kernel
def _pull(shares: Floats, assigned: Array, gamma: float, work: Floats) -> None:
    """Overwrite the target's weights in `shares` with the coin's probabilities."""
    arms, size = shares.shape
    furthest = work[0]  # the greatest ratio of an arm's target to its patients
    total = work[1]
    behind = work[2]
    for t in range(size):
        furthest[t] = 0.0
        total[t] = 0.0
    for k in range(arms):
        for t in range(size):
            # The ratio is infinite for an arm with no patient.
            furthest[t] = max(furthest[t], shares[k, t] / assigned[k, t])
    for k in range(arms):
        for t in range(size):
            # This is at most 1, so that no power overflows.
            behind[t] = shares[k, t] / assigned[k, t] / furthest[t]
        if gamma <= 20 and gamma == int(gamma):  # a general power costs more than all the rest
            for _ in range(int(gamma)):
                for t in range(size):
                    shares[k, t] *= behind[t]
        else:
            for t in range(size):
                shares[k, t] *= behind[t] ** gamma
        for t in range(size):
            empty = 1.0 if assigned[k, t] == 0 else 0.0
            shares[k, t] = empty if furthest[t] == np.inf else shares[k, t]
            total[t] += shares[k, t]
    for k in range(arms):
        for t in range(size):
            shares[k, t] /= total[t]


@kernel
def _push_back(first: Floats, second: Floats, assigned: Array, alpha: float) -> None:
    """Overwrite the two arms' weights with their probabilities."""
    for t in range(len(first)):
        n1, n2 = assigned[0, t], assigned[1, t]
        scale = 1 / (first[t] + second[t])
        rho1, rho2 = first[t] * scale, second[t] * scale
        excess = n1 * rho2 - n2 * rho1  # the first arm's patients beyond its target
        rounding = 1e-14 * (n1 + n2)
        factor = alpha if (n1 > 0) & (n2 > 0) else 0.0
        over = excess > rounding
        under = excess < -rounding
        first[t] = factor * rho1 if over else (1 - factor * rho2 if under else rho1)
        second[t] = factor * rho2 if under else (1 - factor * rho1 if over else rho2)
