"""One `[[stopping.decision]]`: a quantity, its bound at each look, and what follows."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.contract import Model
from ptw.numerics.ties import bound_with_tolerance
from ptw.outcomes.contract import Outcome
from ptw.parts.comparisons import BENEFIT, HARM, Comparisons, NullMargins
from ptw.parts.data import Data
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.hypotheses import Assertion, Claim, on_primary
from ptw.stopping.actions import ACTIONS
from ptw.stopping.arm_actions import highest
from ptw.stopping.benchmarks import benchmark_of
from ptw.stopping.decision_keys import DecisionKeys
from ptw.stopping.imputed import TO_CHOOSE, imputed_mean
from ptw.stopping.quantities import QUANTITIES, DecisionQuantity, open_treatments
from ptw.stopping.schedule import Schedule


class Decision:
    """A decision has a quantity and an action, and knows its bound at each look."""

    def __init__(
        self, keys: DecisionKeys, schedule: Schedule, model: Model, test: Test | None,
        comparisons: Comparisons, endpoint: str = PRIMARY,
    ) -> None:  # fmt: skip
        """The `model` is that of the `endpoint` which the quantity is of."""
        self.endpoint = endpoint
        #: With `and`: the second condition, as a decision that is never applied by itself.
        self.also: Decision | None = None
        self.keys = keys
        self.schedule = schedule
        self.outcome: Outcome = model.outcome
        self.quantity = QUANTITIES[keys.when](keys, model, test)
        self.action = ACTIONS[keys.then]
        self.comparisons = comparisons
        #: Whether some decision of the design may promote a treatment while others go on.
        self.control_may_change = False
        #: With `only`: the quantity that is highest for the one treatment that is judged.
        self.chooser = self._chooser(model, test) if keys.only else None
        #: Whether it, or the decision whose second condition it is, judges just one treatment.
        self.judges_one = bool(keys.only)
        #: It is 1 if the quantity must be at least the bound, and −1 if at most.
        self.sign = -1 if keys.side == "below" else 1
        #: The reading of the schedule's clock from which it applies.
        self.start = schedule.reading(keys.start, "from") if keys.start else 0.0
        if self.start > schedule.end:
            raise BadKey("from", f"is after the end, at {schedule.end:g}; lower it")
        #: (looks + 1,): NaN where it does not apply.
        self.bounds = self._bound_at_each_look()
        self._check_arms()

    def _chooser(self, model: Model, test: Test | None) -> DecisionQuantity:
        keys = self.keys
        arms = self.outcome.arms
        given: dict[str, Any] = {"when": keys.only, "early": keys.early}
        if self.quantity.of_the_trial:
            raise BadKey("only", "the quantity is of the whole trial, and not of an arm; remove it")
        if keys.only == "ed":
            arms.doses_for("only")
            given["fraction"] = keys.fraction
        elif arms.first:
            given["among"] = "treatments"
        chosen_by = DecisionKeys(**given, above=0.5, then="note")
        return QUANTITIES[chosen_by.when](chosen_by, model, test)

    def _check_arms(self) -> None:
        keys = self.keys
        treatments = len(self.comparisons)
        if keys.then == "promote" and self.comparisons.control is None:
            raise BadKey("then", 'there is no control to replace; use "success" or "graduate"')
        if keys.top and keys.top >= treatments:
            fix = f"give at most {treatments - 1}" if treatments > 1 else "remove the decision"
            raise BadKey("top", f"keeps every treatment; {fix}")
        if keys.top and self.quantity.of_the_trial:
            raise BadKey("when", "is of the whole trial, so it cannot rank the arms; use another")
        if treatments == 1 and (keys.among or keys.when == "ed"):
            key = "among" if keys.among else "when"
            raise BadKey(key, 'with one treatment this probability is always 1; use "better"')

    def _bound_at_each_look(self) -> Floats:
        keys = self.keys
        at_the_end = keys.at != "interim" and not keys.interim_only
        interim = (self.schedule.points >= self.start) & (keys.at != "final")
        applies = np.append(interim, at_the_end)
        if keys.look:
            self._check_look(keys.look, applies)
            applies = np.arange(len(applies)) == keys.look - 1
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

    def _check_look(self, look: int, applies: Array) -> None:
        interim = len(self.schedule)
        if look > interim and not self.schedule.certain:
            raise BadKey(
                "look",
                f'there are at most {interim} looks before the end; for the end give at = "final"',
            )
        if look > interim + 1:
            raise BadKey("look", f"is after the end, which is look {interim + 1}; lower it")
        if not applies[look - 1]:
            why = "at or from rules it out"
            if self.keys.interim_only and look > interim:
                why = "that is the end, and this decision is for interim looks"
            raise BadKey("look", f"the decision cannot apply there, since {why}; change one")

    @property
    def conditions(self) -> tuple[Decision, ...]:
        return (self, self.also) if self.also else (self,)

    @property
    def on_primary_alone(self) -> bool:
        return all(one.endpoint == PRIMARY for one in self.conditions)

    def join(self, also: Decision) -> None:
        """Add a second condition. Where either bound is switched off, the decision is too."""
        sign = self.action.claim(last_arm_wins=False)  # a drop claims nothing for its own arm
        if also.endpoint != self.endpoint and also.points_toward == sign != self.points_toward:
            raise BadKey(
                "when",
                "is the evidence for the claim, but a claim is judged by its first condition; "
                "exchange the two conditions",
            )
        self.also = also
        also.judges_one = self.judges_one
        self.bounds[np.isnan(also.bounds)] = np.nan
        also.bounds[np.isnan(self.bounds)] = np.nan

    @property
    def points_toward(self) -> int:
        """`BENEFIT` or `HARM`, for what reaching its bound is evidence of; or 0 for neither."""
        return self.quantity.toward * self.sign

    def applies_at(self, look: int) -> bool:
        return not np.isnan(self.bounds[look])

    @property
    def at_the_end(self) -> bool:
        return self.applies_at(-1)

    @property
    def judges_control(self) -> bool:
        """Say whether the control, if there is one, can meet it."""
        return self.quantity.of_the_control_too and self.action.judges_control and not self.chooser

    @property
    def passes_over_arms(self) -> bool:
        """Say whether `concerns` may leave out an arm that the action could apply to."""
        return bool(self.chooser or (self.keys.top and self.keys.min_responses))

    @property
    def _spares_last_arm(self) -> bool:
        """An arm with no rival would surely be the worst, so it is not judged."""
        keys = self.keys
        return keys.when == "worst" and bool(keys.among or self.comparisons.against_values)

    def concerns(self, data: Data) -> Array:
        """Return (arms, size): the arms that it judges."""
        data = data.of(self.endpoint)
        judged = open_treatments(data, self.outcome.arms.first)
        if self.keys.top:
            judged = judged & (data.counts.responses >= self.keys.min_responses)
        if self.chooser:
            # Decisions that choose alike share the work, while the same treatments are open.
            choice = (self.chooser.model, self.chooser.identity, judged.tobytes())
            by_row = data.once(choice, partial(imputed_mean, self.chooser, data, TO_CHOOSE))
            chances = self.comparisons.by_arm(by_row, len(judged), np.nan)
            judged = highest(chances, judged & ~np.isnan(chances), 1)
        return judged

    def ranks_arms(self, look: int) -> bool:
        """Say whether several arms may pass the bound, so that their values choose the winner."""
        arms = self.outcome.arms
        if self.keys.top or self.chooser:
            return bool(self.keys.top)
        if self.keys.when == "best" and self.sign > 0 and self.bounds[look] > 0.5:
            return False
        return self.action.wins and len(arms) - arms.first > 1

    def hides(self, later: Decision) -> bool:
        """Say whether this decision leaves a later one nothing to act on."""
        keys = self.keys
        if (self.quantity.identity, self.sign) != (later.quantity.identity, later.sign):
            return False
        if self.also or self.endpoint != later.endpoint:
            return False
        if (keys.by, keys.groups) != (later.keys.by, later.keys.groups):
            return False
        if not self.action.stop_reasons or keys.then == "suspend":
            return False
        if keys.top or later.keys.top or self.passes_over_arms or later.chooser:
            return False
        if keys.then == "futility" and later.keys.then != "futility":
            return False
        if not keys.binding or keys.min_responses or keys.stage not in (None, later.keys.stage):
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
        judged = self.concerns(data) if self.keys.early and near is not None else None
        values = imputed_mean(self.quantity, data.of(self.endpoint), near=near, judged=judged)
        if not self._spares_last_arm:
            return values
        has_rival = open_treatments(data, self.outcome.arms.first).sum(axis=0) > 1
        return np.where(has_rival, values, np.nan)

    def null_margins(self) -> NullMargins:
        """Return the margins on the primary of the claims that it can make."""
        return on_primary(self.claim())

    def claim(self) -> Claim:
        """Return what its claim asserts of each endpoint; nothing, if it makes no claim.

        A second condition on the same endpoint only makes the claim harder to reach.
        """
        if not self._own_margins().makes_claims:
            return {}
        return {one.endpoint: one._assertion() for one in self.claiming}

    @property
    def claiming(self) -> tuple[Decision, ...]:
        """The conditions that its claim asserts."""
        also = self.also
        sign = self.action.claim(self.comparisons.last_arm_wins)
        if also and also.endpoint != self.endpoint and also.points_toward == sign:
            return self, also
        return (self,)

    def _assertion(self) -> Assertion:
        margins = self._own_margins()
        if self.keys.against is None:
            return Assertion(margins)
        mean = benchmark_of(self.outcome, self.keys.against).mean
        benefit, harm = (None if one is None else mean for one in margins)
        return Assertion(margins, NullMargins(benefit, harm))

    def _own_margins(self) -> NullMargins:
        has_control = bool(self.outcome.arms.first)
        claim = self.action.claim(self.comparisons.last_arm_wins)
        margin = self.quantity.null_margin
        if claim == HARM:
            return NullMargins(None, margin.size, margin.scale)
        if claim == BENEFIT:
            harm = 0.0 if has_control and self.judges_control else None
            return NullMargins(margin.size, harm, margin.scale)
        return NullMargins()
