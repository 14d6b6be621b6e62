"""Which arm is best, and which dose is the lowest that is nearly so."""

from collections.abc import Callable, Hashable
from functools import lru_cache

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.latent.draws import JointDraws, spanning_rows
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.orthants import log_highest

#: Up to so many arms, an integral for each arm is quicker and finer than counting draws.
_FEW_ARMS = 10
#: So many draws show whether an answer is close to the bound that it will be held against.
_FIRST_DRAWS = 1024


class ArmRanking:
    """It ranks a set of linear predictors (nodes or 1, arms, coefficients), in any fit."""

    def __init__(self, rows: Floats) -> None:
        self._effects = rows - rows[:, :1]
        _, first, twins = np.unique(self._effects, axis=1, return_index=True, return_inverse=True)
        order = np.argsort(first)
        #: Each arm's place among the distinct predictors. Twins share their chance of being best.
        self._twin = np.argsort(order)[twins.ravel()]
        self._distinct = self._effects[:, first[order]]
        self._basis, self._loadings = spanning_rows(self._distinct)
        rank = self._basis.shape[1]
        #: Draws in few dimensions are more even, and each of very many arms has a small chance.
        self._draws = 16384 if rank > 4 and len(first) <= 64 else 8192
        # Genz's integrand has steps if some differences fix the others, unless one fixes them all.
        self._by_integrals = len(first) <= _FEW_ARMS and rank in (1, len(first) - 1)

    @staticmethod
    def of(rows: Floats) -> "ArmRanking":
        """Return the ranking of these rows, which a design asks for again at every look."""
        return _remembered(rows.tobytes(), rows.shape)

    def log_best(self, nodes: FittedNodes, open: Array, near: float | None = None) -> Floats:
        """Return log P(best) among the open arms (arms, size)."""
        if near is not None and not self._by_integrals:
            return self._log_best(nodes, open, near)
        return _kept(nodes, self, open, self._log_best)

    def ed(self, nodes: FittedNodes, fraction: float, order: Array, open: Array) -> Floats:
        """Return P(ED) of the rows in `order`, which rise in dose. `open` is in that order too."""

        def count(nodes: FittedNodes, open: Array) -> Floats:
            draws = JointDraws(nodes, self._basis, self._loadings[:, self._twin[order]])
            return draws.first_near_highest(fraction, np.ascontiguousarray(open), self._draws)

        return _kept(nodes, (self, fraction, *order), open, count)

    def _log_best(self, nodes: FittedNodes, open: Array, near: float | None = None) -> Floats:
        distinct = self._distinct.shape[1]
        if distinct == len(open):
            return self._log_best_of_distinct(nodes, open, near)
        sharing = np.zeros((distinct, nodes.size))
        np.add.at(sharing, self._twin, open)
        logs = self._log_best_of_distinct(nodes, sharing > 0, None) - np.log(np.maximum(sharing, 1))
        return np.where(open, logs[self._twin], -np.inf)

    def _log_best_of_distinct(self, nodes: FittedNodes, open: Array, near: float | None) -> Floats:
        if len(open) == 1:
            return np.where(open, 0.0, -np.inf)
        if self._by_integrals:
            chances = np.exp(log_highest(nodes, self._distinct, open))
        elif near is None:
            chances = self._count(nodes, open, self._draws)
        else:
            chances = self._count(nodes, open, _FIRST_DRAWS)
            doubt = 5 * np.sqrt(near * (1 - near) / _FIRST_DRAWS) + 2 / _FIRST_DRAWS
            close = np.flatnonzero((open & (abs(chances - near) < doubt)).any(axis=0))
            chances[:, close] = self._count(nodes.take(close), open[:, close], self._draws)
        chances = np.where(open, np.maximum(chances, 1e-305), 0.0)
        total = np.cumsum(chances, axis=0)[-1]  # unlike a sum, its order is the same in any batch
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(chances / np.where(total > 0, total, 1)))

    def _count(self, nodes: FittedNodes, open: Array, count: int) -> Floats:
        draws = JointDraws(nodes, self._basis, self._loadings)
        return draws.first_near_highest(1.0, np.ascontiguousarray(open), count)


def _kept(
    nodes: FittedNodes,
    question: Hashable,
    open: Array,
    answer: Callable[[FittedNodes, Array], Floats],
) -> Floats:
    """Return the answer, which is worked out only for trials whose open arms have changed.

    The decisions and the rule often ask the same question of one fit.
    """
    if question in nodes.kept:
        asked, answers = nodes.kept[question]
        answers = answers.copy()
        if len(changed := np.flatnonzero((asked != open).any(axis=0))):
            answers[:, changed] = answer(nodes.take(changed), open[:, changed])
    else:
        answers = answer(nodes, open)
    nodes.kept[question] = (open, answers)
    return answers


@lru_cache(maxsize=64)
def _remembered(rows: bytes, shape: tuple[int, ...]) -> ArmRanking:
    return ArmRanking(np.frombuffer(rows).reshape(shape))
