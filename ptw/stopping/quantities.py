"""What a decision compares with its bound: a small class for each value of `when`.

To add one, write its class, and name it in `DecisionKeys.when` and in `QUANTITIES`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.contract import Model
from ptw.outcomes.margin import Margin, margin_of
from ptw.parts.arms import EFFECTIVE_FRACTION, effective_dose_words
from ptw.parts.comparisons import BENEFIT, HARM
from ptw.parts.controls import against
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.parts.promotion import with_control_first
from ptw.stopping.benchmarks import benchmark_of
from ptw.stopping.decision_keys import DecisionKeys

if TYPE_CHECKING:
    from ptw.numerics.posterior import Posterior

#: Sums along a run of the lattice's states have far less rounding error than this.
_CLOSE = 1e-7
#: Under these actions, a prediction is of each arm's own end.
_OF_ONE_ARM = ("success", "graduate", "drop", "keep", "suspend")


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
        #: What the words call the control.
        self.control_name = self.arms.control

    @classmethod
    def needs(cls, keys: DecisionKeys) -> list[Ability]:
        return []

    @property
    def identity(self) -> tuple[object, ...]:
        """Return a value that is equal for two decisions on the same quantity."""
        keys = self.keys
        of_a_trial = (keys.patients, keys.events, keys.alpha)
        of_the_arms = (keys.against, keys.among, keys.fraction)
        return keys.when, keys.margin, keys.of, keys.remaining, keys.early, of_a_trial, of_the_arms

    @property
    def toward(self) -> int:
        """Return `BENEFIT` or `HARM` for what a high value is evidence of, or 0 for neither."""
        return {"worst": HARM, "worse": HARM, "equivalent": 0}.get(self.keys.when, BENEFIT)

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

    def _against_control(self, data: Data) -> Posterior:
        """Return the posterior for a comparison with each trial's own control."""
        posterior = self.posterior(data)
        if data.control is not None and data.control.any():
            posterior = posterior.with_control(data.control)
        return posterior.rescaled(self.margin.scale)

    @property
    def of_the_control_too(self) -> bool:
        """Say whether the control, if there is one, has a value."""
        return False

    def values(self, data: Data, near: float | None) -> Floats:
        """Return (arms, size), or the same without the control.

        Given a bound `near`, a value that is far from it may be right only as to its side.
        """
        if near is not None and self._can_sum_along_runs(data):
            return self._on_the_lattice(data, near)
        if self.ranks or not self.arms.first:
            return self._compute(data, near)
        return against(data, lambda own: self._compute(own, near))

    @abstractmethod
    def _compute(self, data: Data, near: float | None) -> Floats:
        """Return the values, from data that hold just the controls to be used."""

    def _can_sum_along_runs(self, data: Data) -> bool:
        plain = not (self.margin or self.keys.among) and self.keys.against is None
        return bool(data.in_runs and self.rows_of_best and plain and data.open.all())

    def _on_the_lattice(self, data: Data, near: float) -> Floats:
        """Sum along runs of neighboring states, and compute afresh any value close to the bound."""
        logs = data.once((self.model, "runs"), self.posterior(data).log_best_in_runs)
        best = 1 / (1 + np.exp((logs[::-1] - logs).clip(max=700)))
        values: Floats = best[list(self.rows_of_best)]
        close = np.flatnonzero((abs(values - near) < _CLOSE).any(axis=0))
        if len(close):
            values[:, close] = self._compute(data.take(close), None)
        return values


def open_treatments(data: Data, first: int) -> Array:
    """Return (arms, size): the open arms but the control. `first` is 1 if there is one."""
    if not first:
        return data.open
    control = 0 if data.control is None else data.control
    return np.asarray(data.open & (np.arange(len(data.open))[:, None] != control))


class _Extreme(DecisionQuantity):
    """This is the probability of being at one end of the open arms, or of the open treatments."""

    ranks = True

    @classmethod
    def needs(cls, keys: DecisionKeys) -> list[Ability]:
        return [Ability.CONTROL] if keys.among else []

    @property
    def of_the_control_too(self) -> bool:
        return not self.keys.among

    def words(self) -> str:
        among = " of the open treatments" if self.keys.among else ""
        return f"probability of being the {self.keys.when}{among}"

    def _compute(self, data: Data, near: float | None) -> Floats:
        if not self.keys.among:
            return self._chances(data, data.open, near)
        return self._chances(data, open_treatments(data, 1), near)[1:]

    @abstractmethod
    def _chances(self, data: Data, among: Array, near: float | None) -> Floats: ...


class _Best(_Extreme):
    rows_of_best = (0, 1)

    def _chances(self, data: Data, among: Array, near: float | None) -> Floats:
        return self.posterior(data).best(among, near)


class _Worst(_Extreme):
    rows_of_best = (1, 0)

    def _chances(self, data: Data, among: Array, near: float | None) -> Floats:
        return self.posterior(data).worst(among, near)


