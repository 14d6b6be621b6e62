"""One stage's probabilities: its rule's, under held updates, closed arms and bounds."""

import copy

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.cell_counter import CellCounter
from ptw.engines.model_keeper import ModelKeeper
from ptw.engines.stage_progress import PerTrial
from ptw.engines.strata import Stratified
from ptw.engines.subgroups import OpenLevels, arms_for_patient
from ptw.engines.visits import RULES_DRAW, Visits
from ptw.errors import InputError
from ptw.parts.counts import Counts, arm_type
from ptw.parts.model_data import ModelData
from ptw.parts.trials import NUMBER, Merging, Slot, Trials
from ptw.rules.bounds import among
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario


class StageAllocation:
    """It gives the probabilities of a stage's patients, and holds them between updates."""

    def __init__(self, scenario: Scenario, rule: Rule, model: ModelKeeper | None = None) -> None:
        """The `scenario` is one of a design's `by_stage`. Give `model` if its rule takes one."""
        self._model = model
        self._rule = rule
        self._endpoint = scenario.rule_endpoint
        self._adaptive = scenario.rule.adaptive
        self._visits: Visits | None = None
        self._imputed_cells: list[CellCounter] = []
        self._design = scenario.design
        self._arms = scenario.arms
        self._bounds = scenario.bounds
        self._shares_control = scenario.setting.shares_control
        self._platform = scenario.platform
        self._levels = OpenLevels.of(scenario) if scenario.rule_strata else None
        self._users_rule = scenario.make_rule() if scenario.rule.is_plugin() else None
        self._stratified = rule if isinstance(rule, Stratified) else None
        self._update_every = scenario.setting.update_every
        self._late_burn_in = self._platform.late[:, None] * scenario.late_burn_in
        #: Whether the looks, and nothing else, bring the updates.
        self.at_looks = scenario.design.update_every == "look"
        #: Whether its first patient brings one too. If not, they are equal until the first look.
        self._updates_as_it_begins = bool(scenario.stages)
        #: Whether bounds are applied as the probabilities are set, and not for each patient. They
        #: can be if the open arms, and so the result, cannot change before the next update.
        self._holds_bounded = self.at_looks and not (self._platform.any or self._stratified)
        #: (arms, size), or with strata (strata, arms, size): the probabilities between updates.
        self._held = Slot[Floats](f"held {scenario.setting.stage}", Merging.STATE)

    def impute_from(self, visits: Visits) -> None:
        """Have the rule see pending responses imputed from the visits, in any cells it reads."""
        if self._adaptive:
            self._visits = visits
            readers = (self._model, self._stratified)
            self._imputed_cells = [one.counter for one in readers if one and one.counter]

    def start(self, trials: Trials) -> None:
        if self.at_looks:
            self._hold_equal_shares(trials)

    def forget(self, trials: Trials) -> None:
        """Drop what is held, so that states that differ only in it merge."""
        trials.slots.pop(self._held, None)

    def probabilities(self, trials: Trials, patients: PerTrial) -> Floats:
        """Return the next patient's probabilities (arms, size). Call it once for each patient.

        `patients` are those that the stage has had, or −1 in a trial that is in another stage.
        """
        if self._update_every == 1:
            return self._bounded(trials, self._from_rule(self._seen_now(trials, patients)))
        self._update_if_due(trials, patients)
        shares = trials[self._held]
        if self._holds_bounded:
            return shares
        in_step = isinstance(patients, int)
        if in_step and not self.at_looks and (patients + 1) % self._update_every == 0:
            self.forget(trials)
        if self._stratified:
            stratum = self._stratified.stratum(trials)
            shares = np.take_along_axis(shares, stratum[None, None], axis=0)[0]
        return self._bounded(trials, shares)

    def _update_if_due(self, trials: Trials, patients: PerTrial) -> None:
        if self.at_looks:
            due = self._updates_as_it_begins and patients == 0
        else:
            due = (patients >= 0) & (patients % self._update_every == 0)
        if not isinstance(due, np.ndarray):
            if due:
                trials[self._held] = self._to_hold(self._seen_now(trials, patients))
        elif due.any():
            if trials.get(self._held) is None:
                self._hold_equal_shares(trials)
            columns = np.flatnonzero(due)
            own = trials.of(self._endpoint)
            modelled = self._model.for_rule(own, columns) if self._model else None
            counts = own.known.take(columns)
            seen = self._seen_at_look(trials, columns, counts, np.True_, modelled)
            trials[self._held][..., columns] = self._to_hold(seen)

    def _hold_equal_shares(self, trials: Trials) -> None:
        held = np.full((self._arms, trials.size), 1 / self._arms)
        if self._holds_bounded:
            held = self._bounds.apply(held, None)
        if self._stratified:
            held = np.array([held] * self._stratified.layout.strata)
        trials[self._held] = held

    def until_next_look(self, trials: Trials) -> Floats:
        """Return (strata, arms, size), for a design whose probabilities only a look can change."""
        if not self.at_looks:
            return self._bounded(trials, self._from_rule(trials))[None]
        if self._holds_bounded:
            return trials[self._held][None]
        return np.array([self._bounded(trials, stratum) for stratum in trials[self._held]])

    def at_look(
        self,
        trials: Trials,
        columns: Array,
        counts: Counts,
        open: Array,
        modelled: ModelData | None,
    ) -> Floats:
        """Return the probabilities (arms, columns) that a look's counts and open arms give."""
        seen = self._seen_at_look(trials, columns, counts, open, modelled)
        return self._bounded(seen, self._from_rule(seen))

    def after_look(
        self,
        trials: Trials,
        columns: Array,
        counts: Counts,
        open: Array,
        modelled: ModelData | None,
    ) -> Floats:
        """Return what these trials are to `hold` until their next look."""
        return self._to_hold(self._seen_at_look(trials, columns, counts, open, modelled))

    def hold(self, trials: Trials, columns: Array, held: Floats) -> None:
        if (kept := trials.get(self._held)) is not None:  # the stage may have ended during a lag
            kept[..., columns] = held

    def _bounded(self, trials: Trials, weights: Floats) -> Floats:
        """Apply the open arms and the bounds to the rule's probabilities.

        An arm in its own burn-in, or one that opened since the update, gets an equal share: of
        what the control leaves, if the design sets the control's share.
        """
        open, control = arms_for_patient(self._levels, trials)
        if open is None or not self._platform.any:
            return self._bounds.apply(weights, open, control)
        new = open & ((trials.assigned < self._late_burn_in) | np.isnan(weights))
        sharing = open.copy()
        if self._shares_control:
            sharing[0 if control is None else control, np.arange(trials.size)] = False
            new &= sharing
        shares = among(np.fmax(weights, 0.0), sharing & ~new)
        if new.any():
            arms = np.maximum(sharing.sum(axis=0, dtype=arm_type(len(open))), 1)
            shares = np.where(new, 1 / arms, shares * (1 - new.sum(axis=0) / arms))
        shares = self._bounds.apply(shares, open, control)
        control_alone = open.sum(axis=0, dtype=arm_type(len(open))) == 1
        return np.where(control_alone, open, shares) if control_alone.any() else shares

    def _seen_now(self, trials: Trials, patients: PerTrial) -> Trials:
        """Return the batch as the rule sees it: with any model's data, and imputed responses."""
        if self._visits:
            trials = self._visits.completed(trials, trials[NUMBER], RULES_DRAW, self._imputed_cells)
        if not self._model:
            return trials
        seen = copy.copy(trials)
        seen.modelled = self._model.for_rule(trials.of(self._endpoint), None, in_use=patients >= 0)
        return seen

    def _seen_at_look(
        self,
        trials: Trials,
        columns: Array,
        counts: Counts,
        open: Array | np.bool_,
        modelled: ModelData | None,
    ) -> Trials:
        seen = trials.take(columns, for_rule=not (self._visits and self._model))
        seen.modelled = modelled
        seen.of(self._endpoint).know(counts)
        if self._visits:
            numbers = trials[NUMBER][columns]
            seen = self._visits.completed(seen, numbers, RULES_DRAW, self._imputed_cells)
            seen.modelled = self._model.known(seen, None) if self._model else None
        seen.open = None if seen.open is None else seen.open & open
        return seen

    def _to_hold(self, trials: Trials) -> Floats:
        """Return the rule's own probabilities, with NaN for an arm that it could not weigh.

        Where bounds are held too, return the design's.
        """
        if self._holds_bounded:
            return self._bounded(trials, self._from_rule(trials)).copy()
        if rule := self._stratified:
            own = trials.of(self._endpoint)
            strata = (np.full(trials.size, stratum) for stratum in range(rule.layout.strata))
            held = np.array([self._checked(rule.within(own, one), trials) for one in strata])
        else:
            held = self._from_rule(trials).copy()
        if self._platform.any and trials.open is not None:
            return np.where(trials.open, held, np.nan)
        return held

    def _from_rule(self, trials: Trials) -> Floats:
        return self._checked(self._rule.probabilities(trials.of(self._endpoint)), trials)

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
