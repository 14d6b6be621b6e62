"""A shared model is a sum of terms. Each adds columns to the regression, and a block of its prior.

A prior is a finite mixture of normals, with a **node** for each value of an SD or another
parameter that is integrated out. The model's nodes are every combination of its terms' nodes.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.families.contract import Family, NormalPrior
from ptw.models.keys import ModelKeys, SpreadKeys
from ptw.numerics.latent.prior import GaussianMixture
from ptw.outcomes.contract import Outcome
from ptw.parts.arms import Arms
from ptw.parts.cells import Layout
from ptw.parts.covariates import CovariateLevels

#: An SD has few nodes if it only smooths periods or interactions, and many if it is of a walk over
#: doses or has a heavy-tailed prior.
FEW_NODES = 8
USUAL_NODES = 12
MANY_NODES = 16


@dataclass(frozen=True)
class ModelSetting:
    """This is what a term may know before the trial starts."""

    keys: ModelKeys
    family: Family
    #: The planned number of patients.
    patients: int
    #: All the scenario's covariates. Others refer to one by its place here.
    covariates: tuple[CovariateLevels, ...]
    #: The covariates and the periods that divide each arm's patients into cells.
    layout: Layout

    @property
    def outcome(self) -> Outcome:
        return self.family.outcome

    @property
    def arms(self) -> Arms:
        return self.outcome.arms

    @property
    def intervals(self) -> int:
        """The number of intervals of time since entry; 1 but for a piecewise hazard."""
        return len(self.keys.intervals or ()) + 1

    @property
    def subgroups(self) -> int | None:
        """The place of the covariate whose levels have their own effects, if there is one."""
        return self.place_of(self.keys.subgroups) if self.keys.subgroups else None

    def place_of(self, covariate: str) -> int:
        """Return the place of a covariate that the keys name."""
        return [one.name.casefold() for one in self.covariates].index(covariate.casefold())

    def spread_nodes(
        self, spread: SpreadKeys, groups: int, count: int = USUAL_NODES
    ) -> tuple[Floats, Floats]:
        """Return values of an SD between so many groups of patients, and their log weights."""
        from ptw.numerics.latent import spread as priors

        # The nodes are closest near one group's standard error, halfway through the trial.
        error = self.family.unit_error() * math.sqrt(2 * groups / self.patients)
        given = spread.plain()
        within = (given["within"][0], given["within"][1]) if spread.within else None
        if spread.distribution == "fixed":
            return np.array([given["sd"]], float), np.zeros(1)
        if spread.distribution == "inverse-gamma":
            return priors.InverseGamma(given["a"], given["b"], within=within).nodes(
                error, MANY_NODES
            )
        if spread.distribution == "half-t":
            return priors.HalfT(given["scale"], given["df"], within=within).nodes(error, MANY_NODES)
        return priors.HalfNormal(given["scale"], within=within).nodes(error, count)


@dataclass(frozen=True)
class CellGrid:
    """A grid describes some cells of patients. Each array has an entry for each cell."""

    #: The control, if there is one, is arm 0.
    arm: Array
    #: The periods are counted back from the latest, which is 0.
    period: Array
    #: The interval of time since entry, from 0.
    interval: Array
    #: By its place, the level of each covariate that the model reads. Level 0 is the reference.
    levels: Mapping[int, Array]

    def __len__(self) -> int:
        return len(self.arm)


class ModelTerm:
    """A term is a group of coefficients whose prior is independent of the other terms'."""

    #: Whether its prior rests on the model's `spread`.
    uses_spread = False

    def columns(self, cells: CellGrid) -> Floats:
        """Return (cells, coefficients), or (nodes, cells, coefficients) if they differ by node."""
        raise NotImplementedError

    def prior(self) -> GaussianMixture:
        """Return the prior of its coefficients."""
        raise NotImplementedError

    def formula(self) -> str:
        """Return what it adds to the linear predictor, as "β[arm]"."""
        raise NotImplementedError

    def words(self) -> str:
        """Describe its coefficients and their priors, in sentences."""
        raise NotImplementedError


def indicators(values: Array, first: int, count: int) -> Floats:
    """Return (cells, count − first): a column of 0 and 1 for each value from `first` on."""
    return np.asarray(values[:, None] == np.arange(first, count), float)


def independent(prior: NormalPrior, count: int) -> GaussianMixture:
    """Return the prior of so many independent coefficients."""
    covariance = prior.sd**2 * np.eye(count)
    return GaussianMixture(np.zeros(1), np.full((1, count), prior.mean), covariance[None])


def with_spread(
    nodes: tuple[Floats, Floats], mean: Floats, fixed: Floats, scaled: Floats
) -> GaussianMixture:
    """Return the prior whose covariance is `fixed` + τ² `scaled`, at these nodes of τ."""
    sds, log_weights = nodes
    covariances = fixed + sds[:, None, None] ** 2 * scaled
    return GaussianMixture(log_weights, np.tile(mean, (len(sds), 1)), covariances)
