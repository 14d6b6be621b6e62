"""Which keys belong to a scenario file as a whole, and which a design may set for itself."""

from collections.abc import Mapping
from typing import Any

from ptw.errors import BadKey

#: Keys of the file as a whole. Only their own commands read `plan`, `optimize` and `data`.
FILE_KEYS = (
    "format",
    "title",
    "design",
    "table",
    "plan",
    "data",
    "labels",
    "truth",
    "parameters",
    "optimize",
)
#: Keys of the trial that a design may set for itself, replacing the file's.
OWN_KEYS = (
    "patients",
    "delay",
    "treatments",
    "trend",
    "stopping",
    "analysis",
    "model",
    "follow_up",
    "max_follow_up",
    "events",
    "early",
)
#: Those of them that a design may do without, by writing false.
OPTIONAL_KEYS = (
    "trend",
    "stopping",
    "analysis",
    "model",
    "follow_up",
    "max_follow_up",
    "events",
    "early",
)


def tables_in(keys: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    """Return the `[[key]]` tables of a file, where a single `[key]` counts as one."""
    tables = keys.get(key, [])
    tables = [tables] if isinstance(tables, dict) else tables
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise BadKey(key, f"must be a table; start it with a line [[{key}]]")
    return tables


def with_own(shared: Mapping[str, Any], design: Mapping[str, Any]) -> dict[str, Any]:
    """Return the file's keys, with those that a design sets for itself."""
    keys = {**shared, **{key: value for key, value in design.items() if key in OWN_KEYS}}
    return {k: v for k, v in keys.items() if v is not False or k not in OPTIONAL_KEYS}
