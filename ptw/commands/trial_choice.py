"""Choosing the scenario that `ptw trial` shows."""

from collections import defaultdict

from ptw.errors import InputError
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import Study

#: With no more scenarios than this, the question names each.
_NAMED = 6
_RANGES_SHOWN = 4


def chosen(study: Study, number: int | None) -> Scenario:
    """Return the scenario with this number in the results, or the only one."""
    scenarios = study.scenarios
    if number is None and len(scenarios) == 1:
        return scenarios[0]
    if number is not None and 1 <= number <= len(scenarios):
        return scenarios[number - 1]
    count = "1 scenario" if len(scenarios) == 1 else f"{len(scenarios):,} scenarios"
    raise InputError(f"{study.source}: has {count}; choose one with --scenario: {_choices(study)}")


def _choices(study: Study) -> str:
    """Say which number is which scenario, or if there are many, which are of each design."""
    if len(study.scenarios) <= _NAMED:
        return "; ".join(f"{one.number} is {label(study, one)}" for one in study.scenarios)
    designs = defaultdict[str, list[int]](list)
    for scenario in study.scenarios:
        designs[scenario.name].append(scenario.number)
    ranges = "; ".join(f"{_ranges(numbers)} for {name}" for name, numbers in designs.items())
    return f"{ranges}. --list shows the values of each"


def listing(study: Study) -> list[tuple[str, ...]]:
    """Return a header, and a row for each scenario."""
    keys = (*study.key_columns[:2], *_varied(study))
    return [keys, *zip(*(study.shown[key] for key in keys), strict=True)]


def label(study: Study, scenario: Scenario) -> str:
    """Name a scenario by its design, and by its values of the keys that vary."""
    values = ((key, study.shown[key][scenario.number - 1]) for key in _varied(study))
    return ", ".join([scenario.name, *(f"{key} {value}" for key, value in values if value)])


def _varied(study: Study) -> list[str]:
    return [key for key in study.key_columns[2:] if len(set(study.shown[key])) > 1]


def _ranges(numbers: list[int]) -> str:
    """Write rising numbers as ranges, since a swept rule's scenarios need not be neighbors."""
    present = set(numbers)
    starts = [number for number in numbers if number - 1 not in present]
    ends = [number for number in numbers if number + 1 not in present]
    ranges = [
        str(start) if start == end else f"{start} to {end}"
        for start, end in zip(starts, ends, strict=True)
    ]
    if len(ranges) > _RANGES_SHOWN:
        ranges = [*ranges[:_RANGES_SHOWN], "..."]
    return ", ".join(ranges)
