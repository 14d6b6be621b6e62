"""What an analysis found."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data import TrialData
from ptw.engines.null_distribution import NullDistribution
from ptw.models.contract import Model
from ptw.outcomes.contract import Outcome
from ptw.real_trial.basis import Basis
from ptw.real_trial.request import Pair

if TYPE_CHECKING:
    from ptw.real_trial.kinds.contract import Kind

#: How the names begin of the metrics that are the design's own doing.
_OF_THE_DESIGN = ("look.", "today.", "next_", "boundary_crossed")


class Row(NamedTuple):
    metric: str
    treatment: str
    estimate: float
    lower: float = math.nan
    upper: float = math.nan
    mcse: float = 0.0


class Quantity(NamedTuple):
    """One arm's figure for one decision, beside its bound."""

    #: The decisions that were applied at the look, counted from 1.
    step: int
    quantity: str
    treatment: str
    value: float
    mcse: float
    #: "above" if it is met at the bound or above it, else "below".
    side: str
    bound: float
    met: bool
    then: str
    #: False if nothing could follow: the trial had stopped, or this is not a look.
    applied: bool


class Review(NamedTuple):
    """The trial at one look, or today."""

    #: From 1; None for today.
    look: int | None
    final: bool
    patients: int
    #: The "responses" or "events" known, and the "time" if the looks go by it.
    clock: dict[str, float]
    quantities: list[Quantity]
    #: What followed, as a metric and its arm (blank for the trial), and in words.
    happened: list[tuple[str, str]]
    words: str


@dataclass
class Findings:
    source: str
    names: tuple[str, ...]
    control: int | None
    control_reason: str
    level: float
    kind: Kind
    #: (arms,): patients, responses known, and their sum (a success is 1).
    patients: Array
    responses: Array
    total: Floats
    #: The arms in the order in which the user gives a value for each.
    listed: tuple[str, ...]
    #: None for an analysis of counts.
    data: TrialData | None = None
    #: The design's, if it describes the data. The model has the control first.
    outcome: Outcome | None = None
    model: Model | None = None
    #: For binary outcomes, each arm's beta prior, on the scale of the file.
    priors: list[Pair] = field(default_factory=list)
    margin: float = 0.0
    #: The P(better) that counts as the trial's success; None if only its decisions say what does.
    threshold: float | None = 0.975
    #: Whether a stop for success counts too, and whether the design gives the trial's size.
    counts_stops: bool = False
    planned: bool = False
    rows: list[Row] = field(default_factory=list)
    #: How each metric was found, in words, where its name does not say.
    methods: dict[str, str] = field(default_factory=dict)
    #: The design's controls and strata, and the label of each metric that is not of all patients.
    basis: Basis = field(default_factory=Basis)
    labels: dict[str, str] = field(default_factory=dict)
    #: Facts that belong with the figures, and doubts about them.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: With a design: its name, each patient's probabilities (patients, arms), and the reruns.
    design: str | None = None
    probabilities: Floats | None = None
    null: NullDistribution | None = None
    #: With a stopping rule: its own words, its looks so far, and today if that is not one.
    decisions: list[str] = field(default_factory=list)
    reviews: list[Review] = field(default_factory=list)
    #: Set if anything was simulated.
    seed: int | None = None

    @property
    def treatments(self) -> list[int]:
        """The arms that are compared with a control."""
        arms = range(len(self.names) if self.control is not None else 0)
        return [arm for arm in arms if arm != self.control]

    @property
    def control_first(self) -> list[int]:
        return sorted(range(len(self.names)), key=lambda arm: arm != self.control)

    @property
    def pending(self) -> Array:
        if self.data is None:
            return 0 * self.patients
        awaited = np.isnan(self.data.response) & ~self.data.lost
        return np.bincount(self.data.arm[awaited], minlength=len(self.names))

    @property
    def posteriors(self) -> list[Pair]:
        """Of each arm's chance of success, whichever scale the file has."""
        priors = (prior[:: self.kind.sign] for prior in self.priors)
        tables = zip(priors, self.responses.tolist(), self.total.tolist(), strict=True)
        return [(a + won, b + (heard - won)) for (a, b), heard, won in tables]

    @property
    def patient_data(self) -> TrialData:
        assert self.data is not None
        return self.data

    def sample(self, arm: int) -> Floats:
        """An arm's known responses."""
        data = self.patient_data
        sample: Floats = data.response[(data.arm == arm) & ~np.isnan(data.response)]
        return sample

    def pair(self, arm: int, among: Array | None = None) -> tuple[Floats, Floats]:
        """A treatment's known responses and its controls', or those `among` some patients."""
        data = self.patient_data
        among = self.basis.compared(data, arm) if among is None else among
        one, control = (data.response[among & (data.arm == k)] for k in (arm, self.control))
        return one, control

    def label(self, metric: str) -> str:
        """Which controls and strata a metric rests on; blank unless the design has a choice."""
        if self.basis.grouped and metric.startswith(_OF_THE_DESIGN):
            return "as the design decides"
        return self.labels.get(metric, self.basis.label())

    def table(self) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
        """The columns and the rows, each with its label if the design has periods or strata."""
        if not self.basis.grouped:
            return Row._fields, list(self.rows)
        return (*Row._fields, "basis"), [(*row, self.label(row.metric)) for row in self.rows]

    def facts(self) -> dict[str, Any]:
        """What a script needs to read the rows."""
        looks = (
            one._asdict() | {"quantities": [q._asdict() for q in one.quantities]}
            for one in self.reviews
        )
        return {
            "control": None if self.control is None else self.names[self.control],
            "outcome": self.kind.name,
            "better": "lower" if self.kind.lower else "higher",
            "reading": self.kind.reading(self),
            "file": list(self.data.account) if self.data else [],
            "success_value": self.data.success_label if self.data else None,
            "priors": dict(zip(self.names, self.priors, strict=False)),
            "level": self.level,
            "margin": self.margin,
            "threshold": self.threshold if self.of("predictive") else None,
            "design": self.design,
            "seed": self.seed,
            "methods": self.methods,
            "looks": list(looks),
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def add(self, metric: str, arm: int | str, *figures: float, mcse: float = 0.0) -> None:
        name = arm if isinstance(arm, str) else self.names[arm]
        self.rows.append(Row(metric, name, *map(float, figures))._replace(mcse=float(mcse)))

    def of(self, metric: str) -> list[Row]:
        return [row for row in self.rows if row.metric == metric]
