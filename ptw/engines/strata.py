"""Any rule, run apart in each stratum."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.cell_counter import CellCounter
from ptw.engines.observers import Observer, Who
from ptw.engines.subgroups import OpenLevels
from ptw.parts.promotion import CONTROL
from ptw.parts.record import Patient
from ptw.parts.trials import Trials
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario


class Stratified(Observer, Rule):
    """The rule sees a batch of strata, one from each trial, as though they were the trials.

    Its memory is kept in the batch with an axis of strata before the trials', and its counts are
    those of the cells.
    """

    reads_counts = False

    def __init__(self, scenario: Scenario, rule: Rule) -> None:
        self._rule = rule
        self._levels = OpenLevels.of(scenario)
        self._outcome = scenario.outcome
        self.setting = rule.setting
        self.arms = rule.arms
        self.has_hidden_draw = rule.has_hidden_draw
        self.starts_afresh = rule.starts_afresh
        self.follows_responses = rule.adaptive
        self.layout = scenario.layout(scenario.rule_strata)
        name = f"rule {rule.setting.stage}"
        self.counter = CellCounter(name, scenario, self.layout, known=rule.adaptive, for_rule=True)

    def start(self, trials: Trials) -> None:
        self.counter.start(trials)
        strata = self.layout.strata
        inner = Trials(self.arms, strata * trials.size, True)
        inner.know(self._outcome.start(inner.size))
        inner.open = None if trials.open is None else np.tile(trials.open, strata)
        self._rule.start(inner)
        for kept, arrays in ((trials.state, inner.state), (trials.cache, inner.cache)):
            for name, array in arrays.items():
                kept[name] = array.reshape(*array.shape[:-1], strata, trials.size).copy()

    def stratum(self, trials: Trials) -> Array:
        """Return the stratum of the latest patient to arrive in each trial."""
        return self.layout.stratum(trials.levels)

    def _arms_in(self, trials: Trials, stratum: Array) -> tuple[Array | None, Array | None]:
        """Return the open arms, and any promoted control, in one stratum of each trial."""
        if self._levels is None or self._levels.covariate not in self.layout.covariates:
            return trials.open, trials.get(CONTROL)
        levels = np.unravel_index(stratum, self.layout.levels)
        level = levels[self.layout.covariates.index(self._levels.covariate)]
        return self._levels.arms_in(trials, level)

    @contextmanager
    def _inside(self, trials: Trials, stratum: Array) -> Iterator[Trials]:
        """Yield one stratum of each trial as a batch, and then store the rule's memory of it."""
        columns = stratum * trials.size + np.arange(trials.size)

        def of_stratum(array: Array) -> Array:
            return np.asarray(_side_by_side(array).take(columns, axis=-1))

        inner = Trials(0, trials.size, True)
        inner.state = {name: of_stratum(array) for name, array in trials.state.items()}
        inner.cache = {name: of_stratum(array) for name, array in trials.cache.items()}
        inner.assigned = of_stratum(self.counter.patients(trials)[:, 0])
        if self._rule.adaptive:
            inner.know(self.counter.known(trials).viewed(lambda a: of_stratum(a[..., 0, :, :])))
            inner.heard = inner.responses.sum(axis=0, dtype=np.int32)
        inner.enrolled = trials.enrolled
        inner.levels = trials.levels
        inner.open, control = self._arms_in(trials, stratum)
        if control is not None:
            inner[CONTROL] = control
        yield inner
        for kept, arrays in ((trials.state, inner.state), (trials.cache, inner.cache)):
            for name, array in kept.items():
                _side_by_side(array)[..., columns] = arrays[name]

    def within(self, trials: Trials, stratum: Array) -> Floats:
        """Return the probabilities that the rule gives in one stratum of each trial."""
        with self._inside(trials, stratum) as inner:
            if trials.modelled is None:
                return self._rule.probabilities(inner)
            # A shared model is fitted to all the strata at once, and asked about each in turn.
            inner.modelled = trials.modelled
            shares = np.empty((self.arms, trials.size))
            for one in np.unique(stratum):
                levels = map(int, np.unravel_index(one, self.layout.levels))
                inner.stratum_levels = dict(zip(self.layout.covariates, levels, strict=True))
                np.copyto(shares, self._rule.probabilities(inner), where=stratum == one)
            return shares

    def probabilities(self, trials: Trials) -> Floats:
        return self.within(trials, self.stratum(trials))

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        with self._inside(trials, self.stratum(trials)) as inner:
            return self._rule.hidden(inner, arm)

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        self.counter.on_patient(trials, arm, Patient(arm))  # the response is not read
        with self._inside(trials, self.stratum(trials)) as inner:
            self._rule.assign(inner, arm, hidden)

    def on_response(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        if not self._rule.adaptive:
            return
        stratum = self.counter.make_known(trials, arm, response, who)
        with self._inside(trials, stratum) as inner:
            inner.reporting = np.flatnonzero(arm >= 0).astype(np.uint32)
            self._rule.observe(inner, arm, response)


def _side_by_side(array: Array) -> Array:
    """Return a view with the strata folded into the trials: stratum s begins at s × size."""
    return array.reshape(*array.shape[:-2], -1)
