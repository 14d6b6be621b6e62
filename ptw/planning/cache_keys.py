"""The keys under which a scenario's results are kept, in memory and on disk.

Each holds every key of the scenario and of its design, with defaults filled in, unless it says
what it leaves out. So one cache can serve any number of designs.
"""

from typing import Any

from ptw.scenario.scenario import Scenario


def allocation_key(scenario: Scenario) -> str:
    """Return a key for the scenario's `[[design]]` table, whatever the design is called."""
    keys = []
    for stage in scenario.by_stage:
        design = stage.design.model_dump_json(exclude={"name"})
        keys += [stage.rule.name, design, stage.rule_keys.model_dump_json()]
    keys += [stage.end.model_dump_json() for stage in scenario.stages]
    return "".join(keys)


def scenario_key(scenario: Scenario) -> str:
    """Return a key that only scenarios with the same figures share."""
    return _key(scenario, {})


def trials_key(scenario: Scenario, *, any_truth: bool = False) -> str:
    """Return a key that scenarios share if their trials are the same until the final analysis.

    With `any_truth` the true outcomes are left out too, as the lattice's states are free of them.
    """
    left_out: dict[str, Any] = {}
    if any_truth:
        left_out["treatments"] = set(scenario.outcome.truth_keys)
    stopping = scenario.stopping
    rule_uses_test = any(stage.make_rule().uses_test for stage in scenario.by_stage)
    if not (rule_uses_test or (stopping and stopping.uses_test)):
        left_out["analysis"] = True
    return _key(scenario, left_out)


def _key(scenario: Scenario, left_out: dict[str, Any]) -> str:
    trial = scenario.trial.model_dump_json(exclude=left_out)
    return allocation_key(scenario) + scenario.outcome.name + trial
