"""Handing a shared model's cells to the looks and to the rule."""

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.observers import HeldLook, Recorder
from ptw.engines.regression_cells import RegressionCells
from ptw.models.gathering import model_data
from ptw.models.shared import SharedModel
from ptw.parts.cells import Cells, summed
from ptw.parts.data import Data
from ptw.parts.model_data import ModelData
from ptw.parts.record import RECORD
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.scenario import Scenario

#: (3, size): the fits so far, those that failed, and those in which some arm had no events.
FIT_TALLY = Slot[Floats]("fit tally", Merging.MEAN)


def fit_tally(model: SharedModel, modelled: ModelData) -> Floats:
    """Return (3, size): what one fit to these data adds to `FIT_TALLY`."""
    by_arm = modelled.counts.viewed(lambda array: summed(summed(array)))
    failed = model.fitted(modelled).failed
    without_events = np.any(list(model.without_events(by_arm).values()), axis=0)
    return np.array([np.ones(len(failed)), failed, without_events])


class ModelKeeper(Recorder):
    """The keeper gathers the model's data for each fit, and tallies the fits that go badly."""

    def __init__(self, scenario: Scenario, model: SharedModel) -> None:
        self._scenario = scenario
        self._model = model
        #: None if the arms' own counts are all that the model needs.
        self.counter = None
        if model.layout.cells > 1:
            self.counter = RegressionCells("model", scenario, model.layout)

    def start(self, trials: Trials) -> None:
        trials[FIT_TALLY] = np.zeros((3, trials.size))

    def cells(self, trials: Trials, followed_up: bool) -> Cells | None:
        return self.counter.cells(trials, followed_up) if self.counter else None

    def add_to_data(
        self, data: Data, trials: Trials, columns: Array | None, followed_up: bool
    ) -> None:
        """Give the model's cells to the data of some trials of a batch, or of all."""
        cells = self.cells(trials, followed_up)
        if cells is not None and columns is not None:
            cells = cells.take(columns)
        data.modelled = model_data(self._model.setting, data, cells)

    def for_rule(
        self, trials: Trials, columns: Array | None, in_use: Array | bool = True
    ) -> ModelData:
        """Do as `known`, for an update between looks. The fit is tallied where it is `in_use`."""
        modelled = self.known(trials, columns)
        tally = fit_tally(self._model, modelled) * in_use
        trials[FIT_TALLY][:, slice(None) if columns is None else columns] += tally
        return modelled

    def known(self, trials: Trials, columns: Array | None) -> ModelData:
        """Return what the model knows as the next patient comes, in some trials or in all."""
        data = Data(trials.known, trials.assigned, trials.assigned >= 0)
        if self._scenario.censored:
            data.record = trials[RECORD]
            data.timeline = self._scenario.timeline
            arrivals = data.timeline.entry if data.record.entry is None else data.record.entry
            data.now = np.zeros(trials.size) + arrivals[trials.enrolled]
        if columns is not None:
            data = data.take(columns)
        self.add_to_data(data, trials, columns, followed_up=False)
        assert data.modelled is not None
        return data.modelled

    def on_look(self, held: HeldLook) -> None:
        """Tally the look's fit. A trial's last is tallied with its final analysis."""
        look = held.look
        going_on = np.flatnonzero(~look.decision_state.over)
        if len(going_on) and self._is_fitted_at(look.number):
            modelled = look.data.of(self._scenario.endpoint).modelled
            assert modelled is not None
            columns = going_on if held.columns is None else held.columns[going_on]
            tally = fit_tally(self._model, modelled.take(going_on))
            held.trials.of(self._scenario.endpoint)[FIT_TALLY][:, columns] += tally

    def _is_fitted_at(self, look: int) -> bool:
        scenario = self._scenario
        taking = [stage for stage in scenario.by_stage if stage.rule.takes_model]
        if scenario.rule_takes_model and any(one.design.update_every == "look" for one in taking):
            return True
        return scenario.stopping is not None and scenario.stopping.fits_at(look)
