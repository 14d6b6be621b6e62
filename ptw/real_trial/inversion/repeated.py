"""A real trial's design as it was carried out, to be simulated at other true values."""

from __future__ import annotations

import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ptw.analyses.contract import Test
from ptw.engines.committee import SingleLook
from ptw.engines.replay import Replay
from ptw.parts.data import Data
from ptw.scenario.platform import PlatformPlan
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed
from ptw.setting import Setting
from ptw.stopping.actions import ACTIONS
from ptw.stopping.contract import Stopping
from ptw.stopping.look import Look


@dataclass(frozen=True, kw_only=True)
class RepeatedTrial(Scenario):
    """Its keys give the truth and the trial's real end, and its parts are those of the `plan`.

    A part may read the plan's true values, as for the events that it expects or a known SD. It
    must then do in every simulated trial as it did in the real one, whatever the truth.
    """

    plan: Scenario
    #: The interim looks as readings of the clock, unless they are the plan's.
    look_points: tuple[float, ...] = ()
    #: The decisions that are not followed, by their names or actions.
    overruled: tuple[str, ...] = ()

    @classmethod
    def as_planned(cls, plan: Scenario) -> RepeatedTrial:
        """Return the design as it was planned."""
        given = {field.name: getattr(plan, field.name) for field in fields(Scenario)}
        return cls(**given, plan=plan)

    def with_keys(self, **keys: Any) -> RepeatedTrial:
        return replace(self, trial=self.trial.model_copy(update=keys))

    @property
    def _in_plan(self) -> Scenario:
        """The same stage and endpoint of the plan."""
        return self.plan.by_stage[self.stage - 1] if self.stage else self.plan

    @cached_property
    def setting(self) -> Setting:
        return self._in_plan.of(self.endpoint).setting

    @cached_property
    def test(self) -> Test | None:
        return self._in_plan.test

    @cached_property
    def platform(self) -> PlatformPlan:
        return self.plan.platform

    @cached_property
    def stopping(self) -> Stopping | None:
        """The looks come where they really did, and keep the bounds that the plan gives them."""
        planned = self._in_plan.stopping
        if planned is None or not self.look_points:
            return planned
        held = copy.copy(planned)
        held.schedule = planned.schedule.moved(np.array(self.look_points))
        return held

    @cached_property
    def keys_in_use(self) -> frozenset[str]:
        """Only the general route can pass over looks that come after the last patient."""
        keys = self.plan.keys_in_use
        return keys | {"ended off plan"} if self._ends_off_plan else keys

    @property
    def _ends_off_plan(self) -> bool:
        schedule = self.stopping.schedule if self.stopping else None
        passes_end = bool(schedule and schedule.points[-1] >= schedule.end)
        return passes_end or self.timeline != self.plan.timeline

    def judge(self, look: Look) -> None:
        """Decide as the stopping rule does, but for the decisions that were overruled."""
        if self.stopping:
            look.overruled = self.overruled
            self.stopping.judge(look)


def as_carried_out(replay: Replay, data: Data) -> RepeatedTrial:
    """Return the design with its looks and its end where they came. `data` are all that it has."""
    plan = replace(replay.scenario, incomplete=False, timed=False)
    if _test_only_slows(plan):
        plan = changed(plan, analysis=None)
    repeated = RepeatedTrial.as_planned(plan).with_keys(**_real_end(replay, data))
    if plan.stopping is None:
        return repeated
    overruled = {name for look in replay.looks for name in _overruled_at(look)}
    points = tuple(replay.look_points.tolist()) if replay.log else ()
    return replace(repeated, look_points=points, overruled=tuple(sorted(overruled)))


def _test_only_slows(plan: Scenario) -> bool:
    """Say whether the test needs every patient kept, yet changes nothing in a trial's course."""
    if not (plan.test and plan.test.reruns) or plan.grouped or plan.platform.any:
        return False
    if plan.stopping and plan.stopping.uses_test:
        return False
    return not any(stage.make_rule().uses_test for stage in plan.by_stage)


def _overruled_at(look: SingleLook) -> tuple[str, ...]:
    """Name the decisions that were not followed. With no log, they are known by their actions."""
    if look.overruled_decisions or not look.overruled:
        return look.overruled_decisions
    reason = look.after.stop_reason[0]
    met = [reading.then for reading in look.readings if reading.holds.any()]
    if not reason:
        return ("stop-enrolment",)
    return tuple(action for action in met if reason in ACTIONS[action].stop_reasons)[-1:]


def _real_end(replay: Replay, data: Data) -> dict[str, Any]:
    """Return the keys that end a trial where the real one ended, unless a decision stopped it."""
    latest = replay.looks[-1] if replay.looks else None
    if latest and latest.after.over[0] and not (latest.last or latest.overruled):
        return {}
    scenario = replay.scenario
    enrolled = {} if replay.full else {"patients": len(replay.record.arm)}
    if not scenario.censored:
        return enrolled
    assert data.now is not None
    planned_events = scenario.timeline.events
    if planned_events is None:
        follow_up = float(data.now[0] - replay.chronicle.arrivals[-1])
        return enrolled | {"follow_up": max(follow_up, 0.0)}
    events = int(data.counts.responses.sum())
    ended_by_time = events < planned_events and replay.committee.end_due is not None
    return {} if ended_by_time else {"events": events}
