"""What an analysis found."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ptw.arrays import Floats
from ptw.engines.null_distribution import NullDistribution
from ptw.models.shared import SharedModel
from ptw.parts.domains import Domain
from ptw.real_trial.data_cut import DataCut
from ptw.real_trial.estimates import EstimateRow, Estimates
from ptw.real_trial.responses.contract import ResponseType
from ptw.real_trial.review import Review

#: A metric whose name starts with one of these comes from the design's own rules.
_OF_THE_DESIGN = ("look.", "today.", "next_", "boundary_crossed")


class Deviation(NamedTuple):
    """A deviation is one way in which the trial departed from its design."""

    #: What it is an instance of, with no arm's name; and a clause that tells of this one.
    kind: str
    words: str

    @property
    def warning(self) -> str:
        return f"A deviation: {self.words}."


@dataclass(kw_only=True)
class Findings(Estimates):
    """The findings are the estimates, with what the design adds: replay, looks and forecast."""

    response_type: ResponseType
    #: The design's `[model]`, if it has one. Every posterior is then its own, and `model` is None.
    shared_model: SharedModel | None = None
    #: The P(better) that counts as the trial's success; None if only its decisions say what does.
    threshold: float | None = 0.975
    #: Whether a stop for success counts as a success too.
    counts_stops: bool = False
    #: Whether the design gives the trial's size.
    planned: bool = False
    #: With a design: its name, each patient's probabilities (patients, arms), and the reruns.
    design: str | None = None
    probabilities: Floats | None = None
    null: NullDistribution | None = None
    #: With a design: its title and keys, the data as it takes them, and the departures from it.
    title: str = ""
    design_keys: dict[str, Any] = field(default_factory=dict)
    cut: DataCut | None = None
    deviations: list[Deviation] = field(default_factory=list)
    #: With a stopping rule: its own words, its looks so far, and today if that is not one.
    decisions: list[str] = field(default_factory=list)
    reviews: list[Review] = field(default_factory=list)
    #: A sentence on when the next look is due, if one is to come.
    next_look: str = ""
    #: The metrics of the tests that are shown, though the design does not ask for them.
    not_of_design: list[str] = field(default_factory=list)
    #: The subgroups that have rows of their own, as "severity=mild".
    subgroups: list[str] = field(default_factory=list)
    #: The design's domains, whose levels have rows of their own.
    domains: tuple[Domain, ...] = ()
    #: The contrast, as a metric's name, of the estimates and limits that allow for the design.
    adjusted_contrast: str = "difference"
    #: Set if anything was simulated.
    seed: int | None = None
    #: The estimates of each other endpoint, by its name.
    endpoints: dict[str, Findings] = field(default_factory=dict)

    def label(self, metric: str) -> str:
        """Say which controls and strata a metric rests on, if the design has a choice."""
        if self.basis.grouped and metric.startswith(_OF_THE_DESIGN):
            return "as the design decides"
        return self.labels.get(metric, self.basis.label())

    def table(self) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
        """Return the columns and rows, with labels if the design has periods or strata."""
        labelled = [(row, self.label(row.metric)) for row in self.rows]
        for name, own in self.endpoints.items():
            labelled += [
                (row._replace(metric=f"{row.metric}.{name}"), own.label(row.metric))
                for row in own.rows
            ]
        if not self.basis.grouped:
            return EstimateRow._fields, [row for row, _ in labelled]
        return (*EstimateRow._fields, "basis"), [(*row, label) for row, label in labelled]

    def facts(self) -> dict[str, Any]:
        """Return what a script needs to read the rows."""
        looks = (
            one._asdict() | {"quantities": [q._asdict() for q in one.quantities]}
            for one in self.reviews
        )
        return {
            "control": None if self.control is None else self.names[self.control],
            "outcome": self.response_type.name,
            "better": "lower" if self.response_type.lower else "higher",
            "reading": self.response_type.reading(self),
            "file": list(self.data.account) if self.data else [],
            "success_value": self.data.success_label if self.data else None,
            "priors": dict(zip(self.names, self.priors, strict=False)),
            "level": self.level,
            "margin": ratio.plain() if (ratio := self.margin.given_ratio) else self.margin.size,
            "threshold": self.threshold if self.of("predictive") else None,
            "design": self.design,
            "seed": self.seed,
            "methods": self.methods,
            "looks": list(looks),
            "not_of_design": self.not_of_design,
            "deviations": [one.words for one in self.deviations],
            "notes": self.notes,
            "warnings": self.warnings,
        }
