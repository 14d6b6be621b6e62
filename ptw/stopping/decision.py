"""One `[[stopping.decision]]`: a quantity, its bound at each look, and what follows."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ptw import limits
from ptw.analyses.contract import Test
from ptw.arrays import Floats
from ptw.errors import BadKey, as_percent
from ptw.keys import Count, Either, Flag, Keys, Name, Number, Positive, Variant
from ptw.models.contract import Model
from ptw.numerics.ties import bound_with_tolerance
from ptw.outcomes.contract import Outcome
from ptw.parts.comparisons import NullMargins
from ptw.parts.controls import against
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.stopping.schedule import Schedule

#: A probability that uses an early endpoint is its mean over so many imputations.
IMPUTATIONS = 200

#: With two arms and no margin, a quantity's rows are these arms' chances of being the best.
_OF_BEST = {"best": [0, 1], "worst": [1, 0], "better": [1], "worse": [0]}
#: Sums along a run of the lattice's states have far less rounding error than this.
_CLOSE = 1e-7


class ByLook(Keys):
    """This form of a bound lists one for each look."""

    by_look: Annotated[tuple[Number, ...], Field(min_length=1, max_length=limits.PATIENTS)]


class DecisionKeys(Variant):
    """These are the keys of one `[[stopping.decision]]`."""

    ONLY = {
        "margin": ("better", "worse", "equivalent"),
        "of": ("predictive",),
        "remaining": ("predictive",),
        "early": ("best", "worst", "better", "worse", "equivalent"),
    }

    when: Literal["best", "worst", "better", "worse", "equivalent", "predictive", "z"]
    above: Either[Number, ByLook] | None = None
    below: Either[Number, ByLook] | None = None
    then: Literal["success", "graduate", "drop", "harm", "equivalence", "futility", "note"]
    margin: Number = 0.0
    at: Literal["all", "interim", "final"] = "all"
    start: Positive | None = Field(None, alias="from")
    binding: Flag = True
    name: Name | None = None
    #: The decision passes over an arm that has fewer responses, or events.
    min_responses: Count = 0
    #: Whether pending responses are imputed from the early endpoint.
    early: Flag = False
    of: Name | None = None
    remaining: Literal["equal", "current"] = "equal"

    @property
    def side(self) -> str:
        """Return the key that holds the bound."""
        return "above" if self.below is None else "below"

    @property
    def by_look(self) -> bool:
        return isinstance(getattr(self, self.side), ByLook)

    @property
    def bounds(self) -> tuple[float, ...]:
        bound = getattr(self, self.side)
        return bound.by_look if isinstance(bound, ByLook) else (bound,)

    @property
    def unreachable(self) -> float:
        """Return the bound on a probability that switches the decision off."""
        return 1.0 if self.side == "above" else 0.0

    @model_validator(mode="after")
    def _can_fire(self) -> Self:
        if self.above is None and self.below is None:
            raise BadKey("above", "missing; give the bound as above = 0.99, or as below = 0.01")
        if self.above is not None and self.below is not None:
            raise BadKey("below", "a decision has one bound; write two decisions, or keep one")
        if self.when != "z":
            for bound in (bound for bound in self.bounds if not 0 <= bound <= 1):
                fix = as_percent(bound) if 1 < bound < 100 else "use 0 to 1"
                raise BadKey(self.side, f"{bound:.12g} is not a probability; {fix}")
            if set(self.bounds) == {self.unreachable}:
                raise BadKey(self.side, "is never reached; use a bound between 0 and 1")
        if self.when == "equivalent" and self.margin <= 0:
            raise BadKey("margin", "equivalent never holds without one; give one above 0")
        if self.when == "predictive" and self.at == "final":
            raise BadKey("at", 'nothing is left to predict at the end; use "interim"')
        if self.start and self.at == "final":
            raise BadKey("from", 'does nothing with at = "final"; remove one')
        if not self.binding and self.then in ("success", "graduate", "note"):
            raise BadKey("binding", f"a {self.then} cannot be non-binding; remove it")
        return self

    def needs(self) -> list[Ability]:
        if self.when == "z":
            return [Ability.CONTROL, Ability.Z]
        return [Ability.CONTROL] if self.when in ("better", "worse") else []


class Decision:
    """A decision computes its quantity from a look's data, and knows its bound at each look."""

    def __init__(
        self, keys: DecisionKeys, schedule: Schedule, model: Model, test: Test | None
    ) -> None:
        self.keys = keys
        self.schedule = schedule
        self.outcome: Outcome = model.outcome
        self._model = model
        self._test = test
        #: It is 1 if the quantity must be at least the bound, and −1 if at most.
        self.sign = 1 if keys.side == "above" else -1
        self.outcome.check_margin(keys.margin)
        #: The reading of the schedule's clock from which it applies.
        self.start = schedule.reading(keys.start, "from") if keys.start else 0.0
        if self.start > schedule.end:
            raise BadKey("from", f"is after the end, at {schedule.end:g}; lower it")
        #: (looks + 1,): NaN where it does not apply.
        self.bounds = self._bound_at_each_look()

    def _bound_at_each_look(self) -> Floats:
        keys = self.keys
        at_the_end = keys.at != "interim" and keys.when != "predictive"
        interim = (self.schedule.points >= self.start) & (keys.at != "final")
        applies = np.append(interim, at_the_end)
        given = np.array(keys.bounds)
        if keys.by_look:
            if not self.schedule.certain:
                raise BadKey(keys.side, "the number of looks varies; list the times in looks")
            if len(given) == len(applies):
                given = given[applies]
            elif len(given) != applies.sum():
                included = ", the end included" if at_the_end else ""
                raise BadKey(
                    f"{keys.side}.by_look",
                    f"has {len(given)} bounds, but the decision applies at {applies.sum()} looks"
                    f"{included}; give one for each",
                )
        bounds = np.full(len(applies), np.nan)
        bounds[applies] = given
        if keys.when != "z":  # rounding must not take a probability to such a bound
            bounds[bounds == keys.unreachable] = np.nan
        return bounds

    def applies_at(self, look: int) -> bool:
        return not np.isnan(self.bounds[look])

    @property
    def at_the_end(self) -> bool:
        return self.applies_at(-1)

    @property
    def quantity(self) -> tuple[object, ...]:
        """Return a value that is equal for two decisions on the same quantity."""
        return self.keys.when, self.keys.margin, self.keys.of, self.keys.remaining, self.keys.early

    @property
    def of_the_trial(self) -> bool:
        """Say whether the quantity is one number for all arms."""
        keys = self.keys
        if keys.when == "equivalent":
            return not self.outcome.arms.first
        return bool(keys.of) and keys.then not in ("success", "graduate", "drop")

    def ranks_arms(self, look: int) -> bool:
        """Say whether several arms may pass the bound, so that their values choose the winner."""
        arms = self.outcome.arms
        if self.keys.when == "best" and self.sign > 0 and self.bounds[look] > 0.5:
            return False
        return self.keys.then in ("success", "graduate") and len(arms) - arms.first > 1

    def hides(self, later: Decision) -> bool:
        """Say whether this decision leaves a later one nothing to act on."""
        keys = self.keys
        if (self.quantity, self.sign) != (later.quantity, later.sign):
            return False
        if keys.then == "note" or (keys.then == "futility" and later.keys.then != "futility"):
            return False
        if not keys.binding or keys.min_responses:
            return False
        judging_control = ("success", "note") if keys.when in ("best", "worst") else ()
        if later.keys.then in judging_control and keys.then not in judging_control:
            return False
        covered = self.sign * self.bounds <= self.sign * later.bounds
        return bool((covered | np.isnan(later.bounds)).all())

    def values(self, data: Data, near: float | None) -> Floats:
        """Return the quantity, unless it is a prediction.

        Given a bound `near`, a value that is far from it may be right only as to its side.
        """
        if near is not None:
            near = float(bound_with_tolerance(near, self.sign))
        if self.keys.early and data.impute:
            known = (data.counts, data.early, data.numbers)
            imputed = (
                replace(data, counts=data.impute(*known, draw)) for draw in range(IMPUTATIONS)
            )
            return np.asarray(sum(self._values(one, None) for one in imputed) / IMPUTATIONS)
        if self.keys.when in ("best", "worst") or not self.outcome.arms.first:
            return self._values(data, near)
        return against(data, lambda own: self._values(own, near))

    def _values(self, data: Data, near: float | None) -> Floats:
        when = self.keys.when
        margin = self.keys.margin
        if when == "z":
            assert self._test is not None
            return self._test.combined(data)
        if (
            data.in_runs
            and near is not None
            and when in _OF_BEST
            and not margin
            and data.open.all()
        ):
            return self._values_on_the_lattice(data, near)
        posterior = self._model.posterior(data)
        if when == "best":
            return posterior.best(data.open, near)
        if when == "worst":
            return posterior.worst(data.open, near)
        if when == "better":
            return posterior.better(margin, near)
        if when == "worse":
            return posterior.worse(margin, near)
        if self.outcome.arms.first:
            return posterior.within(margin, near)
        all_equivalent = posterior.prob_all_equivalent(margin, data.open, near)
        return np.broadcast_to(all_equivalent, data.open.shape)

    def _values_on_the_lattice(self, data: Data, near: float) -> Floats:
        """Sum along runs of neighboring states, and compute afresh any value close to the bound."""
        logs = data.once((self._model, "runs"), self._model.posterior(data).log_best_in_runs)
        best = 1 / (1 + np.exp((logs[::-1] - logs).clip(max=700)))
        values: Floats = best[_OF_BEST[self.keys.when]]
        close = np.flatnonzero((abs(values - near) < _CLOSE).any(axis=0))
        if len(close):
            values[:, close] = self._values(data.take(close), None)
        return values

    def null_margins(self) -> NullMargins:
        """Return the margins of the claims that it can make."""
        keys = self.keys
        has_control = bool(self.outcome.arms.first)
        null_margin = {"better": keys.margin, "worse": -keys.margin}.get(keys.when, 0.0)
        if keys.when in ("z", "predictive") and self._test:
            null_margin = self._test.margin
        if keys.then == "harm":
            return NullMargins(None, null_margin)
        if keys.then in ("success", "graduate") or (keys.then == "drop" and not has_control):
            control_may_win = (
                has_control and keys.then == "success" and keys.when in ("best", "worst")
            )
            return NullMargins(null_margin, 0.0 if control_may_win else None)
        return NullMargins()
