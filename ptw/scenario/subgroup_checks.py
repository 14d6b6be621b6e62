"""Checks of decisions by subgroup, against the rest of the design."""

from ptw.errors import BadKey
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
        adjusted = scenario.decided_by in scenario.test_strata
        if not on_z:
            adjusted = scenario.of(condition.endpoint).model is not None
        spans_levels = any(len(set(group)) > 1 for group in (keys.groups or {}).values())
        if spans_levels and not adjusted and scenario.decided_by in scenario.rule_strata:
            _refuse_pooling(scenario, key, keys.by, on_z=on_z)


def _refuse_pooling(scenario: Scenario, key: str, by: str | None, *, on_z: bool) -> None:
    """Refuse to pool levels whose arms get different shares, since that confounds them."""
    if not (scenario.adaptive or scenario.setting.arms_change):
        return
    fix = f'add model = {{ subgroups = "{by}" }}'
    if on_z:
        fix = f'under [analysis], add stratify = "{by}"'
    raise BadKey(
        f"{key}.groups",
        f"would pool levels of {by} that are allocated differently, which confounds the arms "
        f"with it; {fix}",
    )
