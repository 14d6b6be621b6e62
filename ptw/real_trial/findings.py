"""What an analysis found."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ptw.arrays import Array, Floats
from ptw.data import TrialData
from ptw.engines.replay import NullDistribution
from ptw.real_trial.request import Pair


class Row(NamedTuple):
    metric: str
    treatment: str
    estimate: float
    lower: float = math.nan
    upper: float = math.nan
    mcse: float = 0.0


@dataclass
class Findings:
    source: str
    names: tuple[str, ...]
    control: int
    control_reason: str
    level: float
    #: (arms,): patients, responses known, and their sum.
    patients: Array
    responses: Array
    total: Floats
    #: None for an analysis of counts.
    data: TrialData | None = None
    #: For binary outcomes, each arm's beta prior.
    priors: list[Pair] = field(default_factory=list)
    margin: float = 0.0
    #: The posterior probability that counts as the trial's success.
    threshold: float = 0.975
    rows: list[Row] = field(default_factory=list)
    #: How each metric was found, in words, where its name does not say.
    methods: dict[str, str] = field(default_factory=dict)
    #: Facts that belong with the figures, and doubts about them.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: With a design: its name, each patient's probabilities (patients, arms), and the reruns.
    design: str | None = None
    probabilities: Floats | None = None
    null: NullDistribution | None = None
    #: Set if anything was simulated.
    seed: int | None = None

    @property
    def kind(self) -> str:
        return self.data.kind if self.data else "binary"

    @property
    def treatments(self) -> list[int]:
        return [arm for arm in range(len(self.names)) if arm != self.control]

    @property
    def posteriors(self) -> list[Pair]:
        tables = zip(self.priors, self.responses.tolist(), self.total.tolist(), strict=True)
        return [(a + won, b + (heard - won)) for (a, b), heard, won in tables]

    def facts(self) -> dict[str, Any]:
        """What a script needs to read the rows."""
        return {
            "control": self.names[self.control],
            "outcome": self.kind,
            "success_value": self.data.success_label if self.data else None,
            "priors": dict(zip(self.names, self.priors, strict=False)),
            "level": self.level,
            "margin": self.margin,
            "threshold": self.threshold if self.of("predictive") else None,
            "design": self.design,
            "seed": self.seed,
            "methods": self.methods,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def add(self, metric: str, arm: int, *figures: float, mcse: float = 0.0) -> None:
        self.rows.append(
            Row(metric, self.names[arm], *map(float, figures))._replace(mcse=float(mcse))
        )

    def of(self, metric: str) -> list[Row]:
        return [row for row in self.rows if row.metric == metric]
