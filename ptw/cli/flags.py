"""A scenario given as flags, for a quick exact answer."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import tomli

from ptw.errors import InputError
from ptw.outcomes.table import OUTCOMES
from ptw.scenario.document import Document
from ptw.scenario.schema import TrialKeys

#: The values of these keys are names, even if they look like numbers.
_NAME_KEYS = ("name", "names", "favors")
_EXAMPLE = "ptw exact --rule rpw --success 0.6,0.8 --patients 50"


def scenario_from_flags(arguments: list[str]) -> Document:
    """Read `--KEY VALUE` pairs, where commas make a list and `--table.key` reaches into a table."""
    keys: dict[str, Any] = {}
    for flag, text in _flags_and_values(arguments):
        *table_path, key = _path_of(flag)
        table = _table_at(keys, table_path)
        if table is None or key in table:
            raise InputError(f"{flag}: is given twice; give it once, with commas for a list")
        values = [part if key in _NAME_KEYS else read_value(part) for part in text.split(",")]
        table[key] = values if len(values) > 1 else values[0]
    for key, holder in (("rule", keys.get("design", {})), ("patients", keys)):
        if key not in holder:
            raise InputError(f"give a scenario file, or --{key} among the flags, as in {_EXAMPLE}")
    return Document("command line", "exact", keys)


def _flags_and_values(arguments: list[str]) -> Iterator[tuple[str, str]]:
    words = []
    for argument in arguments:
        words += argument.split("=", 1) if argument.startswith("--") else [argument]
    for flag, value in zip_longest(words[::2], words[1::2]):
        if not flag.startswith("--"):
            raise InputError(
                f"{flag}: give either scenario files or flags, not both; "
                "a list takes commas and no spaces"
            )
        if value is None or value.startswith("--"):
            raise InputError(f"{flag}: has no value; write it as in {_EXAMPLE}")
        yield flag, value


def _path_of(flag: str) -> list[str]:
    """Return where a flag's key goes in a scenario file, such as ["design", "rule"]."""
    path = flag.removeprefix("--").replace("-", "_").split(".")
    if path[0] in ("seed", "replications", "scheduler"):
        raise InputError(f"{flag}: nothing is simulated; leave it out, or use `ptw simulate`")
    if any(path[0] in outcome.Keys.known() for outcome in OUTCOMES.values()):
        return ["treatments", *path]
    if path[0] in TrialKeys.model_fields:
        return path
    return ["design", *path]


def _table_at(keys: dict[str, Any], path: list[str]) -> dict[str, Any] | None:
    """Return the table at a path, making it if need be; None if a value is in its place."""
    table = keys
    for name in path:
        inner = table.setdefault(name, {})
        if not isinstance(inner, dict):
            return None
        table = inner
    return table


def read_value(text: str) -> Any:
    """Return a number or Boolean as TOML reads it, a list such as 0.6/0.8, or else the text."""
    text = text.strip()
    if re.fullmatch(r"[-\d.]+(/[-\d.]+)+", text):  # a list, as results print it
        return [read_value(part) for part in text.split("/")]
    as_toml = "0" + text if text.startswith(".") else text  # TOML refuses .5
    try:
        return tomli.loads(f"value = {as_toml}")["value"]
    except ValueError:
        return text
