"""How each likelihood enters a shared model: its link, its default priors and its solver.

A linear predictor is on the file's scale, as its priors are: under `risk` it is the log odds of
the event, and where lower is better it is the measurement itself.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.keys import HistoryKeys, ModelPriorKeys
from ptw.numerics.scales import Scale
from ptw.outcomes.contract import Likelihood, Outcome
from ptw.parts.arms import joined
from ptw.parts.counts import Counts

if TYPE_CHECKING:
    from ptw.numerics.latent.fit import LatentFit
    from ptw.numerics.latent.prior import GaussianMixture

#: It fits the counts (cells, size) of a batch.
Fitter = Callable[[Counts], "LatentFit"]


class NormalPrior(NamedTuple):
    """This is the normal prior of one coefficient."""

    mean: float
    sd: float

    def __str__(self) -> str:
        return f"N({self.mean:g}, {self.sd:g}²)"


class DrawnPatients(NamedTuple):
    """This is the truth for one patient in each column of a forecast."""

    #: (intervals, size)
    predictors: Floats
    #: A measurement's SD (size,), or the cumulative logits (categories − 1, size).
    others: Floats | None
    #: For times to an event: when the hazard changes, and how long the patient has been followed.
    changes: tuple[float, ...]
    followed: float


#: This is weak on a scale of log odds or log hazard ratios.
WEAK_PRIOR = NormalPrior(0.0, 2.5)


class Family(ABC):
    """A family reads the priors for one outcome, and hands its counts to the right solver."""

    likelihood: ClassVar[Likelihood]
    #: What a sentence calls the regression.
    title: ClassVar[str]
    #: The scale of the difference between two arms' linear predictors.
    contrast: ClassVar[str]
    #: The scales on which its posterior can compare arms.
    scales: ClassVar[frozenset[Scale]] = frozenset({Scale.OUTCOME, Scale.PREDICTOR})
    #: The nodes that its solver makes of each of the prior's.
    nodes_each: ClassVar[int] = 1
    #: Whether the linear predictor has a baseline, and whether an arm can be without events.
    has_intercept: ClassVar[bool] = True
    has_events: ClassVar[bool] = True

    def __init__(self, outcome: Outcome, keys: ModelPriorKeys) -> None:
        """Raise `BadKey` to refuse the priors."""
        self.outcome = outcome
        self.keys = keys
        #: The priors of each baseline, and of each effect of an arm, a covariate or a period.
        self.baseline = self._read_baseline()
        self.effect = self._normal("effect", keys.effect)

    def _read_baseline(self) -> NormalPrior:
        return self._normal("baseline", self.keys.baseline)

    def _normal(self, key: str, given: tuple[float, ...] | None) -> NormalPrior:
        if given is None:
            return self._default(key)
        if len(given) != 2 or not 1e-6 <= given[1] <= 1e9:
            raise BadKey(f"prior.{key}", "give a mean and an SD above 0, as in [0, 2.5]")
        return NormalPrior(*given)

    def _default(self, key: str) -> NormalPrior:
        return WEAK_PRIOR

    @property
    def predictor(self) -> str:
        """Name the linear predictor."""
        return self.outcome.shifts

    @property
    def estimate(self) -> str:
        """Name an arm's fitted value."""
        return self.outcome.effect

    def on_file_scale(self, values: Floats) -> Floats:
        """Convert the arms' fitted values from the engines' scale, on which higher is better."""
        return self.outcome.effect_sign * values

    def words(self) -> list[str]:
        """Describe the priors of its own parameters, in sentences."""
        return []

    @abstractmethod
    def unit_error(self) -> float:
        """Return about the standard error that one patient gives a linear predictor."""

    @abstractmethod
    def fitter(self, prior: GaussianMixture, columns: Floats) -> Fitter:
        """Return a function that fits the model with these columns (nodes, cells, P)."""

    @abstractmethod
    def earlier_counts(self, history: HistoryKeys) -> Counts:
        """Return the historical controls as one cell, on the engines' scale, at full weight."""

    @abstractmethod
    def respond(self, patients: DrawnPatients, luck: Floats) -> Array:
        """Return responses (size,) on the engines' scale, from a uniform number for each."""

    def without_events(self, counts: Counts) -> Array:
        """Mark the arms (arms, size) that have data, but too few events to bound an estimate."""
        return np.zeros(counts.responses.shape, bool)

    def _given(self, history: HistoryKeys, *wanted: str) -> list[float]:
        """Return the history's values of these keys, and refuse any other."""
        fix = f"here, give {joined([*wanted, 'power'])}"
        given = history.plain()
        for key in sorted(given.keys() - {*wanted, "power"}):
            raise BadKey(f"history.{key}", f"does not fit this outcome; {fix}")
        for key in (key for key in wanted if key not in given):
            raise BadKey(f"history.{key}", f"missing; {fix}")
        return [given[key] for key in wanted]


def logit(chance: Floats) -> Floats:
    return np.asarray(np.log(chance) - np.log1p(-chance))


def one_cell(responses: float, total: float, squares: float) -> Counts:
    """Return these sums as the counts of one cell."""
    return Counts(*np.array([responses, total, squares], float)[:, None])
