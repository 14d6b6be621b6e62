"""Scenarios made from another."""

from dataclasses import replace
from typing import Any

from ptw.parts.endpoint_names import PRIMARY
from ptw.rules.balance import Complete
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import DesignKeys
from ptw.scenario.stages import Stage


def changed(scenario: Scenario, **keys: Any) -> Scenario:
    """Return the scenario with other values, already valid, for some of its `TrialKeys`."""
    return replace(scenario, trial=scenario.trial.model_copy(update=keys))


def equal_randomization(scenario: Scenario) -> Scenario:
    """Return the same patients and stopping rule, allocated by fair coin."""
    selects_by_test = scenario.trial.adopt == "declared"
    if not (scenario.trial.stopping or scenario.platform.any or selects_by_test):
        scenario = changed(scenario, analysis=None, model=None)
    design = DesignKeys.model_validate({"rule": Complete.name})
    keys = Complete.Keys(weights=None)
    stages = tuple(Stage(design, Complete, keys, stage.end) for stage in scenario.stages)
    return replace(scenario, design=design, rule=Complete, rule_keys=keys, stages=stages)


def with_endpoint_values(scenario: Scenario, endpoint: str, values: tuple[Any, ...]) -> Scenario:
    """Do as `with_values`, for the primary or for one of the `[[endpoint]]` tables."""
    if endpoint == PRIMARY:
        return with_values(scenario, values)
    treatments = scenario.of(endpoint).outcome.at(values)
    listed = scenario.trial.endpoint
    keys = (one.with_truth(treatments) if one.name == endpoint else one for one in listed)
    return changed(scenario, endpoint=tuple(keys))


def with_values(scenario: Scenario, values: tuple[Any, ...]) -> Scenario:
    """Return the scenario at another truth, on the scale of the file, the control's first."""
    return changed(scenario, treatments=scenario.outcome.at(values))


def with_model_updates(scenario: Scenario) -> Scenario:
    """Have each rule that takes the shared model wait for the looks, unless the file says not to.

    A fit for every patient would be slow, and is not how such trials are run.
    """
    if scenario.trial.model is None or not getattr(scenario.trial.stopping, "scheduled", False):
        return scenario
    if scenario.trial.endpoint and scenario.rule_endpoint != scenario.modelled.endpoint:
        return scenario

    def at_looks(design: DesignKeys, rule: type[Rule]) -> DesignKeys:
        if not rule.takes_model or "update_every" in design.model_fields_set:
            return design
        return design.model_copy(update={"update_every": "look"})

    stages = tuple(replace(one, design=at_looks(one.design, one.rule)) for one in scenario.stages)
    return replace(scenario, design=at_looks(scenario.design, scenario.rule), stages=stages)


def alike_in_every_level(scenario: Scenario) -> Scenario:
    """Give each arm one effect in all the subgroups that are decided on, as a null must."""
    if (place := scenario.decided_by) is None:
        return scenario
    covariates = list(scenario.trial.covariate)
    # With no control, claims are against a fixed value, which every level must then have.
    effects = covariates[place].effects if scenario.treatments.first else None
    covariates[place] = covariates[place].with_shifts(effects, None)
    return changed(scenario, covariate=tuple(covariates))
