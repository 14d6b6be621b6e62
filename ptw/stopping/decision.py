"""One `[[stopping.decision]]`: a quantity, its bound at each look, and what follows."""

from __future__ import annotations

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.models.contract import Model
from ptw.numerics.ties import bound_with_tolerance
from ptw.outcomes.contract import Outcome
from ptw.parts.comparisons import BENEFIT, HARM, NullMargins
from ptw.parts.data import Data
from ptw.stopping.actions import ACTIONS
from ptw.stopping.decision_keys import DecisionKeys
from ptw.stopping.quantities import QUANTITIES
from ptw.stopping.schedule import Schedule


class Decision:
    """A decision has a quantity and an action, and knows its bound at each look."""

    def __init__(
        self, keys: DecisionKeys, schedule: Schedule, model: Model, test: Test | None
    ) -> None:
        self.keys = keys
        self.schedule = schedule
        self.outcome: Outcome = model.outcome
        self.quantity = QUANTITIES[keys.when](keys, model, test)
        self.action = ACTIONS[keys.then]
        #: It is 1 if the quantity must be at least the bound, and −1 if at most.
        self.sign = 1 if keys.side == "above" else -1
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
        if keys.is_probability:  # rounding must not take a probability to such a bound
            bounds[bounds == keys.unreachable] = np.nan
        return bounds

    def applies_at(self, look: int) -> bool:
        return not np.isnan(self.bounds[look])

    @property
    def at_the_end(self) -> bool:
        return self.applies_at(-1)

    @property
    def judges_control(self) -> bool:
        """Say whether the control, if there is one, can meet it."""
        return self.quantity.ranks and self.action.judges_control

    def ranks_arms(self, look: int) -> bool:
        """Say whether several arms may pass the bound, so that their values choose the winner."""
        arms = self.outcome.arms
        if self.keys.when == "best" and self.sign > 0 and self.bounds[look] > 0.5:
            return False
        return self.action.wins and len(arms) - arms.first > 1

    def hides(self, later: Decision) -> bool:
        """Say whether this decision leaves a later one nothing to act on."""
        keys = self.keys
        if (self.quantity.identity, self.sign) != (later.quantity.identity, later.sign):
            return False
        if not self.action.stop_reasons:
            return False
        if keys.then == "futility" and later.keys.then != "futility":
            return False
        if not keys.binding or keys.min_responses:
            return False
        if later.judges_control and not self.judges_control:
            return False
        covered = self.sign * self.bounds <= self.sign * later.bounds
        return bool((covered | np.isnan(later.bounds)).all())

    def values(self, data: Data, near: float | None) -> Floats:
        """Return the quantity, unless it is a prediction.

        Given a bound `near`, a value that is far from it may be right only as to its side.
        """
        if near is not None:
            near = float(bound_with_tolerance(near, self.sign))
        return self.quantity.values(data, near)

    def null_margins(self) -> NullMargins:
        """Return the margins of the claims that it can make."""
        has_control = bool(self.outcome.arms.first)
        claim = self.action.claim(has_control)
        margin = self.quantity.null_margin
        if claim == HARM:
            return NullMargins(None, margin.size, margin.scale)
        if claim == BENEFIT:
            harm = 0.0 if has_control and self.judges_control else None
            return NullMargins(margin.size, harm, margin.scale)
        return NullMargins()
