"""How each likelihood enters a shared model: its link, its default priors and its solver.

A linear predictor is on the file's scale, as its priors are: under `risk` it is the log odds of
the event, and where lower is better it is the measurement itself.
"""

from __future__ import annotations

import math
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
_DEFAULT = NormalPrior(0.0, 2.5)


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
        return _DEFAULT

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


def _logit(chance: Floats) -> Floats:
    return np.asarray(np.log(chance) - np.log1p(-chance))


def _one_cell(responses: float, total: float, squares: float) -> Counts:
    return Counts(*np.array([responses, total, squares], float)[:, None])


class LogisticFamily(Family):
    """Successes are binomial, with a logit link."""

    likelihood = Likelihood.BINOMIAL
    title = "a logistic regression"
    contrast = "log odds ratio"
    scales = frozenset(Scale)

    def on_file_scale(self, values: Floats) -> Floats:
        return values if self.outcome.sign > 0 else 1 - values

    def unit_error(self) -> float:
        return 2.3  # as at a rate of a quarter

    def fitter(self, prior: GaussianMixture, columns: Floats) -> Fitter:
        from ptw.numerics.latent.logistic import LogisticSolver

        solver = LogisticSolver(prior, columns)
        if self.outcome.sign > 0:
            return lambda counts: solver.fit(counts.total, counts.responses)
        return lambda counts: solver.fit(counts.responses - counts.total, counts.responses)

    def earlier_counts(self, history: HistoryKeys) -> Counts:
        key = "successes" if self.outcome.sign > 0 else "events"
        counted, patients = self._given(history, key, "patients")
        if counted > patients:
            raise BadKey(f"history.{key}", f"is more than the patients; use at most {patients:g}")
        successes = counted if self.outcome.sign > 0 else patients - counted
        return _one_cell(patients, successes, successes)

    def respond(self, patients: DrawnPatients, luck: Floats) -> Array:
        return np.asarray(_logit(luck) < self.outcome.sign * patients.predictors[0], np.int8)

    def without_events(self, counts: Counts) -> Array:
        all_alike = (counts.total == 0) | (counts.total == counts.responses)
        return np.asarray(all_alike & (counts.responses > 0))


class LinearFamily(Family):
    """Measurements are normal, with one unknown variance."""

    likelihood = Likelihood.NORMAL
    title = "a linear regression"
    contrast = "difference in means"
    has_events = False
    nodes_each = 6

    def __init__(self, outcome: Outcome, keys: ModelPriorKeys) -> None:
        super().__init__(outcome, keys)
        if keys.variance is None:
            raise self._no_units("variance")
        self._variance = keys.variance

    def _default(self, key: str) -> NormalPrior:
        raise self._no_units(key)

    def _no_units(self, key: str) -> BadKey:
        return BadKey(
            f"prior.{key}",
            "missing, and a measurement has no default units; write, in its own, "
            "prior = { baseline = [0, 10], effect = [0, 10], variance = { a = 1, b = 1 } }",
        )

    def words(self) -> list[str]:
        return [
            "The responses' variance has an inverse gamma prior with shape "
            f"{self._variance.a:g} and scale {self._variance.b:g}."
        ]

    def unit_error(self) -> float:
        sds = self.outcome.sds
        if sds and (self.outcome.values or "sd" in self.outcome.keys.model_fields_set):
            return sum(sds) / len(sds)
        return math.sqrt(self._variance.b / self._variance.a)

    def fitter(self, prior: GaussianMixture, columns: Floats) -> Fitter:
        from ptw.numerics.latent.linear import LinearSolver

        solver = LinearSolver(prior, columns, self._variance.a, self._variance.b)

        def fit(counts: Counts) -> LatentFit:
            means = self.outcome.sign * np.nan_to_num(counts.means())
            return solver.fit(counts.responses, means, _squared_deviations(counts))

        return fit

    def earlier_counts(self, history: HistoryKeys) -> Counts:
        mean, sd, patients = self._given(history, "mean", "sd", "patients")
        squares = max(patients - 1, 0) * sd**2 + patients * mean**2
        return _one_cell(patients, self.outcome.sign * patients * mean, squares)

    def respond(self, patients: DrawnPatients, luck: Floats) -> Array:
        from scipy.special import ndtri

        return np.asarray(
            self.outcome.sign * patients.predictors[0] + patients.others * ndtri(luck)
        )


def _squared_deviations(counts: Counts) -> Floats:
    """Return the squares about each cell's mean. A cell may hold part of a patient."""
    explained = np.nan_to_num(counts.means()) * counts.total
    return np.asarray(np.maximum(counts.squares - explained, 0.0))


