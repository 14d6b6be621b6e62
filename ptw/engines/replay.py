"""The replay engine: it takes a design through a real trial as it went."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.by_patient import by_patient
from ptw.engines.calendars.contract import RealTimes, StepCalendar
from ptw.engines.chronicle import Chronicle, just_after
from ptw.engines.committee import Committee, SingleLook
from ptw.engines.logged_looks import LoggedLooks, placed
from ptw.engines.loop import TrialLoop
from ptw.engines.monitor import DueLook
from ptw.engines.rerandomize import Rerunning
from ptw.engines.sources.recorded import Observed
from ptw.engines.stage_progress import clearly_after
from ptw.parts.cells import Cells
from ptw.parts.data import Data
from ptw.parts.record import PatientTimes, Record
from ptw.parts.trials import NUMBER, WEIGHT, Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DECISION_STATE, DecisionState, Reading, StopReason
from ptw.stopping.schedule import Schedule

#: Where the rule imputes responses, the states are so many imputations, all equally likely.
IMPUTED = 1_000


class Replay:
    """A column of `trials` is one state that the design may be in, with its probability."""

    def __init__(
        self, scenario: Scenario, record: Record, chronicle: Chronicle, number: int = 0,
        final: bool = False, progress: Callable[[float], None] | None = None,
        log: LoggedLooks | None = None,
    ) -> None:  # fmt: skip
        """What a look samples is drawn as in the simulated trial of that `number`.

        If `final`, the trial has ended with these data, whatever was planned. With a `log`, only
        its looks are held.
        """
        self.log = log
        if log is not None:
            self._look_times, record, chronicle = placed(log.interims, record, chronicle)
            final = log.final is not None
        if record.followed is not None:
            unfinished = record.response < scenario.timeline.max_follow_up
            record = replace(record, followed=record.followed & unfinished)
        self.scenario = scenario
        self.record = record
        self.chronicle = chronicle
        continuous = bool(scenario.stopping and scenario.stopping.schedule.continuous)
        real = RealTimes(
            chronicle.cutoff,
            chronicle.span,
            may_end=final or continuous or not _awaits_responses(scenario, record, chronicle),
            in_follow_up=record.followed is None or bool(record.followed.any()),
            patients=len(record.arm),
        )
        self.design = _rerunning(scenario, record, real)
        self.committee = Committee(scenario, record, self.design, number, log)
        if log is not None:
            real = replace(real, may_end=False, schedule=self._logged_schedule(), issued=log.issued)
        self._loop = TrialLoop(scenario, judge=self.committee.judge, real=real)
        #: Whether the latest look is kept from the responses that came well after its patient.
        self.cuts_latest_look = log is None and _may_have_stopped_enrolment(scenario, chronicle)
        seen = chronicle.until_next_patient() if self.cuts_latest_look else chronicle
        timed = record if scenario.censored else replace(record, times=seen.times())
        source = Observed(self._loop, timed, progress)
        self.trials = by_patient(self._loop, source, self._start())
        #: It has noted the patients who deviate from the design.
        self.source = source
        #: For each patient, the arms' probabilities given all that came before.
        self.probabilities = source.probabilities
        #: The patient at whom the replay had to end, if any.
        self.impossible = source.impossible
        if self.impossible is None:
            self._go_on_to_cutoff()
        #: The states that the next patient meets, in which a look may have yet to take effect.
        self._enrolling = self.trials.take(np.arange(self.trials.size))
        if self.impossible is None:
            if self._loop.conduct:
                self._loop.conduct.end_lags(self.trials)
            self._end_if_due(final)

    def _logged_schedule(self) -> Schedule:
        """Return a schedule on which the logged looks come at their times, and no other comes."""
        assert self.scenario.stopping is not None
        schedule = self.scenario.stopping.schedule
        times = np.full(len(schedule), np.inf)
        times[: len(self._look_times)] = self._look_times
        return schedule.moved(times, by_time=True)

    def _start(self) -> Trials:
        states = IMPUTED if self.scenario.rule_imputes else 1
        trials = self._loop.start(states)
        trials[WEIGHT] = np.full(states, 1 / states)
        if self.scenario.imputes:
            trials[NUMBER] = np.arange(states, dtype=np.uint64)
        return trials

    def _go_on_to_cutoff(self) -> None:
        """Take in the responses kept from the latest look, and any lag that ends with the data."""
        loop, chronicle = self._loop, self.chronicle
        if self.cuts_latest_look:
            assert isinstance(loop.calendar, StepCalendar)
            for due in loop.calendar.advance_to(
                self.trials, np.full(self.trials.size, chronicle.cutoff)
            ):
                loop.hold_look(due)
        if self.scenario.stopping and self.scenario.stopping.schedule.lag:
            latest = chronicle.arrivals[-1]
            times = PatientTimes(latest, latest, clearly_after(chronicle.cutoff))
            loop.await_next_patient(self.trials, times)

    def _end_if_due(self, final: bool) -> None:
        """Hold the last look, if it was postponed or the trial has ended short of its plan.

        Events beyond those planned count. Only a set time of follow-up cuts the data short.
        """
        monitor, committee, events = self._loop.monitor, self.committee, self.record.event
        if monitor is None or (committee.end_due is None and (self.over or not final)):
            return
        time, planned = self.chronicle.cutoff, self.scenario.timeline.events
        has_planned_events = bool(planned and events is not None and events.sum() >= planned)
        if committee.end_due is not None and not (final or has_planned_events):
            time = committee.end_due
        committee.postpones_end = False
        self.trials[DECISION_STATE].over[:] = False
        monitor.hold_look(DueLook(self.trials, None, len(monitor.schedule), time))

    @property
    def looks(self) -> list[SingleLook]:
        return self.committee.looks

    def reading_at(self, number: int | None) -> float:
        """Return the reading of the design's clock at a logged interim look, or at None today."""
        stopping = self.scenario.stopping
        assert stopping is not None and self.log is not None
        clock = stopping.schedule.clock
        logged = None if number is None else self.log.interims[number]
        if clock == "patients":
            return logged.patients if logged else len(self.record.arm)
        if logged and clock in logged.clock:
            return logged.clock[clock]
        if clock == "time":
            return self.chronicle.now if number is None else float(self._look_times[number])
        counts = (self.today() if number is None else self.looks[number].data).counts
        counted = stopping.outcome.events(counts) if clock == "events" else counts.responses
        return float(counted.sum())

    @property
    def look_points(self) -> Floats:
        """The interim looks on the design's clock: as logged, and then as planned or overdue."""
        assert self.scenario.stopping is not None
        schedule = self.scenario.stopping.schedule
        if self.log is None:
            return schedule.points
        step = just_after(0.0, self.chronicle.span) if schedule.clock == "time" else 1.0
        held = len(self.log.interims)
        points = np.maximum(schedule.points, self.reading_at(None) + step)
        points[:held] = [self.reading_at(number) for number in range(held)]
        for number in range(1, len(points)):
            points[number] = max(points[number], points[number - 1] + step)
        return np.asarray(points)

    @property
    def updates(self) -> dict[int, Floats]:
        """By look: the probabilities (strata, arms) that it set, where a log did not give them."""
        return self._loop.allocation.computed

    @property
    def pending(self) -> Array:
        """(patients,): whose response is still to come."""
        return self.chronicle.pending

    @property
    def holds_back(self) -> bool:
        """Whether some response is in the data, but by the design's delay is not yet known."""
        return bool((self.chronicle.known[~self.pending] >= self.chronicle.cutoff).any())

    @property
    def cells(self) -> Cells | None:
        """The cells of the analysis, if it has periods or strata."""
        return self._loop.keepers.final_cells(self.trials)

    @property
    def full(self) -> bool:
        """Whether no treatment will take another patient."""
        scenario, taking = self.scenario, self.trials.open
        if scenario.platform.any and taking is not None:
            taking = taking | self.trials[DECISION_STATE].waiting
            if not taking[scenario.treatments.first :].any():
                return True
        conduct = self._loop.conduct
        if conduct and conduct.enrolment.has_ended(self.trials)[0]:
            return True
        return self.trials.enrolled == scenario.patients

    @property
    def over(self) -> bool:
        state = self.trials.get(DECISION_STATE)
        return bool(state and state.over[0])

    @property
    def going(self) -> bool:
        """Whether the design has not called a halt, but for futility that was overruled.

        With a log, it is what was done that counts.
        """
        if self.log is not None:
            return not self.over
        stops = (look for look in self.looks if look.after.stop_reason[0])
        return all(
            one.overruled and one.after.stop_reason[0] == StopReason.FUTILITY for one in stops
        )

    @property
    def next_stage(self) -> int:
        """The stage of the next patient, from 1, in a design that lists stages."""
        trials = self._enrolling.take(np.zeros(1, np.intp))
        self._loop.stages.move_on(trials)
        return int(np.max(self._loop.stages.of_arrival(trials))) + 1

    def next_probabilities(self, levels: Array, *, after_lags: bool = False) -> Floats:
        """Return (2, arms): the chances of a patient with these levels, and their errors."""
        states = self.trials if after_lags else self._enrolling
        trials = states.take(np.arange(states.size))
        endpoint = self.scenario.rule_endpoint
        if self.scenario.of(endpoint).censored:
            counts = self.today().of(endpoint).counts
            trials.of(endpoint).know(counts.take(np.zeros(trials.size, np.intp)))
        trials.levels = np.repeat(levels, trials.size, axis=1)
        probabilities = self._loop.allocation.probabilities(trials)
        errors = np.zeros(len(probabilities))
        if self.scenario.rule_imputes:
            errors = probabilities.std(axis=1) / IMPUTED**0.5
        return np.array([probabilities @ trials[WEIGHT], errors])

    def today(self) -> Data:
        """Return every response that the data hold."""
        record, trials = self.record, self.trials
        due = DueLook(trials, np.zeros(1, np.intp), -1, self.chronicle.cutoff)
        data = self.committee.of_the_trial(self._loop.data_at(due, True))
        if visits := self._loop.visits:
            trial = trials.take(np.zeros(1, np.intp))
            visits.add_whole_record(trial, record)
            trial.know(data.counts)
            data.impute = partial(self._loop.imputations, trial)
        if not self.scenario.censored:
            lost_arms = record.arm[record.lost[:, 0] & ~self.pending, 0]
            data.lost = np.bincount(lost_arms, minlength=self.scenario.arms)[:, None]
        return data

    def glance(self, number: int, state: DecisionState, extra: bool = False) -> list[Reading]:
        """Return what a look would read today; if `extra`, one more after look `number`."""
        data, everyone = self.today(), np.arange(self.trials.size)
        first = np.zeros_like(everyone)

        def probabilities(open: Array) -> Floats:
            read = data.of(self.scenario.rule_endpoint)
            counts = read.counts.take(first)
            if self.scenario.rule_imputes:  # it does so from what it has been told
                counts = self.trials.known
            modelled = read.modelled.take(first) if read.modelled else None
            found = self._loop.allocation.at_look(
                self.trials, everyone, counts, open[:, first], modelled
            )
            return np.asarray(found @ self.trials[WEIGHT])[:, None]

        return self.committee.glance(data, state, number, probabilities, extra)


