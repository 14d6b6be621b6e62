"""Finished trials, as the engines hand them to the metrics, and the totals kept on the way."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, zeros
from ptw.engines.platform import ArmWindows
from ptw.models.gathering import model_data
from ptw.parts.bundle import Bundle
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data, Design
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.part import Ability
from ptw.parts.record import Record
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DecisionState

# A source adds these up along a trial, since only it knows the truth. `TrialResults` explains each.
GUESSES = Slot[Floats]("guesses", Merging.MEAN)
REGRET = Slot[Floats]("regret", Merging.MEAN)
REGRET_BY_LEVEL = Slot[Floats]("regret by level", Merging.MEAN)
UNSEEN_SUCCESSES = Slot[Array]("unseen successes", Merging.STATE)
#: (arms, size): each trial's own truth, where it is drawn.
TRUE_MEANS = Slot[Floats]("true means")


def start_totals(scenario: Scenario, trials: Trials) -> None:
    trials[GUESSES] = zeros(trials.size)
    if not scenario.steady:
        trials[REGRET] = np.zeros(trials.size)
        if scenario.reported_levels:
            trials[REGRET_BY_LEVEL] = np.zeros((len(scenario.reported_levels), trials.size))
    if any(scenario.losses) and Ability.SUCCESSES in scenario.outcome.gives:
        trials[UNSEEN_SUCCESSES] = np.zeros(trials.size, np.int32)


def add_regret(scenario: Scenario, trials: Trials, regret: Floats) -> None:
    """Add the regret of the patient who has just arrived."""
    trials[REGRET] += regret
    if scenario.reported_levels:
        trials[REGRET_BY_LEVEL] += at_reported_levels(scenario, trials.levels) * regret


def at_reported_levels(scenario: Scenario, levels: Array) -> Array:
    """Return (levels reported, patients): whether each patient is of each."""
    reported = scenario.reported_levels.values()
    return np.array([levels[covariate] == level for covariate, level in reported])


@dataclass(frozen=True)
class EndpointResults(Bundle):
    """These are the fields of `TrialResults` that each endpoint has of its own."""

    counts: Counts
    record: Record | None
    unseen: Array | None
    duration: Floats | None
    now: Floats | None
    cells: Cells | None
    subgroup_cells: Cells | None
    model_cells: Cells | None
    fit_tally: Floats | None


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
    number: Array | None = None
    weight: Floats | None = None
    decision_state: DecisionState | None = None
    record: Record | None = None
    #: Successes among the dropouts.
    unseen: Array | None = None
    #: Where patients differ.
    regret: Floats | None = None
    #: Where times are drawn: that of the last response.
    duration: Floats | None = None
    #: Under a prior: the truth (arms, size), or its expectation, and then that of the `best` arm.
    means: Floats | None = None
    best: Floats | None = None
    #: For times to an event: when the trial ended, which is when they are censored.
    now: Floats | None = None
    #: Where arms open or fill.
    windows: ArmWindows | None = None
    #: Where the analysis needs periods or strata.
    cells: Cells | None = None
    #: Where decisions are made by a covariate: the same within each of its levels.
    subgroup_cells: Cells | None = None
    #: With a shared model: its cells, if it has more than one for each arm, and `FIT_TALLY`.
    model_cells: Cells | None = None
    fit_tally: Floats | None = None
    #: For each level reported: the patients (levels, arms, size), and the regret (levels, size).
    by_level: Array | None = None
    regret_by_level: Floats | None = None
    #: Where the design lists stages: that of the last patient, from 1.
    stage: Array | None = None
    #: By name, the endpoints other than the primary: see `of`.
    endpoints: dict[str, EndpointResults] | None = None

    def of(self, endpoint: str) -> "TrialResults":
        """Return the same trials, with the responses of this endpoint."""
        if endpoint == PRIMARY:
            return self
        assert self.endpoints is not None
        of_primary: dict[str, Any] = dict.fromkeys(
            ("regret", "regret_by_level", "means", "best", "endpoints")
        )
        return replace(self, **vars(self.endpoints[endpoint]), **of_primary)

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.enrolled)) if self.weight is None else self.weight

    def data(self, scenario: Scenario, design: Design | None) -> Data:
        """Return what the final analysis sees. `design` is for a test that reruns it."""
        state = self.decision_state
        data = Data(
            self.counts,
            self.assigned,
            state.open if state else np.ones(self.assigned.shape, bool),
            self.number,
            now=self.now,
            record=self.record,
            design=design,
            timeline=scenario.timeline,
            divided=self.cells,
            by_level=self.subgroup_cells,
            controls=scenario.controls,
            endpoint=scenario.endpoint,
        )
        if self.endpoints:
            others = scenario.endpoints.items()
            data.endpoints = {name: self.of(name).data(own, design) for name, own in others}
        if self.now is not None and self.cells is not None:
            data.censor_at(self.now)
        if scenario.model:
            data.modelled = model_data(scenario.model.setting, data, self.model_cells)
        return data
