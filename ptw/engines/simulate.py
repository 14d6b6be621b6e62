"""The simulate engine: a column of the batch is one simulated trial."""

from collections.abc import Callable

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.engines.course import Course
from ptw.engines.ended import Ended
from ptw.engines.stopping import stopping_of
from ptw.engines.streams import Purpose, Stream, pick
from ptw.engines.waiting import Times
from ptw.rules.contract import NO_RESPONSE, Trials
from ptw.scenario.model import Scenario
from ptw.world.outcomes import Outcomes
from ptw.world.priors import Prior
from ptw.world.timing import Timing

#: Told of each patient: the running trials' numbers, their probabilities, arms and responses.
Watcher = Callable[[Array, Floats, Array, Array], None]

#: Finished trials leave the batch once they are this share of it.
_LEAVE = 0.1
#: Past this many arms the hot path's kernel no longer vectorizes, and the general one is quicker.
_UNROLLED_ARMS = 12
#: Trials in a block when each holds a randomization test, so that workers can share them.
_NESTED_BLOCK = 500


def keeps_record(scenario: Scenario) -> bool:
    """Whether the analysis needs each patient, and not just the counts."""
    test = scenario.trial.analysis and scenario.trial.analysis.test
    return test == "randomization" or (test == "mann-whitney" and not scenario.binary)


def block_size(scenario: Scenario) -> int:
    """Trials in a block. It depends on the scenario alone."""
    record = 64 + len(scenario.trial.covariate) if keeps_record(scenario) else 0
    size = Course(scenario).batch_size(record * scenario.patients)
    nested = scenario.trial.analysis and scenario.trial.analysis.test == "randomization"
    return min(size, _NESTED_BLOCK) if nested else size


def simulate_trials(scenario: Scenario, numbers: range, watcher: Watcher | None = None) -> Ended:
    """Run the trials with these numbers. Each depends only on the scenario and its number."""
    course = Course(scenario, to_the_end=True)
    trials = course.start(len(numbers))
    trials.cache["number"] = np.arange(numbers.start, numbers.stop, dtype=np.uint64)
    return run_to_end(course, trials, watcher)


def run_to_end(course: Course, trials: Trials, watcher: Watcher | None = None) -> Ended:
    """Go on with numbered trials, at the success probabilities in `cache["means"]` if any."""
    scenario, stopping = course.scenario, stopping_of(course)
    world = _World(course, trials, watcher)
    if stopping is None:
        for _ in range(trials.enrolled, scenario.patients):
            world.treat_next(trials)
        return Ended.of(course, trials, None, None)
    ended = []
    running = trials.cache["running"] = np.ones(trials.size, bool)
    while trials.size:
        world.treat_next(trials)
        verdict = stopping.look(trials)
        if verdict is None:
            continue
        last = trials.enrolled == scenario.patients
        finished = np.flatnonzero(running if last else running & (verdict.way > 0))
        if len(finished):
            ended.append(Ended.of(course, trials, verdict, finished))
            running[finished] = False
            if np.count_nonzero(running) <= (1 - _LEAVE) * trials.size:
                trials = trials.take(np.flatnonzero(running))
                running = trials.cache["running"]
    return Ended.joined(ended)


