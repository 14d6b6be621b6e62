"""The futility decisions on which spending bounds for benefit may count."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Floats
from ptw.setting import Setting
from ptw.stopping.decision import Decision
from ptw.stopping.look import Look
from ptw.stopping.schedule import Schedule


class BindingFutility:
    """A bound may count only on a stop that is sure to happen. Otherwise the level would rise."""

    def __init__(
        self, decisions: Sequence[Decision], setting: Setting, schedule: Schedule, test: Test
    ) -> None:
        self._setting = setting
        self._schedule = schedule
        self._test = test
        #: Those that the bounds count on. There may be none.
        self.decisions = [decision for decision in decisions if self._binds(decision)]

    def floor(self, look: Look, z: Floats) -> Floats:
        """Return (treatments, size): the z at or below which a treatment is sure to stop."""
        data = look.data.of(self._setting.endpoint)
        floor = np.full(z.shape, -np.inf)
        responses = self._test.comparisons.of_treatments(data.counts.responses)
        for decision in self.decisions:
            applies = responses >= decision.keys.min_responses
            floor = np.where(applies, np.fmax(floor, decision.bounds[look.number]), floor)
        # A decision reads the statistic itself, and passes over one that is undefined.
        floor = self._test.each_comparison(data, partial(self._test.as_z, floor))
        return np.where(np.isnan(z), -np.inf, floor)

    def _binds(self, decision: Decision) -> bool:
        keys = decision.keys
        ends_a_treatment = ("drop", "futility") if self._setting.arms == 2 else ("drop",)
        if (keys.when, keys.side) != ("z", "below") or keys.then not in ends_a_treatment:
            return False
        applies_at_interims = not np.isnan(decision.bounds[:-1]).all()
        tests_benefit = 1 in self._test.keys.signs()
        if not (keys.binding and applies_at_interims and tests_benefit):
            return False
        if keys.stage or keys.also or keys.by or keys.only:  # a z below the bound may then go on
            return False
        # An adaptive rule starves an arm that does badly, so `min_responses` would spare just
        # the trials that the bounds expect to stop.
        return not (self._setting.adaptive and keys.min_responses > self._sure_responses())

    def _sure_responses(self) -> int:
        """Return the responses that every arm has at every look, whatever the rule does."""
        setting, clock = self._setting, self._schedule.clock
        if setting.lag is None or any(setting.losses) or setting.arms_come_and_go:
            return 0
        if clock not in ("patients", "responses"):
            return 0
        responses = self._schedule.points[0]
        if clock == "patients":
            responses -= setting.lag
        return int(max(min(responses, setting.burn_in), 0)) // setting.arms
