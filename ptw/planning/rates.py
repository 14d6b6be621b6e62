"""How often a scenario rejects: exactly where that is quick, else on common random numbers."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ptw.engines.ended import Ended
from ptw.engines.enumerate import Enumeration, obstacle
from ptw.engines.growth import TooLarge
from ptw.engines.judge import judge
from ptw.engines.simulate import keeps_record, simulate_trials
from ptw.results.simulated import Blocks
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed

#: A fraction of a second's enumeration: about 75 patients on two arms.
QUICK_STATES = 80_000
#: Trials kept for another test level; more are simulated again.
_KEPT_TRIALS = 1_000_000
#: A simulated rate must clear its target by this many errors: 95% sure, on one side.
SAFETY = 1.645


class Rate(NamedTuple):
    value: float
    error: float


class Rates:
    """Rejection rates of the variations of one design."""

    def __init__(self) -> None:
        self._too_many = math.inf
        self._kept: dict[Scenario, list[Ended]] = {}

    def of(self, scenario: Scenario, arms: tuple[int, ...]) -> Rate:
        """For any of these treatments."""
        rejected = total = 0.0
        exact = False
        for ended in self._trials(scenario):
            judgement = judge(scenario, ended)
            assert judgement is not None  # checked before planning starts
            exact = "weight" in ended
            weights = ended["weight"] if exact else np.ones(len(ended["enrolled"]))
            which = judgement.rejected[np.array(arms) - 1].any(axis=0)
            rejected, total = rejected + weights[which].sum(), total + weights.sum()
        rate = float(rejected / total)
        return Rate(rate, 0.0 if exact else math.sqrt(rate * (1 - rate) / total))

    def _trials(self, scenario: Scenario) -> Iterable[Ended]:
        stopping = scenario.trial.stopping
        # Unless stopping looks ahead to it, the test's level does not change the trials.
        free = not (stopping and stopping.rule in ("predictive", "spending"))
        key = changed(scenario, analysis=None) if free else scenario
        if key in self._kept:
            return self._kept[key]
        if len(self._kept) * scenario.trial.replications > _KEPT_TRIALS or len(self._kept) > 20:
            self._kept.clear()
        if scenario.patients < self._too_many and not obstacle(scenario):
            try:
                self._kept[key] = list(filter(None, Enumeration(scenario, QUICK_STATES)))
                return self._kept[key]
            except TooLarge:
                self._too_many = scenario.patients
        trials = (simulate_trials(scenario, block.numbers) for block in Blocks([scenario]))
        if keeps_record(scenario) or scenario.trial.replications > _KEPT_TRIALS:
            return trials
        self._kept[key] = list(trials)
        return self._kept[key]
