"""Finished trials, as the engines hand them to the metrics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats, zeros
from ptw.engines.course import GUESSES, Course
from ptw.engines.exposure import NOW
from ptw.engines.grouping import BY_LEVEL, GROUPS, at_levels
from ptw.engines.platform import LIVES, Lives
from ptw.engines.rerandomize import Rerunning
from ptw.parts.bundle import Bundle
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.groups import Groups
from ptw.parts.part import Ability
from ptw.parts.record import RECORD, Record
from ptw.parts.trials import NUMBER, WEIGHT, Merging, Slot, Trials
from ptw.scenario.model import Scenario
from ptw.stopping.contract import conclude
from ptw.stopping.look import DECISION_STATE, DecisionState

# What the engines add up along a trial; `TrialResults` says what each is.
REGRET = Slot[Floats]("regret", Merging.MEAN)
REGRET_BY_LEVEL = Slot[Floats]("regret by level", Merging.MEAN)
UNSEEN = Slot[Array]("unseen", Merging.STATE)
DURATION = Slot[Floats]("duration")
MEANS = Slot[Floats]("means")


def start_ledger(scenario: Scenario, trials: Trials) -> None:
    trials[GUESSES] = zeros(trials.size)
    if not scenario.steady:
        trials[REGRET] = np.zeros(trials.size)
        if scenario.reported_levels:
            trials[REGRET_BY_LEVEL] = np.zeros((len(scenario.reported_levels), trials.size))
    if any(scenario.losses) and Ability.SUCCESSES in scenario.outcome.gives:
        trials[UNSEEN] = np.zeros(trials.size, np.int32)


def add_regret(scenario: Scenario, trials: Trials, regret: Floats) -> None:
    """The next patient's."""
    trials[REGRET] += regret
    if scenario.reported_levels:
        trials[REGRET_BY_LEVEL] += at_levels(scenario, trials) * regret


@dataclass(frozen=True)
class TrialResults(Bundle):
    """Arrays are (size,), unless they say otherwise; None where the scenario has no such thing."""

    enrolled: Array
    #: (arms, size): the patients, and every response that came, the pending ones followed up.
    assigned: Array
    counts: Counts
    #: The chances of guessing each assignment, summed.
    guesses: Floats
    #: A simulated trial's number, or an enumerated state's probability.
    number: Array | None
    weight: Floats | None
    decision_state: DecisionState | None
    record: Record | None
    #: Successes among the dropouts.
    unseen: Array | None
    #: Where patients differ.
    regret: Floats | None
    #: Where times are drawn: that of the last response, in gaps between patients.
    duration: Floats | None
    #: Under a prior: the truth (arms, size), or its expectation and that of the best arm.
    means: Floats | None
    #: For times to an event: when the trial ended, which is when they are censored.
    now: Floats | None
    #: Where arms open or fill; where the analysis needs periods or strata.
    lives: Lives | None
    groups: Groups | None
    #: For each level reported: the patients (levels, arms, size), and the regret (levels, size).
    by_level: Array | None
    regret_by_level: Floats | None
    best: Floats | None = None

    @staticmethod
    def of(course: Course, trials: Trials, columns: Array | None) -> TrialResults:
        """The given trials, or all, as they stand."""
        ended = TrialResults(
            course.enrolled(trials),
            trials.assigned,
            course.final(trials),
            trials[GUESSES],
            trials.get(NUMBER),
            trials.get(WEIGHT),
            trials.get(DECISION_STATE),
            trials.get(RECORD),
            trials.get(UNSEEN),
            trials.get(REGRET),
            trials.get(DURATION),
            trials.get(MEANS),
            trials.get(NOW),
            trials.get(LIVES),
            trials.get(GROUPS),
            trials.get(BY_LEVEL),
            trials.get(REGRET_BY_LEVEL),
        )
        return ended if columns is None else ended.take(columns)

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.enrolled)) if self.weight is None else self.weight

    def data(self, scenario: Scenario) -> Data:
        """What the final analysis sees. It remembers statistics, which serve any level."""
        open = (
            self.decision_state.open if self.decision_state else np.ones(self.assigned.shape, bool)
        )
        design = Rerunning(scenario)
        return Data(
            self.counts,
            self.assigned,
            open,
            self.number,
            now=self.now,
            record=self.record,
            design=design,
            timeline=scenario.timeline,
            groups=self.groups,
            controls=scenario.controls,
        )

    def judged(self, scenario: Scenario, data: Data | None = None) -> Judgement | None:
        """What the trials declare, if the design declares anything."""
        return conclude(
            scenario.test, scenario.stopping, data or self.data(scenario), self.decision_state
        )
