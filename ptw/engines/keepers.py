"""What looks and tests read of one endpoint, beside the arms' counts, and who keeps it."""

from ptw.engines.analysis_periods import analysis_cells, subgroup_cells
from ptw.engines.calendars.contract import RealTimes
from ptw.engines.calendars.responses import ticks_per_unit
from ptw.engines.cell_counter import CellCounter
from ptw.engines.model_keeper import ModelKeeper
from ptw.engines.monitor import DueLook
from ptw.engines.observers import Observer, Recorder
from ptw.engines.record_keeper import RecordKeeper
from ptw.parts.cells import Cells
from ptw.parts.data import Data
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario


class Keepers:
    """The primary has one of these, and so has each other endpoint, made from its own scenario."""

    def __init__(self, scenario: Scenario, *, judged: bool, real: RealTimes | None) -> None:
        """If not `judged`, nothing is decided or analyzed, so only a rule reads the data."""
        self._analysis_cells = analysis_cells(scenario) if judged and scenario.grouped else None
        self._subgroup_cells = None
        if judged and scenario.decided_by is not None:
            self._subgroup_cells = subgroup_cells(scenario, scenario.decided_by)
        self.model = None
        if scenario.model and (judged or scenario.rule_takes_model):
            self.model = ModelKeeper(scenario, scenario.model)
        model_cells = self.model.counter if self.model else None
        record_keeper = _record_keeper(scenario, real) if judged else None
        #: They are told of patients and responses, in this order.
        self.observers: list[Observer] = [
            one
            for one in (record_keeper, self._analysis_cells, self._subgroup_cells, model_cells)
            if one is not None
        ]
        #: They are told of looks.
        self.recorders: list[Recorder] = [
            one
            for one in (self.model, model_cells, self._analysis_cells, self._subgroup_cells)
            if isinstance(one, Recorder)
        ]

    @property
    def counters(self) -> list[CellCounter]:
        return [one for one in self.observers if isinstance(one, CellCounter)]

    @property
    def follows_looks(self) -> bool:
        """Whether the looks end the periods of some cells."""
        return any(counter.layout.period_ends == "looks" for counter in self.counters)

    def add_to(self, data: Data, due: DueLook, followed_up: bool) -> None:
        """Complete the data that the endpoint's calendar gave for a look."""
        if self.model:
            self.model.add_to_data(data, due.trials, due.columns, followed_up)

    def final_cells(self, trials: Trials) -> Cells | None:
        """Return the cells of the analysis with every response in, if it has periods or strata."""
        counter = self._analysis_cells
        return counter.cells(trials, followed_up=True) if counter else None

    def final_subgroup_cells(self, trials: Trials) -> Cells | None:
        counter = self._subgroup_cells
        return counter.cells(trials, followed_up=True) if counter else None

    def final_model_cells(self, trials: Trials) -> Cells | None:
        return self.model.cells(trials, followed_up=True) if self.model else None


def _record_keeper(scenario: Scenario, real: RealTimes | None) -> RecordKeeper | None:
    # Any test may be asked of a real trial, and must know each patient's cell.
    if scenario.censored or not (scenario.reads_patients or (real and scenario.grouped)):
        return None
    timed = real is not None or scenario.lag is None
    return RecordKeeper(scenario, ticks_per_unit(scenario, real) if timed else None)
