"""The design as the log records it, and how it has changed since a look."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ptw.real_trial.log.keys import LoggedLookKeys
from ptw.scenario.scenario import Scenario

#: These keys of a design file have no bearing on how the real trial is run.
_NOT_OF_THE_DESIGN = frozenset(
    {"format", "title", "seed", "replications", "data", "report", "plan", "optimize"}
    | {"trend", "selection_bias", "adopt"}
)


def design_keys(keys: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Return the design file's values by their dotted keys, without the arms' true values."""
    of_design = {key: value for key, value in keys.items() if key not in _NOT_OF_THE_DESIGN}
    truth = f"treatments.{scenario.outcome.key}"
    return {
        key: value
        for key, value in _flattened(json.loads(json.dumps(of_design, default=str)), "")
        if key != truth and not key.startswith(f"{truth}.")
    }


def _flattened(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    is_tables = isinstance(value, list) and value and all(isinstance(one, dict) for one in value)
    if is_tables and key == "design":  # a real trial has one
        yield from _flattened(value[0], key)
    elif is_tables or isinstance(value, dict):
        for name, part in enumerate(value, 1) if is_tables else value.items():
            yield from _flattened(part, f"{key}.{name}" if key else str(name))
    elif value is not None:
        yield key, value


def design_at(looks: Sequence[LoggedLookKeys]) -> dict[str, Any]:
    """Return the design under which the latest of these looks was held; empty if none says."""
    return next((look.design for look in reversed(looks) if look.design), {})


def differences(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Return a clause for each key that differs."""

    def shown(keys: Mapping[str, Any], key: str) -> str:
        return (
            json.dumps(keys[key], ensure_ascii=False, default=str) if key in keys else "not given"
        )

    return [
        f"{key} was {shown(then, key)}, and is {shown(now, key)}"
        for key in dict.fromkeys([*then, *now])
        if then.get(key) != now.get(key)
    ]
