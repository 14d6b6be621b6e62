"""The parts of one design, put together for a batch of trials."""

from collections.abc import Sequence

from ptw.arrays import Array, Floats
from ptw.engines.allocation import Allocation
from ptw.engines.calendars.contract import Calendar, Readers, RealTimes
from ptw.engines.calendars.events import EventCalendar
from ptw.engines.calendars.planned_events import PlannedEvents
from ptw.engines.calendars.planned_responses import PlannedResponses
from ptw.engines.calendars.responses import ResponseCalendar, ticks_per_unit
from ptw.engines.calendars.snapshots import SnapshotCalendar
from ptw.engines.cell_counter import AnalysisCells, CellCounter
from ptw.engines.conduct import Conduct, Enrolment
from ptw.engines.early import EarlyEndpoint
from ptw.engines.model_keeper import ModelKeeper
from ptw.engines.monitor import DueLook, Judge, Monitor
from ptw.engines.observers import Observer, Recorder
from ptw.engines.platform import Platform
from ptw.engines.record_keeper import RecordKeeper
from ptw.engines.routes import Route
from ptw.engines.staged_rule import stratified_rules
from ptw.parts.data import Data, Design
from ptw.parts.record import Patient, PatientTimes
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.contract import Stopping
from ptw.stopping.decisions import Decisions


