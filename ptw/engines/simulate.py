"""The simulate engine: a column of the batch is one simulated trial."""

from collections.abc import Callable

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.engines.course import GUESSES, Course
from ptw.engines.ended import DURATION, MEANS, UNSEEN, TrialResults, add_regret, start_ledger
from ptw.engines.exposure import course_of
from ptw.engines.leap import Clocks, leap
from ptw.engines.rerandomize import Rerunning
from ptw.numerics.moments import Looks
from ptw.numerics.variates import exponential
from ptw.parts.part import Ability
from ptw.parts.record import RECORD, Patient, Record, Times
from ptw.parts.trials import NO_RESPONSE, NUMBER, Slot, Trials
from ptw.scenario.model import Scenario
from ptw.stopping.look import DECISION_STATE
from ptw.world.population import Population
from ptw.world.streams import Purpose, Stream, pick
from ptw.world.timing import Timing

#: Told of each patient: the running trials' numbers, their probabilities, arms and responses.
Watcher = Callable[[Array, Floats, Array, Array], None]

#: Finished trials leave the batch once they are this share of it.
_LEAVE = 0.1
#: Trials in a block when each holds a randomization test, so that workers can share them.
_NESTED_BLOCK = 500

#: (size,): the gaps between patients so far, up to the next one.
_CLOCK = Slot[Floats]("clock")


def keeps_record(scenario: Scenario) -> bool:
    """Whether the analysis needs each patient, and not just the counts."""
    return scenario.censored or bool(scenario.test and scenario.test.reads_patients)


def block_size(scenario: Scenario) -> int:
    """Trials in a block. It depends on the scenario alone."""
    read = scenario.test and scenario.test.reads_patients
    record = 64 + len(scenario.trial.covariate) if read else 0
    looked_at = bool(scenario.stopping) or scenario.censored
    size = course_of(scenario, to_the_end=looked_at).batch_size(record * scenario.patients)
    return min(size, _NESTED_BLOCK) if scenario.test and scenario.test.reruns else size


def simulate_trials(
    scenario: Scenario, numbers: range, watcher: Watcher | None = None, looks: Looks | None = None
) -> TrialResults:
    """Run the trials with these numbers. Each depends only on the scenario and its number.

    What happens at each look is added to `looks`.
    """
    course = course_of(scenario, to_the_end=not watcher, design=Rerunning(scenario), looks=looks)
    trials = course.start(len(numbers))
    trials[NUMBER] = np.arange(numbers.start, numbers.stop, dtype=np.uint64)
    return run_to_end(course, trials, watcher)


def run_to_end(course: Course, trials: Trials, watcher: Watcher | None = None) -> TrialResults:
    """Go on with numbered trials, at the truth in `MEANS` if they have one."""
    world = _World(course, trials, watcher)
    if trials.get(DECISION_STATE) is None:
        world.leap(trials)
        while trials.enrolled < course.scenario.patients:
            world.treat_next(trials)
        return TrialResults.of(course, trials, None)
    ended, collected = [], np.zeros(trials.size, bool)
    while trials.size:
        world.leap(trials)
        world.treat_next(trials)
        over = trials[DECISION_STATE].over
        if len(finished := np.flatnonzero(over != collected)):
            ended.append(
                TrialResults.of(course, trials, finished if len(finished) < trials.size else None)
            )
            collected[finished] = True
            if np.count_nonzero(over) >= _LEAVE * trials.size:
                trials = trials.take(np.flatnonzero(~over))
                collected = np.zeros(trials.size, bool)
    return TrialResults.joined(ended)


