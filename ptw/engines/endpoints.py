"""Following the endpoints other than the primary.

Each has the usual calendar and observers, which work on a batch of its own, `trials.of(name)`. It
has no clock: the primary's calendar says when a look is due, and the others are brought up to it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.calendars.contract import DURATION, Readers, RealTimes, StepCalendar
from ptw.engines.calendars.events import LOOK_TIME, EventCalendar
from ptw.engines.calendars.look_clock import of_columns
from ptw.engines.calendars.responses import ResponseCalendar, ticks_per_unit
from ptw.engines.calendars.snapshots import EndpointSnapshots
from ptw.engines.calendars.time_queue import on_ticks
from ptw.engines.keepers import Keepers
from ptw.engines.model_keeper import FIT_TALLY
from ptw.engines.monitor import DueLook
from ptw.engines.observers import Observer, Who
from ptw.engines.staged_rule import stratified_rules
from ptw.engines.trial_results import UNSEEN_SUCCESSES, EndpointResults
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.parts.record import RECORD, Patient
from ptw.parts.trials import Trials
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario
from ptw.stopping.schedule import Schedule


class Unheard(Rule):
    """This stands for the rule, before the calendar of an endpoint that the rule does not read."""

    reads_counts = False

    def __init__(self) -> None:
        """Take no keys and no setting."""


class _Relay(Observer):
    """It passes an endpoint's responses on to those of the primary's observers that want them."""

    def __init__(self, endpoint: str, listeners: Sequence[Observer]) -> None:
        self._endpoint = endpoint
        self._listeners = listeners

    def on_response(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        for listener in self._listeners:
            listener.on_other_response(trials, self._endpoint, arm, response, who)


class EndpointTrack:
    """A track holds one endpoint's calendar and observers. It is given the primary's batch."""

    def __init__(
        self, scenario: Scenario, keepers: Keepers, rule: Rule | None,
        listeners: Iterable[Observer], real: RealTimes | None, snapshots: Schedule | None,
    ) -> None:  # fmt: skip
        """The `scenario` is the endpoint's own, and the `rule` is given if it reads it.

        `listeners` are the primary's observers. `snapshots` has the looks, on that route.
        """
        self.scenario = scenario
        self.name = scenario.endpoint
        self.keepers = keepers
        self._observers = list(self.keepers.observers)
        told = list(self._observers)
        if isinstance(rule, Observer) and stratified_rules(rule):  # its strata need to know whose
            told.append(rule)
        if wanting := [one for one in listeners if one.hears_of(self.name)]:
            told.append(_Relay(self.name, wanting))
        readers = Readers(rule or Unheard(), told, None, judged=False)
        self.calendar: StepCalendar
        if snapshots is not None and scenario.lag:
            self.calendar = EndpointSnapshots(scenario, replace(readers, schedule=snapshots))
        else:
            kind = EventCalendar if scenario.censored else ResponseCalendar
            self.calendar = kind(scenario, readers, real)
        self._real = real
        self._ticks_per_unit = ticks_per_unit(scenario, real)
        is_logged = real is not None and real.schedule is not None
        #: Whether a look may come between two patients, and must not see what comes after it.
        self._waits_for_looks = (
            scenario.looks_between_patients or is_logged
        ) and not scenario.censored
        self._counts_unseen = any(scenario.losses) and Ability.SUCCESSES in scenario.outcome.gives

    def start_calendar(self, trials: Trials) -> None:
        own = trials.add_endpoint(self.name)
        own.own_slots[RECORD] = None  # it must not fall back on the primary's
        self.calendar.start(own)
        if self._counts_unseen:
            own[UNSEEN_SUCCESSES] = np.zeros(trials.size, np.int32)

    def start_observers(self, trials: Trials) -> None:
        for part in filter(None, (self.keepers.model, *self._observers)):
            part.start(trials.of(self.name))

    def add_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        """Count one more patient in each trial. `patient` is as this endpoint has them."""
        own = trials.of(self.name)
        self.calendar.add_patient(own, arm, patient)
        for observer in self._observers:
            observer.on_patient(own, arm, patient)
        if self._counts_unseen and patient.lost is not None:
            own[UNSEEN_SUCCESSES] += patient.response & patient.lost

    def advance(self, trials: Trials, arm: Array, patient: Patient) -> None:
        """Make known what comes before the next patient, unless a look may come first."""
        if self._real is None and self.scenario.lag is not None:  # a rerun's record may have times
            patient = patient._replace(times=None)
        if self._waits_for_looks and patient.times is not None:
            patient = patient._replace(times=patient.times._replace(next_arrival=0.0))
        _run(self.calendar.advance(trials.of(self.name), arm, patient))

    def finish_gap(self, trials: Trials, patient: Patient) -> None:
        """Make known what has waited for the looks that came before the next patient."""
        if self._waits_for_looks and patient.times is not None:
            _run(self.calendar.advance_to(trials.of(self.name), patient.times.next_arrival))

    def data_at(self, due: DueLook, followed_up: bool) -> Data:
        """Return what a look knows of this endpoint."""
        own = due.trials.of(self.name)
        if self._waits_for_looks and not followed_up:
            # A response that comes at the very time of the look is seen.
            just_after = on_ticks(np.asarray(due.time), self._ticks_per_unit)
            until = np.zeros(own.size)
            until[slice(None) if due.columns is None else due.columns] = (
                just_after + 1 / self._ticks_per_unit
            )
            _run(self.calendar.advance_to(own, until))
        due = due._replace(trials=own)
        data = self.calendar.data_at(due, followed_up)
        data.endpoint = self.name
        self.keepers.add_to(data, due, followed_up)
        return data

    def end_time(self, due: DueLook) -> Floats | float:
        """Return when this endpoint's follow-up would be complete, with no further patient."""
        own, scenario = due.trials.of(self.name), self.scenario
        if isinstance(self.calendar, EventCalendar):
            latest = self.calendar.last_arrival(own) + (scenario.timeline.follow_up or 0.0)
            return of_columns(latest, due.columns)
        if scenario.lag is None or self._real:
            return of_columns(own[DURATION], due.columns)
        return float(scenario.planned_times.known[own.enrolled - 1])

    def results(self, trials: Trials) -> EndpointResults:
        own = trials.of(self.name)
        return EndpointResults(
            counts=self.calendar.final_counts(own),
            record=own.own_slots.get(RECORD),
            unseen=own.own_slots.get(UNSEEN_SUCCESSES),
            duration=own.own_slots.get(DURATION),
            now=own.own_slots.get(LOOK_TIME),
            cells=self.keepers.final_cells(own),
            subgroup_cells=self.keepers.final_subgroup_cells(own),
            model_cells=self.keepers.final_model_cells(own),
            fit_tally=own.own_slots.get(FIT_TALLY),
        )


