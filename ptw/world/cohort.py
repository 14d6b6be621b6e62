"""Every patient of a batch of trials, drawn ahead, so that each trial can go at its own pace.

A patient has the same random numbers as when the trials go one patient at a time. Arrays here are
(trials, patients), unlike those of a batch, since a run of one trial's patients is read together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.parts.cells import Layout
from ptw.parts.counts import arm_type
from ptw.parts.record import PatientTimes
from ptw.scenario.scenario import Scenario
from ptw.world.population import Population
from ptw.world.streams import Purpose, first_words, step_alone, uniform_of, uniforms_ahead
from ptw.world.timing import Timing

#: Patients handled in one pass: few enough to stay in the processor's cache.
_AT_ONCE = 64_000


@dataclass(frozen=True)
class Spans:
    """Some patients of some trials: in each, those from `begin` up to `end`."""

    trials: Array
    begin: Array
    end: Array

    @cached_property
    def trial(self) -> Array:
        """Each patient's trial."""
        return np.repeat(self.trials, self.end - self.begin)

    @cached_property
    def patient(self) -> Array:
        """Each patient's place in the trial, from 0."""
        counts = self.end - self.begin
        return np.asarray(np.arange(counts.sum()) + np.repeat(self.end - counts.cumsum(), counts))

    def of(self, array: Array) -> Array:
        """Return the patients' entries, from an array (trials, patients)."""
        found: Array = np.empty((self.end - self.begin).sum(), array.dtype)
        _copy(self.trials, self.begin, self.end, array, found, False)
        return found

    def put(self, array: Array, values: Array) -> None:
        _copy(self.trials, self.begin, self.end, array, np.asarray(values, array.dtype), True)


