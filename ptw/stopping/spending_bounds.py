"""The bounds on z that error spending gives, from the information that each trial has reached."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.parts.comparisons import HARM
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.setting import Setting
from ptw.stopping.beta_spending import FutilityKeys, futility_bound, solve_drift
from ptw.stopping.binding_futility import BindingFutility
from ptw.stopping.information import at_variances, reached, variance_gap
from ptw.stopping.look import DecisionState, Look
from ptw.stopping.planned_looks import least_correlation, planned_shares
from ptw.stopping.schedule import Schedule
from ptw.stopping.spending_history import HistoryLayout, SpendingHistory

if TYPE_CHECKING:
    from ptw.numerics.sequential_dunnett import SequentialDunnett

#: Where the looks' information cannot be planned, Dunnett's method starts from so many even ones.
_MOST_EVEN_LOOKS = 10


class LookBounds(NamedTuple):
    """These are one look's bounds."""

    #: (levels, treatments, size): how far from 0 a z must be for benefit, and for harm.
    benefit: Floats
    harm: Floats
    #: (treatments, size): the bound of beta spending, at an interim look of a design that has it.
    futility: Floats | None


class SpendingBounds:
    """It finds each look's bounds, and keeps what later looks need in the trials' memory."""

    def __init__(
        self, keys: Any, setting: Setting, schedule: Schedule, test: Test,
        decisions: BindingFutility,
    ) -> None:  # fmt: skip
        self._keys = keys
        self._setting = setting
        self._schedule = schedule
        self._test = test
        #: The setting of the endpoint that is tested, whose information is spent.
        self._tested = setting.of(test.setting.endpoint)
        self._beta: FutilityKeys | None = keys.futility
        self._decisions = decisions
        treatments = setting.arms - 1
        #: Whether the familywise error is spent, by Dunnett's method.
        self.by_dunnett = test.keys.adjust == "dunnett" and treatments > 1
        #: The one-sided error of a comparison: under Holm's method, after each number of
        #: rejections; under Dunnett's, that of the family.
        self.errors = [test.keys.tail() if self.by_dunnett else test.tail()]
        if test.keys.adjust == "holm":
            self.errors = [test.keys.tail() / left for left in range(treatments, 0, -1)]
        self._beta_binds = bool(self._beta and self._beta.binding)
        #: Whether the bounds for benefit count on any futility bound.
        self.credits_futility = (
            bool(decisions.decisions or self._beta_binds) and not self.by_dunnett
        )
        self._layout = HistoryLayout(
            looks=len(schedule) + 1,
            treatments=treatments,
            levels=len(self.errors),
            imbalance=not test.varies_alike(),
            floor=self.credits_futility,
            share=self.by_dunnett or bool(self._beta),
            futility=bool(self._beta),
        )
        self.memory = self._layout.rows

    @cached_property
    def planned(self) -> float:
        """The responses, or events, of the whole trial."""
        setting = self._tested
        if given := self._keys.information or setting.timeline.events:
            return float(given)
        share = setting.outcome.seen(setting.timeline, setting.losses)
        if share is None:
            raise BadKey("information", "missing; give the events that the whole trial should have")
        return max(share * setting.patients, 1.0)

    @cached_property
    def planned_shares(self) -> Floats | None:
        """The share of those that each look is planned to have, where that can be known."""
        return planned_shares(self._schedule, self._setting, self._tested, self.planned)

    @property
    def correlation(self) -> float:
        """The correlation of two treatments' z's that Dunnett's method takes."""
        return least_correlation(self._setting.allocations)

    @cached_property
    def _dunnett(self) -> SequentialDunnett:
        from ptw.numerics.sequential_dunnett import SequentialDunnett

        shares = self.planned_shares
        if shares is None:
            looks = min(len(self._schedule) + 1, _MOST_EVEN_LOOKS)
            shares = np.arange(1, looks + 1) / looks
        errors = self._keys.spent(self.errors[0], shares)
        return SequentialDunnett(self._setting.arms - 1, self.correlation, shares, errors)

    @cached_property
    def drift(self) -> float:
        """The mean of the final z at which beta spending has its power."""
        shares = self.planned_shares
        assert self._beta is not None
        assert shares is not None
        alphas = [
            float(self._own_error(self.errors[0], shares[:looks], shares[:looks]))
            for looks in range(1, len(shares) + 1)
        ]
        betas = self._beta.spent_by(shares)
        binding = self._beta_binds and self.credits_futility
        return solve_drift(tuple(shares), tuple(alphas), tuple(betas), binding)

    def history(self, state: DecisionState) -> SpendingHistory:
        return self._layout.history(state.memory)

    def z(self, data: Data) -> Floats:
        """Return (treatments, size): the test's z."""
        own = data.of(self._tested.endpoint)
        return own.once("z", lambda: self._test.each_comparison(own, self._test.z))

    def spend(self, look: Look) -> LookBounds:
        """Spend this look's errors, and return its bounds."""
        from ptw.numerics.boundaries import next_bound

        data = look.data.of(self._tested.endpoint)
        now = look.number + 1 if look.extra else look.number
        history = self.history(look.decision_state)
        self.keep_information(history, now, data)
        information = self.information(history, now, data)
        # A look that never came, or had no information, stopped nothing.
        held = information > 0
        shares = np.where(held[now], 1.0 if look.last else self._share(data), 0.0)[None]
        if len(history.share):
            history.share[now] = np.maximum(shares[0], history.share[:now].max(axis=0, initial=0))
            shares = history.share[: now + 1]
        # Only simulated trials are many enough to need the quicker integration.
        in_full = look.readings is not None or data.numbers is None

        def solve(bounds: Floats, floors: Floats, spend: Floats) -> Floats:
            return next_bound(
                _flat(information),
                _flat(np.where(held[:now], bounds[:now], np.inf)),
                _flat(floors),
                spend.ravel(),
                in_full=in_full,
            ).reshape(spend.shape)

        floors = no_floors = np.full(held[:now].shape, -np.inf)
        if self.credits_futility:
            floors = np.where(held[:now], history.floor[:now], -np.inf)
        # A real trial's repeated intervals take the bound with no credit for futility.
        needs_both = HARM in self._test.keys.signs() or look.readings is not None
        for level, error in enumerate(self.errors):
            benefit, harm = history.benefit[:, level], history.harm[:, level]
            due = self._own_error(error, information, shares) - history.spent[level]
            spend = np.where(held[now], np.maximum(due, 0), 0)
            history.spent[level] += spend
            benefit[now] = harm[now] = solve(benefit, floors, spend)
            if self.credits_futility and needs_both:
                harm[now] = solve(harm, no_floors, spend)

        futility = None
        if self._beta and not (look.last or now == len(self._schedule)):
            history.futility[now] = futility = self._spend_beta(history, information, in_full)
        if self.credits_futility and not look.last:
            history.floor[now] = self._floor(look, futility)
        return LookBounds(history.benefit[now].copy(), history.harm[now].copy(), futility)

    def _own_error(self, error: float, information: Floats, shares: Floats) -> Floats:
        """Return the error that one treatment may have spent by the last of these looks."""
        if not self.by_dunnett:
            return np.asarray(self._keys.spent(error, shares[-1]))
        spends = np.diff(self._keys.spent(error, shares), axis=0, prepend=0)
        return self._dunnett.own_error(information, spends)

    def _spend_beta(self, history: SpendingHistory, information: Floats, in_full: bool) -> Floats:
        """Return the futility bound at the last of these looks."""
        assert self._beta is not None
        now = len(information) - 1
        held = information[:now] > 0
        shares = history.share[: now + 1]
        benefit = history.benefit[:, 0]
        spent_before = self._beta.spent_by(shares[now - 1]) if now else 0.0
        spend = np.where(shares[now] > 0, self._beta.spent_by(shares[now]) - spent_before, 0.0)
        found = futility_bound(
            _flat(information),
            _flat(self.drift * np.sqrt(shares)),
            _flat(np.where(held, benefit[:now], np.inf)),
            _flat(np.where(held, history.futility[:now], -np.inf)),
            spend.ravel(),
            in_full=in_full,
        )
        return np.asarray(np.minimum(found.reshape(spend.shape), benefit[now]))

    def _floor(self, look: Look, futility: Floats | None) -> Floats:
        """Return the z at or below which a treatment is sure to stop."""
        z = self.z(look.data)
        floor = self._decisions.floor(look, z)
        if futility is not None and self._beta_binds:
            floor = np.where(np.isnan(z), floor, np.maximum(floor, futility))
        return floor

    def keep_information(self, history: SpendingHistory, now: int, data: Data) -> None:
        """Write the information in these data as that of look `now`."""
        latest, imbalance = self._test.each_comparison(data, partial(reached, self._test))
        earlier = history.information[:now].max(axis=0, initial=0)
        history.information[now] = np.maximum(latest, earlier)
        if len(history.imbalance):
            history.imbalance[now] = imbalance

    def information(self, history: SpendingHistory, now: int, data: Data) -> Floats:
        """Return (looks, treatments, size): that of each look so far, at these data's variances."""
        information = history.information[: now + 1]
        imbalances = history.imbalance[: now + 1]
        if not imbalances.any():  # then the variances scale all the looks alike
            return information
        gap = self._test.each_comparison(data, partial(variance_gap, self._test))
        return at_variances(information, imbalances, gap)

    def _share(self, data: Data) -> Floats:
        """Return the share of the planned responses, or events, that is in."""
        responses = data.counts.responses
        share: Floats = responses.sum(axis=0) / self.planned
        if self._setting.arms_come_and_go and Ability.RESPONSES in self._tested.outcome.gives:
            # A treatment with a cap of its own goes by that. The floor avoids 0 times infinity.
            retained = np.maximum(1 - np.array(self._tested.losses), 1e-300)
            comparisons = self._test.comparisons
            most = comparisons.of_treatments(np.array(self._setting.most) * retained)[:, None]
            own_share = comparisons.of_treatments(responses) / np.maximum(most, 1)
            share = np.where(most < np.inf, own_share, share)
        return share


def _flat(by_look: Floats) -> Floats:
    """Give each treatment of each trial a column of its own."""
    looks, treatments, size = by_look.shape
    return by_look.reshape(looks, treatments * size)
