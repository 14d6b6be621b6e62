"""What a decision compares with its bound: a small class for each value of `when`.

To add one, write its class, and name it in `DecisionKeys.when` and in `QUANTITIES`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Floats
from ptw.models.contract import Model
from ptw.outcomes.margin import Margin, margin_of
from ptw.parts.comparisons import BENEFIT, HARM
from ptw.parts.controls import against
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.stopping.decision_keys import DecisionKeys

if TYPE_CHECKING:
    from ptw.numerics.posterior import Posterior

#: A probability that uses an early endpoint is its mean over so many imputations.
IMPUTATIONS = 200
#: Sums along a run of the lattice's states have far less rounding error than this.
_CLOSE = 1e-7


class DecisionQuantity(ABC):
    """A quantity gives a number for each arm, or for each treatment, from a look's data."""

    #: Whether it sets each arm against all the open ones, and not against the control.
    ranks: ClassVar[bool] = False
    #: With two arms and no margin, its rows are these arms' chances of being the best.
    rows_of_best: ClassVar[tuple[int, ...]] = ()
    #: The side of the control on which its margin is measured.
    side: ClassVar[int] = BENEFIT

    def __init__(self, keys: DecisionKeys, model: Model, test: Test | None) -> None:
        """Raise `BadKey` to refuse the keys."""
        self.keys = keys
        self.model = model
        self.test = test
        self.outcome = model.outcome
        self.arms = model.outcome.arms
        self.margin = margin_of(self.outcome, keys.margin, self.side)
        model.check_margin(self.margin)

    @classmethod
    def needs(cls, keys: DecisionKeys) -> list[Ability]:
        return []

    @property
    def identity(self) -> tuple[object, ...]:
        """Return a value that is equal for two decisions on the same quantity."""
        keys = self.keys
        return keys.when, keys.margin, keys.of, keys.remaining, keys.early

    @property
    def of_the_trial(self) -> bool:
        """Say whether it is one number for all arms."""
        return False

    @property
    def null_margin(self) -> Margin:
        """Return the effect on the boundary of the null, for a claim that rests on it."""
        return Margin()

    @abstractmethod
    def words(self) -> str:
        """Name it, in a phrase that can follow "a treatment's"."""

    def posterior(self, data: Data) -> Posterior:
        """Return the posterior. Every quantity gets it from here."""
        return self.model.posterior(data)

    def values(self, data: Data, near: float | None) -> Floats:
        """Return (arms, size), or the same without the control.

        Given a bound `near`, a value that is far from it may be right only as to its side.
        """
        if self.keys.early and data.impute:
            known = (data.counts, data.early, data.numbers)
            imputed = (
                replace(data, counts=data.impute(*known, draw)) for draw in range(IMPUTATIONS)
            )
            return np.asarray(sum(self._compute(one, None) for one in imputed) / IMPUTATIONS)
        if near is not None and self._can_sum_along_runs(data):
            return self._on_the_lattice(data, near)
        if self.ranks or not self.arms.first:
            return self._compute(data, near)
        return against(data, lambda own: self._compute(own, near))

    @abstractmethod
    def _compute(self, data: Data, near: float | None) -> Floats:
        """Return the values, from data that hold just the controls to be used."""

    def _can_sum_along_runs(self, data: Data) -> bool:
        return bool(data.in_runs and self.rows_of_best and not self.margin and data.open.all())

    def _on_the_lattice(self, data: Data, near: float) -> Floats:
        """Sum along runs of neighboring states, and compute afresh any value close to the bound."""
        logs = data.once((self.model, "runs"), self.posterior(data).log_best_in_runs)
        best = 1 / (1 + np.exp((logs[::-1] - logs).clip(max=700)))
        values: Floats = best[list(self.rows_of_best)]
        close = np.flatnonzero((abs(values - near) < _CLOSE).any(axis=0))
        if len(close):
            values[:, close] = self._compute(data.take(close), None)
        return values