class OtherEndpoints:
    """These are the tracks of all the endpoints but the primary, which a loop runs as one."""

    def __init__(
        self, scenario: Scenario, keepers: Mapping[str, Keepers], rule: Rule,
        listeners: Sequence[Observer], real: RealTimes | None, snapshots: Schedule | None,
    ) -> None:  # fmt: skip
        """`keepers` has each endpoint's, by name. `listeners` are the primary's observers."""
        self._scenario = scenario
        self.tracks = [
            EndpointTrack(
                own,
                keepers[name],
                rule if name == scenario.rule_endpoint else None,
                listeners,
                real,
                snapshots,
            )
            for name, own in scenario.endpoints.items()
        ]

    def start_calendars(self, trials: Trials) -> None:
        for track in self.tracks:
            track.start_calendar(trials)

    def start_observers(self, trials: Trials) -> None:
        for track in self.tracks:
            track.start_observers(trials)
        test = self._scenario.test
        if test and test.reruns and trials.get(RECORD):  # a rerun takes each patient from it
            records = {track.name: trials.of(track.name)[RECORD] for track in self.tracks}
            trials[RECORD] = replace(trials[RECORD], endpoints=records)

    def _each(self, patient: Patient) -> Iterator[tuple[EndpointTrack, Patient]]:
        assert patient.endpoints is not None
        return ((track, patient.endpoints[track.name]) for track in self.tracks)

    def add_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        for track, own in self._each(patient):
            track.add_patient(trials, arm, own)

    def advance(self, trials: Trials, arm: Array, patient: Patient) -> None:
        for track, own in self._each(patient):
            track.advance(trials, arm, own)

    def finish_gap(self, trials: Trials, patient: Patient) -> None:
        for track, own in self._each(patient):
            track.finish_gap(trials, own)

    def postpone(self, trials: Trials, arrival: Floats) -> None:
        """Go on to just before a next patient who comes later than was thought."""
        for track in self.tracks:
            _run(track.calendar.postpone(trials.of(track.name), arrival))

    def data_at(self, due: DueLook, followed_up: bool) -> dict[str, Data]:
        return {track.name: track.data_at(due, followed_up) for track in self.tracks}

    def censor_at(self, due: DueLook) -> None:
        """End these trials' follow-up of times to an event at this time."""
        for track in self.tracks:
            if track.scenario.censored:
                track.data_at(due, False)

    def once_followed_up(self, last_look: DueLook) -> DueLook:
        """Put off the last look until every endpoint is in, unless the primary's events set it."""
        time = last_look.time
        for track in self.tracks:
            if not self._scenario.censored and track.name not in self._scenario.visits:
                time = np.maximum(time, track.end_time(last_look))
        return last_look._replace(time=time)

    def results(self, trials: Trials) -> dict[str, EndpointResults]:
        return {track.name: track.results(trials) for track in self.tracks}


def _run(looks: Iterable[DueLook]) -> None:
    """Take a calendar through its step. It has no schedule, so it never pauses at a look."""
    for _ in looks:
        raise AssertionError("only the primary's calendar holds looks")


class OnEndpoint(Rule):
    """This is a rule that reads another endpoint, as the primary's sources and calendar see it.

    It is told of each patient, and of no response. The allocation asks the rule itself.
    """

    reads_counts = False

    def __init__(self, rule: Rule, endpoint: str) -> None:
        self._rule = rule
        self._endpoint = endpoint
        self.setting = rule.setting
        self.arms = rule.arms
        self.has_hidden_draw = rule.has_hidden_draw

    def start(self, trials: Trials) -> None:
        self._rule.start(trials.of(self._endpoint))

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        self._rule.assign(trials.of(self._endpoint), arm, hidden)

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        return self._rule.hidden(trials.of(self._endpoint), arm)

    def hidden_at(self, trials: Trials, arm: Array, uniform: Floats) -> Array | None:
        if self._rule.is_plugin():
            return None
        return self._rule.hidden_at(trials.of(self._endpoint), arm, uniform)

    def planned_shares(self, trials: Trials) -> Floats | None:
        return self._rule.planned_shares(trials.of(self._endpoint))
