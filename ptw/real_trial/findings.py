"""What an analysis found."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ptw.arrays import Floats
from ptw.engines.null_distribution import NullDistribution
from ptw.real_trial.estimates import Estimates, Row
from ptw.real_trial.responses.contract import ResponseType

#: A metric whose name starts with one of these comes from the design's own rules.
_OF_THE_DESIGN = ("look.", "today.", "next_", "boundary_crossed")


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


@dataclass(kw_only=True)
class Findings(Estimates):
    """The findings are the estimates, with what the design adds: replay, looks and forecast."""

    kind: ResponseType
    #: The P(better) that counts as the trial's success; None if only its decisions say what does.
    threshold: float | None = 0.975
    #: Whether a stop for success counts too, and whether the design gives the trial's size.
    counts_stops: bool = False
    planned: bool = False
    #: With a design: its name, each patient's probabilities (patients, arms), and the reruns.
    design: str | None = None
    probabilities: Floats | None = None
    null: NullDistribution | None = None
    #: With a stopping rule: its own words, its looks so far, and today if that is not one.
    decisions: list[str] = field(default_factory=list)
    reviews: list[Review] = field(default_factory=list)
    #: Set if anything was simulated.
    seed: int | None = None

    def label(self, metric: str) -> str:
        """Say which controls and strata a metric rests on, if the design has a choice."""
        if self.basis.grouped and metric.startswith(_OF_THE_DESIGN):
            return "as the design decides"
        return self.labels.get(metric, self.basis.label())

    def table(self) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
        """Return the columns and rows, with labels if the design has periods or strata."""
        if not self.basis.grouped:
            return Row._fields, list(self.rows)
        return (*Row._fields, "basis"), [(*row, self.label(row.metric)) for row in self.rows]

    def facts(self) -> dict[str, Any]:
        """Return what a script needs to read the rows."""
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
