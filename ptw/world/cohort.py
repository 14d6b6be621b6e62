"""Every patient of a batch of trials, drawn ahead, so that each trial can go at its own pace.

A patient has the same random numbers as when the trials go one patient at a time. Arrays here are
(trials, patients), unlike those of a batch, since a run of one trial's patients is read together.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.parts.cells import Layout
from ptw.parts.record import PatientTimes
from ptw.scenario.model import Scenario
from ptw.world.population import Population
from ptw.world.streams import Purpose, bits_ahead, first_uniform, second_uniform, uniforms_ahead
from ptw.world.timing import Timing

#: Patients handled in one pass: few enough to stay in the processor's cache.
_AT_ONCE = 60_000


class Run(NamedTuple):
    """Some patients of some trials. Each array has an entry for each patient."""

    trial: Array
    #: The patient's place in a flattened (trials, patients) array.
    place: Array


class Cohort:
    def __init__(self, scenario: Scenario, numbers: Array, true_means: Floats | None) -> None:
        """Draw the trials with these numbers. `true_means` (arms, trials) are each trial's own."""
        self._scenario = scenario
        self._numbers = numbers
        self._true_means = true_means
        self._population = Population(scenario)
        self._timing = Timing(scenario)
        shape = (len(numbers), scenario.patients)
        self._bits = bits_ahead(scenario.seed, Purpose.PATIENT, numbers, scenario.patients)
        #: (covariates, trials, patients)
        self.levels = self._draw_levels()
        self.arm = np.zeros(shape, np.int8)
        #: A dropout's too; for a time to an event, the time before any loss.
        self.response: Array = np.zeros(shape, scenario.outcome.kind)
        self.regret = None if scenario.steady else np.zeros(shape)

    @staticmethod
    def bytes_each(scenario: Scenario) -> int:
        """Return the memory that one trial takes."""
        response = np.dtype(scenario.outcome.kind).itemsize
        regret = 0 if scenario.steady else 8
        return scenario.patients * (9 + response + regret + len(scenario.trial.covariate))

    def _draw_levels(self) -> Array:
        covariates, patients = len(self._scenario.trial.covariate), self._scenario.patients
        levels = np.zeros((covariates, len(self._numbers), patients), np.int8)
        for rows in self.chunks() if covariates else ():
            uniforms = self._uniforms(Purpose.COVARIATES, rows, patients * covariates)[0]
            for covariate in range(covariates):
                own = uniforms[:, covariate::covariates]
                levels[covariate, rows] = self._population.level(covariate, own)
        return levels

    def _uniforms(self, purpose: Purpose, rows: slice, steps: int) -> Floats:
        return uniforms_ahead(self._scenario.seed, purpose, self._numbers[rows], steps)

    def chunks(self) -> Iterator[slice]:
        """Yield all the trials, a few at a time."""
        step = max(_AT_ONCE // self._scenario.patients, 1)
        return (slice(start, start + step) for start in range(0, len(self._numbers), step))

    def runs(self, trials: Array, begin: Array, end: Array) -> Iterator[Run]:
        """Yield the patients of these trials from `begin` up to `end`, a few trials at a time."""
        counts = np.maximum(end - begin, 0)
        if not counts.any():
            return
        step = max(_AT_ONCE * len(trials) // int(counts.sum()), 1)
        for start in range(0, len(trials), step):
            some = slice(start, start + step)
            yield Run(*_list(trials[some], begin[some], counts[some], self._scenario.patients))

    def levels_of(self, run: Run) -> Array:
        """Return (covariates, patients)."""
        return self.levels.reshape(len(self.levels), self.arm.size).take(run.place, axis=1)

    def uniforms_for_arm(self, patient: int) -> Floats:
        """Return (trials,): the uniform number that picks this patient's arm."""
        return _first_uniforms(self._bits[:, patient])

    def allocate(self, run: Run, probabilities: Floats, strata: Layout) -> None:
        """Pick the patients' arms, with probabilities (strata, arms, trials)."""
        stratum = strata.stratum(self.levels_of(run)) if len(probabilities) > 1 else run.place[:0]
        _allocate(self._bits.reshape(-1), *run, stratum, probabilities, self.arm.reshape(-1))

    def respond(self, run: Run) -> None:
        """Give the patients their responses, on the arms that they have."""
        arm = self.arm.take(run.place)
        luck = _second_uniforms(self._bits.reshape(-1), run.place)
        means = None if self._true_means is None else self._true_means.take(run.trial, axis=1)
        if self.regret is None:
            response = self._population.respond_alike(arm, luck, means)
        else:
            number = run.place - run.trial * self._scenario.patients + 1
            shift = self._population.shift(number, self.levels_of(run))
            response, regret = self._population.respond(arm, luck, means, shift)
            _put(self.regret.reshape(-1), run.place, regret)
        _put(self.response.reshape(-1), run.place, response)

    def losses(self, rows: slice) -> tuple[Array | None, Array]:
        """Return who is lost in some trials, and their responses: a time then ends at the loss."""
        response = self.response[rows]
        if not any(self._scenario.losses):
            return None, response
        luck = self._uniforms(Purpose.DROPOUT, rows, self._scenario.patients)[0]
        lost, kept = self._population.lose(self.arm[rows].ravel(), response.ravel(), luck.ravel())
        return lost.reshape(response.shape), kept.reshape(response.shape)

    def times(self, rows: slice) -> PatientTimes:
        """Return the patients' times in some trials, where they are drawn."""
        timing, arm = self._timing, self.arm[rows]
        for_wait, for_gap = self._uniforms(Purpose.TIMING, rows, self._scenario.patients + 1)
        for_gap.reshape(-1)[:] = timing.gap(for_gap.reshape(-1))
        count = _running_sums(for_gap)
        arrival = timing.arrival(count.reshape(-1)).reshape(count.shape)
        # The first step of the stream gives only the first gap, so patient i has step i + 1.
        padded_arm = np.pad(arm, ((0, 0), (0, 1))).ravel() if timing.differs_by_arm else arm
        waits = np.roll(for_wait.reshape(-1), -1)
        known = timing.known(count.reshape(-1), arrival.reshape(-1), padded_arm, waits)
        return PatientTimes(arrival[:, :-1], known.reshape(count.shape)[:, :-1], arrival[:, 1:])


@kernel
def _list(trials: Array, begin: Array, counts: Array, patients: int) -> tuple[Array, Array]:
    total = counts.sum()
    trial, place = np.empty(total, np.intp), np.empty(total, np.intp)
    at = 0
    for i in range(len(trials)):
        own_trial, own_place = trial[at : at + counts[i]], place[at : at + counts[i]]
        first = trials[i] * patients + begin[i]
        for step in range(counts[i]):
            own_trial[step] = trials[i]
            own_place[step] = first + step
        at += counts[i]
    return trial, place


@kernel
def _allocate(
    bits: Array, trial: Array, place: Array, stratum: Array, probabilities: Floats, arm: Array
) -> None:
    """Pick as `streams.pick` does. With no strata, `stratum` is empty."""
    for i in range(len(place)):
        own = np.uintp(stratum[i] if len(stratum) else 0)
        uniform, picked = first_uniform(bits[np.uintp(place[i])]), 0
        for k in range(probabilities.shape[1] - 1):
            uniform -= probabilities[own, k, np.uintp(trial[i])]
            picked += uniform >= 0
        arm[np.uintp(place[i])] = picked


@kernel
def _first_uniforms(bits: Array) -> Floats:
    found = np.empty(len(bits))
    for i in range(len(bits)):
        found[i] = first_uniform(bits[i])
    return found


@kernel
def _second_uniforms(bits: Array, place: Array) -> Floats:
    found = np.empty(len(place))
    for i in range(len(place)):
        found[i] = second_uniform(bits[np.uintp(place[i])])
    return found


@kernel
def _put(array: Array, place: Array, values: Array) -> None:
    for i in range(len(place)):
        array[np.uintp(place[i])] = values[i]


@kernel
def _running_sums(rows: Floats) -> Floats:
    for row in rows:
        total = 0.0
        for i in range(len(row)):
            total += row[i]
            row[i] = total
    return rows
