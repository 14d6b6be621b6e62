"""The course of simulated trials in which nobody reads a response between looks."""

import bisect
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.course import Course
from ptw.parts.counts import Counts, count
from ptw.parts.record import Patient
from ptw.parts.trials import Slot, Trials
from ptw.rules.contract import Rule
from ptw.scenario.model import Scenario


def in_stages(scenario: Scenario) -> bool:
    if not scenario.stopping or scenario.lag is None or scenario.loses_responses:
        return False
    schedule, rule = scenario.stopping.schedule, scenario.make_rule()
    followed = scenario.rule_strata or scenario.grouped or scenario.reported_levels
    return (
        schedule.clock in ("patients", "responses")
        and not (schedule.continuous or followed or scenario.trial.early or scenario.platform.any)
        and (not rule.adaptive or (scenario.design.update_every == "look" and _forgets(rule)))
        and not rule.hears_each_response()
    )


def _forgets(rule: Rule) -> bool:
    return type(rule).assign is Rule.assign


class Stages(Course):
    """No response waits: a look sees a copy of the counts from when its last patient came."""

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        assert scenario.stopping and scenario.lag is not None
        self._waiting, lag, last = None, scenario.lag, scenario.patients
        points = [int(point) for point in scenario.stopping.schedule.points]
        heard = [point - lag * (self._clock == "patients") for point in points]
        self._copies = {n: Slot[Counts](f"counts of {n}") for n in heard if n > 0}
        #: By the patients enrolled: the responses that each look then held has heard.
        self._looks: dict[int, list[int]] = {}
        for n in self._copies:
            self._looks.setdefault(min(n + lag, last), []).append(n)
        self._busy = sorted({*points, *self._copies, *self._looks, last})
        # A rule that has a linear update and never adapts gives everyone the same probabilities.
        same = self._allocation.at_looks or (
            not self.rule.is_plugin() and self.rule.linear_update() and self._allocation.unchanged
        )
        self._holds = same and _forgets(self.rule)

    def batch_size(self, more_bytes: int = 0) -> int:
        lag, heard = self.scenario.lag or 0, list(self._copies)
        at_once = (bisect.bisect_right(heard, n + lag) - i for i, n in enumerate(heard))
        each = sum(array.nbytes for array in self._outcome.start(1).arrays())
        return super().batch_size(more_bytes + each * max(at_once, default=0))

    def enrol(self, trials: Trials, arm: Array, hidden: Array | None, patient: Patient) -> None:
        assert self.monitor
        trials.enrolled += 1
        count(trials.assigned, arm)
        self.rule.assign(trials, arm, hidden)
        self._outcome.add(self.final(trials), arm, patient.response, trials.assigned)
        if trials.enrolled in self._copies and not self._immediate:
            trials[self._copies[trials.enrolled]] = self.final(trials).copy()
        for heard in self._looks.get(trials.enrolled, ()):
            trials.heard = heard
            if not self._immediate:
                trials.know(trials.slots.pop(self._copies[heard]))
            if self._clock == "responses":
                self.monitor.reach(trials, heard, self._time_of_response)
        self._look(trials, self.monitor, patient)

    def _time_of_response(self, columns: Array, heard: float) -> float:
        return float(self._calendar(heard + self.scenario.mean_wait))

    def quiet(self, trials: Trials) -> tuple[Floats, int] | None:
        following = self._busy[bisect.bisect_right(self._busy, trials.enrolled)]
        patients = following - trials.enrolled - 1
        if not (self._holds and patients and trials.enrolled >= self.scenario.design.burn_in):
            return None
        return np.eye(1, 5).repeat(patients, axis=0), 0