class TrialLoop:
    """A trial loop holds a design's allocation, calendar and monitor, which a driver runs."""

    def __init__(
        self,
        scenario: Scenario,
        route: Route = Route.BY_PATIENT,
        *,
        judged: bool = True,
        judge: Judge | None = None,
        design: Design | None = None,
        recorders: Sequence[Recorder] = (),
        real: RealTimes | None = None,
    ) -> None:
        """If not `judged`, nothing is decided or analyzed: the trials are only allocated.

        A `judge` stands in for the stopping rule's own. `design` is for a test that reruns it.
        """
        self.scenario = scenario
        self.route = route
        self._design = design
        self.early = EarlyEndpoint(scenario) if scenario.trial.early else None
        self.model_keeper = None
        if scenario.model and (judged or scenario.rule_takes_model):
            self.model_keeper = ModelKeeper(scenario, scenario.model)
        model_cells = self.model_keeper.counter if self.model_keeper else None
        self.allocation = Allocation(scenario, self.early, self.model_keeper)
        self.rule = self.allocation.rule
        self.stages = self.allocation.progress
        self._stratified = stratified_rules(self.rule)
        self.platform = Platform(scenario) if scenario.platform.any else None
        self.analysis_cells = AnalysisCells(scenario) if judged and scenario.grouped else None
        #: One for each covariate whose levels have figures of their own.
        self.level_counters = [
            CellCounter(f"level {covariate}", scenario, scenario.layout((covariate,)))
            for covariate in (scenario.reported_covariates if judged else ())
        ]
        #: Those that are told of each patient's probabilities.
        self.recorders = [recorder for recorder in recorders if recorder.follows_patients]
        # The cells must see the arms that were open to a patient, before a full one is closed.
        observers = (
            self._record_keeper(real) if judged else None,
            self.stages if scenario.stages else None,
            self.rule if self._stratified and isinstance(self.rule, Observer) else None,
            self.analysis_cells,
            model_cells,
            *self.level_counters,
            self.early,
            self.platform,
            *self.recorders,
        )
        self._observers: list[Observer] = [one for one in observers if one is not None]

        stopping = self._stopping(judged)
        schedule = stopping.schedule if stopping else None
        enrolment = Enrolment(scenario, self.stages, self.platform, real.patients if real else 0)
        no_room = enrolment.has_no_room if enrolment.may_fill else None
        readers = Readers(self.rule, self._observers, schedule, judged, no_room)
        self.calendar = self._calendar(readers, real)
        self.monitor = None
        #: It holds the looks of a driver that goes by patient.
        self.conduct = None
        if stopping:
            listeners = (self.platform, self.model_keeper, model_cells, *recorders)
            told = [one for one in listeners if one is not None]
            judge = (judge or stopping.judge) if judged else None
            self.monitor = Monitor(scenario, stopping, self.allocation, self.data_at, judge, told)
            self.conduct = Conduct(scenario, self.calendar, self.monitor, enrolment)
        self.acts_between_patients = bool(self.conduct and self.conduct.acts_between_patients)

    def _record_keeper(self, real: RealTimes | None) -> RecordKeeper | None:
        scenario = self.scenario
        # Any test may be asked of a real trial, and must know each patient's cell.
        if scenario.censored or not (scenario.reads_patients or (real and scenario.grouped)):
            return None
        timed = real is not None or scenario.lag is None
        return RecordKeeper(scenario, ticks_per_unit(scenario, real) if timed else None)

    def _stopping(self, judged: bool) -> Stopping | None:
        """Return the rule whose looks are held, if any are."""
        scenario = self.scenario
        counter = self.model_keeper.counter if self.model_keeper else None
        end_periods = counter is not None and counter.layout.period_ends == "looks"
        if scenario.stopping and (judged or self.allocation.at_looks or end_periods):
            return scenario.stopping
        # These trials may end before their last patient, or after, at a last look of their own.
        if self.platform or self.stages.ends_enrolment or (scenario.censored and judged):
            return Decisions(Decisions.Keys.model_validate({}), scenario.setting, None)
        return None

    def _calendar(self, readers: Readers, real: RealTimes | None) -> Calendar:
        scenario = self.scenario
        if self.route is Route.BY_LOOK:
            counters = [one for one in self._observers if isinstance(one, CellCounter)]
            counters += [rule.counter for rule in self._stratified]
            planned = PlannedEvents if scenario.censored else PlannedResponses
            return planned(scenario, readers, counters)
        if self.route is Route.SNAPSHOTS:
            return SnapshotCalendar(scenario, readers)
        if scenario.censored:
            return EventCalendar(scenario, readers, real)
        counts_at_end = self.route is Route.COUNTS_AT_END
        return ResponseCalendar(scenario, readers, real, counts_at_end=counts_at_end)

    def data_at(self, due: DueLook, followed_up: bool) -> Data:
        """Return what a look sees, or if `followed_up` what it would once all responses are in."""
        data = self.calendar.data_at(due, followed_up)
        data.design = self._design
        if self.model_keeper:
            self.model_keeper.add_to_data(data, due.trials, due.columns, followed_up)
        return data

    def start(self, size: int) -> Trials:
        """Return a batch of trials with no patient yet."""
        trials = Trials(self.scenario.arms, size, True)
        self.calendar.start(trials)
        # Each part starts after those whose arrays it reads.
        parts = (
            self.monitor,
            self.platform,
            self.model_keeper,
            self.allocation,
            self.rule,
            *self._observers,
        )
        for part in dict.fromkeys(part for part in parts if part is not None):
            part.start(trials)
        return trials

    def batch_size(self, more_bytes: int = 0) -> int:
        """Return how many trials fit in a batch, if the caller keeps `more_bytes` for each."""
        return self.calendar.batch_size(self.start(1).bytes_each(), more_bytes)

    def tell_of_patient(
        self, trials: Trials, probabilities: Floats, arm: Array, hidden: Array | None,
        patient: Patient,
    ) -> None:  # fmt: skip
        """Tell the rule, the observers and the recorders of a patient who has been counted."""
        self.rule.assign(trials, arm, hidden)
        for observer in self._observers:
            observer.on_patient(trials, arm, patient)
        for recorder in self.recorders:
            recorder.on_allocation(trials, probabilities, arm, patient)

    def hold_look(self, due: DueLook) -> None:
        assert self.conduct is not None
        self.conduct.on_look(due)

    def await_next_patient(self, trials: Trials, times: PatientTimes) -> None:
        if self.conduct:
            self.conduct.await_next_patient(trials, times)
