"""A scenario given as flags, for a quick exact answer."""

import re
from typing import Any

import tomli

from ptw.errors import InputError
from ptw.outcomes.table import OUTCOMES
from ptw.scenario.document import Document
from ptw.scenario.schema import TrialKeys

_NAMES = ("name", "names", "favors")
_EXAMPLE = "ptw exact --rule rpw --success 0.6,0.8 --patients 50"


def scenario_from_flags(arguments: list[str]) -> Document:
    """--KEY VALUE, where commas make a list and --table.key reaches into a table."""
    keys: dict[str, Any] = {}
    words = [w for a in arguments for w in (a.split("=", 1) if a.startswith("--") else [a])]
    for flag, value in zip(words[::2], [*words[1::2], "--"], strict=False):
        if not flag.startswith("--"):
            raise InputError(
                f"{flag}: give either scenario files or flags, not both; "
                "a list takes commas and no spaces"
            )
        if value.startswith("--"):
            raise InputError(f"{flag}: has no value; write it as in {_EXAMPLE}")
        path = flag[2:].replace("-", "_").split(".")
        if path[0] in ("seed", "replications", "scheduler"):
            raise InputError(f"{flag}: nothing is simulated; leave it out, or use `ptw simulate`")
        if any(path[0] in outcome.Keys.known() for outcome in OUTCOMES.values()):
            path.insert(0, "treatments")
        elif path[0] not in TrialKeys.model_fields:
            path.insert(0, "design")
        table = keys
        for part in path[:-1]:
            table = table.setdefault(part, {}) if isinstance(table, dict) else table
        if not isinstance(table, dict) or path[-1] in table:
            raise InputError(f"{flag}: is given twice; give it once, with commas for a list")
        values = [part if path[-1] in _NAMES else read_value(part) for part in value.split(",")]
        table[path[-1]] = values if len(values) > 1 else values[0]
    for flag, table in (("rule", keys.get("design", {})), ("patients", keys)):
        if flag not in table:
            raise InputError(f"give a scenario file, or --{flag} among the flags, as in {_EXAMPLE}")
    return Document("command line", "exact", keys)


def read_value(text: str) -> Any:
    """A number or flag as TOML reads it, a list such as 0.6/0.8, or else the text."""
    text = text.strip()
    if re.fullmatch(r"[-\d.]+(/[-\d.]+)+", text):  # a list, as results print it
        return [read_value(part) for part in text.split("/")]
    try:
        return tomli.loads(f"value = {'0' * text.startswith('.')}{text}")["value"]
    except ValueError:
        return text
