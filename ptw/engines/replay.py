"""Following a design through one real trial: as it went, or in every way that it could have.

A column of the batch is one state that the design may be in, with its probability. A real trial
has several only where the rule has a hidden draw.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptw.analyses.reruns import ATTEMPTS, Reruns
from ptw.arrays import Array, Floats
from ptw.engines.course import Course
from ptw.engines.enumerate import NEGLIGIBLE
from ptw.engines.growth import Growth
from ptw.engines.merging import branch, merge
from ptw.parts.record import Record
from ptw.parts.trials import WEIGHT, Merging, Slot, Trials
from ptw.stopping.look import STANDING, Standing

#: (patients, size): the arms given, where the statistic needs them.
_ARMS = Slot[Array]("arms", Merging.STATE)
#: An exact p-value is given where it takes no more states than this.
_STATES = 150_000


def _start(course: Course) -> Trials:
    trials = course.start(1)
    trials[WEIGHT] = np.ones(1)
    return trials


def _shares(course: Course, trials: Trials, levels: Array) -> Floats:
    trials.levels = np.repeat(levels, trials.size, axis=1)
    return course.probabilities(trials)


def _enrol(course: Course, trials: Trials, arm: Array, record: Record) -> Trials:
    hidden = None
    if course.rule.has_hidden_draw:
        trials, hidden, parent = branch(trials, course.rule.hidden(trials, arm), NEGLIGIBLE)
        arm, hidden = arm[parent], hidden.astype(np.int8)
    owner = np.zeros(trials.size, np.intp)
    course.enrol(trials, arm, hidden, record.patient(trials.enrolled, owner))
    return merge(trials) if trials.size > 1 else trials


class Replay:
    """The design, taken through the patients as they really came."""

    def __init__(self, course: Course, record: Record) -> None:
        self._course, self.trials = course, _start(course)
        #: For each patient, the arms' probabilities given all that came before.
        self.probabilities: list[Floats] = []
        #: The first patient whose arm had no chance; the replay ends there.
        self.impossible: int | None = None
        #: The patients enrolled when the stopping rule first called a halt, and its verdict.
        self.stop: tuple[int, Standing] | None = None
        for patient, arm in enumerate(record.arm[:, 0]):
            trials = self.trials
            shares = _shares(course, trials, record.levels[patient])
            self.probabilities.append(chances := shares @ trials[WEIGHT])
            if chances[arm] <= 0:
                self.impossible = patient
                return
            trials[WEIGHT] = trials[WEIGHT] * shares[arm] / chances[arm]
            self.trials = _enrol(course, trials, np.full(trials.size, arm, np.int8), record)
            standing = self.trials.get(STANDING)
            if standing and standing.way[0] and not self.stop:
                self.stop = (patient + 1, standing)

    def next_probabilities(self, levels: Array) -> Floats:
        """(arms,), for a next patient with these levels (covariates, 1)."""
        trials = self.trials.take(np.arange(self.trials.size))
        chances: Floats = _shares(self._course, trials, levels) @ trials[WEIGHT]
        return chances


@dataclass(frozen=True)
class NullDistribution:
    """A statistic over the allocations that the design could have made of one trial."""

    test: Reruns
    #: (treatments, allocations), and the allocations' probabilities.
    values: Floats
    weights: Floats
    #: None if exact. A sample counts the real allocation too, so p is (b + 1)/(B + 1).
    resamples: int | None

    def _p(self, treatment: int, at: Callable[[float], float]) -> float:
        signs, values = self.test.signs(), self.values[treatment - 1]
        tails = [
            self.weights[sign * values >= at(sign) - self.test.tolerance[0]].sum() for sign in signs
        ]
        return float(min(1.0, len(signs) * min(tails)))

    def p_value(self, treatment: int) -> tuple[float, float]:
        """The p-value and its Monte Carlo error. Two-sided, it is twice the smaller tail."""
        observed = self.test.observed[-1, treatment - 1, 0]
        if np.isnan(observed):
            return np.nan, np.nan
        p, sides = self._p(treatment, lambda sign: sign * observed), len(self.test.signs())
        return p, 0.0 if self.resamples is None else np.sqrt(p * (sides - p) / self.resamples)

    def smallest_p(self, treatment: int) -> float:
        """The p-value of the most extreme allocation."""
        values = self.values[treatment - 1]
        values = values[~np.isnan(values)]
        return self._p(treatment, lambda sign: (sign * values).max()) if len(values) else 1.0


def exact_distribution(test: Reruns, course: Course) -> NullDistribution:
    """Every allocation, with equal states merged. Raises `TooLarge` unless the trial is small."""
    record = test.record
    trials, patients = _start(course), len(record.arm)
    growth = Growth(course.scenario, patients, _STATES)
    trials[_ARMS] = np.zeros((patients * test.uses_ranks, 1), np.int8)
    for patient in range(patients):
        shares = _shares(course, trials, record.levels[patient])
        growth.make_room(shares.size, trials.bytes_each())
        trials, arm, _ = branch(trials, shares)
        if test.uses_ranks:
            trials[_ARMS][patient] = arm
        trials = _enrol(course, trials, arm.astype(np.int8), record)
        growth.add(trials.size)
    if test.keys.conditional:
        trials = trials.take(np.flatnonzero((trials.assigned == test.assigned).all(axis=0)))
    owner, weights = np.zeros(trials.size, np.intp), trials[WEIGHT]
    values = test.statistic(None, course.final(trials), trials[_ARMS], owner)
    return NullDistribution(test, values, weights / weights.sum(), None)


def sampled_distribution(test: Reruns, resamples: int) -> NullDistribution:
    """The real allocation and `resamples` reruns; fewer, if a condition is too seldom met."""
    only, values, found = np.zeros(1, np.intp), [test.observed[-1]], 0
    for start in range(0, resamples * ATTEMPTS, resamples):
        statistics, counted = test.resample(only, only, range(start, start + resamples))
        values.append(statistics[-1, :, 0][:, counted[0]][:, : resamples - found])
        found += values[-1].shape[1]
        if found == resamples:
            break
    return NullDistribution(test, np.hstack(values), np.full(found + 1, 1 / (found + 1)), found)