class _World:
    """Draws each patient. Every patient uses the same random numbers under every design."""

    def __init__(self, course: Course, trials: Trials, watcher: Watcher | None) -> None:
        self._course, self._watcher = course, watcher
        self._scenario = scenario = course.scenario
        self._people, self._outcome = Population(scenario), scenario.outcome
        self._censored = scenario.censored
        drawn = scenario.timeline.poisson if self._censored else scenario.lag is None
        self._timing = Timing(scenario) if drawn else None
        self._recording = keeps_record(scenario) and not scenario.censored
        self._successes = Ability.SUCCESSES in self._outcome.gives
        plain = self._successes and scenario.steady and trials.get(MEANS) is None
        self._plain = scenario.means if plain else None
        self._base = np.array(scenario.means or ())[:, None]
        self._losses = np.array(scenario.losses) if any(scenario.losses) else None
        self._losses_differ = len(set(scenario.losses)) > 1
        early = scenario.trial.early
        self._early = early.given_final(scenario.outcome) if early else None
        needed = {
            Purpose.PATIENT: True,
            Purpose.HIDDEN: course.rule.has_hidden_draw,
            Purpose.TIMING: self._timing,
            Purpose.DROPOUT: any(scenario.losses),
            Purpose.COVARIATES: scenario.trial.covariate,
            Purpose.PRIOR: scenario.design_prior,
            Purpose.EARLY: scenario.trial.early,
        }
        seed = scenario.seed
        self._streams = {p: Stream(trials, seed, p) for p, wanted in needed.items() if wanted}
        self._patients = self._streams[Purpose.PATIENT]
        self._terms = self._timing and self._timing.terms()
        alone = len(self._streams) == 1 + bool(self._terms)
        self._leaps = alone and not (self._recording or watcher)
        self._start(trials)

    def _start(self, trials: Trials) -> None:
        scenario, size = self._scenario, trials.size
        start_ledger(scenario, trials)
        if scenario.design_prior:
            trials[MEANS] = scenario.design_prior.draw(lambda: self._pair(Purpose.PRIOR, trials)[0])
        if self._timing:
            trials[DURATION] = np.zeros(size)
            trials[_CLOCK] = np.zeros(size) + self._timing.gap(
                self._pair(Purpose.TIMING, trials)[1]
            )
        if self._recording:
            shape = (scenario.patients, size)
            trials[RECORD] = Record(
                np.full(shape, NO_RESPONSE, np.int8),
                np.zeros(shape, self._outcome.kind),
                np.ones(shape, bool),
                np.zeros((scenario.patients, len(scenario.trial.covariate), size), np.int8),
                np.zeros((scenario.patients, 2, size)) if self._timing else None,
                group=np.zeros(shape, np.int16) if scenario.grouped else None,
                early=np.zeros(shape, np.int8) if scenario.trial.early else None,
            )

    def _pair(self, purpose: Purpose, trials: Trials) -> Floats:
        return self._streams[purpose].pair(trials)

    def leap(self, trials: Trials) -> None:
        """Treat at once the patients, if any, who need only be drawn and counted."""
        if not (self._leaps and self._plain and (quiet := self._course.quiet(trials))):
            return
        shares, final = self._course.probabilities(trials), self._course.final(trials)
        clocks = None
        if self._terms:
            stream = self._streams[Purpose.TIMING].skip(trials, len(quiet[0]))
            clocks = Clocks(*stream, trials[_CLOCK], trials[DURATION], *self._terms)
        leap(
            self._patients,
            trials,
            shares,
            self._plain,
            *quiet,
            final.total,
            trials[GUESSES],
            clocks,
        )

    def treat_next(self, trials: Trials) -> None:
        course, streams = self._course, self._streams
        if self._people.frequencies:
            trials.levels = np.array([
                np.searchsorted(np.cumsum(chances[:-1]), self._pair(Purpose.COVARIATES, trials)[0])
                for chances in self._people.frequencies
            ], np.int8)  # fmt: skip
        shares = course.probabilities(trials)
        if self._plain:
            arm, response = self._patients.treat(trials, shares, self._plain, trials[GUESSES])
        else:
            arm, response = self._treat(trials, shares)
        hidden = lost = times = early = None
        if self._early is not None:
            early = (self._pair(Purpose.EARLY, trials)[0] < self._early[response, arm]).view(
                np.int8
            )
        if course.rule.has_hidden_draw:
            hidden = streams[Purpose.HIDDEN].hidden(trials, course.rule, arm)
        if self._losses is not None:
            loss = self._losses.take(arm) if self._losses_differ else self._losses[0]
            luck = self._pair(Purpose.DROPOUT, trials)[0]
            if self._censored:
                leaves = exponential(luck) / np.maximum(loss, 1e-300)
                lost, response = leaves < response, np.minimum(response, leaves)
            else:
                lost = luck < loss
            if self._successes:
                trials[UNSEEN] += response & lost
        if self._timing:
            times = self._times(trials, self._timing, arm, lost)
        if self._recording:
            self._record(trials, arm, Patient(response, lost, times, early))
        if self._watcher:
            decision_state = trials.get(DECISION_STATE)
            on = slice(None) if decision_state is None else ~decision_state.over
            self._watcher(trials[NUMBER][on], shares[:, on], arm[on], response[on])
        course.enrol(trials, arm, hidden, Patient(response, lost, times, early))

    def _treat(self, trials: Trials, shares: Floats) -> tuple[Array, Array]:
        """`Stream.treat`, where patients differ or the outcome is not a success or failure."""
        uniform, luck = self._pair(Purpose.PATIENT, trials)
        arm = pick(shares, uniform)
        trials[GUESSES] += np.maximum.reduce(shares, out=trials.scratch("largest"))
        means, mean = trials.slots.get(MEANS, self._base), trials.scratch("mean")
        if self._scenario.steady:
            _on_arm(means, arm, mean)
            return arm, self._outcome.respond(arm, mean, 0.0, luck)
        shift, picked = self._people.changes(
            trials, shares, self._course.rule.planned_shares(trials)
        )
        means = self._outcome.expected(means, shift, picked)
        _on_arm(means, arm, mean)
        add_regret(self._scenario, trials, means.max(axis=0) - mean)
        if isinstance(shift, np.ndarray) and shift.ndim == 2:
            shift = np.take_along_axis(shift, arm[None].astype(np.intp), axis=0)[0]
        return arm, self._outcome.respond(arm, mean, shift + picked, luck)

    def _times(self, trials: Trials, timing: Timing, arm: Array, lost: Array | None) -> Times:
        for_wait, for_gap = self._pair(Purpose.TIMING, trials)
        clock = trials[_CLOCK]
        trials[_CLOCK] = following = clock + timing.gap(for_gap)
        if self._censored:
            now, following = map(self._scenario.timeline.arrival, (clock, following))
            return Times(now, following, now)
        now, known = timing.arrival(clock), timing.wait(arm, for_wait)
        known += now
        last = known if lost is None else np.where(lost, now, known)
        np.maximum(trials[DURATION], last, out=trials[DURATION])
        return Times(known, timing.arrival(following), now)

    def _record(self, trials: Trials, arm: Array, patient: Patient) -> None:
        record, place, (response, lost, times, early) = trials[RECORD], trials.enrolled, patient
        record.arm[place], record.levels[place] = arm, trials.levels
        record.response[place] = response if lost is None else response * ~lost
        record.lost[place] = False if lost is None else lost
        if times and record.times is not None:
            record.times[place] = times[:2]
        if record.early is not None:
            record.early[place] = early


@kernel
def _on_arm(values: Floats, arm: Array, out: Floats) -> None:
    """Give each trial its own row of (arms, size) or (arms, 1)."""
    shared = values.shape[1] == 1
    for trial in range(len(arm)):
        out[trial] = values[np.uint8(arm[trial]), 0 if shared else trial]