def _awaits_responses(scenario: Scenario, record: Record, chronicle: Chronicle) -> bool:
    """Say whether the last look must wait, for the primary or for an endpoint that is no visit."""
    for name, own in (record.endpoints or {}).items():
        if own.times is None:  # times to an event wait only for the planned follow-up
            follow_up = scenario.timeline.follow_up or 0.0
            if not scenario.censored and chronicle.cutoff < chronicle.arrivals[-1] + follow_up:
                return True
        elif name not in scenario.visits and np.isinf(own.times[:, 1]).any():
            return True
    return bool(chronicle.pending.any())


def _may_have_stopped_enrolment(scenario: Scenario, chronicle: Chronicle) -> bool:
    """Say whether the last patient brings a look that may stop enrolment, and data came later.

    That look must see the same responses in every later cut of the data, though no patient follows.
    """
    stopping = scenario.stopping
    if stopping is None or "stop-enrolment" not in stopping.actions or scenario.censored:
        return False
    schedule = stopping.schedule
    at_a_look = schedule.clock == "patients" and len(chronicle.arrivals) in schedule.points
    return at_a_look and chronicle.until_next_patient().cutoff < chronicle.cutoff


def _rerunning(scenario: Scenario, record: Record, real: RealTimes) -> Rerunning:
    """Return the design for reruns, which take the data's times if there are any."""
    timed = record.times is not None
    incomplete = any(one.lost.any() for one in (record, *(record.endpoints or {}).values()))
    scenario = replace(scenario, incomplete=incomplete, timed=timed)
    return Rerunning(scenario, replace(real, may_end=True) if timed or scenario.censored else None)
