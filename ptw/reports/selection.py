"""Which scenarios a table or picture shows, when it has no room for all."""

import math
from collections.abc import Hashable, Sequence

from ptw.reports.names import setting_text, value_text
from ptw.reports.outline import Outline
from ptw.reports.sequences import evenly_spaced, grouped
from ptw.scenario.scenario import Scenario

#: A picture has up to this many panels if each design has several.
FEW_PANELS = 12
#: It may have this many if each design has only one.
MOST_PANELS = 20
#: Up to this many scenarios are all shown.
_FEW_SCENARIOS = 6


def representative(outline: Outline, scenarios: Sequence[Scenario], most: int) -> list[Scenario]:
    """Return up to `most` of the scenarios.

    If they are few, return all. Otherwise return each design's base alternative, and its base
    null too if there is room, so that all designs are shown in the same settings.
    """
    numbers = {scenario.number for scenario in scenarios}
    cases = outline.base_cases
    alternatives = [case.alternative for case in cases if case.alternative.number in numbers]
    nulls = [case.null for case in cases if case.null and case.null.number in numbers]
    both = alternatives + nulls
    if len(scenarios) <= min(most, _FEW_SCENARIOS):
        # Six panels stand in three columns, so this order gives the nulls a row of their own.
        return both if len(both) == _FEW_SCENARIOS else list(scenarios)
    if 0 < len(both) <= min(most, FEW_PANELS):
        return both
    return evenly_spaced(alternatives or both or scenarios, most)


def pictured_scenarios(outline: Outline) -> list[Scenario]:
    """Return the scenarios whose trials are drawn."""
    keys = [key for key in outline.keys if not key.startswith("analysis.")]

    def course(scenario: Scenario) -> Hashable:
        # Without looks, scenarios that differ only in their analysis have the same trials.
        if scenario.stopping:
            return scenario.number
        return scenario.name, setting_text(scenario, keys)

    distinct = [alike[0] for alike in grouped(outline.scenarios, course).values()]
    return representative(outline, distinct, MOST_PANELS)


def subgrid(scenarios: Sequence[Scenario], keys: list[str], most: int) -> list[Scenario]:
    """Return the scenarios at up to `most` settings, which combine a few values of each key."""
    values = {
        key: list(dict.fromkeys(value_text(scenario, key) for scenario in scenarios))
        for key in keys
    }
    # The keys take turns to gain a value while the grid fits. The one with the most goes first.
    counts = dict.fromkeys(sorted(keys, key=lambda key: -len(values[key])), 1)
    for count in range(2, most + 1):
        for key in counts:
            grid_size = math.prod((counts | {key: count}).values())
            if count <= len(values[key]) and grid_size <= most:
                counts[key] = count
    kept = {
        key: evenly_spaced(values[key], count) if count > 1 else values[key][:1]
        for key, count in counts.items()
    }
    return [
        scenario
        for scenario in scenarios
        if all(value_text(scenario, key) in kept[key] for key in keys)
    ]


def selection_caption(outline: Outline, shown: Sequence[Scenario]) -> str:
    """Return a sentence on which scenarios are shown. It is empty if all are."""
    if len(shown) == len(outline.scenarios):
        return ""
    differing = outline.differing_keys(shown)
    common = setting_text(shown[0], [key for key in outline.keys if key not in differing])
    count = f"Shown: {len(shown)} of the {len(outline.scenarios):,} scenarios"
    return f"{count}, with {common}." if common else f"{count}."
