"""A design's probabilities: its rule's, under burn-in, held updates, dropped arms and bounds."""

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.errors import InputError
from ptw.rules.balance import balanced_quota, fill_to
from ptw.rules.contract import Rule, Trials
from ptw.scenario.model import Scenario

#: In `Trials.state`, (arms, size): which arms are still open, where any can be dropped.
ACTIVE = "active"


class Allocation:
    def __init__(self, scenario: Scenario, rule: Rule) -> None:
        self._rule, self._design, self._arms = rule, scenario.design, scenario.arms
        self._bounded = scenario.bounded
        self._checked = rule.is_plugin()

    def probabilities(self, trials: Trials) -> Floats:
        """(arms, size), for the next patient. Call it once a patient."""
        design, since = self._design, trials.enrolled - self._design.burn_in
        if since < 0:
            shares = self._burn_in(trials)
        elif design.update_every == 1:
            shares = self._from_rule(trials)
        else:
            if since % design.update_every == 0:
                trials.state["held"] = self._from_rule(trials).copy()
            shares = trials.state["held"]
            if (since + 1) % design.update_every == 0:
                del trials.state["held"]  # so that states that differ only in it merge
        active = trials.state.get(ACTIVE)
        if active is not None:
            shares = shares * active
            shares += active * ~shares.any(axis=0)
            shares /= shares.sum(axis=0)
        return self._bound(trials, shares, active) if self._bounded and since >= 0 else shares

    def _burn_in(self, trials: Trials) -> Floats:
        if self._design.burn_in_rule == "complete":
            return np.full((self._arms, trials.size), 1 / self._arms)
        quota = balanced_quota(trials.enrolled, self._design.burn_in, self._arms)
        return fill_to(quota, trials.assigned)

    def _from_rule(self, trials: Trials) -> Floats:
        shares = self._rule.probabilities(trials)
        return _checked(self._rule, shares, trials) if self._checked else shares

    def _bound(self, trials: Trials, shares: Floats, active: Array | None) -> Floats:
        cap, floor = self._design.cap, self._design.floor
        out = trials.scratch("bounded", self._arms)
        if self._arms == 2:
            low = max(floor, 1 - cap)
            return np.clip(shares, low, 1 - low, out=out)
        open_arms = np.ones(shares.shape, bool) if active is None else active
        _rescale_within(shares, open_arms, floor, cap, out)
        return out


def _checked(rule: Rule, shares: Floats, trials: Trials) -> Floats:
    """A user's rule is held to the contract, since kernels trust it."""
    shares = np.ascontiguousarray(shares, np.float64)
    problem = None
    if shares.shape != (rule.arms, trials.size):
        problem = f"has shape {shares.shape}; return (arms, trials.size)"
    elif not (shares.min() >= 0 and np.abs(shares.sum(axis=0) - 1).max() < 1e-10):
        problem = "is not probabilities; make each column non-negative, summing to 1"
    if problem:
        raise InputError(
            f"{rule.file()}: what {rule.name} returned for patient {trials.enrolled + 1} {problem}"
        )
    return shares


@kernel
def _rescale_within(shares: Floats, active: Array, floor: float, cap: float, out: Floats) -> None:
    """Scale the open arms' shares by the factor that makes them sum to 1 once clipped.

    Each pass fixes the arms on the side that overshoots more, for good, and rescales the rest.
    Arms of share 0 take equal parts of what the others cannot.
    """
    arms = len(shares)
    free = np.empty(arms, np.bool_)
    for trial in range(shares.shape[1]):
        open_arms = 0
        for k in range(arms):
            free[k], out[k, trial] = active[k, trial], 0.0
            open_arms += active[k, trial]
        top, left = max(cap, 1 / open_arms), 1.0
        for _ in range(arms):
            weight = over = under = 0.0
            for k in range(arms):
                weight += max(shares[k, trial], 1e-300) if free[k] else 0.0
            for k in range(arms):
                if free[k]:
                    out[k, trial] = max(shares[k, trial], 1e-300) / weight * left
                    over += max(out[k, trial] - top, 0.0)
                    under += max(floor - out[k, trial], 0.0)
            if over == under == 0:
                break
            for k in range(arms):
                if free[k] and (out[k, trial] > top if over >= under else out[k, trial] < floor):
                    free[k], out[k, trial] = False, top if over >= under else floor
                    left -= out[k, trial]
        for k in range(arms):
            out[k, trial] = out[k, trial] if out[k, trial] > 1e-250 else 0.0
