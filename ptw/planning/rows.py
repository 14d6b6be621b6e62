"""Which scenarios of a file get a plan, and which are the nulls of those."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ptw.planning.claims import power_of
from ptw.planning.keys import PlanKeys
from ptw.results.verdicts import Verdict
from ptw.scenario.model import Scenario


class Row(NamedTuple):
    scenario: Scenario
    #: The file's null scenarios of the same design.
    nulls: tuple[Scenario, ...] = ()


def but_truth(scenario: Scenario) -> str:
    """The same for scenarios that differ only in their true outcomes, name and precision."""
    keys: dict[str, Any] = scenario.resolved | {"seed": None, "replications": None}
    keys["design"] = keys["design"] | {"name": None}
    keys["treatments"] = keys["treatments"] | {scenario.outcome.key: None}
    return json.dumps(keys, sort_keys=True, default=str)


def same_control(one: Scenario, other: Scenario) -> bool:
    """True too where there is no control."""
    ours, theirs = ((s.outcome.values or (None,))[: s.treatments.first] for s in (one, other))
    return ours == theirs


def rows_of(scenarios: Iterable[Scenario], keys: PlanKeys) -> list[Row]:
    """In the file's order. A null scenario gets a plan only if it can serve no other."""
    designs = defaultdict(list)
    for scenario in scenarios:
        designs[scenario.name, but_truth(scenario)].append(scenario)
    rows = (row for own in designs.values() for row in _rows(own, keys))
    return sorted(rows, key=lambda row: row.scenario.number)


def _rows(own: list[Scenario], keys: PlanKeys) -> Iterator[Row]:
    hopes, nulls = list[Scenario](), list[Scenario]()
    for scenario in own:
        null = Verdict(scenario).some_null and power_of(scenario, keys).doubt(scenario)
        (nulls if null else hopes).append(scenario)
    served = []
    for one in nulls:
        # An effect is sought from the control's value, so each of those is a question of its own.
        if any("effect" not in keys.find or same_control(one, hope) for hope in hopes):
            served.append(one)
        else:
            yield Row(one)
    yield from (Row(hope, tuple(served)) for hope in hopes)