class OrdinalFamily(Family):
    """Ordered categories have proportional odds, with a Dirichlet prior at the reference."""

    likelihood = Likelihood.MULTINOMIAL
    title = "a proportional-odds regression"
    contrast = "log odds ratio"
    has_intercept = False

    def _read_baseline(self) -> NormalPrior:
        """Read the Dirichlet, which stands in for a normal baseline."""
        categories = len(self.outcome.utilities)
        given = self.keys.baseline or (1.0,)
        if len(given) not in (1, categories) or min(given) < 0.001:
            raise BadKey(
                "prior.baseline",
                f"is a Dirichlet's here; give one number above 0, or one for each of the "
                f"{categories} categories",
            )
        self._dirichlet = np.array(np.broadcast_to(given, categories), float)
        return _DEFAULT

    def words(self) -> list[str]:
        parameters = ", ".join(f"{value:g}" for value in self._dirichlet)
        return [
            f"Where it is 0, the categories' probabilities have the prior Dirichlet({parameters})."
        ]

    def unit_error(self) -> float:
        return 1.9

    def fitter(self, prior: GaussianMixture, columns: Floats) -> Fitter:
        from ptw.numerics.latent.ordinal import OrdinalSolver

        solver = OrdinalSolver(prior, columns, self._dirichlet, utilities=self.outcome.utilities)

        def fit(counts: Counts) -> LatentFit:
            assert counts.categories is not None
            return solver.fit(counts.categories)

        return fit

    def earlier_counts(self, history: HistoryKeys) -> Counts:
        counts = np.array(self._given(history, "categories")[0], float)
        utilities = self.outcome.utilities
        if len(counts) != len(utilities):
            raise BadKey(
                "history.categories",
                f"has {len(counts)} values for {len(utilities)} categories; give one each",
            )
        sums = _one_cell(counts.sum(), counts @ utilities, counts @ utilities**2)
        return Counts(sums.responses, sums.total, sums.squares, counts[:, None])

    def respond(self, patients: DrawnPatients, luck: Floats) -> Array:
        assert patients.others is not None
        cuts_passed = patients.predictors[0] - _logit(luck) > patients.others
        return np.asarray(cuts_passed.sum(axis=0), np.float64)

    def without_events(self, counts: Counts) -> Array:
        assert counts.categories is not None
        at_one_end = np.maximum(counts.categories[0], counts.categories[-1]) == counts.responses
        return np.asarray(at_one_end & (counts.responses > 0))


class HazardFamily(Family):
    """Hazards are proportional, and constant within each interval of time since entry."""

    likelihood = Likelihood.EXPONENTIAL
    title = "a proportional-hazards regression"
    contrast = "log hazard ratio"

    @property
    def estimate(self) -> str:
        return "log hazard"

    def _default(self, key: str) -> NormalPrior:
        if key == "effect":
            return _DEFAULT
        raise BadKey(
            "prior.baseline",
            "missing, and a hazard has no default units; give the mean and SD of its logarithm, "
            "as in prior = { baseline = [-3, 2.5] }",
        )

    def unit_error(self) -> float:
        return 1.5  # as if nearly half of the patients had an event

    def fitter(self, prior: GaussianMixture, columns: Floats) -> Fitter:
        from ptw.numerics.latent.poisson import PoissonSolver

        solver = PoissonSolver(prior, columns)
        return lambda counts: solver.fit(counts.responses, counts.total)

    def earlier_counts(self, history: HistoryKeys) -> Counts:
        events, exposure = self._given(history, "events", "exposure")
        return _one_cell(events, exposure, 0.0)

    def respond(self, patients: DrawnPatients, luck: Floats) -> Array:
        """Return the further time to the event, after the time followed so far."""
        edges = np.maximum([0.0, *patients.changes, np.inf], patients.followed)
        hazard_left = -np.log(luck)
        time = np.zeros(len(luck))
        for length, hazard in zip(np.diff(edges), np.exp(patients.predictors), strict=True):
            spent = np.minimum(hazard_left / hazard, length)
            time += spent
            hazard_left = np.where(spent < length, 0.0, hazard_left - spent * hazard)
        return time

    def without_events(self, counts: Counts) -> Array:
        return np.asarray((counts.responses == 0) & (counts.total > 0))


FAMILIES: dict[Likelihood, type[Family]] = {
    family.likelihood: family
    for family in (LogisticFamily, LinearFamily, OrdinalFamily, HazardFamily)
}
