"""Any rule, run apart in each stratum."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.followers import Follower, Tags, Who, flat, stratum_of
from ptw.parts.counts import Counts, count
from ptw.parts.record import Patient
from ptw.parts.trials import Trials
from ptw.rules.contract import Rule
from ptw.scenario.model import Scenario

_OWN = "stratum."


class Stratified(Follower, Rule):
    """The rule sees a batch of strata, one from each trial, as though they were the trials.

    Every array of theirs is kept in the batch, with an axis of strata before the trials'.
    """

    def __init__(self, scenario: Scenario, rule: Rule) -> None:
        self._rule, self._outcome, self._covariates = rule, scenario.outcome, scenario.rule_strata
        self.setting, self.arms, self.reads_counts = rule.setting, rule.arms, False
        vars(self).update(adaptive=rule.adaptive, has_hidden_draw=rule.has_hidden_draw)
        self.strata = math.prod(self.setting.levels[c] for c in self._covariates)
        self.tags = Tags("strata", scenario)

    def start(self, trials: Trials) -> None:
        inner = Trials(self.arms, self.strata * trials.size, True)
        inner.know(self._outcome.start(inner.size))
        inner.open = None if trials.open is None else np.tile(trials.open, self.strata)
        self._rule.start(inner)
        counts = {
            "assigned": inner.assigned,
            "heard": np.zeros(inner.size, np.int32),
            **vars(inner.known),
        }
        own = {_OWN + name: array for name, array in counts.items() if array is not None}
        for kept, arrays in ((trials.state, inner.state | own), (trials.cache, inner.cache)):
            for name, array in arrays.items():
                kept[name] = array.reshape(*array.shape[:-1], self.strata, trials.size).copy()
        if self._rule.adaptive:
            self.tags.start(trials)

    def stratum(self, trials: Trials) -> Array:
        return stratum_of(trials, self._covariates, self.setting.levels)

    def counts(self, trials: Trials) -> tuple[Array, Array]:
        """Each (arms × strata, size): the responses, and their sum."""
        state = trials.state
        responses, total = (
            state[_OWN + name].reshape(-1, trials.size) for name in ("responses", "total")
        )
        return responses, total

    @contextmanager
    def _inside(self, trials: Trials, stratum: Array) -> Iterator[Trials]:
        columns, inner = (
            stratum * trials.size + np.arange(trials.size),
            Trials(0, trials.size, True),
        )
        inner.state, inner.cache = (
            {name: flat(array).take(columns, axis=-1) for name, array in kept.items()}
            for kept in (trials.state, trials.cache)
        )
        state = inner.state
        inner.assigned, inner.heard = state[_OWN + "assigned"], state[_OWN + "heard"]
        counts = (state[_OWN + name] for name in ("responses", "total", "squares"))
        inner.know(Counts(*counts, state.get(_OWN + "categories")))  # type: ignore[call-arg]
        inner.enrolled, inner.levels, inner.open = trials.enrolled, trials.levels, trials.open
        yield inner
        for kept, arrays in ((trials.state, inner.state), (trials.cache, inner.cache)):
            for name, array in kept.items():
                flat(array)[..., columns] = arrays[name]

    def within(self, trials: Trials, stratum: Array) -> Floats:
        with self._inside(trials, stratum) as inner:
            return self._rule.probabilities(inner)

    def probabilities(self, trials: Trials) -> Floats:
        return self.within(trials, self.stratum(trials))

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        with self._inside(trials, self.stratum(trials)) as inner:
            return self._rule.hidden(inner, arm)

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        with self._inside(trials, self.stratum(trials)) as inner:
            count(inner.assigned, arm)
            self._rule.assign(inner, arm, hidden)

    def enrolled(self, trials: Trials, arm: Array, patient: Patient) -> None:
        if self._rule.adaptive:
            self.tags.put(trials, self.stratum(trials))

    def heard(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        if not self._rule.adaptive:
            return
        with self._inside(trials, self.tags.pop(trials, who).astype(np.intp)) as inner:
            self._outcome.add(inner.known, arm, response, None)
            inner.heard += arm >= 0
            inner.reporting = np.flatnonzero(arm >= 0).astype(np.uint32)
            self._rule.observe(inner, arm, response)
