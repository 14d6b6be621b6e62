"""Counting patients and responses in cells: for the analysis, a stratified rule, or the metrics."""

from typing import NamedTuple

import numpy as np

from ptw.arrays import Array
from ptw.engines.observers import Observer, Who
from ptw.engines.suspension import open_or_paused
from ptw.parts.cells import Cells, Layout
from ptw.parts.counts import Counts, count_at, without
from ptw.parts.data import Data
from ptw.parts.record import RECORD, Patient
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.scenario import Scenario


class Listed(NamedTuple):
    """Any number of patients from any trials of a batch. Each array has an entry for each."""

    trial: Array
    #: The patient's place in the trial, from 0.
    patient: Array
    arm: Array
    #: (covariates, patients)
    levels: Array
    response: Array


class CellCounter(Observer):
    """It counts the patients in the cells of one layout, and any responses that are asked for."""

    def __init__(
        self, name: str, scenario: Scenario, layout: Layout, *, final: bool = False,
        known: bool = False, for_rule: bool = False,
    ) -> None:  # fmt: skip
        """Count the `final` responses, those `known` so far, both or neither."""
        self.layout = layout
        self._scenario = scenario
        self._patients = Slot[Array](f"{name}.patients", Merging.STATE, for_rule)
        self._enrolling = Slot[Array](f"{name}.enrolling", Merging.STATE, for_rule)
        self._period = Slot[Array](f"{name}.period", Merging.STATE)
        self._final = Slot[Counts](f"{name}.final", Merging.STATE) if final else None
        self._known = Slot[Counts](f"{name}.known", Merging.STATE, for_rule) if known else None
        #: (places, size): the cells of the patients whose response is awaited, in a ring.
        self._awaited = Slot[Array](f"{name}.awaited", Merging.STATE)
        in_order = scenario.lag is not None and not scenario.incomplete
        self._places = min((scenario.lag or 0) + 1, scenario.patients)
        if not in_order:
            self._places = scenario.patients

    def start(self, trials: Trials) -> None:
        layout, arms, size = self.layout, self._scenario.arms, trials.size
        shape = (layout.periods, layout.strata, size)
        trials[self._patients] = np.zeros((arms, *shape), np.int32)
        for slot in (self._final, self._known):
            if slot is not None:
                counts = self._scenario.outcome.start(layout.cells * size)
                trials[slot] = counts.viewed(lambda a: a.reshape(*a.shape[:-1], *shape))
        if self._known is not None:
            trials[self._awaited] = np.zeros((self._places, size), np.int16)
        if layout.periods > 1:
            self._start_periods(trials)

    def _start_periods(self, trials: Trials) -> None:
        shape = (self._scenario.arms, self.layout.periods, trials.size)
        trials[self._period] = np.zeros(trials.size, np.intp)
        trials[self._enrolling] = np.zeros(shape, bool)
        trials[self._enrolling][:, 0] = trials.open

    def patients(self, trials: Trials) -> Array:
        """Return the patients in each cell: (arms, periods, strata, size)."""
        return trials[self._patients]

    def known(self, trials: Trials) -> Counts:
        """Return the responses known in each cell."""
        assert self._known is not None
        return trials[self._known]

    def cells(self, trials: Trials, followed_up: bool) -> Cells:
        """Return the cells as they are known. Times at risk are left for `Data.censor_at`."""
        slot = self._final if followed_up or self._known is None else self._known
        patients = self.patients(trials)
        counts = Counts(*[np.zeros_like(patients)] * 3) if slot is None else trials[slot]
        return Cells(patients, counts, trials.get(self._enrolling))

    @property
    def counts_known(self) -> bool:
        return self._known is not None

    def know(self, trials: Trials, counts: Counts) -> None:
        """Make these the responses known in each cell."""
        assert self._known is not None
        trials[self._known] = counts

    def know_final(self, trials: Trials) -> None:
        """Take every response that will come as known, if the counter keeps those."""
        if self._final is not None:
            self.know(trials, trials[self._final])

    def latest_cell(self, trials: Trials) -> Array:
        """Return the cell of the patient who has just been counted, if it `counts_known`."""
        return np.asarray(trials[self._awaited][(trials.enrolled - 1) % self._places])

    def on_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        self._add_patient(trials, arm, patient)

    def _add_patient(self, trials: Trials, arm: Array, patient: Patient) -> Array:
        cell = self.layout.stratum(trials.levels)
        if self.layout.periods > 1:
            cell += self._current_period(trials) * self.layout.strata
        everyone = np.arange(trials.size)
        count_at(trials[self._patients], self._places_of(trials, everyone, arm, cell))
        if self._known is not None:
            trials[self._awaited][(trials.enrolled - 1) % self._places] = cell
        if self._final is not None:
            responding = arm if patient.lost is None else without(arm, patient.lost)
            places = self._places_of(trials, everyone, responding, cell)
            self._scenario.outcome.add_at(trials[self._final], places, patient.response)
        return cell

    def _current_period(self, trials: Trials) -> Array:
        """Begin a new period in each trial whose open arms have changed."""
        open = open_or_paused(trials)
        period, enrolling = trials[self._period], trials[self._enrolling]
        before = np.take_along_axis(enrolling, period[None, None], axis=1)[:, 0]
        changed = np.flatnonzero((before != open).any(axis=0))
        period[changed] = np.minimum(period[changed] + 1, self.layout.periods - 1)
        enrolling[:, period[changed], changed] = open[:, changed]
        return period

    def on_response(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        if self._known is not None:
            self.make_known(trials, arm, response, who)

    def make_known(self, trials: Trials, arm: Array, response: Array, who: Who) -> Array:
        """Count a response in each trial, or none where `arm` is −1, and return its cell."""
        awaited = trials[self._awaited]
        if isinstance(who, int):
            cell = awaited[who % self._places].astype(np.intp)
            awaited[who % self._places] = 0  # so that states that differ only in it merge
        else:
            cell = np.take_along_axis(awaited, who[None] % self._places, axis=0)[0].astype(np.intp)
        places = self._places_of(trials, np.arange(trials.size), arm, cell)
        self._scenario.outcome.add_at(self.known(trials), places, response)
        return np.asarray(cell)

    def add_patients(self, trials: Trials, listed: Listed) -> None:
        """Count many patients at once."""
        count_at(trials[self._patients], self._listed_places(trials, listed))

    def add_responses(self, trials: Trials, listed: Listed, *, final: bool) -> None:
        """Count many responses at once, as final or as known."""
        slot = self._final if final else self._known
        if slot is not None:
            places = self._listed_places(trials, listed)
            self._scenario.outcome.add_at(trials[slot], places, listed.response)

    def _listed_places(self, trials: Trials, listed: Listed) -> Array:
        return self._places_of(trials, listed.trial, listed.arm, self._listed_cells(trials, listed))

    def _listed_cells(self, trials: Trials, listed: Listed) -> Array:
        """Return each patient's cell, in a layout with one period."""
        return self.layout.stratum(listed.levels)

    def _places_of(self, trials: Trials, trial: Array, arm: Array, cell: Array) -> Array:
        """Return places in a flattened array of cells. They are negative where the arm is."""
        return np.asarray((arm.astype(np.intp) * self.layout.cells + cell) * trials.size + trial)


def analysis_periods(scenario: Scenario) -> int:
    """Return the most periods that the analysis tells apart: each arm opens, and closes."""
    return 1 if scenario.controls == "all" else 2 * scenario.arms


class AnalysisCells(CellCounter):
    """These are the cells that tests and decisions see: by period, and by the test's strata."""

    def __init__(self, scenario: Scenario) -> None:
        counted = not scenario.censored  # times at risk are added up at each look instead
        super().__init__(
            "analysis",
            scenario,
            scenario.layout(scenario.test_strata, analysis_periods(scenario)),
            final=counted,
            known=counted and scenario.stopping is not None,
        )

    def on_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        cell = self._add_patient(trials, arm, patient)
        record = trials.get(RECORD)
        if record is not None and record.cell is not None:
            record.cell[trials.enrolled - 1] = cell

    def add_to(self, data: Data, trials: Trials, followed_up: bool) -> None:
        data.divided = self.cells(trials, followed_up)
        data.controls = self._scenario.controls
