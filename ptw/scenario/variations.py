"""Scenarios made from another."""

from dataclasses import replace
from typing import Any

from ptw.rules.balance import Complete
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import DesignKeys
from ptw.scenario.stages import Stage


def changed(scenario: Scenario, **keys: Any) -> Scenario:
    """Return the scenario with other values, already valid, for some of its `TrialKeys`."""
    return replace(scenario, trial=scenario.trial.model_copy(update=keys))


def equal_randomization(scenario: Scenario) -> Scenario:
    """Return the same patients and stopping rule, allocated by fair coin."""
    if not (scenario.trial.stopping or scenario.platform.any):
        scenario = changed(scenario, analysis=None)
    design = DesignKeys.model_validate({"rule": Complete.name})
    keys = Complete.Keys(weights=None)
    stages = tuple(Stage(design, Complete, keys, stage.end) for stage in scenario.stages)
    return replace(scenario, design=design, rule=Complete, rule_keys=keys, stages=stages)


def with_values(scenario: Scenario, values: tuple[Any, ...]) -> Scenario:
    """Return the scenario at another truth, on the scale of the file, the control's first."""
    return changed(scenario, treatments=scenario.outcome.at(values))
