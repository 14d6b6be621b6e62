"""Group sequential tests, by Lan–DeMets error spending."""

from functools import cached_property, partial
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from ptw import limits
from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.keys import Positive
from ptw.parts.comparisons import BENEFIT, HARM, NullMargins
from ptw.parts.data import Data
from ptw.parts.hypotheses import on_primary
from ptw.parts.part import Ability
from ptw.setting import Setting
from ptw.stopping.binding_futility import BindingFutility
from ptw.stopping.decisions import Decisions
from ptw.stopping.information import at_variances, reached, variance_gap
from ptw.stopping.look import Action, Look
from ptw.stopping.spending_history import HistoryLayout, SpendingHistory


def spent(shape: str, tail: float, fraction: Any) -> Any:
    """Return the one-sided error spent once this fraction of the information is in."""
    from scipy.special import erfc

    fraction = np.clip(fraction, 1e-300, 1)
    if shape == "pocock":
        so_far = tail * np.log1p((np.e - 1) * fraction)
    else:
        so_far = erfc(-NormalDist().inv_cdf(tail / 2) / np.sqrt(2 * fraction))
    return np.where(fraction < 1, so_far, tail)


class Spending(Decisions):
    """Apply the test at each look, with bounds that spend its level along the trial.

    The error spent follows the share of the planned responses, or events, that is in, and the
    end spends what is left. A z's bounds are found from the information that each trial has
    reached, and allow for a binding futility bound on z. Under the randomization test they come
    from the reruns, and the share is of the patients. A crossing stops the trial, for success or
    harm. Any decisions come after the test.
    """

    name = "spending"
    source = "Lan and DeMets (1983), Biometrika 70, 659–663"
    needs = (Ability.BOUNDARY,)
    most_looks = limits.LOOKS
    uses_test = replaces_test = spends_level = True
    test: Test

    class Keys(Decisions.Keys):
        shape: Literal["obrien-fleming", "pocock"] = Field(
            "obrien-fleming", description='Or "pocock", which spends more early'
        )

        information: Positive | None = Field(
            None, description="The responses, or events, of the whole trial; by default as expected"
        )

        crossing: Literal["stop", "leave"] = Field(
            "stop", description='"leave": the treatment graduates or is dropped, and others go on'
        )

        @field_validator("shape", mode="before")
        @classmethod
        def _spell_obrien_plainly(cls, shape: Any) -> Any:
            plain = {ord("'"): None, ord("’"): None, ord("–"): "-"}
            return shape.translate(plain).casefold() if isinstance(shape, str) else shape

    def __init__(self, keys: Any, setting: Setting, test: Test) -> None:
        #: What follows a crossing on each side.
        self._then: dict[int, Action] = {BENEFIT: "success", HARM: "harm"}
        if keys.crossing == "leave":
            self._then = {BENEFIT: "graduate", HARM: "drop"}
        self.actions = tuple(self._then[sign] for sign in test.keys.signs())
        super().__init__(keys, setting, test)
        #: The setting of the endpoint that is tested, whose information is spent.
        self._tested = setting.of(test.setting.endpoint)
        self._futility = BindingFutility(self.decisions, self._tested, self.schedule, test)
        self._layout = HistoryLayout(
            looks=len(self.schedule) + 1,
            treatments=setting.arms - 1,
            imbalance=not test.varies_alike(),
            floor=bool(self._futility.decisions),
        )
        self.memory = 0 if test.reruns else self._layout.rows
        if not keys.scheduled:
            raise BadKey("looks", "give either looks, such as [50, 100] or [0.5], or every = 50")

    @cached_property
    def _planned(self) -> float:
        """Return the responses, or events, of the whole trial."""
        setting = self._tested
        if given := self.keys.information or setting.timeline.events:
            return float(given)
        share = setting.outcome.seen(setting.timeline, setting.losses)
        if share is None:
            raise BadKey("information", "missing; give the events that the whole trial should have")
        return max(share * setting.patients, 1.0)

    @classmethod
    def may_close(cls, keys: Any) -> bool:
        return keys.crossing == "leave" or super().may_close(keys)

    def check(self) -> None:
        super().check()
        if not self.test.reruns:  # refuse now a plan whose information is unknown
            self._planned  # noqa: B018

    def _decide(self, look: Look) -> None:
        if self.test.reruns:
            self._test_by_reruns(look)
        else:
            self._test_by_z(look)
        super()._decide(look)

    def _test_by_reruns(self, look: Look) -> None:
        data, patients = look.data, self.setting.patients
        points = self.schedule.points[: look.number + 1]
        sizes = [int(size) for size in points if size <= len(data.patients().arm)]
        looks: list[int | None] = list(sizes)
        if look.last:
            sizes.append(patients)
            looks.append(None)
        errors = spent(self.keys.shape, self.test.tail(), np.array(sizes) / patients)
        crossed = self.test.crosses(data, looks, errors)
        reached = self._reached(look, crossed.better | crossed.worse)
        better = self.test.comparisons.by_arm(crossed.better & reached, self.setting.arms, False)
        worse = self.test.comparisons.by_arm(crossed.worse & reached, self.setting.arms, False)
        means = self._observed_means(data)
        look.decision_state.worse[:] |= worse
        look.act("success", better, means)
        look.act("harm", worse, means)

    def _observed_means(self, data: Data) -> Floats:
        total, count = self.outcome.observed(data.counts)
        return np.asarray(total / np.maximum(count, 1e-300))

    def _reached(self, look: Look, crossed: Array) -> Array:
        """Mark the comparisons whose turn has come, if they are tested in a fixed sequence."""
        if self.test.fixed_sequence is None:
            return np.ones(crossed.shape, bool)
        state = look.decision_state
        of_treatments = self.test.comparisons.of_treatments
        declared = of_treatments(state.better | state.worse)
        return self.test.fixed_sequence.reached(declared | (crossed & of_treatments(state.open)))

    def _in_sequence(self, look: Look, benefit: Floats, harm: Floats) -> tuple[Floats, Floats]:
        """Put the bounds out of reach for a comparison whose turn has not come."""
        z = self._z(look.data)
        bounds = {BENEFIT: benefit, HARM: harm}
        crossed = np.any([sign * z >= bounds[sign] for sign in self.test.keys.signs()], axis=0)
        reached = self._reached(look, crossed)
        return np.where(reached, benefit, np.inf), np.where(reached, harm, np.inf)

    def _test_by_z(self, look: Look) -> None:
        state = look.decision_state
        signs = self.test.keys.signs()
        benefit, harm = self._bounds(look)
        shown = benefit if signs[0] == BENEFIT else -harm
        comparisons = self.test.comparisons
        for row, bound in zip(comparisons, shown, strict=False):
            arm = row.treatment if len(comparisons) > 1 else None
            look.bounds["bound", arm] = np.where(np.isfinite(bound), bound, np.nan)

        if self.test.fixed_sequence:
            benefit, harm = self._in_sequence(look, benefit, harm)
        if HARM in signs:  # even if another treatment's success stops the trial
            judged = comparisons.of_treatments(state.open) & ~state.over
            state.worse[comparisons.treatment_index] |= judged & (self._z(look.data) <= -harm)
        quantity = "z against the control"
        if BENEFIT in signs:
            # Pooled treatments share one z, so their means must choose the winner.
            scores = self._observed_means(look.data) if self.test.pools_treatments else None
            then = self._then[BENEFIT]
            look.decide(then, self._z, above=benefit, quantity=quantity, scores=scores)
        if HARM in signs:
            look.decide(self._then[HARM], self._z, below=-harm, quantity=quantity)

    def _bounds(self, look: Look) -> tuple[Floats, Floats]:
        """Spend this look's error, and return how far from 0 a z must be for benefit, and harm.

        Each is (treatments, size).
        """
        from ptw.numerics.boundaries import next_bound

        data = look.data.of(self._tested.endpoint)
        now = look.number + 1 if look.extra else look.number
        history = self._layout.history(look.decision_state.memory)
        information = self._information(history, now, data)
        share = 1.0 if look.last else self._share(data)
        due = spent(self.keys.shape, self.test.tail(), share) - history.spent
        spend = np.where(information[now] > 0, np.maximum(due, 0), 0)
        history.spent[:] += spend
        # A look that never came, or had no information, stopped nothing.
        held = information[:now] > 0
        # Only simulated trials are many enough to need the quicker integration.
        in_full = look.readings is not None or data.numbers is None

        def solve(bounds: Floats, floors: Floats) -> Floats:
            return next_bound(
                information.reshape(now + 1, spend.size),
                np.where(held, bounds[:now], np.inf).reshape(now, spend.size),
                floors.reshape(now, spend.size),
                spend.ravel(),
                in_full=in_full,
            ).reshape(spend.shape)

        floors = no_floors = np.full(held.shape, -np.inf)
        if self._futility.decisions:
            floors = np.where(held, history.floor[:now], -np.inf)
            if not look.last:
                history.floor[now] = self._futility.floor(look, self._z(data))
        history.benefit[now] = solve(history.benefit, floors)
        if self._futility.decisions and HARM in self.test.keys.signs():
            history.harm[now] = solve(history.harm, no_floors)
        else:  # the sides are alike, or harm is not tested
            history.harm[now] = history.benefit[now]
        return history.benefit[now].copy(), history.harm[now].copy()

    def _information(self, history: SpendingHistory, now: int, data: Data) -> Floats:
        """Keep that of look `now`, and return (looks, treatments, size) that of all so far."""
        information = history.information[: now + 1]
        latest, imbalance = self.test.each_comparison(data, partial(reached, self.test))
        information[now] = np.maximum(latest, information[:now].max(axis=0, initial=0))
        if self.test.varies_alike():
            return information
        history.imbalance[now] = imbalance
        imbalances = history.imbalance[: now + 1]
        if not imbalances.any():  # then the variances scale all the looks alike
            return information
        gap = self.test.each_comparison(data, partial(variance_gap, self.test))
        return at_variances(information, imbalances, gap)

    def _share(self, data: Data) -> Floats:
        """Return the share of the planned responses, or events, that is in."""
        responses = data.counts.responses
        share: Floats = responses.sum(axis=0) / self._planned
        if self.setting.arms_come_and_go and Ability.RESPONSES in self._tested.outcome.gives:
            # A treatment with a cap of its own goes by that. The floor avoids 0 times infinity.
            retained = np.maximum(1 - np.array(self._tested.losses), 1e-300)
            comparisons = self.test.comparisons
            most = comparisons.of_treatments(np.array(self.setting.most) * retained)[:, None]
            own_share = comparisons.of_treatments(responses) / np.maximum(most, 1)
            share = np.where(most < np.inf, own_share, share)
        return share

    def _z(self, data: Data) -> Floats:
        own = data.of(self._tested.endpoint)
        return own.once("z", lambda: self.test.each_comparison(own, self.test.z))

    def counts_on(self, look: Look) -> bool:
        if not self._futility.decisions:
            return False
        z = self._z(look.data)
        stopped = z <= self._futility.floor(look, z)
        return bool((stopped & self.test.comparisons.of_treatments(look.decision_state.open)).any())

    def null_margins(self) -> NullMargins:
        return super().null_margins() | on_primary(self.test.claim())

    def _own_lines(self) -> list[str]:
        shape = "Pocock" if self.keys.shape == "pocock" else "O'Brien–Fleming"
        if self.test.reruns:
            share = "the patients enrolled"
            source = "the randomization distribution"
        else:
            unit = "events" if Ability.CENSORED in self._tested.outcome.gives else "responses"
            share = f"the {round(self._planned, 1):,.10g} planned {unit} that are in"
            source = "the information reached"
        if self._futility.decisions:
            source += ", and count on the binding futility bound"
            if any(decision.keys.min_responses for decision in self._futility.decisions):
                source += " where it applied"
        return [
            f"The test is applied at each look, and {self._crossing_words()} if it crosses its "
            f"bound. Its level is spent by a Lan–DeMets function of {shape} type, in the share of "
            f"{share}; the end spends the rest. The bounds come from {source}."
        ]

    def _crossing_words(self) -> str:
        signs = self.test.keys.signs()
        if self.keys.crossing == "leave":
            ways = {BENEFIT: "graduates", HARM: "is dropped"}
            return f"a treatment {' or '.join(ways[sign] for sign in signs)}"
        return f"stops the trial for {' or '.join(self._then[sign] for sign in signs)}"
