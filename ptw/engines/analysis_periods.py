"""The cells of an analysis whose test has a term for time."""

from dataclasses import replace

import numpy as np

from ptw.arrays import Array
from ptw.engines.cell_counter import AnalysisCells, Listed
from ptw.engines.regression_cells import RegressionCells
from ptw.engines.subgroups import SubgroupCells
from ptw.parts.cells import Layout
from ptw.parts.record import RECORD
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario


class _PeriodsOfTest(RegressionCells):
    """Its periods end as the test's `time` says.

    Unless every control counts, they also end when an arm opens or closes. A treatment's concurrent
    controls are then those of whole periods.
    """

    def __init__(self, name: str, scenario: Scenario, layout: Layout) -> None:
        super().__init__(name, scenario, layout)
        self._by_opening = scenario.controls != "all"
        #: The patients in a period, where an opening can end one sooner.
        self._longest = None
        if self._by_opening:
            self._longest = self._every
            self._every = None

    def _start_periods(self, trials: Trials) -> None:
        super()._start_periods(trials)
        if self._by_opening:
            assert trials.open is not None
            shape = (self._scenario.arms, self.layout.periods, trials.size)
            trials[self._taking] = trials.open.copy()
            trials[self._enrolling] = np.zeros(shape, bool)

    def _current_period(self, trials: Trials) -> Array:
        everyone = np.arange(trials.size)
        if self._longest and (trials.enrolled - 1) % self._longest == 0:
            self._begin_period(trials, everyone, self.patients(trials).sum(axis=(0, 1, 2)))
        period = super()._current_period(trials)
        if self._by_opening:
            trials[self._enrolling][:, period, everyone] = trials.open
        return period


class AnalysisPeriods(AnalysisCells, _PeriodsOfTest):
    """These are the analysis's cells, in the test's periods."""

    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        _PeriodsOfTest.__init__(self, "analysis", scenario, layout)

    def add_patients(self, trials: Trials, listed: Listed) -> None:
        super().add_patients(trials, listed)
        record = trials.get(RECORD)
        if record is not None and record.cell is not None:
            record.cell[listed.patient, listed.trial] = self._listed_cells(trials, listed)


class SubgroupPeriods(SubgroupCells, _PeriodsOfTest):
    """These are the same cells, within each level of the covariate that decisions are by."""

    def __init__(self, scenario: Scenario, covariate: int, layout: Layout) -> None:
        by_level = scenario.layout((covariate, *layout.covariates), layout.periods)
        by_level = replace(by_level, period_ends=layout.period_ends)
        _PeriodsOfTest.__init__(self, "subgroups", scenario, by_level)


def analysis_cells(scenario: Scenario) -> AnalysisCells:
    """Return the counter of the cells that tests and decisions see."""
    layout = scenario.test_periods
    return AnalysisCells(scenario) if layout is None else AnalysisPeriods(scenario, layout)


def subgroup_cells(scenario: Scenario, covariate: int) -> SubgroupCells:
    """Return the counter of those cells within each level of a covariate."""
    layout = scenario.test_periods
    if layout is None:
        return SubgroupCells(scenario, covariate)
    return SubgroupPeriods(scenario, covariate, layout)
