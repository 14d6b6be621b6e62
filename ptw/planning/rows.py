"""Which scenarios of a file get a plan, and which serve as the nulls of those."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from ptw.planning.claims import power_definition
from ptw.planning.keys import PlanKeys
from ptw.results.verdicts import Verdict
from ptw.scenario.scenario import Scenario


class PlanRow(NamedTuple):
    """A row is a scenario that gets a plan, with the file's null scenarios of the same design."""

    scenario: Scenario
    nulls: tuple[Scenario, ...] = ()


def key_without_truth(scenario: Scenario) -> str:
    """Return a key that ignores a scenario's truth, name, seed and replications."""
    keys: dict[str, Any] = scenario.resolved | {"seed": None, "replications": None}
    keys["design"] = keys["design"] | {"name": None}
    keys["treatments"] = scenario.outcome.without_truth(keys["treatments"])
    keys["endpoint"] = [
        table if own.score else own.outcome.without_truth(table) | {"correlation": None}
        for table in keys.get("endpoint", ())
        for own in [scenario.of(table["name"])]
    ]
    if scenario.truth:
        keys = scenario.truth.left_out_of(keys)
    return json.dumps(keys, sort_keys=True, default=str)


def same_control(one: Scenario, other: Scenario) -> bool:
    """Say whether two scenarios give the control the same true value, or have no control."""
    return bool(_control_value(one) == _control_value(other))


def _control_value(scenario: Scenario) -> Any:
    values = scenario.outcome.values
    return values[0] if values and scenario.treatments.first else None


def rows_to_plan(scenarios: Iterable[Scenario], keys: PlanKeys) -> list[PlanRow]:
    """Return the rows in the file's order. A null gets a plan only if it can serve no other."""
    by_design = defaultdict(list)
    for scenario in scenarios:
        by_design[scenario.name, key_without_truth(scenario)].append(scenario)
    rows = [row for of_design in by_design.values() for row in _rows_of_design(of_design, keys)]
    return sorted(rows, key=lambda row: row.scenario.number)


def _rows_of_design(scenarios: list[Scenario], keys: PlanKeys) -> list[PlanRow]:
    alternatives = []
    nulls = []
    for scenario in scenarios:
        if Verdict(scenario).some_null and power_definition(scenario, keys).why_false(scenario):
            nulls.append(scenario)
        else:
            alternatives.append(scenario)
    if keys.truth:
        alternatives = [one for one in alternatives if one.value("truth") in keys.truth]
        nulls_wanted = [null for null in nulls if null.value("truth") in keys.truth]
        return [PlanRow(scenario, tuple(nulls)) for scenario in alternatives + nulls_wanted]
    if scenarios[0].truth:
        return [PlanRow(one, tuple(nulls)) for one in alternatives or _stand_ins(nulls, keys)]
    rows = []
    serving = []
    for null in nulls:
        # An effect is sought from the control's value, so each of those is a question of its own.
        if any("effect" not in keys.find or same_control(null, other) for other in alternatives):
            serving.append(null)
        else:
            rows.append(PlanRow(null))
    return rows + [PlanRow(alternative, tuple(serving)) for alternative in alternatives]


def _stand_ins(nulls: list[Scenario], keys: PlanKeys) -> list[Scenario]:
    """Return the named truths that get a plan when all are null. One bound serves for them all."""
    return nulls if "effect" in keys.find else nulls[:1]
