"""The parts of one design, put together for a batch of trials."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.allocation import Allocation
from ptw.engines.calendars.contract import Calendar, Readers, RealTimes, StepCalendar
from ptw.engines.calendars.events import EventCalendar
from ptw.engines.calendars.planned_events import PlannedEvents
from ptw.engines.calendars.planned_responses import PlannedResponses
from ptw.engines.calendars.responses import ResponseCalendar
from ptw.engines.calendars.snapshots import SnapshotCalendar
from ptw.engines.cell_counter import CellCounter
from ptw.engines.conduct import Conduct, Enrolment
from ptw.engines.endpoints import OnEndpoint, OtherEndpoints
from ptw.engines.keepers import Keepers
from ptw.engines.monitor import DueLook, Judge, Monitor
from ptw.engines.observers import Observer, Recorder
from ptw.engines.platform import Platform
from ptw.engines.routes import Route
from ptw.engines.staged_rule import stratified_rules
from ptw.engines.subgroups import OpenLevels
from ptw.engines.visits import Visits
from ptw.parts.data import Data, Design
from ptw.parts.endpoint_names import PRIMARY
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
        keepers = {
            name: Keepers(own, judged=judged, real=real)
            for name, own in {PRIMARY: scenario, **scenario.endpoints}.items()
        }
        self.keepers = keepers[PRIMARY]
        self.allocation = Allocation(scenario, keepers[scenario.rule_endpoint].model)
        #: The rule as the primary's calendar and the sources see it.
        self.rule = self.allocation.rule
        if scenario.rule_endpoint != PRIMARY:
            self.rule = OnEndpoint(self.rule, scenario.rule_endpoint)
        self.stages = self.allocation.progress
        self._stratified = stratified_rules(self.rule)
        self.platform = Platform(scenario) if scenario.platform.any else None
        self.open_levels = OpenLevels.of(scenario)
        self.visits = self._visits(real is not None) if scenario.imputes else None
        #: One for each covariate whose levels have figures of their own.
        self.level_counters = [
            CellCounter(f"level {covariate}", scenario, scenario.layout((covariate,)))
            for covariate in (scenario.reported_covariates if judged else ())
        ]
        #: Those that are told of each patient's probabilities.
        self.recorders = [recorder for recorder in recorders if recorder.follows_patients]
        # The cells must see the arms that were open to a patient, before a full one is closed.
        observers = (
            self.stages if scenario.stages else None,
            self.rule if self._stratified and isinstance(self.rule, Observer) else None,
            *self.keepers.observers,
            *self.level_counters,
            self.visits,
            self.platform,
            *self.recorders,
        )
        self._observers: list[Observer] = [one for one in observers if one is not None]
        self.others = None
        if scenario.endpoints:
            rule = self.allocation.rule
            by_snapshots = route is Route.SNAPSHOTS
            snapshots = scenario.stopping.schedule if scenario.stopping and by_snapshots else None
            self.others = OtherEndpoints(scenario, keepers, rule, self._observers, real, snapshots)

        stopping = self._stopping(judged, any(one.follows_looks for one in keepers.values()))
        schedule = stopping.schedule if stopping else None
        if real and real.schedule is not None:
            schedule = real.schedule
        enrolment = Enrolment(scenario, self.stages, self.platform, real.patients if real else 0)
        no_room = enrolment.has_no_room if enrolment.may_fill else None
        readers = Readers(self.rule, self._observers, schedule, judged, no_room)
        self.calendar = self._calendar(readers, real)
        self.monitor = None
        #: It holds the looks of a driver that goes by patient.
        self.conduct = None
        if stopping:
            keeping = (recorder for one in keepers.values() for recorder in one.recorders)
            told = [
                one
                for one in (self.platform, self.open_levels, *keeping, *recorders)
                if one is not None
            ]
            judge = (judge or stopping.judge) if judged else None
            self.monitor = Monitor(scenario, stopping, self.allocation, self.data_at, judge, told)
            self.allocation.issued = real.issued if real else None
            self.conduct = Conduct(scenario, self.calendar, self.monitor, enrolment, self.others)
        self.acts_between_patients = bool(self.conduct and self.conduct.acts_between_patients)

    def _visits(self, real: bool) -> Visits:
        """Return the visits' observer, which imputes in every counter that a rule or look reads."""
        of_rules = [rule.counter for rule in self._stratified if rule.follows_responses]
        visits = Visits(self.scenario, [*of_rules, *self._counters_of_looks], real=real)
        if self.scenario.rule_imputes:
            self.allocation.impute_from(visits)
        return visits

    @property
    def _counters_of_looks(self) -> list[CellCounter]:
        return [counter for counter in self.keepers.counters if counter.counts_known]

    def _stopping(self, judged: bool, end_periods: bool) -> Stopping | None:
        """Return the rule whose looks are held, if any are. They may `end_periods` of a model."""
        scenario = self.scenario
        if scenario.stopping and (judged or self.allocation.at_looks or end_periods):
            return scenario.stopping
        # These trials may end before their last patient, or after, at a last look of their own.
        censored = any(one.censored for one in (scenario, *scenario.endpoints.values()))
        if self.platform or self.stages.ends_enrolment or (censored and judged):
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
        data = self._primary_at(due, followed_up)
        if self.others:
            data.endpoints = self.others.data_at(due, followed_up)
        if self.visits and not followed_up:
            data.impute = partial(self.imputations, due.trials)
        return data

    def _primary_at(self, due: DueLook, followed_up: bool) -> Data:
        data = self.calendar.data_at(due, followed_up)
        data.design = self._design
        self.keepers.add_to(data, due, followed_up)
        return data

    def imputations(self, trials: Trials, data: Data, count: int) -> Iterator[Data]:
        """Yield the data of some trials of a batch, with pending responses imputed each time.

        The data may hold the same trials several times over, and each copy gets draws of its own.
        """
        assert self.visits is not None and data.numbers is not None
        columns = np.arange(data.size) if data.columns is None else data.columns
        some = trials.take(columns)
        copy = np.arange(data.size) // len(np.unique(columns))
        for step in range(count):
            draw = step * (int(copy[-1]) + 1) + copy
            completed = self.visits.completed(some, data.numbers, draw, self._counters_of_looks)
            yield self._primary_at(DueLook(completed, None, -1, 0.0), False).in_trials_of(data)

    def start(self, size: int) -> Trials:
        """Return a batch of trials with no patient yet."""
        trials = Trials(self.scenario.arms, size, True)
        self.calendar.start(trials)
        if self.others:
            self.others.start_calendars(trials)
        # Each part starts after those whose arrays it reads.
        parts = (
            self.monitor,
            self.platform,
            self.open_levels,
            self.keepers.model,
            self.allocation,
            self.rule,
            *self._observers,
        )
        for part in dict.fromkeys(part for part in parts if part is not None):
            part.start(trials)
        if self.others:
            self.others.start_observers(trials)
        return trials

    def batch_size(self, more_bytes: int = 0) -> int:
        """Return how many trials fit in a batch, if the caller keeps `more_bytes` for each."""
        return self.calendar.batch_size(self.start(1).bytes_each(), more_bytes)

    def tell_of_patient(
        self, trials: Trials, probabilities: Floats, arm: Array, hidden: Array | None,
        patient: Patient,
    ) -> None:  # fmt: skip
        """Tell the rule, the observers and the recorders of a patient who has been counted."""
        if self.others:
            self.others.add_patient(trials, arm, patient)
        self.rule.assign(trials, arm, hidden)
        for observer in self._observers:
            observer.on_patient(trials, arm, patient)
        for recorder in self.recorders:
            recorder.on_allocation(trials, probabilities, arm, patient)
        if self.others:
            self.others.advance(trials, arm, patient)

    def await_later_patient(self, trials: Trials, times: PatientTimes, arrival: Floats) -> None:
        """Let time pass until this `arrival`, which replaces the next one that `times` has."""
        assert isinstance(self.calendar, StepCalendar)
        for due in self.calendar.postpone(trials, arrival):
            self.hold_look(due)
        if self.others:
            self.others.postpone(trials, arrival)
        self.stages.expect(trials, arrival)
        if self.acts_between_patients:
            self.await_next_patient(trials, times._replace(next_arrival=arrival))

    def hold_look(self, due: DueLook) -> None:
        assert self.conduct is not None
        self.conduct.on_look(due)

    def await_next_patient(self, trials: Trials, times: PatientTimes) -> None:
        if self.conduct:
            self.conduct.await_next_patient(trials, times)
