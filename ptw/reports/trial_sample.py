"""A sample of a scenario's trials, followed patient by patient for the pictures."""

import math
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
from ptw.reports.outline import Outline
from ptw.reports.selection import representative
from ptw.reports.text import listed
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed
from ptw.stopping.look import DECISION_STATE

#: The number of trials whose every patient is kept.
EXAMPLES = 3
#: The seed for an exact run, which may have none of its own.
_DEFAULT_SEED = 1
_MOST_TRIALS = 1_000
_FEWEST_TRIALS = 20
#: The budget of one sample, as patients times arms times trials.
_WORK = 4_000_000


class _FarEnough(Exception):
    """The sample has followed as many patients as it may."""


class TrialSample(Recorder):
    """This simulates a scenario's first trials, each to its end or to `most_patients`."""

    follows_patients = True

    def __init__(self, scenario: Scenario, arm: int, most_patients: int, *, exact: bool) -> None:
        self.scenario = scenario
        #: The index of the arm whose allocation probability is kept for each trial.
        self.arm = arm
        trial = scenario.trial
        self.seed = _DEFAULT_SEED if trial.seed is None else trial.seed
        # The analysis matters only to a stopping rule, which may take its prior, level or test.
        analysis = trial.analysis if trial.stopping else None
        simulated = changed(scenario, seed=self.seed, analysis=analysis)
        patients = min(scenario.patients, most_patients)
        #: The number of trials.
        self.size = _affordable_trials(simulated, patients)
        if not exact:
            self.size = min(self.size, trial.replications)

        #: The number of patients that have been followed in the longest trial.
        self.followed = 0
        #: Whether some trial went on past those patients.
        self.cut_short = False
        #: (patients, trials): the probability of getting `arm`, or NaN once the trial has stopped.
        self.probabilities: Array = np.full((patients, self.size), np.nan, np.float32)
        #: (patients, arms): the mean allocation probabilities in the trials still running.
        self.mean_probabilities: Floats = np.zeros((patients, scenario.arms))
        #: (arms, trials): the number of patients on each arm.
        self.assigned = np.zeros((scenario.arms, self.size), np.int64)
        #: Each patient's arm and response, in each of the first trials.
        self.examples: list[list[tuple[int, float]]] = [[] for _ in range(min(EXAMPLES, self.size))]
        #: When each arm opened and closed, in a platform that was followed to its end.
        self.windows: ArmWindows | None = None

        with blamed_on_plugins(simulated.parts), suppress(_FarEnough):
            self.windows = simulate_trials(simulated, range(self.size), [self]).windows
        self.probabilities = self.probabilities[: self.followed]
        self.mean_probabilities = self.mean_probabilities[: self.followed]

    def on_allocation(
        self, trials: Trials, probabilities: Floats, arm: Array, patient: Patient
    ) -> None:
        """Record the next patient of each trial that is still running."""
        if self.followed == len(self.probabilities):
            self.cut_short = True
            raise _FarEnough
        state = trials.get(DECISION_STATE)
        running = slice(None) if state is None else ~state.over
        numbers = trials[NUMBER][running].astype(np.intp)
        if len(numbers) > 0:
            self._record(
                numbers, probabilities[:, running], arm[running], patient.response[running]
            )

    def _record(self, numbers: Array, probabilities: Floats, arm: Array, response: Array) -> None:
        self.probabilities[self.followed, numbers] = probabilities[self.arm]
        self.mean_probabilities[self.followed] = probabilities.sum(axis=1) / len(numbers)
        self.assigned[arm, numbers] += 1
        for column, number in enumerate(numbers[:EXAMPLES].tolist()):
            if number < EXAMPLES:
                self.examples[number].append((int(arm[column]), float(response[column])))
        self.followed += 1


def _affordable_trials(scenario: Scenario, patients: int) -> int:
    """Return how many trials fit both the budget of work and one block of the simulation."""
    arms = scenario.arms
    if (
        scenario.treatments.has_domains
    ):  # a picture by level needs as many trials as one of a few arms
        arms = math.isqrt(arms)
    work_per_trial = patients * arms
    stopping = scenario.stopping
    if stopping and stopping.test and stopping.replaces_test:  # the test may rerun at each look
        work_per_trial *= 1 + stopping.test.reruns * len(stopping.schedule) // 50
    within_budget = min(max(_WORK // work_per_trial, _FEWEST_TRIALS), _MOST_TRIALS)
    with blamed_on_plugins(scenario.parts):
        return min(within_budget, block_size(scenario))


def representative_samples(
    outline: Outline, samples: Sequence[TrialSample], most: int
) -> list[TrialSample]:
    """Return the samples to draw in a picture that has room for `most`."""
    by_number = {sample.scenario.number: sample for sample in samples}
    scenarios = representative(outline, [sample.scenario for sample in samples], most)
    return [by_number[scenario.number] for scenario in scenarios]


def seeds_text(samples: Sequence[TrialSample]) -> str:
    """List the samples' distinct seeds."""
    return listed(str(sample.seed) for sample in samples)


def samples_text(outline: Outline, samples: Sequence[TrialSample]) -> str:
    """Say which trials a picture is drawn from, such as "the run's first 1,000 trials"."""
    fewest = min(sample.size for sample in samples)
    most = max(sample.size for sample in samples)
    count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    if outline.exact:
        text = f"{count} trials simulated for this picture with seed {seeds_text(samples)}"
    else:
        text = f"the run's first {count} trials"
    if followed := max((sample.followed for sample in samples if sample.cut_short), default=0):
        text += f", followed for no more than their first {followed:,} patients"
    return text


def featured_arm_titles(outline: Outline, samples: Sequence[TrialSample]) -> tuple[str, list[str]]:
    """Return words for the drawn arm, and the panels' titles, which name it if it varies."""
    names = [sample.scenario.names[sample.arm] for sample in samples]
    titles = outline.titles([sample.scenario for sample in samples])
    if len(set(names)) == 1:
        return f"“{names[0]}”", titles
    return "the arm named", [
        f"{title}\narm: {name}" for title, name in zip(titles, names, strict=True)
    ]
