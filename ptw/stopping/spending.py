"""Group sequential tests, by Lan–DeMets error spending."""

from functools import cached_property, partial
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from ptw import limits
from ptw.analyses.contract import Edges, Test
from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.keys import Positive
from ptw.parts.controls import against
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.setting import Setting
from ptw.stopping.decision import Decision
from ptw.stopping.decisions import Decisions
from ptw.stopping.information import at_variances, reached, variance_gap
from ptw.stopping.look import Action, Look


def spent(shape: str, tail: float, fraction: Any) -> Any:
    """The one-sided error spent once this fraction of the information is in."""
    from scipy.special import erfc

    fraction = np.clip(fraction, 1e-300, 1)
    if shape == "pocock":
        return np.where(fraction < 1, tail * np.log1p((np.e - 1) * fraction), tail)
    return np.where(
        fraction < 1, erfc(-NormalDist().inv_cdf(tail / 2) / np.sqrt(2 * fraction)), tail
    )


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
    uses_test = replaces_test = True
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
        self._then: dict[int, Action] = {1: "success", -1: "harm"}
        if keys.crossing == "leave":
            self._then = {1: "graduate", -1: "drop"}
        self.actions = tuple(self._then[sign] for sign in test.keys.signs())
        #: For each treatment: the error spent, and what is `_kept` of each look.
        self.memory = 0 if test.reruns else 1
        super().__init__(keys, setting, test)
        self._binding = [decision for decision in self.decisions if self._binds(decision)]
        self._kept = ["information", "benefit", "harm"]
        if not test.varies_alike():
            self._kept.append("imbalance")
        if self._binding:
            self._kept.append("floor")
        self._shape = (len(self._kept), len(self.schedule) + 1, setting.arms - 1)
        self.memory *= int(np.prod(self._shape)) + setting.arms - 1
        if not keys.scheduled:
            raise BadKey("looks", "give either looks, such as [50, 100] or [0.5], or every = 50")

    @cached_property
    def _planned(self) -> float:
        setting = self.setting
        if given := self.keys.information or setting.timeline.events:
            return float(given)
        share = self.outcome.seen(setting.timeline, setting.losses)
        if share is None:
            raise BadKey("information", "missing; give the events that the whole trial should have")
        return max(share * setting.patients, 1.0)

    @classmethod
    def may_close(cls, keys: Any) -> bool:
        return keys.crossing == "leave" or super().may_close(keys)

    def check(self) -> None:
        super().check()
        keys = self.test.keys
        if keys.adjust in ("holm", "dunnett"):
            raise BadKey("analysis.adjust", 'does not go with spending; use "bonferroni"')
        if getattr(keys, "conditional", False):
            raise BadKey("analysis.conditional", "is not defined with interim looks; remove it")
        if not self.test.reruns:
            self._planned  # noqa: B018
        elif self.keys.information or self.schedule.clock != "patients":
            key = "information" if self.keys.information else "clock"
            raise BadKey(key, "a randomization test spends by patients; remove it")

    def _decide(self, look: Look) -> None:
        if self.test.reruns:
            self._by_reruns(look, self.test)
        else:
            self._by_z(look)
        super()._decide(look)

    def _by_reruns(self, look: Look, test: Test) -> None:
        points = self.schedule.points[: look.number + 1]
        sizes = [int(size) for size in points if size <= len(look.data.patients().arm)]
        fractions = np.array(sizes + [self.setting.patients] * look.last) / self.setting.patients
        looks: list[int | None] = [*sizes, *[None] * look.last]
        found = test.crosses(look.data, looks, spent(self.keys.shape, test.tail(), fractions))
        none = np.zeros((1, look.data.size), bool)
        total, count = self.outcome.observed(look.data.counts)
        means = total / np.maximum(count, 1e-300)
        look.decision_state.worse[1:] |= found.worse
        look.act("success", np.vstack([none, found.better]), means)
        look.act("harm", np.vstack([none, found.worse]), means)

    def _by_z(self, look: Look) -> None:
        test, decision_state = self.test, look.decision_state
        bounds = dict(zip((1, -1), self._bounds(look), strict=True))
        sides = test.keys.signs()
        for treatment, bound in enumerate(bounds[sides[0]], 1):
            arm = treatment if self.setting.arms > 2 else None
            look.bounds["bound", arm] = np.where(np.isfinite(bound), sides[0] * bound, np.nan)

        z = self._z
        if -1 in sides:  # even if another treatment's success stops the trial
            decision_state.worse[1:] |= (
                (z(look.data) <= -bounds[-1]) & decision_state.open[1:] & ~decision_state.over
            )
        if 1 in sides:
            look.decide(self._then[1], z, above=bounds[1], quantity="z against the control")
        if -1 in sides:
            look.decide(self._then[-1], z, below=-bounds[-1], quantity="z against the control")

    def _bounds(self, look: Look) -> Floats:
        """(2, treatments, size): how far from 0 a z must be, for benefit and for harm."""
        from ptw.numerics.boundaries import next_bound

        data, treatments = look.data, self.setting.arms - 1
        now = look.number + look.extra
        so_far = look.decision_state.memory[:treatments]
        rows = look.decision_state.memory[treatments:].reshape(*self._shape, -1)
        kept = dict(zip(self._kept, rows, strict=True))
        information, sides = self._information(kept, now, data), (kept["benefit"], kept["harm"])
        total = spent(self.keys.shape, self.test.tail(), 1.0 if look.last else self._share(data))
        spend = np.where(information[now] > 0, np.maximum(total - so_far, 0), 0)
        so_far += spend
        # A look that never came, or had no information, stopped nothing.
        taken = information[:now] > 0
        path = information.reshape(now + 1, -1)
        floors = np.full(taken.shape, -np.inf)
        if self._binding:
            floors = np.where(taken, kept["floor"][:now], floors)
            if not look.last:
                kept["floor"][now] = self._floor(look)
        in_full = look.readings is not None or data.numbers is None
        for sign, bounds in zip((1, -1), sides, strict=True):
            if sign < 0 and not np.isfinite(floors).any():
                bounds[now] = sides[0][now]
                continue
            earlier = np.where(taken, bounds[:now], np.inf).reshape(now, spend.size)
            below = floors if sign > 0 else np.full(floors.shape, -np.inf)
            below = below.reshape(earlier.shape)
            found = next_bound(path, earlier, below, spend.ravel(), in_full=in_full)
            bounds[now] = found.reshape(spend.shape)
        return np.array([bounds[now] for bounds in sides])

    def _information(self, kept: dict[str, Floats], now: int, data: Data) -> Floats:
        """Keep that of look `now`, and give (looks, treatments, size) that of all so far."""
        information = kept["information"][: now + 1]
        latest, imbalance = against(data, partial(reached, self.test))
        information[now] = np.maximum(latest, information[:now].max(axis=0, initial=0))
        if "imbalance" not in kept:
            return information
        kept["imbalance"][now] = imbalance
        gap = against(data, partial(variance_gap, self.test))
        return at_variances(information, kept["imbalance"][: now + 1], gap)

    def _share(self, data: Data) -> Floats:
        """The share of the planned responses, or events, that is in."""
        heard = data.counts.responses
        share: Floats = heard.sum(axis=0) / self._planned
        if self.setting.arms_come_and_go and Ability.RESPONSES in self.outcome.gives:
            kept = np.maximum(1 - np.array(self.setting.losses), 1e-300)  # never 0 times infinity
            most = (np.array(self.setting.most) * kept)[1:, None]
            share = np.where(most < np.inf, heard[1:] / np.maximum(most, 1), share)
        return share

    def _z(self, data: Data) -> Floats:
        return data.once("z", lambda: against(data, self.test.z))

    def _binds(self, decision: Decision) -> bool:
        """Whether the bounds for benefit may count on this decision to stop a treatment."""
        keys, setting = decision.keys, self.setting
        ends = ("drop", "futility") if setting.arms == 2 else ("drop",)
        if (keys.when, keys.side, keys.binding) != ("z", "below", True) or keys.then not in ends:
            return False
        if np.isnan(decision.bounds[:-1]).all() or 1 not in self.test.keys.signs():
            return False
        # An adaptive rule starves an arm that does badly, so `min_responses` would spare just
        # the trials that the bounds expect to stop.
        return not (setting.adaptive and keys.min_responses > self._sure_responses())

    def _sure_responses(self) -> int:
        """The responses that every arm has at every look, whatever the rule does."""
        setting, schedule = self.setting, self.schedule
        in_step = setting.lag is not None and not any(setting.losses)
        if (
            not in_step
            or setting.arms_come_and_go
            or schedule.clock not in ("patients", "responses")
        ):
            return 0
        heard = schedule.points[0] - (setting.lag or 0) * (schedule.clock == "patients")
        return int(max(min(heard, setting.burn_in), 0)) // setting.arms

    def _floor(self, look: Look) -> Floats:
        """(treatments, size): the z at or below which a treatment is sure to go no further."""
        data = look.data
        floor = np.full((self.setting.arms - 1, data.size), -np.inf)
        for decision in self._binding:
            applies = data.counts.responses[1:] >= decision.keys.min_responses
            floor = np.where(applies, np.fmax(floor, decision.bounds[look.number]), floor)
        # A decision reads the statistic itself, and passes over one that is undefined.
        floor = against(data, partial(self.test.as_z, floor))
        return np.where(np.isnan(self._z(data)), -np.inf, floor)

    def counts_on(self, look: Look) -> bool:
        if not self._binding:
            return False
        stopped = self._z(look.data) <= self._floor(look)
        return bool((stopped & look.decision_state.open[1:]).any())

    def edges(self) -> Edges:
        return super().edges() | self.test.edges()

    def _own_lines(self) -> list[str]:
        shape = "Pocock" if self.keys.shape == "pocock" else "O'Brien–Fleming"
        signs = self.test.keys.signs()
        share, how = "the patients enrolled", "the randomization distribution"
        if not self.test.reruns:
            unit = "events" if Ability.CENSORED in self.outcome.gives else "responses"
            share = f"the {round(self._planned, 1):,.10g} planned {unit} that are in"
            how = "the information reached"
        follows = f"stops the trial for {' or '.join(self._then[s] for s in signs)} if it crosses"
        if self.keys.crossing == "leave":
            ways = " or ".join("graduates" if sign > 0 else "is dropped" for sign in signs)
            follows = f"a treatment {ways} if it crosses"
        if self._binding:
            how += ", and count on the binding futility bound"
            if any(decision.keys.min_responses for decision in self._binding):
                how += " where it applied"
        return [
            f"The test is applied at each look, and {follows} its "
            f"bound. Its level is spent by a Lan–DeMets function of {shape} type, in the share of "
            f"{share}; the end spends the rest. The bounds come from {how}."
        ]
