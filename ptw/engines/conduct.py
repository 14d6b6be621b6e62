"""Going by patient: when a look takes effect, and what happens between one patient and the next."""

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.calendars.contract import Calendar, StepCalendar
from ptw.engines.endpoints import OtherEndpoints
from ptw.engines.lagged_looks import put_off, taking_effect
from ptw.engines.monitor import DueLook, Monitor
from ptw.engines.platform import Platform, has_no_room
from ptw.engines.routes import holds_lagged_looks_together
from ptw.engines.stage_progress import StageProgress
from ptw.parts.record import PatientTimes
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.decision_state import DECISION_STATE


class Enrolment:
    """It knows which trials take no further patient, though they have fewer than planned."""

    def __init__(
        self, scenario: Scenario, stages: StageProgress, platform: Platform | None, recorded: int
    ) -> None:
        """A real trial's last stage lasts for at least the patients `recorded` in its file."""
        self._scenario = scenario
        self._stages = stages
        self._recorded = recorded
        self.platform = platform
        stopping = scenario.stopping
        may_be_stopped = stopping is not None and "stop-enrolment" in stopping.actions
        #: Whether `has_ended`, and whether `has_no_room`, can be true of any trial.
        self.may_end = stages.ends_enrolment or may_be_stopped
        self.may_fill = stages.ends_enrolment or scenario.platform.fills

    def has_ended(self, trials: Trials) -> Array:
        """Return whether a decision has stopped each trial's enrolment, or its stages are over."""
        stopped = trials[DECISION_STATE].enrolment_stopped
        ended = self.is_past_last_stage(trials)
        return ended if stopped is None else ended | stopped

    def is_past_last_stage(self, trials: Trials) -> Array:
        if not self._stages.ends_enrolment or trials.enrolled < self._recorded:
            return np.zeros(trials.size, bool)
        return self._stages.is_past_the_last(trials)

    def has_no_room(self, trials: Trials) -> Array:
        """Return whether each trial's treatments are all full, or its stages are over."""
        full = self.is_past_last_stage(trials)
        if self._scenario.platform.fills:
            full |= has_no_room(trials, self._scenario.treatments.first)
        return full


class Conduct:
    """It passes each look to the monitor in its time, and ends the trials that enrol no more."""

    def __init__(
        self, scenario: Scenario, calendar: Calendar, monitor: Monitor, enrolment: Enrolment,
        others: OtherEndpoints | None,
    ) -> None:  # fmt: skip
        self._others = others
        self._scenario = scenario
        self._calendar = calendar
        self._monitor = monitor
        self._schedule = monitor.schedule
        self.enrolment = enrolment
        self._lags_together = bool(self._schedule.lag) and holds_lagged_looks_together(scenario)
        #: Whether there is anything to do in `await_next_patient`.
        self.acts_between_patients = bool(
            enrolment.platform or enrolment.may_end or self._schedule.lag
        )

    def on_look(self, due: DueLook, *, closing: bool = False) -> None:
        """Hold a look that has fallen due, or put it off. Nobody is to come in trials `closing`."""
        trials = due.trials
        last = due.number == len(self._schedule)
        if self._others and last:
            due = self._others.once_followed_up(due)
        if self.enrolment.may_end and not last:
            due = due.without(self._past_interim_looks(trials))
        if not self._schedule.lag:
            self._monitor.hold_look(due)
        elif last:
            self.end_lags(trials, due.columns)
            self._monitor.hold_look(due.without(trials[DECISION_STATE].over))
        else:
            put_off(due, together=self._lags_together)
            if closing or trials.enrolled == self._scenario.patients:
                self.end_lags(trials, due.columns)

    def _past_interim_looks(self, trials: Trials) -> Array:
        """Mark the trials whose enrolment was stopped, or whose last patient brings this look."""
        if self._schedule.clock == "patients":
            return self.enrolment.has_ended(trials)
        stopped = trials[DECISION_STATE].enrolment_stopped
        return np.zeros(trials.size, bool) if stopped is None else stopped

    def await_next_patient(self, trials: Trials, times: PatientTimes) -> None:
        """Let looks take effect, open and close arms, and end the trials that enrol no more."""
        self._take_effect(trials, times.next_arrival)
        closing = np.zeros(0, np.intp)
        if platform := self.enrolment.platform:
            closing = platform.open_and_close(trials, times)
        if self.enrolment.may_end and trials.enrolled < self._scenario.patients:
            ended = self.enrolment.has_ended(trials) & ~trials[DECISION_STATE].over
            ended[closing] = True
            closing = np.flatnonzero(ended)
        if len(closing):
            assert isinstance(self._calendar, StepCalendar)
            self.end_lags(trials, closing)
            for due in self._calendar.close_enrolment(trials, closing):
                self.on_look(due, closing=True)

    def end_lags(self, trials: Trials, columns: Array | None = None) -> None:
        """Hold the looks that these trials, or all, have put off: no patient is to come first."""
        never = np.full(trials.size, -np.inf)
        never[slice(None) if columns is None else columns] = np.inf
        self._take_effect(trials, never)

    def _take_effect(self, trials: Trials, arrival: Floats | float) -> None:
        """Hold the looks whose lag has passed before a patient who comes at this time."""
        lag = self._schedule.lag
        if not lag:
            return
        for then, now in taking_effect(trials, lag, arrival):
            self._monitor.hold_look(then, now)
            if self._scenario.censored or self._others:
                self._censor_at(now.without(~trials[DECISION_STATE].stops_enrolling()), lag)

    def _censor_at(self, ending: DueLook, lag: float) -> None:
        """Give the trials that a look stops their patients' times until its lag has passed."""
        if ending.columns is None or not len(ending.columns):
            return
        ending = ending._replace(time=ending.time + lag)
        if self._scenario.censored:
            self._calendar.data_at(ending, False)
        if self._others:
            self._others.censor_at(ending)
