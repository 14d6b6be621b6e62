"""Choosing the scenario that `ptw trial` shows."""

from collections import defaultdict

from ptw.errors import InputError
from ptw.scenario.model import Scenario
from ptw.scenario.study import Study

#: With no more scenarios than this, the question names each.
_NAMED = 6
_RANGES_SHOWN = 4


def chosen(study: Study, number: int | None) -> Scenario:
    """By its number in the results."""
    scenarios = study.scenarios
    number = 1 if number is None and len(scenarios) == 1 else number
    if number is not None and 1 <= number <= len(scenarios):
        return scenarios[number - 1]
    if len(scenarios) <= _NAMED:
        known = "; ".join(f"{s.number} is {label(study, s)}" for s in scenarios)
    else:
        designs = defaultdict[str, list[int]](list)
        for scenario in scenarios:
            designs[scenario.name].append(scenario.number)
        known = "; ".join(f"{_ranges(numbers)} for {name}" for name, numbers in designs.items())
        known += ". --list shows the values of each"
    raise InputError(
        f"{study.source}: has {len(scenarios):,} scenario{'s' * (len(scenarios) > 1)}; choose one "
        f"with --scenario: {known}"
    )


def listing(study: Study) -> list[tuple[str, ...]]:
    """A header, and a row for each scenario."""
    keys = (*study.key_columns[:2], *_varied(study))
    return [keys, *zip(*(study.shown[key] for key in keys), strict=True)]


def label(study: Study, scenario: Scenario) -> str:
    values = ((key, study.shown[key][scenario.number - 1]) for key in _varied(study))
    return ", ".join([scenario.name, *(f"{key} {value}" for key, value in values if value)])


def _varied(study: Study) -> list[str]:
    return [key for key in study.key_columns[2:] if len(set(study.shown[key])) > 1]


def _ranges(numbers: list[int]) -> str:
    """A swept rule's scenarios need not be neighbors."""
    have = set(numbers)
    starts, ends = ([n for n in numbers if n + step not in have] for step in (-1, 1))
    parts = [f"{a}" if a == b else f"{a} to {b}" for a, b in zip(starts, ends, strict=True)]
    return ", ".join(parts[:_RANGES_SHOWN] + ["..."] * (len(parts) > _RANGES_SHOWN))
