"""A design's probabilities: its rule's, under burn-in, held updates, closed arms and bounds."""

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import InputError
from ptw.parts.counts import Counts
from ptw.parts.trials import Merging, Slot, Trials
from ptw.rules.balance import balanced_quota, fill_to
from ptw.rules.bounds import among
from ptw.rules.contract import Rule
from ptw.scenario.model import Scenario

#: (arms, size): the probabilities between updates.
_HELD = Slot[Floats]("held", Merging.STATE)


class Allocation:
    def __init__(self, scenario: Scenario, rule: Rule) -> None:
        self._rule, self._design, self._arms = rule, scenario.design, scenario.arms
        self._bounds, self._checked = scenario.bounds, rule.is_plugin()
        self.at_looks = scenario.design.update_every == "look"
        self._every = scenario.setting.update_every

    def start(self, trials: Trials) -> None:
        if self.at_looks:
            equal = np.full((self._arms, trials.size), 1 / self._arms)
            trials[_HELD] = self._bounds.apply(equal, None)

    def probabilities(self, trials: Trials) -> Floats:
        """(arms, size), for the next patient. Call it once a patient."""
        since = trials.enrolled - self._design.burn_in
        if since < 0:
            shares = self._burn_in(trials)
            return shares if trials.open is None else among(shares, trials.open)
        if self.at_looks:
            return trials[_HELD]
        if self._every == 1:
            return self._bounds.apply(self._from_rule(trials), trials.open)
        if since % self._every == 0:
            trials[_HELD] = self._from_rule(trials).copy()
        shares = trials[_HELD]
        if (since + 1) % self._every == 0:
            del trials.slots[_HELD]  # so that states that differ only in it merge
        return self._bounds.apply(shares, trials.open)

    def afresh(self, trials: Trials, columns: Array, counts: Counts, open: Array) -> Floats:
        """(arms, columns): what a look's counts and open arms give these trials."""
        some = trials.take(columns, slots=False)
        some.know(counts)
        some.open = None if trials.open is None else open
        return self._bounds.apply(self._from_rule(some), some.open)

    def hold(self, trials: Trials, columns: Array, shares: Floats) -> None:
        """Until the next look."""
        trials[_HELD][:, columns] = shares

    def _burn_in(self, trials: Trials) -> Floats:
        if self._design.burn_in_rule == "complete":
            return np.full((self._arms, trials.size), 1 / self._arms)
        quota = balanced_quota(trials.enrolled, self._design.burn_in, self._arms)
        return fill_to(quota, trials.assigned)

    def _from_rule(self, trials: Trials) -> Floats:
        shares = self._rule.probabilities(trials)
        return _checked(self._rule, shares, trials) if self._checked else shares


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
