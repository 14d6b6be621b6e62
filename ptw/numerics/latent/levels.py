"""The posterior of one domain's levels, where they interact with those of other domains."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.latent.posterior import LatentPosterior


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelPosterior(LatentPosterior):
    """Its rows are the levels' main effects, but a level is best if it is in the best regimen."""

    #: (nodes or 1, regimens, coefficients)
    regimen_rows: Floats
    #: (regimens,): the level that each has.
    level_of: Array
    #: (regimens, size)
    open_regimens: Array

    def take(self, trials: Array) -> LevelPosterior:
        taken = super().take(trials)
        assert isinstance(taken, LevelPosterior)
        return replace(taken, open_regimens=self.open_regimens[:, trials])

    def log_best(self, open: Array | None = None) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.best(open))

    def best(self, open: Array | None = None, near: float | None = None) -> Floats:
        return self._in_highest(self.regimen_rows, open)

    def worst(self, open: Array | None = None, near: float | None = None) -> Floats:
        return self._in_highest(-self.regimen_rows, open)

    def _in_highest(self, rows: Floats, open_levels: Array | None) -> Floats:
        among = self.open_regimens & self._open(open_levels)[self.level_of]
        regimens = LatentPosterior(self.nodes, rows, self.link)
        chances = np.zeros((self.rows.shape[1], self.nodes.size))
        for level, chance in zip(self.level_of, regimens.best(among), strict=True):
            chances[level] += chance
        return chances
