"""A design's probabilities: in each trial, those of the stage that it is in."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.model_keeper import ModelKeeper
from ptw.engines.stage_allocation import StageAllocation
from ptw.engines.stage_progress import PerTrial, stage_progress
from ptw.engines.staged_rule import StagedRule, rule_of
from ptw.engines.subgroups import OpenLevels, arms_for_patient
from ptw.engines.visits import Visits
from ptw.parts.counts import Counts
from ptw.parts.model_data import ModelData
from ptw.parts.trials import Trials
from ptw.rules.balance import BurnIn
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario


class _BurnInStage:
    """This is the stage that `burn_in` spells. No bound or update of the design's applies in it."""

    def __init__(self, scenario: Scenario) -> None:
        self._rule = BurnIn(BurnIn.Keys(kind=scenario.design.burn_in_rule), scenario.setting)
        self._levels = OpenLevels.of(scenario)

    def probabilities(self, trials: Trials, patients: PerTrial) -> Floats:
        if self._levels:
            trials = copy.copy(trials)
            trials.open, _ = arms_for_patient(self._levels, trials)
        return self._rule.probabilities(trials)


class Allocation:
    """The allocation holds a design's stages. A design that lists none has one, after any burn-in.

    Its `rule` must be told of every patient and response.
    """

    def __init__(self, scenario: Scenario, model: ModelKeeper | None = None) -> None:
        """The `model` is that of the endpoint which the rule reads, if it has one."""
        self.progress = stage_progress(scenario)
        self._staged = StagedRule(scenario, self.progress) if scenario.stages else None
        self.rule: Rule = self._staged or rule_of(scenario)
        rules = self._staged.rules if self._staged else [self.rule]
        #: The stages that have a rule of the user's choosing, and then all, as `progress` counts.
        self._listed = [
            StageAllocation(stage, rule, model if stage.rule.takes_model else None)
            for stage, rule in zip(scenario.by_stage, rules, strict=True)
        ]
        self._stages: list[_BurnInStage | StageAllocation] = [*self._listed]
        if scenario.design.burn_in:
            self._stages.insert(0, _BurnInStage(scenario))
        #: Whether the looks bring the updates of some stage.
        self.at_looks = any(stage.at_looks for stage in self._listed)
        #: For a trial with a log, by look: the probabilities (strata, arms) that the log says were
        #: issued, and those that were computed since it has none.
        self.issued: Mapping[int, Floats] | None = None
        self.computed: dict[int, Floats] = {}

    def impute_from(self, visits: Visits) -> None:
        """Have each rule see pending responses imputed from the visits."""
        for stage in self._listed:
            stage.impute_from(visits)

    def start(self, trials: Trials) -> None:
        for stage in self._listed:
            stage.start(trials)

    def probabilities(self, trials: Trials) -> Floats:
        """Return the next patient's probabilities (arms, size). Call it once for each patient."""
        progress = self.progress
        progress.move_on(trials)
        stages = progress.of_arrival(trials)
        first, *later = progress.present(stages)
        if self._staged:
            for stage in range(first):
                self._staged.forget(trials, stage)
                self._listed[stage].forget(trials)
        shares = self._in_stage(trials, first)
        for stage in later:
            shares = np.where(stages == stage, self._in_stage(trials, stage), shares)
        return shares

    def _in_stage(self, trials: Trials, stage: int) -> Floats:
        patients = self.progress.patients_in(trials, stage)
        with self._memory(trials, stage) as own:
            return self._stages[stage].probabilities(own, patients)

    def _memory(self, trials: Trials, stage: int) -> AbstractContextManager[Trials]:
        return self._staged.memory(trials, stage) if self._staged else nullcontext(trials)

    def until_next_look(self, trials: Trials) -> Floats:
        """Return (strata, arms, size), for a design whose probabilities only a look can change."""
        (stage,) = self._listed
        return stage.until_next_look(trials)

    def at_look(
        self,
        trials: Trials,
        columns: Array,
        counts: Counts,
        open: Array,
        modelled: ModelData | None,
    ) -> Floats:
        """Return the probabilities (arms, columns) that a look's counts and open arms give."""
        shares = np.empty(open.shape)
        for stage, some in self._by_stage(trials, columns):
            with self._memory(trials, stage) as own:
                seen = _some_of(some, columns, counts, open, modelled)
                shares[:, some] = self._listed[stage].at_look(own, *seen)
        return shares

    def update(
        self, trials: Trials, columns: Array, look: int, seen: Trials, places: Array,
        counts: Counts, open: Array, modelled: ModelData | None,
    ) -> None:  # fmt: skip
        """Set the probabilities that these trials keep until their next look.

        The look saw them at these `places` of the batch `seen`, which is a copy under a lag.
        """
        for stage, some in self._by_stage(seen, places):
            allocation = self._listed[stage]
            if allocation.at_looks:
                with self._memory(seen, stage) as own:
                    held = allocation.after_look(
                        own, *_some_of(some, places, counts, open, modelled)
                    )
                if self.issued is not None:
                    held = self._as_issued(look, held, self.issued.get(look))
                allocation.hold(trials, columns[some], held)

    def _as_issued(self, look: int, held: Floats, issued: Floats | None) -> Floats:
        """Return the logged probabilities in place of those just computed, if they fit."""
        computed = held.mean(axis=-1).reshape(-1, held.shape[-2])  # over any imputations
        if issued is None or len(issued) not in (1, len(computed)):
            self.computed[look] = computed
            return held
        return np.broadcast_to(issued, computed.shape).reshape(*held.shape[:-1], 1)

    def _by_stage(self, trials: Trials, columns: Array) -> Iterator[tuple[int, Array | slice]]:
        """Yield each listed stage that a look belongs to, and which of its trials are in it.

        A look during a burn-in belongs to the stage after it.
        """
        stages = self.progress.of_latest(trials) if self._staged else 0
        if isinstance(stages, int):
            yield stages, slice(None)
            return
        stages = stages[columns]
        for stage in np.unique(stages).tolist():
            yield stage, np.flatnonzero(stages == stage)


def _some_of(
    some: Array | slice, columns: Array, counts: Counts, open: Array, modelled: ModelData | None
) -> tuple[Array, Counts, Array, ModelData | None]:
    """Take some of a look's trials. A slice stands for all."""
    if isinstance(some, slice):
        return columns, counts, open, modelled
    modelled = modelled.take(some) if modelled else None
    return columns[some], counts.take(some), open.take(some, axis=1), modelled
