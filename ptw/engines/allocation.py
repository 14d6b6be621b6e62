"""A design's probabilities: its rule's, under burn-in, held updates, closed arms and bounds."""

import copy

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.early import Early
from ptw.engines.strata import Stratified
from ptw.errors import InputError
from ptw.parts.counts import Counts
from ptw.parts.trials import Merging, Slot, Trials
from ptw.rules.balance import balanced_quota, fill_to
from ptw.rules.bounds import among
from ptw.rules.contract import Rule
from ptw.scenario.model import Scenario

#: (arms, size), or with strata (strata, arms, size): the probabilities between updates.
_HELD = Slot[Floats]("held", Merging.STATE)


class Allocation:
    def __init__(self, scenario: Scenario, rule: Rule, early: Early | None = None) -> None:
        self._rule, self._design, self._arms = rule, scenario.design, scenario.arms
        self._bounds, self._early, self._plan = scenario.bounds, early, scenario.platform
        self._plugin = scenario.make_rule() if scenario.rule.is_plugin() else None
        self._strata = rule if isinstance(rule, Stratified) else None
        self.at_looks = scenario.design.update_every == "look"
        self._every, self._starting = scenario.setting.update_every, self._plan.starting
        #: Whether each patient after the burn-in gets just what the rule gives.
        self.unchanged = self._every == 1 and not (self.at_looks or self._bounds.any)
        #: Whether the rule's own probabilities are held, since the open arms may change meanwhile.
        self._raw = not self.at_looks or self._plan.any or bool(self._strata)
        self._own_burn_in = self._plan.late[:, None] * scenario.late_burn_in

    def start(self, trials: Trials) -> None:
        if self.at_looks:
            equal = np.full((self._arms, trials.size), 1 / self._arms)
            held = equal if self._raw else self._bounds.apply(equal, None)
            trials[_HELD] = np.array([held] * self._strata.strata) if self._strata else held

    def probabilities(self, trials: Trials) -> Floats:
        """(arms, size), for the next patient. Call it once a patient."""
        since = trials.enrolled - self._design.burn_in
        if since < 0:
            shares = self._burn_in(trials)
            return shares if trials.open is None else among(shares, trials.open)
        if self._every == 1:
            return self._bounded(trials, self._from_rule(self._informed(trials)))
        if since % self._every == 0 and not self.at_looks:
            trials[_HELD] = self._to_hold(self._informed(trials))
        shares = trials[_HELD]
        if not self._raw:
            return shares
        if (since + 1) % self._every == 0 and not self.at_looks:
            del trials.slots[_HELD]  # so that states that differ only in it merge
        if self._strata:
            shares = np.take_along_axis(shares, self._strata.stratum(trials)[None, None], axis=0)[0]
        return self._bounded(trials, shares)

    def _bounded(self, trials: Trials, weights: Floats) -> Floats:
        """An arm in its own burn-in, or one that opened since the update, gets an equal share."""
        open = trials.open
        if open is None or not self._plan.any:
            return self._bounds.apply(weights, open)
        fresh = open & ((trials.assigned < self._own_burn_in) | np.isnan(weights))
        shares, count = among(np.fmax(weights, 0.0), open & ~fresh), open.sum(0, dtype=np.int8)
        if fresh.any():
            some = np.maximum(count, 1)
            shares = np.where(fresh, 1 / some, shares * (1 - fresh.sum(axis=0) / some))
        # The control may be alone for a while.
        shares, alone = self._bounds.apply(shares, open), count == 1
        return np.where(alone, open, shares) if alone.any() else shares

    def _informed(self, trials: Trials) -> Trials:
        """The batch as the rule sees it."""
        if not self._early:
            return trials
        seen = copy.copy(trials)
        seen.know(self._early.for_rule(trials, None, trials.known))
        return seen

    def _to_hold(self, trials: Trials) -> Floats:
        """The rule's own probabilities; NaN for an arm that it could not weigh."""
        if strata := self._strata:
            each = (np.full(trials.size, stratum) for stratum in range(strata.strata))
            held = np.array([self._checked(strata.within(trials, one), trials) for one in each])
        else:
            held = self._from_rule(trials).copy()
        return (
            np.where(trials.open, held, np.nan)
            if self._plan.any and trials.open is not None
            else held
        )

    def _at_look(self, trials: Trials, columns: Array, counts: Counts, open: Array) -> Trials:
        some = trials.take(columns, slots=False)
        some.know(self._early.for_rule(trials, columns, counts) if self._early else counts)
        some.open = None if some.open is None else some.open & open
        return some

    def afresh(self, trials: Trials, columns: Array, counts: Counts, open: Array) -> Floats:
        """(arms, columns): what a look's counts and open arms give these trials."""
        some = self._at_look(trials, columns, counts, open)
        return self._bounded(some, self._from_rule(some))

    def update(self, trials: Trials, columns: Array, counts: Counts, open: Array) -> None:
        """Hold that until the next look."""
        if self._raw:
            trials[_HELD][..., columns] = self._to_hold(
                self._at_look(trials, columns, counts, open)
            )
        else:
            trials[_HELD][:, columns] = self.afresh(trials, columns, counts, open)

    def _burn_in(self, trials: Trials) -> Floats:
        if self._design.burn_in_rule == "complete":
            return np.full((self._arms, trials.size), 1 / self._arms)
        quota = balanced_quota(trials.enrolled, self._design.burn_in, self._starting)
        return fill_to(quota, trials.assigned)

    def _from_rule(self, trials: Trials) -> Floats:
        return self._checked(self._rule.probabilities(trials), trials)

    def _checked(self, shares: Floats, trials: Trials) -> Floats:
        return _checked(self._plugin, shares, trials) if self._plugin else shares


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
