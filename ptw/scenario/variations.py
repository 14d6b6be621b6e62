"""Scenarios made from another."""

from dataclasses import replace
from typing import Any

from ptw.parts.endpoint_names import PRIMARY
from ptw.rules.balance import Complete
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import DesignKeys
from ptw.scenario.stages import Stage
from ptw.scenario.subgroups import place_of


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


def with_truth_of(scenario: Scenario, own: Scenario) -> Scenario:
    """Return the scenario with one endpoint's truth as `own`, a scenario of that endpoint, has it.

    Only the primary keeps any true values by level.
    """
    if own.endpoint == PRIMARY:
        return changed(scenario, treatments=own.trial.treatments, covariate=own.trial.covariate)
    listed = scenario.trial.endpoint
    treatments = own.trial.treatments
    keys = (one.with_truth(treatments) if one.name == own.endpoint else one for one in listed)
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


def without_interactions(scenario: Scenario) -> Scenario:
    """Give each arm one effect in all patients. Only the primary's levels still differ."""
    keeps_effects = scenario.endpoint == PRIMARY
    covariates = (
        one.with_shifts(one.effects if keeps_effects else None, None)
        for one in scenario.trial.covariate
    )
    return changed(scenario, covariate=tuple(covariates))


def stratified_like(scenario: Scenario, original: Scenario) -> Scenario:
    """Keep each rule running apart in the levels that only the original's decisions implied."""
    if original.decided_by is None or scenario.rule_strata == original.rule_strata:
        return scenario

    def stratified(view: Scenario) -> DesignKeys:
        names = tuple(view.trial.covariate[place].name for place in view.rule_strata)
        return view.design.model_copy(update={"stratify": names}) if names else view.design

    views = zip(original.stages, original.by_stage, strict=False)
    stages = tuple(replace(stage, design=stratified(view)) for stage, view in views)
    return replace(scenario, design=stratified(original), stages=stages)


def subgroup_places(scenario: Scenario) -> set[int]:
    """Return the covariates by whose levels decisions, a model's effects or true values go."""
    trial = scenario.trial
    places = {place for place, one in enumerate(trial.covariate) if one.true_values}
    modelled = place_of(trial, trial.model.subgroups) if trial.model else None
    return places | {place for place in (scenario.decided_by, modelled) if place is not None}


def alike_in_every_level(scenario: Scenario) -> Scenario:
    """Give each arm one effect in all the subgroups, as a null must.

    The same is done for any endpoint but the primary, whose null is written with no levels.
    """
    places = subgroup_places(scenario)
    if not places and scenario.endpoint == PRIMARY:
        return scenario
    alike = without_interactions(scenario)
    if scenario.treatments.first:
        return alike
    # With no control, claims are against a fixed value, which every level must then have.
    covariates = (
        one.with_shifts(None, None) if place in places else one
        for place, one in enumerate(alike.trial.covariate)
    )
    return changed(alike, covariate=tuple(covariates))
