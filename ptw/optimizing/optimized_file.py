"""The keys of optimized.toml: the user's file, with each design at its answer."""

from collections.abc import Mapping, Sequence
from typing import Any

from ptw.errors import BadKey
from ptw.scenario.file_keys import OWN_KEYS
from ptw.scenario.parameters import names_in, read_parameters, substituted

#: A design's table, and the values of the parameters that it uses.
DesignAtValues = tuple[dict[str, Any], Mapping[str, Any]]


def with_values_filled_in(
    keys: Mapping[str, Any], designs: Sequence[DesignAtValues]
) -> dict[str, Any]:
    """Return a file's keys with no searched parameter left.

    A table of the whole file moves into the designs if their values make it differ between them.
    """
    tables = [dict(substituted(table, values)) for table, values in designs]
    filled: dict[str, Any] = {}
    for key, value in keys.items():
        if key in ("design", "parameters", "optimize", "plan", "table"):
            continue
        takers = [
            (table, substituted({key: value}, values)[key])
            for table, (_, values) in zip(tables, designs, strict=True)
            if not (key in OWN_KEYS and key in table)
        ]
        if key not in OWN_KEYS and len(designs) > 1:
            _refuse_shared_parameters(key, value, designs)
        if takers and all(version == takers[0][1] for _, version in takers):
            filled[key] = takers[0][1]
            continue
        for table, version in takers:
            table[key] = version
    filled["design"] = tables
    # Those that are left sweep the truths.
    used = names_in(filled)
    if left := {name: one.values() for name, one in read_parameters(keys).items() if name in used}:
        filled["parameters"] = left
    return filled


def _refuse_shared_parameters(key: str, value: Any, designs: Sequence[DesignAtValues]) -> None:
    for name, path in names_in({key: value}).items():
        if any(name in values for _, values in designs):
            raise BadKey(
                path,
                "is one for all the designs, so each cannot have its own answer; give it a value, "
                "or search one design at a time",
            )
