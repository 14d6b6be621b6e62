"""A model as one domain's decisions see it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ptw.models.arms.main_effects import MainEffects
from ptw.models.contract import Model
from ptw.models.shared import SharedModel
from ptw.models.view import ModelView
from ptw.outcomes.contract import Outcome
from ptw.parts.data import Data
from ptw.parts.domains import Domain

if TYPE_CHECKING:
    from ptw.numerics.latent.posterior import LatentPosterior


def model_in_domain(model: Model, domain: Domain, outcome: Outcome) -> Model:
    """Return the model of a domain's levels, which are the arms of this `outcome`."""
    if not isinstance(model, SharedModel):
        pooled = model.reordered(domain.alone)
        pooled.outcome = outcome
        return pooled
    adds_up = isinstance(model.arm_model, MainEffects) and not model.keys.interactions
    # Where the effects add up, the best regimen has the level with the highest main effect.
    if adds_up or not model.outcome.arms.has_domains:
        return _MainEffects(model, domain, outcome)
    return _InteractingLevels(model, domain, outcome)


class _MainEffects(ModelView):
    """Its arms are a domain's levels, each with every other domain at its first level."""

    def __init__(self, shared: SharedModel, domain: Domain, outcome: Outcome) -> None:
        super().__init__(shared, outcome, lambda: shared.arms_predictors({})[:, list(domain.alone)])


class _InteractingLevels(_MainEffects):
    """A level is the best if it is in the best open regimen, whatever its main effect."""

    def __init__(self, shared: SharedModel, domain: Domain, outcome: Outcome) -> None:
        super().__init__(shared, domain, outcome)
        self._regimens = ModelView(shared, shared.outcome, lambda: shared.arms_predictors({}))
        self._level_of = np.array(domain.level_of)

    def posterior(self, data: Data) -> LatentPosterior:
        from ptw.numerics.latent.levels import LevelPosterior

        assert data.open_regimens is not None
        levels = super().posterior(data)
        return LevelPosterior(
            levels.nodes,
            levels.rows,
            levels.link,
            levels.residual_sd,
            regimen_rows=self._regimens.posterior(data).rows,
            level_of=self._level_of,
            open_regimens=data.open_regimens,
        )
