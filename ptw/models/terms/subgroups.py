"""Terms that give each level of a covariate its own baseline and effects."""

import numpy as np

from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.models.keys import spread_keys
from ptw.models.terms.contract import CellGrid, ModelSetting, ModelTerm, indicators, with_spread
from ptw.numerics.latent.prior import GaussianMixture


class _ByLevel(ModelTerm):
    """It has a copy of another term's columns for each level of the model's `subgroups`."""

    def __init__(self, setting: ModelSetting, term: ModelTerm) -> None:
        assert setting.subgroups is not None
        self._setting = setting
        self._term = term
        self._place = setting.subgroups
        self._covariate = setting.covariates[self._place]
        self._levels = len(self._covariate.levels)

    def columns(self, cells: CellGrid) -> Floats:
        columns = np.asarray(self._term.columns(cells), float)
        in_level = indicators(cells.levels[self._place], 0, self._levels)
        return np.concatenate([columns * member[:, None] for member in in_level.T], axis=-1)


class OwnInEachLevel(_ByLevel):
    """Each level has the term's coefficients to itself, and borrows nothing."""

    def __init__(self, setting: ModelSetting, term: ModelTerm) -> None:
        super().__init__(setting, term)
        self.uses_spread = term.uses_spread

    def prior(self) -> GaussianMixture:
        one = self._term.prior()
        covariances = [np.kron(np.eye(self._levels), block) for block in one.covariances]
        means = np.tile(one.means, self._levels)
        return GaussianMixture(one.log_weights, means, np.array(covariances))

    def formula(self) -> str:
        name = self._covariate.name
        formula = self._term.formula()
        return formula.replace("]", f", {name}]") if "]" in formula else f"{formula}[{name}]"

    def words(self) -> str:
        return f"{self._term.words()} Each level of {self._covariate.name} has its own."


class LevelDepartures(_ByLevel):
    """In each level, the term's coefficients depart from their shared values by N(0, τ²)."""

    uses_spread = True

    def __init__(self, setting: ModelSetting, term: ModelTerm) -> None:
        super().__init__(setting, term)
        self._spread = spread_keys(setting.keys.spread)

    def columns(self, cells: CellGrid) -> Floats:
        columns = super().columns(cells)
        if columns.ndim == 3:
            raise BadKey(
                "subgroups",
                f"cannot borrow across levels under {self._setting.keys.arms}, whose curve has a "
                "shape to be learned; add spread = false, or use ndlm or linear",
            )
        return columns

    def prior(self) -> GaussianMixture:
        setting = self._setting
        count = self._term.prior().means.shape[1] * self._levels
        nodes = setting.spread_nodes(self._spread, len(setting.arms) * self._levels)
        return with_spread(nodes, np.zeros(count), np.zeros((count, count)), np.eye(count))

    def formula(self) -> str:
        return f"u[arm, {self._covariate.name}]"

    def words(self) -> str:
        which = "A second τ" if self._term.uses_spread else "That τ"
        return (
            f"In each level of {self._covariate.name}, each of the arms' coefficients departs from "
            f"its shared value by u, which is drawn from N(0, τ²). {which} sets how much the "
            f"levels borrow, and {self._spread.words()}."
        )
