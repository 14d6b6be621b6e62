"""One `[[stopping.decision]]`: a quantity, its bound at each look, and what follows."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ptw import limits
from ptw.analyses.contract import Edges, Test
from ptw.arrays import Floats
from ptw.errors import BadKey, as_percent
from ptw.keys import Count, Either, Flag, Keys, Name, Number, Positive, Variant
from ptw.models.contract import Model
from ptw.numerics.ties import eased
from ptw.outcomes.contract import Outcome
from ptw.parts.arms import joined
from ptw.parts.controls import against
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.stopping.schedule import Schedule

#: A probability that uses an early endpoint is its mean over so many imputations.
IMPUTATIONS = 200

#: With two arms and no margin, a quantity's rows are these arms' chances of being the best.
_OF_BEST = {"best": [0, 1], "worst": [1, 0], "better": [1], "worse": [0]}
#: Sums along a run have far less rounding error than this.
_CLOSE = 1e-7


class ByLook(Keys):
    by_look: Annotated[tuple[Number, ...], Field(min_length=1, max_length=limits.PATIENTS)]


class DecisionKeys(Variant):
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
    #: It passes over an arm that has fewer responses, or events.
    min_responses: Count = 0
    #: Whether pending responses are imputed from the early endpoint.
    early: Flag = False
    of: Name | None = None
    remaining: Literal["equal", "current"] = "equal"

    @property
    def side(self) -> str:
        """The key that holds the bound."""
        return "above" if self.below is None else "below"

    @property
    def bounds(self) -> tuple[float, ...]:
        bound = getattr(self, self.side)
        return bound.by_look if isinstance(bound, ByLook) else (bound,)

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
            if set(self.bounds) == {float(self.side == "above")}:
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
        against = [Ability.CONTROL] * (self.when in ("better", "worse", "z"))
        return against + [Ability.Z] * (self.when == "z")


class Decision:
    def __init__(
        self, keys: DecisionKeys, schedule: Schedule, outcome: Outcome, model: Model,
        test: Test | None,
    ) -> None:  # fmt: skip
        self.keys, self._schedule, self._outcome = keys, schedule, outcome
        self._model = model
        self._test = test
        self.sign = 1 if keys.side == "above" else -1
        outcome.check_margin(keys.margin)
        self._start = schedule.reading(keys.start, "from") if keys.start else 0.0
        if self._start > schedule.end:
            raise BadKey("from", f"is after the end, at {schedule.end:g}; lower it")
        final = keys.at != "interim" and keys.when != "predictive"
        applies = np.append((schedule.points >= self._start) & (keys.at != "final"), final)
        #: (looks + 1,): NaN where it does not apply.
        self.bounds = np.full(len(applies), np.nan)
        given = np.array(keys.bounds)
        if isinstance(getattr(keys, keys.side), ByLook):
            if not schedule.certain:
                raise BadKey(keys.side, "the number of looks varies; list the times in looks")
            if len(given) not in (applies.sum(), len(applies)):
                raise BadKey(
                    f"{keys.side}.by_look",
                    f"has {len(given)} bounds, but the decision applies at {applies.sum()} looks"
                    f"{', the end included' * final}; give one for each",
                )
            given = given[applies] if len(given) == len(applies) else given
        self.bounds[applies] = given
        if keys.when != "z":  # such a bound switches it off; rounding must not reach it
            self.bounds[self.bounds == float(self.sign > 0)] = np.nan

    @property
    def quantity(self) -> tuple[object, ...]:
        """Equal for two decisions on the same quantity."""
        return self.keys.when, self.keys.margin, self.keys.of, self.keys.remaining, self.keys.early

    def hides(self, later: Decision) -> bool:
        """Whether this one leaves a later one nothing to act on."""
        acts = self.keys.then not in ("note", "futility") or self.keys.then == later.keys.then
        if (self.quantity, self.sign) != (later.quantity, later.sign) or not acts:
            return False
        if self.keys.then == "note" or not self.keys.binding or self.keys.min_responses:
            return False
        sees_control = ("success", "note") if self.keys.when in ("best", "worst") else ()
        if later.keys.then in sees_control and self.keys.then not in sees_control:
            return False
        covered = self.sign * self.bounds <= self.sign * later.bounds
        return bool((covered | np.isnan(later.bounds)).all())

    def values(self, data: Data, near: float | None) -> Floats:
        """The quantity, unless it is a prediction. Far from `near`, only its side is right."""
        near = None if near is None else float(eased(near, self.sign))
        if self.keys.early and data.impute:
            known = (data.counts, data.early, data.numbers)
            filled = (
                replace(data, counts=data.impute(*known, draw)) for draw in range(IMPUTATIONS)
            )
            return np.asarray(sum(self._values(one, None) for one in filled) / IMPUTATIONS)
        if self.keys.when in ("best", "worst") or not self._outcome.arms.first:
            return self._values(data, near)
        return against(data, lambda own: self._values(own, near))

    def _values(self, data: Data, near: float | None) -> Floats:
        when, margin = self.keys.when, self.keys.margin
        if when == "z":
            assert self._test is not None
            return self._test.combined(data)
        posterior = self._model.posterior(data)
        if (
            data.in_runs
            and near is not None
            and when in _OF_BEST
            and not margin
            and data.open.all()
        ):
            logs = data.once((self._model, "runs"), posterior.log_best_in_runs)
            chance = (1 / (1 + np.exp((logs[::-1] - logs).clip(max=700))))[_OF_BEST[when]]
            if len(close := np.flatnonzero((abs(chance - near) < _CLOSE).any(axis=0))):
                chance[:, close] = self._values(data.take(close), None)
            return np.asarray(chance)
        if when in ("best", "worst"):
            return (posterior.best if when == "best" else posterior.worst)(data.open, near)
        if when != "equivalent":
            return (posterior.better if when == "better" else posterior.worse)(margin, near)
        if self._outcome.arms.first:
            return posterior.within(margin, near)
        return np.broadcast_to(
            posterior.prob_all_equivalent(margin, data.open, near), data.open.shape
        )

    def edges(self) -> Edges:
        keys, control = self.keys, self._outcome.arms.first
        edge = {"better": keys.margin, "worse": -keys.margin}.get(keys.when, 0.0)
        if keys.when in ("z", "predictive") and self._test:
            edge = self._test.margin
        if keys.then == "harm":
            return Edges(None, edge)
        if keys.then in ("success", "graduate") or (keys.then == "drop" and not control):
            control_wins = control and keys.then == "success" and keys.when in ("best", "worst")
            return Edges(edge, 0.0 if control_wins else None)
        return Edges()

    def quantity_words(self) -> str:
        keys, control = self.keys, self._outcome.arms.control
        margin = self._outcome.margin_words(abs(keys.margin))
        if keys.when == "z":
            return f"test statistic against {control} (positive for benefit)"
        if keys.when == "predictive":
            end = f"“{keys.of}” holding at the end" if keys.of else "success at the end"
            return f"predictive probability of {end}"
        if keys.when in ("best", "worst"):
            return f"probability of being the {keys.when}"
        if keys.when == "equivalent":
            if control is None:
                return f"probability that all open arms are within {margin} of each other"
            return f"probability of being within {margin} of {control}"
        if keys.margin < 0:
            other = "worse" if keys.when == "better" else "better"
            return f"probability of not being {other} than {control} by more than {margin}"
        return f"probability of being {keys.when} than {control}" + (
            f" by more than {margin}" * bool(keys.margin)
        )

    def words(self) -> str:
        keys, arms = self.keys, self._outcome.arms
        final = not np.isnan(self.bounds[-1])
        at = "At each look" if final else "At each interim look"
        if keys.start:
            at += " " + self._schedule.start_words(self._start)
        at = "At the end" if np.isnan(self.bounds[:-1]).all() else at + ", and at the end" * final
        bounds = [f"{bound:.10g}" for bound in self.bounds if not np.isnan(bound)]
        bound = bounds[0] if len(set(bounds)) == 1 else f"{joined(bounds)} in turn"
        if isinstance(getattr(keys, keys.side), ByLook) and len(bounds) < len(keys.bounds):
            applies = np.flatnonzero(~np.isnan(self.bounds[:-1])) + 1
            looks = [f"look {look}" for look in applies] + ["the end"] * final
            at = f"At {joined(looks)}" if looks else at
        any_arm = arms.control is None or (
            keys.when in ("best", "worst") and keys.then in ("success", "note")
        )
        whose, which = ("an arm's" if any_arm else "a treatment's"), "that arm"
        if keys.then == "futility":
            whose = f"every open {whose.split()[1]}"
        if not any_arm and len(arms) == 2:
            whose, which = f"{arms.names[1]}'s", arms.names[1]
        unit = "events" if Ability.CENSORED in self._outcome.gives else "responses"
        follows = {
            "success": f"the trial stops, and {which} wins"
            + ", even if it is the control" * bool(any_arm and arms.control),
            "graduate": f"{which} leaves as a success" + ", and the others go on" * (len(arms) > 2),
            "drop": f"{which} is dropped",
            "note": "that is only noted",
        }.get(keys.then, f"the trial stops for {keys.then}")
        return (
            f"{at}: if {'the' if self.of_the_trial else whose} {self.quantity_words()} is at "
            f"{'least' if self.sign > 0 else 'most'} {bound}, {follows}"
            + f" (counted as “{keys.name}”)" * bool(keys.name)
            + f".{self._afterwards()}"
            + f" It passes over an arm with fewer than {keys.min_responses:,} {unit}."
            * bool(keys.min_responses)
            + f" It takes the mean over {IMPUTATIONS} imputations from the early endpoint."
            * keys.early
            + " It is not binding." * (not keys.binding)
        )

    def _afterwards(self) -> str:
        keys, arms = self.keys, self._outcome.arms
        if keys.then == "success" and len(arms) - arms.first > 1 and keys.when in ("better", "z"):
            return " Of several, all are declared better, and the one furthest past the bound wins."
        if keys.then not in ("drop", "graduate"):
            return ""
        again = " This is repeated among the arms left."
        last = "With no treatment left, the trial stops for futility"
        last = last if arms.first else "The last arm left wins"
        among_open = keys.when in ("best", "worst") and len(arms) > 2
        return again * among_open + f" {last}." * (keys.then == "drop")

    @property
    def of_the_trial(self) -> bool:
        """Whether the quantity is one number for all arms."""
        keys = self.keys
        if keys.when == "equivalent":
            return not self._outcome.arms.first
        return bool(keys.of) and keys.then not in ("success", "graduate", "drop")
