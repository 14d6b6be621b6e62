"""A shared model, as the decisions of one subgroup or domain see it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from ptw.arrays import Floats
from ptw.models.contract import Model
from ptw.models.prior import AnalysisPrior
from ptw.numerics.scales import Scale
from ptw.outcomes.contract import Outcome
from ptw.parts.cells import Cells
from ptw.parts.data import Data
from ptw.parts.model_data import ModelData

if TYPE_CHECKING:
    from ptw.numerics.latent.fit import LatentFit
    from ptw.numerics.latent.posterior import LatentPosterior


class Fitted(Protocol):
    """This is what a view needs of the shared model."""

    @property
    def scales(self) -> frozenset[Scale]: ...

    def fitted(self, modelled: ModelData) -> LatentFit: ...


class ModelView(Model):
    """Its arms are other linear predictors of the shared model, from the same fit."""

    name = "view"

    def __init__(self, shared: Fitted, outcome: Outcome, predictors: Callable[[], Floats]) -> None:
        """`predictors` gives (nodes or 1, the outcome's arms, coefficients), when first needed."""
        self.outcome = outcome
        self.prior = AnalysisPrior()
        self._shared = shared
        self._make_predictors = predictors

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @cached_property
    def _predictors(self) -> Floats:
        return self._make_predictors()

    @property
    def scales(self) -> frozenset[Scale]:
        return self._shared.scales

    def words(self) -> str:
        return "the model"

    def fit(self, cells: Cells) -> LatentPosterior:
        raise AssertionError("the shared model is fitted to all the patients, and not to a part")

    def posterior(self, data: Data) -> LatentPosterior:
        modelled = data.modelled
        assert modelled is not None
        return data.once(self, lambda: self._shared.fitted(modelled).posterior(self._predictors))
