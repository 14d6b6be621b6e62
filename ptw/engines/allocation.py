"""A design's probabilities: its rule's, under burn-in, held updates, closed arms and bounds."""

import copy

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.early import EarlyEndpoint
from ptw.engines.strata import Stratified
from ptw.errors import InputError
from ptw.parts.counts import Counts
from ptw.parts.trials import Merging, Slot, Trials
from ptw.rules.balance import balanced_quota, fill_to
from ptw.rules.bounds import among
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario

#: (arms, size), or with strata (strata, arms, size): the probabilities between updates.
_HELD = Slot[Floats]("held", Merging.STATE)


class Allocation:
    """The allocation gives each patient's probabilities, and holds them between updates."""

    def __init__(self, scenario: Scenario, rule: Rule, early: EarlyEndpoint | None = None) -> None:
        self._rule = rule
        self._early = early
        self._design = scenario.design
        self._arms = scenario.arms
        self._bounds = scenario.bounds
        self._platform = scenario.platform
        self._users_rule = scenario.make_rule() if scenario.rule.is_plugin() else None
        self._stratified = rule if isinstance(rule, Stratified) else None
        self._update_every = scenario.setting.update_every
        self._late_burn_in = self._platform.late[:, None] * scenario.late_burn_in
        #: Whether the looks, and nothing else, bring the updates.
        self.at_looks = scenario.design.update_every == "look"
        #: Whether bounds are applied as the probabilities are set, and not for each patient. They
        #: can be if the open arms, and so the result, cannot change before the next update.
        self._holds_bounded = self.at_looks and not (self._platform.any or self._stratified)

    def start(self, trials: Trials) -> None:
        if not self.at_looks:
            return
        held = np.full((self._arms, trials.size), 1 / self._arms)
        if self._holds_bounded:
            held = self._bounds.apply(held, None)
        if self._stratified:
            held = np.array([held] * self._stratified.layout.strata)
        trials[_HELD] = held

    def probabilities(self, trials: Trials) -> Floats:
        """Return the next patient's probabilities (arms, size). Call it once for each patient."""
        since_burn_in = trials.enrolled - self._design.burn_in
        if since_burn_in < 0:
            shares = self._burn_in(trials)
            return shares if trials.open is None else among(shares, trials.open)
        if self._update_every == 1:
            return self._bounded(trials, self._from_rule(self._with_imputations(trials)))
        if not self.at_looks and since_burn_in % self._update_every == 0:
            trials[_HELD] = self._to_hold(self._with_imputations(trials))
        shares = trials[_HELD]
        if self._holds_bounded:
            return shares
        if not self.at_looks and (since_burn_in + 1) % self._update_every == 0:
            del trials.slots[_HELD]  # so that states that differ only in it merge
        if self._stratified:
            stratum = self._stratified.stratum(trials)
            shares = np.take_along_axis(shares, stratum[None, None], axis=0)[0]
        return self._bounded(trials, shares)

    def until_next_look(self, trials: Trials) -> Floats:
        """Return (strata, arms, size), for a design whose probabilities only a look can change."""
        if not self.at_looks:
            return self._bounded(trials, self._from_rule(trials))[None]
        if self._holds_bounded:
            return trials[_HELD][None]
        return np.array([self._bounded(trials, stratum) for stratum in trials[_HELD]])

    def at_look(self, trials: Trials, columns: Array, counts: Counts, open: Array) -> Floats:
        """Return the probabilities (arms, columns) that a look's counts and open arms give."""
        seen = self._seen_at_look(trials, columns, counts, open)
        return self._bounded(seen, self._from_rule(seen))

    def update(self, trials: Trials, columns: Array, counts: Counts, open: Array) -> None:
        """Set the probabilities that these trials keep until their next look."""
        if self._holds_bounded:
            held = self.at_look(trials, columns, counts, open)
        else:
            held = self._to_hold(self._seen_at_look(trials, columns, counts, open))
        trials[_HELD][..., columns] = held

    def _burn_in(self, trials: Trials) -> Floats:
        if self._design.burn_in_rule == "complete":
            return np.full((self._arms, trials.size), 1 / self._arms)
        quota = balanced_quota(trials.enrolled, self._design.burn_in, self._platform.starting)
        return fill_to(quota, trials.assigned)

    def _bounded(self, trials: Trials, weights: Floats) -> Floats:
        """Apply the open arms and the bounds to the rule's probabilities.

        An arm in its own burn-in, or one that opened since the update, gets an equal share: of
        what the control leaves, if the design sets the control's share.
        """
        open = trials.open
        if open is None or not self._platform.any:
            return self._bounds.apply(weights, open)
        new = open & ((trials.assigned < self._late_burn_in) | np.isnan(weights))
        sharing = open.copy()
        sharing[0] &= self._design.control_share is None
        shares = among(np.fmax(weights, 0.0), sharing & ~new)
        if new.any():
            arms = np.maximum(sharing.sum(axis=0, dtype=np.int8), 1)
            shares = np.where(new, 1 / arms, shares * (1 - new.sum(axis=0) / arms))
        shares = self._bounds.apply(shares, open)
        control_alone = open.sum(axis=0, dtype=np.int8) == 1
        return np.where(control_alone, open, shares) if control_alone.any() else shares

    def _with_imputations(self, trials: Trials) -> Trials:
        """Return the batch as the rule sees it: with responses imputed from any early endpoint."""
        if not self._early:
            return trials
        seen = copy.copy(trials)
        seen.know(self._early.for_rule(trials, None, trials.known))
        return seen

    def _seen_at_look(self, trials: Trials, columns: Array, counts: Counts, open: Array) -> Trials:
        seen = trials.take(columns, for_rule=True)
        seen.know(self._early.for_rule(trials, columns, counts) if self._early else counts)
        seen.open = None if seen.open is None else seen.open & open
        return seen

    def _to_hold(self, trials: Trials) -> Floats:
        """Return the rule's own probabilities, with NaN for an arm that it could not weigh."""
        if rule := self._stratified:
            strata = (np.full(trials.size, stratum) for stratum in range(rule.layout.strata))
            held = np.array([self._checked(rule.within(trials, one), trials) for one in strata])
        else:
            held = self._from_rule(trials).copy()
        if self._platform.any and trials.open is not None:
            return np.where(trials.open, held, np.nan)
        return held

    def _from_rule(self, trials: Trials) -> Floats:
        return self._checked(self._rule.probabilities(trials), trials)

    def _checked(self, shares: Floats, trials: Trials) -> Floats:
        return _held_to_contract(self._users_rule, shares, trials) if self._users_rule else shares


def _held_to_contract(rule: Rule, shares: Floats, trials: Trials) -> Floats:
    """Check what a user's rule returned, since kernels trust it."""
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