def in_spans(trials: Array, begin: Array, end: Array) -> Iterator[Spans]:
    """Yield these trials' patients from `begin` up to `end`, a few trials at a time."""
    end = np.maximum(end, begin)
    if patients := int((end - begin).sum()):
        step = max(_AT_ONCE * len(trials) // patients, 1)
        for start in range(0, len(trials), step):
            some = slice(start, start + step)
            yield Spans(trials[some], begin[some], end[some])


class Cohort:
    """A cohort keeps each patient's covariates, arm and response. It draws times when asked."""

    def __init__(self, scenario: Scenario, numbers: Array, true_means: Floats | None) -> None:
        """Draw the trials with these numbers. `true_means` (arms, trials) are each trial's own."""
        self._scenario = scenario
        self._numbers = numbers
        self._true_means = true_means
        self._population = Population(scenario)
        self._timing = Timing(scenario)
        #: Each trial's stream of patients: as it begins, as it stands, and the steps between.
        self._first_words = first_words(scenario.seed, Purpose.PATIENT, numbers)
        self._words = self._first_words.copy()
        self._steps = np.zeros(len(numbers), np.intp)
        shape = (len(numbers), scenario.patients)
        #: (covariates, trials, patients)
        self.levels = self._draw_levels()
        self.arm: Array = np.zeros(shape, arm_type(scenario.arms))
        #: A dropout's too; for a time to an event, the time before any loss.
        self.response: Array = np.zeros(shape, scenario.outcome.kind)
        self.regret = None if scenario.steady else np.zeros(shape)

    @staticmethod
    def bytes_each(scenario: Scenario) -> int:
        """Return the memory that one trial takes."""
        response = np.dtype(scenario.outcome.kind).itemsize
        regret = 0 if scenario.steady else 8
        arm = np.dtype(arm_type(scenario.arms)).itemsize
        return scenario.patients * (arm + response + regret + len(scenario.trial.covariate))

    def _draw_levels(self) -> Array:
        covariates, patients = len(self._scenario.trial.covariate), self._scenario.patients
        levels = np.zeros((covariates, len(self._numbers), patients), np.int8)
        for rows in self.chunks() if covariates else ():
            uniforms = self._uniforms(Purpose.COVARIATES, rows, patients * covariates)
            for covariate in range(covariates):
                own = uniforms[:, covariate::covariates]
                levels[covariate, rows] = self._population.level(covariate, own)
        return levels

    def _uniforms(self, purpose: Purpose, rows: slice, steps: int, which: int = 0) -> Floats:
        return uniforms_ahead(self._scenario.seed, purpose, self._numbers[rows], steps, which)

    def chunks(self) -> Iterator[slice]:
        """Yield all the trials, a few at a time."""
        step = max(_AT_ONCE // self._scenario.patients, 1)
        return (slice(start, start + step) for start in range(0, len(self._numbers), step))

    def levels_of(self, spans: Spans) -> Array:
        """Return (covariates, patients)."""
        return np.array([spans.of(levels) for levels in self.levels])

    def treat(self, spans: Spans, probabilities: Floats | None, strata: Layout) -> None:
        """Give the patients arms, with probabilities (strata, arms, trials), and then responses.

        With no probabilities, they keep the arms that they have.
        """
        stratum = np.zeros(0, np.intp)
        if probabilities is None:
            probabilities = np.zeros((0, 0, 0))
        elif len(probabilities) > 1:
            stratum = strata.stratum(self.levels_of(spans))
        luck = _draw(
            self._first_words, self._words, self._steps, spans.trials, spans.begin, spans.end,
            probabilities, stratum, self.arm,
        )  # fmt: skip
        arm = spans.of(self.arm)
        means = None if self._true_means is None else self._true_means.take(spans.trial, axis=1)
        if self.regret is None:
            response = self._population.respond_alike(arm, luck, means)
        else:
            shift = self._population.shift(spans.patient + 1, self.levels_of(spans))
            response, regret = self._population.respond(arm, luck, means, shift)
            spans.put(self.regret, regret)
        spans.put(self.response, response)

    def losses(self, rows: slice) -> tuple[Array | None, Array]:
        """Return who is lost in some trials, and their responses: a time then ends at the loss."""
        response = self.response[rows]
        if not any(self._scenario.losses):
            return self._population.end_follow_up(None, response)
        luck = self._uniforms(Purpose.DROPOUT, rows, self._scenario.patients)
        lost, kept = self._population.lose(self.arm[rows].ravel(), response.ravel(), luck.ravel())
        shape = response.shape
        return self._population.end_follow_up(lost.reshape(shape), kept.reshape(shape))

    def times(self, rows: slice) -> PatientTimes:
        """Return the patients' times in some trials. Of `next_arrival`, only the last is given."""
        timing, arm = self._timing, self.arm[rows]
        steps = self._scenario.patients + 1
        gaps = self._uniforms(Purpose.TIMING, rows, steps, which=1)
        timing.to_gaps(gaps.reshape(-1))
        count, next_count = _running_sums(gaps)
        arrival = timing.arrival(count.ravel())
        # The stream's first step gives only the first gap, so patient i has step i + 1.
        waits = np.empty(arm.size)
        if timing.draws_waits:
            waits = self._uniforms(Purpose.TIMING, rows, steps)[:, 1:].ravel()
        known = timing.known(count.ravel(), arrival, arm.ravel(), waits)
        following = timing.arrival(next_count)
        return PatientTimes(arrival.reshape(arm.shape), known.reshape(arm.shape), following)


@kernel
def _copy(trials: Array, begin: Array, end: Array, array: Array, flat: Array, put: bool) -> None:
    at = 0
    for i in range(len(trials)):
        row, part = array[trials[i], begin[i] : end[i]], flat[at : at + end[i] - begin[i]]
        source, target = (part, row) if put else (row, part)
        for step in range(len(source)):
            target[step] = source[step]
        at += len(row)


@kernel
def _draw(
    first_words: Array, words: Array, steps: Array, trials: Array, begin: Array, end: Array,
    probabilities: Floats, stratum: Array, arm: Array,
) -> Floats:  # fmt: skip
    """Pick arms as `streams.pick` does, and return the uniform numbers for the responses."""
    luck, at = np.empty((end - begin).sum()), 0
    for_arm = np.empty(arm.shape[1])
    for i in range(len(trials)):
        trial, count = trials[i], end[i] - begin[i]
        # A stream that has gone past these patients is taken again from its start.
        again = steps[trial] > begin[i]
        a, b, c = first_words[:, trial] if again else words[:, trial]
        for step in range(0 if again else steps[trial], begin[i]):
            a, b, c, _ = step_alone(a, b, c, step + 1)
        own_luck, own_arm = luck[at : at + count], arm[trial, begin[i] : end[i]]
        for step in range(count):
            a, b, c, bits = step_alone(a, b, c, begin[i] + step + 1)
            for_arm[step], own_luck[step] = uniform_of(bits >> np.uint64(32)), uniform_of(bits)
        words[0, trial], words[1, trial], words[2, trial], steps[trial] = a, b, c, end[i]
        if len(probabilities):
            own_arm[:] = 0
        for k in range(probabilities.shape[1] - 1):
            chance = probabilities[0, k, trial]
            for step in range(count):
                for_arm[step] -= (
                    probabilities[stratum[at + step], k, trial] if len(stratum) else chance
                )
                own_arm[step] += for_arm[step] >= 0
        at += count
    return luck


@kernel
def _running_sums(gaps: Floats) -> tuple[Floats, Floats]:
    """Return each row's running sums, with the last of them apart."""
    sums, last = np.empty((len(gaps), gaps.shape[1] - 1)), np.empty(len(gaps))
    for trial in range(len(gaps)):
        own_gaps, own_sums, total = gaps[trial], sums[trial], 0.0
        for i in range(len(own_sums)):
            total += own_gaps[i]
            own_sums[i] = total
        last[trial] = total + own_gaps[-1]
    return sums, last
