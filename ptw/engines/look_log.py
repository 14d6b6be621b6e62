"""Keeping account of what happens at each look, for looks.csv."""

import numpy as np

from ptw.arrays import Array
from ptw.engines.observers import HeldLook, Recorder
from ptw.numerics.look_values import LookValues, Rows
from ptw.numerics.moments import LookSummary, Summary
from ptw.parts.trials import NUMBER, WEIGHT
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DecisionState, StopReason
from ptw.stopping.scopes import has_ended


def look_log(scenario: Scenario, looks: LookSummary | None) -> list[Recorder]:
    """Return a recorder that adds to `looks`, if the design has looks that are worth listing."""
    stopping = scenario.stopping
    if looks is None or stopping is None or stopping.schedule.continuous:
        return []
    return [LookLog(scenario, looks)]


class LookLog(Recorder):
    """The log adds up each look's events and means, over simulated trials or weighted states."""

    def __init__(self, scenario: Scenario, looks: LookSummary) -> None:
        self._scenario = scenario
        self._looks = looks

    def on_look(self, held: HeldLook) -> None:
        look = held.look
        events, values = look_events(self._scenario, held), look_values(self._scenario, held)
        if isinstance(self._looks, LookValues):
            numbers = _held_by(held, held.trials[NUMBER])
            self._looks.add(look.number, numbers, look.decision_state.over, events, values)
            return
        weights = held.trials.get(WEIGHT)
        weights = np.ones(look.data.size) if weights is None else _held_by(held, weights)
        means = Summary()
        for key, each in values.items():
            means.add(*key, each, weights)
        happened = {
            (look.number, *key): float(weights[where].sum()) for key, where in events.items()
        }
        self._looks.merge(LookSummary(happened, {look.number: means}))


def _held_by(held: HeldLook, values: Array) -> Array:
    return values if held.columns is None else values[held.columns]


def look_events(scenario: Scenario, held: HeldLook) -> Rows:
    """Return, by metric and treatment, whether that happened at the look in each trial."""
    look, before, stopping = held.look, held.before, scenario.stopping
    assert stopping is not None
    after = look.decision_state
    events: Rows = {("reached", ""): ~before.over}
    ending = after.ending(look.last)
    for reason in sorted(stopping.stop_reasons()):
        events[reason.metric, ""] = ending == reason
    if look.last:
        events["undecided", ""] = ending == StopReason.UNDECIDED
    if after.enrolment_stopped is not None and before.enrolment_stopped is not None:
        events["enrolment_stopped", ""] = after.enrolment_stopped & ~before.enrolment_stopped
    events |= _changes_of_arms(scenario, before, after)
    for view, *states in zip(scenario.in_scopes, before.scopes, after.scopes, strict=True):
        if view.stopping and view.stopping.actions:
            events |= _changes_of_arms(view, *states)
            events[view.label("decided", None)] = has_ended(states[1]) & ~has_ended(states[0])
    return events


def _changes_of_arms(scenario: Scenario, before: DecisionState, after: DecisionState) -> Rows:
    """Return what the look did to each treatment of the whole trial, or of one scope."""
    stopping = scenario.stopping
    assert stopping is not None
    by_arm = {}
    if stopping.drops_arms:
        by_arm["dropped"] = after.dropped() & ~before.dropped()
    if "graduate" in stopping.actions:
        by_arm["graduated"] = after.graduated & ~before.graduated
    if after.control is not None:
        by_arm["promoted"] = after.has_been_control() & ~before.has_been_control()
    if after.suspended is not None:
        by_arm["suspended"] = after.suspended & after.open
    return {
        scenario.label(metric, arm): rows[arm]
        for metric, rows in by_arm.items()
        for arm in scenario.comparisons.treatments
    }


def look_values(scenario: Scenario, held: HeldLook) -> Rows:
    """Return, by metric and treatment, each trial's values at the look, or one for all."""
    assigned = held.look.data.assigned
    enrolled = assigned.sum(axis=0)
    values: Rows = {("patients", ""): enrolled, ("time", ""): np.atleast_1d(held.time)}
    divisor = enrolled if enrolled.all() else np.where(enrolled > 0, enrolled, np.nan)
    for name, patients in zip(scenario.names, assigned, strict=True):
        values["allocation", name] = patients / divisor
    for (metric, arm), bounds in held.look.bounds.items():
        values[metric, "" if arm is None else scenario.names[arm]] = bounds
    return values