class _World:
    """Draws each patient. Every patient uses the same random numbers under every design."""

    def __init__(self, course: Course, trials: Trials, watcher: Watcher | None) -> None:
        self._course, self._watcher = course, watcher
        self._scenario = scenario = course.scenario
        self._outcomes = Outcomes(scenario)
        self._timing = Timing(scenario) if scenario.lag is None else None
        self._recording = keeps_record(scenario)
        plain = scenario.binary and scenario.steady and "means" not in trials.cache
        self._plain = scenario.means if plain and scenario.arms <= _UNROLLED_ARMS else None
        self._base = np.array(scenario.means or ())[:, None]
        self._sds = np.array(scenario.each(scenario.trial.treatments.sd), float)[:, None]
        needed = {
            Purpose.PATIENT: True,
            Purpose.HIDDEN: course.rule.has_hidden_draw,
            Purpose.TIMING: self._timing,
            Purpose.DROPOUT: scenario.trial.dropout,
            Purpose.COVARIATES: scenario.trial.covariate,
            Purpose.PRIOR: scenario.prior,
        }
        seed = scenario.seed
        self._streams = {p: Stream(trials, seed, p) for p, wanted in needed.items() if wanted}
        self._patients, self._dropout = self._streams[Purpose.PATIENT], scenario.trial.dropout
        self._start(trials)

    def _start(self, trials: Trials) -> None:
        scenario, cache, size = self._scenario, trials.cache, trials.size
        cache["guesses"] = zeros(size)
        if not scenario.steady:
            cache["regret"] = np.zeros(size)
        if scenario.trial.dropout and scenario.binary:
            cache["unseen"] = np.zeros(size, np.int32)
        if scenario.prior:
            cache["means"] = Prior(scenario).draw(lambda: self._pair(Purpose.PRIOR, trials)[0])
        if self._timing:
            cache["duration"] = np.zeros(size)
            cache["clock"] = np.zeros(size) + self._timing.gap(
                self._pair(Purpose.TIMING, trials)[1]
            )
        if self._recording:
            patients, covariates = scenario.patients, len(scenario.trial.covariate)
            cache["record.arm"] = np.full((patients, size), NO_RESPONSE, np.int8)
            cache["record.response"] = np.zeros((patients, size), self._course.kind)
            cache["record.lost"] = np.ones((patients, size), bool)
            cache["record.levels"] = np.zeros((patients, covariates, size), np.int8)
            if self._timing:
                cache["record.times"] = np.zeros((patients, 2, size))

    def _pair(self, purpose: Purpose, trials: Trials) -> Floats:
        return self._streams[purpose].pair(trials)

    def treat_next(self, trials: Trials) -> None:
        course, streams, cache = self._course, self._streams, trials.cache
        if self._outcomes.frequencies:
            trials.levels = np.array([
                np.searchsorted(np.cumsum(chances[:-1]), self._pair(Purpose.COVARIATES, trials)[0])
                for chances in self._outcomes.frequencies
            ], np.int8)  # fmt: skip
        shares = course.probabilities(trials)
        if self._plain:
            arm, response = self._patients.treat(trials, shares, self._plain, cache["guesses"])
        else:
            arm, response = self._treat(trials, shares)
        hidden = lost = times = None
        if course.rule.has_hidden_draw:
            hidden = streams[Purpose.HIDDEN].pick(trials, course.rule.hidden(trials, arm))
        if self._dropout:
            lost = self._pair(Purpose.DROPOUT, trials)[0] < self._dropout
            if "unseen" in cache:
                cache["unseen"] += response & lost
        if self._timing:
            times = self._times(trials, self._timing, arm, lost)
        if self._recording:
            self._record(trials, arm, response, lost, times)
        if self._watcher:
            on = cache.get("running", slice(None))
            self._watcher(cache["number"][on], shares[:, on], arm[on], response[on])
        course.enrol(trials, arm, hidden, response, lost, times)

    def _treat(self, trials: Trials, shares: Floats) -> tuple[Array, Array]:
        """`Stream.treat`, where patients differ or outcomes are normal."""
        cache, scenario = trials.cache, self._scenario
        uniform, luck = self._pair(Purpose.PATIENT, trials)
        arm = pick(shares, uniform)
        cache["guesses"] += np.maximum.reduce(shares, out=trials.scratch("largest"))
        means = cache.get("means", self._base)
        if not scenario.steady:
            planned = self._course.rule.planned_shares(trials)
            means = self._outcomes.means(means, trials, shares, planned)
        mean = trials.scratch("mean")
        _on_arm(means, arm, mean)
        if not scenario.steady:
            cache["regret"] += means.max(axis=0) - mean
        if scenario.binary:
            return arm, (luck < mean).view(np.int8)
        from scipy.special import ndtri

        _on_arm(self._sds, arm, uniform)
        return arm, mean + uniform * ndtri(luck, out=luck)

    def _times(self, trials: Trials, timing: Timing, arm: Array, lost: Array | None) -> Times:
        cache = trials.cache
        for_wait, for_gap = self._pair(Purpose.TIMING, trials)
        now, known = cache["clock"], timing.wait(arm, for_wait)
        known += now
        last = known if lost is None else np.where(lost, now, known)
        np.maximum(cache["duration"], last, out=cache["duration"])
        now += timing.gap(for_gap)
        return Times(known, now)

    def _record(
        self, trials: Trials, arm: Array, response: Array, lost: Array | None, times: Times | None
    ) -> None:
        cache, patient = trials.cache, trials.enrolled
        cache["record.arm"][patient] = arm
        cache["record.response"][patient] = response if lost is None else response * ~lost
        cache["record.lost"][patient] = False if lost is None else lost
        cache["record.levels"][patient] = trials.levels
        if times:
            cache["record.times"][patient] = times


@kernel
def _on_arm(values: Floats, arm: Array, out: Floats) -> None:
    """Give each trial its own row of (arms, size) or (arms, 1)."""
    shared = values.shape[1] == 1
    for trial in range(len(arm)):
        out[trial] = values[np.uint8(arm[trial]), 0 if shared else trial]
