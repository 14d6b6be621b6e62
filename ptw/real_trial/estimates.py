"""A real trial's data, and the table of estimates that an analysis fills in from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.trial_data import TrialData
from ptw.models.contract import Model
from ptw.outcomes.contract import Outcome
from ptw.outcomes.margin import Margin
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.real_trial.basis import Basis
from ptw.real_trial.request import Pair

if TYPE_CHECKING:
    from ptw.numerics.independent import IndependentPosterior
    from ptw.numerics.posterior import Posterior


class EstimateRow(NamedTuple):
    """A row is one line of `--format csv`."""

    metric: str
    treatment: str
    estimate: float
    lower: float = math.nan
    upper: float = math.nan
    mcse: float = 0.0


@dataclass(kw_only=True)
class Estimates:
    """A response type reads the data from here, and adds its rows. Arms are in `names`' order."""

    source: str
    names: tuple[str, ...]
    control: int | None
    control_reason: str
    level: float
    #: (arms,): patients, responses known, and their sum (a success is 1).
    patients: Array
    responses: Array
    total: Floats
    #: The arms in the order in which the user gives a value for each.
    listed: tuple[str, ...]
    #: None for an analysis of counts.
    data: TrialData | None = None
    #: The outcome that describes the data, if the design's or a default one does, and its model.
    outcome: Outcome | None = None
    model: Model | None = None
    #: For binary outcomes, each arm's beta prior, on the scale of the file.
    priors: list[Pair] = field(default_factory=list)
    margin: Margin = field(default_factory=Margin)
    rows: list[EstimateRow] = field(default_factory=list)
    #: How each metric was found, in words, where its name does not say.
    methods: dict[str, str] = field(default_factory=dict)
    #: The design's controls and strata, and the label of each metric that is not of all patients.
    basis: Basis = field(default_factory=Basis)
    labels: dict[str, str] = field(default_factory=dict)
    #: Facts that belong with the figures, and doubts about them.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def treatments(self) -> list[int]:
        """Return the arms that are compared with a control."""
        if self.control is None:
            return []
        return [arm for arm in range(len(self.names)) if arm != self.control]

    @property
    def control_first(self) -> list[int]:
        """Return the arms in the order of a test's data and of a posterior."""
        return sorted(range(len(self.names)), key=lambda arm: arm != self.control)

    def as_named(self, values: Array) -> Array:
        """Put values that have the control first back in the order of `names`."""
        return values.take(np.argsort(self.control_first), axis=0)

    def fit(self, counts: Counts) -> IndependentPosterior:
        """Return the model's posterior, from counts (arms, 1) that have the control first."""
        assert self.model is not None
        model = self.model.reordered(self.control_first)
        return cast("IndependentPosterior", model.fit(Cells.of_arms(counts.responses, counts)))

    def prob_better(self, posterior: Posterior) -> Floats:
        """Return (treatments, size): the probability of being better by more than the margin."""
        return posterior.rescaled(self.margin.scale).better(self.margin.size)

    def binary_posterior(self) -> IndependentPosterior:
        """Return the posterior from all the successes and failures, with the control first."""
        successes = self.total[self.control_first, None]
        return self.fit(Counts(self.responses[self.control_first, None], successes, successes))

    @property
    def posteriors(self) -> list[Pair]:
        """Return each arm's beta posterior of success, whichever scale the file has."""
        a, b = (self.as_named(values[:, 0]) for values in self.binary_posterior().parameters)
        return list(zip(a.tolist(), b.tolist(), strict=True))

    @property
    def pending(self) -> Array:
        """Return the number of responses that each arm awaits."""
        if self.data is None:
            return np.zeros_like(self.patients)
        awaited = np.isnan(self.data.response) & ~self.data.lost
        return np.bincount(self.data.arm[awaited], minlength=len(self.names))

    @property
    def patient_data(self) -> TrialData:
        assert self.data is not None
        return self.data

    def sample(self, arm: int) -> Floats:
        """Return an arm's known responses."""
        data = self.patient_data
        sample: Floats = data.response[(data.arm == arm) & ~np.isnan(data.response)]
        return sample

    def pair(self, arm: int, among: Array | None = None) -> tuple[Floats, Floats]:
        """Return a treatment's known responses and its controls', or those `among` some."""
        data = self.patient_data
        among = self.basis.compared(data, arm) if among is None else among
        one, control = (data.response[among & (data.arm == k)] for k in (arm, self.control))
        return one, control

    def add(self, metric: str, arm: int | str, *figures: float, mcse: float = 0.0) -> None:
        """Add a row, from an estimate and any limits. `arm` is a place in `names`, or a text."""
        name = arm if isinstance(arm, str) else self.names[arm]
        self.rows.append(EstimateRow(metric, name, *map(float, figures))._replace(mcse=float(mcse)))

    def of(self, metric: str) -> list[EstimateRow]:
        """Return the rows of one metric."""
        return [row for row in self.rows if row.metric == metric]