class _Best(DecisionQuantity):
    ranks = True
    rows_of_best = (0, 1)

    def words(self) -> str:
        return "probability of being the best"

    def _compute(self, data: Data, near: float | None) -> Floats:
        return self.posterior(data).best(data.open, near)


class _Worst(DecisionQuantity):
    ranks = True
    rows_of_best = (1, 0)

    def words(self) -> str:
        return "probability of being the worst"

    def _compute(self, data: Data, near: float | None) -> Floats:
        return self.posterior(data).worst(data.open, near)


class _OneSided(DecisionQuantity):
    """This is the probability that a treatment is on one side of the control, by the margin."""

    @classmethod
    def needs(cls, keys: DecisionKeys) -> list[Ability]:
        return [Ability.CONTROL]

    def words(self) -> str:
        keys = self.keys
        control = self.arms.control
        margin = self.margin.words
        if self.margin.size < 0:
            other = "worse" if keys.when == "better" else "better"
            return f"probability of not being {other} than {control} by more than {margin}"
        if self.margin.size > 0:
            return f"probability of being {keys.when} than {control} by more than {margin}"
        return f"probability of being {keys.when} than {control}"


class _Better(_OneSided):
    rows_of_best = (1,)

    @property
    def null_margin(self) -> Margin:
        return self.margin

    def _compute(self, data: Data, near: float | None) -> Floats:
        return self.posterior(data).rescaled(self.margin.scale).better(self.margin.size, near)


class _Worse(_OneSided):
    rows_of_best = (0,)
    side = HARM

    @property
    def null_margin(self) -> Margin:
        return replace(self.margin, size=-self.margin.size)

    def _compute(self, data: Data, near: float | None) -> Floats:
        return self.posterior(data).rescaled(self.margin.scale).worse(self.margin.size, near)


class _Equivalent(DecisionQuantity):
    @property
    def of_the_trial(self) -> bool:
        return not self.arms.first

    def words(self) -> str:
        margin = self.margin.words
        if self.arms.control is None:
            return f"probability that all open arms are within {margin} of each other"
        return f"probability of being within {margin} of {self.arms.control}"

    def _compute(self, data: Data, near: float | None) -> Floats:
        posterior = self.posterior(data).rescaled(self.margin.scale)
        width = abs(self.margin.size)  # a ratio and its reciprocal mean the same here
        if self.arms.first:
            return posterior.within(width, near)
        all_equivalent = posterior.prob_all_equivalent(width, data.open, near)
        return np.broadcast_to(all_equivalent, data.open.shape)


class _Z(DecisionQuantity):
    @classmethod
    def needs(cls, keys: DecisionKeys) -> list[Ability]:
        return [Ability.CONTROL, Ability.Z]

    @property
    def null_margin(self) -> Margin:
        return self.test.null_margin if self.test else Margin()

    def words(self) -> str:
        return f"test statistic against {self.arms.control} (positive for benefit)"

    def _compute(self, data: Data, near: float | None) -> Floats:
        assert self.test is not None
        return self.test.combined(data)


class _Predictive(DecisionQuantity):
    @property
    def of_the_trial(self) -> bool:
        return bool(self.keys.of) and self.keys.then not in ("success", "graduate", "drop")

    @property
    def null_margin(self) -> Margin:
        return self.test.null_margin if self.test else Margin()

    def words(self) -> str:
        end = f"“{self.keys.of}” holding at the end" if self.keys.of else "success at the end"
        return f"predictive probability of {end}"

    def _compute(self, data: Data, near: float | None) -> Floats:
        raise AssertionError("a `Prediction` gives these values, since it needs the whole look")


QUANTITIES: dict[str, type[DecisionQuantity]] = {
    "best": _Best,
    "worst": _Worst,
    "better": _Better,
    "worse": _Worse,
    "equivalent": _Equivalent,
    "predictive": _Predictive,
    "z": _Z,
}