class _EffectiveDose(DecisionQuantity):
    ranks = True

    def __init__(self, keys: DecisionKeys, model: Model, test: Test | None) -> None:
        super().__init__(keys, model, test)
        self._doses = self.arms.doses_for("when")
        self._fraction = keys.fraction or EFFECTIVE_FRACTION

    @classmethod
    def needs(cls, keys: DecisionKeys) -> list[Ability]:
        return [Ability.CONTROL]

    def words(self) -> str:
        return f"probability of being {effective_dose_words(self._fraction)}"

    def _compute(self, data: Data, near: float | None) -> Floats:
        return self.posterior(data).ed(self._fraction, self._doses, data.open)[1:]


class _Confirmatory(DecisionQuantity):
    """This is the posterior mean of the power of a new trial of one treatment and the control."""

    def __init__(self, keys: DecisionKeys, model: Model, test: Test | None) -> None:
        super().__init__(keys, model, test)
        self._censored = Ability.CENSORED in self.outcome.gives
        if self._censored and keys.events is None:
            raise BadKey("patients", "the power of such a trial goes by its events; give events")
        if keys.events is not None and not self._censored:
            raise BadKey("events", "is for times to an event; give patients")
        self._size = keys.events or keys.patients or 0

    @classmethod
    def needs(cls, keys: DecisionKeys) -> list[Ability]:
        return [Ability.CONTROL]

    def words(self) -> str:
        unit = "events" if self._censored else "patients"
        return (
            f"expected power in a new 1:1 trial against {self.control_name} ({self._size:,} "
            f"{unit}, one-sided level {self.keys.alpha:g})"
        )

    def _compute(self, data: Data, near: float | None) -> Floats:
        from scipy.special import ndtri

        posterior = self._against_control(data)
        critical = -float(ndtri(self.keys.alpha))
        if Ability.SUCCESSES in self.outcome.gives:
            return posterior.power(self._error_of_rates, critical)
        variance = np.ones(data.size) if self._censored else self.model.response_variance(data)
        return posterior.power(np.sqrt(4 * variance / self._size), critical)

    def _error_of_rates(self, control: Floats, treatment: Floats) -> Floats:
        variances = control * (1 - control) + treatment * (1 - treatment)
        return np.asarray(np.sqrt(2 * variances / self._size + 1e-300))


class _OneSided(DecisionQuantity):
    """This is the probability that a treatment is on one side of the control, by the margin.

    With `against`, it is that of each arm being on one side of a fixed value.
    """

    def __init__(self, keys: DecisionKeys, model: Model, test: Test | None) -> None:
        super().__init__(keys, model, test)
        self.benchmark = None if keys.against is None else benchmark_of(self.outcome, keys.against)

    @classmethod
    def needs(cls, keys: DecisionKeys) -> list[Ability]:
        return [Ability.CONTROL] if keys.against is None else []

    def words(self) -> str:
        keys = self.keys
        if self.benchmark:
            return f"probability of being {keys.when} than {self.benchmark.words}"
        control = self.control_name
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
        if self.benchmark:
            return self.posterior(data).above(self.benchmark.on_posterior)
        return self._against_control(data).better(self.margin.size, near)


class _Worse(_OneSided):
    rows_of_best = (0,)
    side = HARM

    @property
    def null_margin(self) -> Margin:
        return replace(self.margin, size=-self.margin.size)

    def _compute(self, data: Data, near: float | None) -> Floats:
        if self.benchmark:
            return self.posterior(data).below(self.benchmark.on_posterior)
        return self._against_control(data).worse(self.margin.size, near)


class _Equivalent(DecisionQuantity):
    @property
    def of_the_trial(self) -> bool:
        return not self.arms.first

    def words(self) -> str:
        margin = self.margin.words
        if self.arms.control is None:
            return f"probability that all open arms are within {margin} of each other"
        return f"probability of being within {margin} of {self.control_name}"

    def _compute(self, data: Data, near: float | None) -> Floats:
        posterior = self._against_control(data)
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
        return f"test statistic against {self.control_name} (positive for benefit)"

    def values(self, data: Data, near: float | None) -> Floats:
        assert self.test is not None
        return self.test.each_comparison(data, lambda own: self._compute(own, near))

    def _compute(self, data: Data, near: float | None) -> Floats:
        assert self.test is not None
        return self.test.combined(with_control_first(data))


class _Predictive(DecisionQuantity):
    @property
    def of_the_trial(self) -> bool:
        return bool(self.keys.of) and self.keys.then not in _OF_ONE_ARM

    @property
    def null_margin(self) -> Margin:
        return self.test.null_margin if self.test else Margin()

    def words(self) -> str:
        end = f"“{self.keys.of}” holding at the end" if self.keys.of else "success at the end"
        enrolled = " with the patients enrolled" if self.keys.predicts_for_enrolled else ""
        return f"predictive probability of {end}{enrolled}"

    @property
    def identity(self) -> tuple[object, ...]:
        return *super().identity, self.keys.predicts_for_enrolled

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
    "ed": _EffectiveDose,
    "confirmatory": _Confirmatory,
}
