"""A bounded sample of a scenario's trials, followed patient by patient."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ptw.arrays import Array, Floats
from ptw.catalog import blamed_on_plugins
from ptw.engines.observers import Recorder
from ptw.engines.platform import ArmWindows
from ptw.engines.simulate import block_size, simulate_trials
from ptw.parts.record import Patient
from ptw.parts.trials import NUMBER, Trials
from ptw.report.outline import Outline
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed
from ptw.stopping.look import DECISION_STATE

#: For an exact run, which needs none of its own.
SEED = 1
EXAMPLES = 3
_MOST_TRIALS, _FEWEST_TRIALS = 1_000, 20
#: Patients times arms times trials in one sample.
_WORK = 4_000_000


class _FarEnough(Exception):
    """The sample has followed as many patients as it may."""


class Sample(Recorder):
    """The scenario's first trials, each up to its end or `most_patients`."""

    follows_patients = True

    def __init__(self, scenario: Scenario, arm: int, most_patients: int, *, exact: bool) -> None:
        self.scenario, self.arm = scenario, arm
        trial, steps = scenario.trial, min(scenario.patients, most_patients)
        self.seed = SEED if trial.seed is None else trial.seed
        # A stopping rule may take its prior, level or test from the analysis.
        analysis = trial.analysis if trial.stopping else None
        scenario = changed(scenario, seed=self.seed, analysis=analysis)
        work = steps * scenario.arms
        stopping = scenario.stopping
        if stopping and stopping.test and stopping.replaces_test:
            work *= 1 + stopping.test.reruns * len(stopping.schedule) // 50
        size = min(max(_WORK // work, _FEWEST_TRIALS), _MOST_TRIALS)
        #: Whether some trial went on past the patients followed.
        self.cut = False
        with blamed_on_plugins(scenario.parts):
            self.size = min(size, block_size(scenario), size if exact else trial.replications)
        self._step, arms = 0, scenario.arms
        #: (patients, trials): the probability of `arm`; NaN once the trial has stopped.
        self.chances: Array = np.full((steps, self.size), np.nan, np.float32)
        #: (patients, arms): the mean probabilities in the trials still running.
        self.means: Floats = np.zeros((steps, arms))
        #: (arms, trials)
        self.assigned = np.zeros((arms, self.size), np.int64)
        #: The first trials' arms and responses.
        self.examples: list[list[tuple[int, float]]] = [[] for _ in range(min(EXAMPLES, self.size))]
        #: When each arm opened and closed, in a platform that was followed to its end.
        self.windows: ArmWindows | None = None
        with blamed_on_plugins(scenario.parts), suppress(_FarEnough):
            self.windows = simulate_trials(scenario, range(self.size), [self]).windows
        self.chances, self.means = self.chances[: self._step], self.means[: self._step]

    def on_allocation(
        self, trials: Trials, probabilities: Floats, arm: Array, patient: Patient
    ) -> None:
        state = trials.get(DECISION_STATE)
        running = slice(None) if state is None else ~state.over
        numbers, response = trials[NUMBER][running], patient.response[running]
        self._add(numbers, probabilities[:, running], arm[running], response)

    def _add(self, numbers: Array, shares: Floats, arm: Array, response: Array) -> None:
        if self._step == len(self.chances):
            self.cut = True
            raise _FarEnough
        if not len(numbers):
            return
        trials = numbers.astype(np.intp)
        self.chances[self._step, trials] = shares[self.arm]
        self.means[self._step] = shares.sum(axis=1) / len(trials)
        self.assigned[arm, trials] += 1
        for place, trial in enumerate(trials[:EXAMPLES].tolist()):
            if trial < EXAMPLES:
                self.examples[trial].append((int(arm[place]), float(response[place])))
        self._step += 1


def fitting(outline: Outline, samples: Sequence[Sample], room: int) -> list[int]:
    """The places of the samples that a picture has room for."""
    places = {sample.scenario.number: place for place, sample in enumerate(samples)}
    return [places[s.number] for s in outline.chosen([one.scenario for one in samples], room)]
