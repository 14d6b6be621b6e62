"""Turning away those who arrive in a level that has closed."""

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.subgroups import OpenLevels
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.decision_state import DECISION_STATE
from ptw.world.streams import OccasionalStream, Purpose


class Screening:
    """It passes over any number of arrivals at once, to the first whose level is open.

    Each arrival is in an open level with one chance, so the wait for one is geometric, or
    exponential under Poisson accrual.
    """

    def __init__(self, scenario: Scenario, levels: OpenLevels, trials: Trials) -> None:
        self._levels = levels
        self._shares = np.array(scenario.trial.covariate[levels.covariate].shares)[:, None]
        self._poisson = scenario.timeline.poisson
        self._stream = OccasionalStream(trials, scenario.seed, Purpose.SCREENING)

    def turn_away(self, trials: Trials, next_levels: Array, arrival_count: Floats) -> bool:
        """Replace each next arrival whose level is closed, and say whether there was any.

        The arrivals' levels, and the count of those expected by their times, are written over.
        """
        closed = self._levels.closed(trials)
        if not closed.any():
            return False
        level = next_levels[self._levels.covariate]
        turned_away = closed[level, np.arange(trials.size)] & ~trials[DECISION_STATE].over
        open_shares = np.cumsum(self._shares * ~closed, axis=0)
        columns = np.flatnonzero(turned_away & (open_shares[-1] > 0))
        if not len(columns):
            return False
        open_shares = open_shares[:, columns]
        chance = open_shares[-1]
        for_level, for_wait = self._stream.pair(trials, columns)
        level[columns] = (open_shares < for_level * chance).sum(axis=0)
        if self._poisson:
            arrival_count[columns] -= np.log(for_wait) / chance
        else:
            arrival_count[columns] += np.ceil(np.log(for_wait) / np.log1p(-chance))
        return True
