"""Checks of decisions by subgroup, against the rest of the design."""

from collections.abc import Iterator

from ptw.errors import BadKey
from ptw.models.contract import model_of
from ptw.scenario.scenario import Scenario
from ptw.stopping.decision import Decision


def check_subgroups(scenario: Scenario) -> None:
    """Raise `BadKey` for a decision that cannot be made within the levels of a covariate."""
    if scenario.decided_by is None or scenario.stopping is None:
        return
    for key, decision in scenario.stopping.keyed_decisions().items():
        if decision.keys.by:
            _check_decision(scenario, decision, f"stopping.{key}")


def _check_decision(scenario: Scenario, decision: Decision, key: str) -> None:
    keys = decision.keys
    test = scenario.test
    if keys.then == "suspend" and scenario.platform.fills:
        raise BadKey(
            f"{key}.then",
            "could suspend every arm of a level that is not yet full; remove it, or max_patients",
        )
    for condition in decision.conditions:
        on_z = condition.keys.when == "z"
        if on_z and test and not test.works_in_subgroups:
            raise BadKey(
                f"{key}.by",
                f"the {test.name} test is of all the patients at once; use another test, or "
                'when = "better"',
            )
        spans_levels = any(len(set(group)) > 1 for group in (keys.groups or {}).values())
        if spans_levels and (fix := _remedy_for_pooling(scenario, condition)):
            raise BadKey(
                f"{key}.groups",
                f"would pool levels of {keys.by} that are allocated differently, which confounds "
                f"the arms with it; {fix}",
            )


def confounding_warnings(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Warn of a claim for the whole trial that pools levels whose arms get different shares."""
    if scenario.decided_by is None or scenario.stopping is None:
        return
    fixes = {"analysis": _remedy_for_pooling(scenario, None)} if scenario.test else {}
    for key, decision in scenario.stopping.keyed_decisions().items():
        if decision.claim() and not decision.keys.by:
            remedies = (_remedy_for_pooling(scenario, one) for one in decision.conditions)
            fixes[f"stopping.{key}"] = next(filter(None, remedies), None)
    by = scenario.trial.covariate[scenario.decided_by].name
    for key, fix in fixes.items():
        if fix:
            said = f"pools the levels of {by}, which are allocated differently, so that"
            yield (
                key,
                f"{said} a level's prognosis can pass for an arm's effect. To allow for it, {fix}.",
            )


def _remedy_for_pooling(scenario: Scenario, condition: Decision | None) -> str | None:
    """Say how to keep the levels apart, if a condition would confound them. None is the test."""
    place = scenario.decided_by
    differ = scenario.adaptive or scenario.setting.arms_change
    if place is None or not (differ and place in scenario.rule_strata):
        return None
    by = scenario.trial.covariate[place].name
    if condition is not None and condition.keys.when != "z":
        adjusted = scenario.of(condition.endpoint).model is not None
        return None if adjusted else f'add model = {{ subgroups = "{by}" }}'
    test = scenario.test
    by_the_model = test is not None and test.setting.model and model_of(test) is test.setting.model
    if by_the_model or place in scenario.test_strata or (test and test.reruns):
        return None
    return f'under [analysis], add stratify = "{by}"'
