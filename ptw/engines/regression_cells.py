"""Counting the cells of a regression, by its own covariates and its own periods of enrolment."""

import numpy as np

from ptw.arrays import Array
from ptw.engines.cell_counter import CellCounter, Listed
from ptw.engines.observers import HeldLook, Recorder
from ptw.parts.cells import Layout
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.scenario import Scenario

_NOT_BEGUN = np.iinfo(np.int32).max


class RegressionCells(CellCounter, Recorder):
    """It counts a layout whose periods end as `Layout.period_ends` says. It is told of looks."""

    def __init__(self, name: str, scenario: Scenario, layout: Layout) -> None:
        counted = not scenario.censored  # times at risk are added up for each fit instead
        read_early = scenario.stopping is not None or scenario.adaptive
        super().__init__(name, scenario, layout, final=counted, known=counted and read_early)
        self._every = layout.period_ends if isinstance(layout.period_ends, int) else None
        #: (periods, size): the patients before each period, once it has begun.
        self._starts = Slot[Array](f"{name}.period starts", Merging.STATE)
        #: (arms, size): the arms that take patients in the current period.
        self._taking = Slot[Array](f"{name}.taking", Merging.STATE)

    def _start_periods(self, trials: Trials) -> None:
        if self._every:
            return
        trials[self._period] = np.zeros(trials.size, np.intp)
        trials[self._starts] = np.full((self.layout.periods, trials.size), _NOT_BEGUN, np.int32)
        trials[self._starts][0] = 0
        if self.layout.period_ends == "periods" and trials.open is not None:
            trials[self._taking] = trials.open.copy()

    def _begin_period(self, trials: Trials, columns: Array, patients: Array) -> None:
        """Begin a period in these trials after so many patients, unless the last one has none."""
        period = trials[self._period]
        starts = trials[self._starts]
        current = period[columns]
        ends = (patients > starts[current, columns]) & (current < self.layout.periods - 1)
        columns = columns[ends]
        period[columns] += 1
        starts[period[columns], columns] = patients[ends]

    def on_look(self, held: HeldLook) -> None:
        if self.layout.period_ends == "looks":
            trials = held.trials.of(self._scenario.endpoint)
            columns = np.arange(trials.size) if held.columns is None else held.columns
            self._begin_period(trials, columns, trials.assigned.sum(axis=0)[columns])

    def _follow_arms(self, trials: Trials) -> None:
        """Begin a period in each trial whose open arms have changed, if that ends one."""
        enrolling = trials.get(self._taking)
        if enrolling is None or trials.open is None:
            return
        changed = np.flatnonzero((enrolling != trials.open).any(axis=0))
        if len(changed):
            enrolling[:, changed] = trials.open[:, changed]
            patients = self.patients(trials)[..., changed].sum(axis=(0, 1, 2))
            self._begin_period(trials, changed, patients)

    def _current_period(self, trials: Trials) -> Array:
        if self._every:
            return np.full(trials.size, (trials.enrolled - 1) // self._every)
        self._follow_arms(trials)
        return trials[self._period]

    def add_patients(self, trials: Trials, listed: Listed) -> None:
        self._follow_arms(trials)
        super().add_patients(trials, listed)

    def _listed_cells(self, trials: Trials, listed: Listed) -> Array:
        period = np.zeros(len(listed.trial), np.intp)
        if self._every:
            period += listed.patient // self._every
        elif self.layout.periods > 1:
            for starts in trials[self._starts][1 : trials[self._period].max() + 1]:
                period += listed.patient >= starts.take(listed.trial)
        if not self.layout.covariates:
            return period
        return np.asarray(period * self.layout.strata + self.layout.stratum(listed.levels))
