"""A scenario's keys as TOML, laid out as a person would write them."""

from collections.abc import Iterator
from typing import Any

import tomli_w


class LabeledSweep(list[Any]):
    """This sweep is written with a comment beside each of its values."""

    def __init__(self, values: list[Any], labels: list[str]) -> None:
        super().__init__(values)
        self.labels = labels


def lines_of(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield a table's own keys and then its sections, whose names begin with `prefix`."""
    sections = {key: value for key, value in table.items() if _is_section(value)}
    for key, value in table.items():
        if key not in sections:
            yield from _assignment(key, value)
    for key, section in sections.items():
        name = prefix + _key_text(key)
        if isinstance(section, list):
            for entry in section:
                yield f"\n[[{name}]]"
                yield from lines_of(entry, f"{name}.")
        else:
            yield f"\n[{name}]"
            yield from lines_of(section, f"{name}.")


def _assignment(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, LabeledSweep):
        yield f"{_key_text(key)} = ["
        for entry, label in zip(value, value.labels, strict=True):
            yield f"  {_value_text(entry)}, # {label}"
        yield "]"
    else:
        yield f"{_key_text(key)} = {_value_text(value)}"


def _is_section(value: Any) -> bool:
    """Say whether a value is a table, or a list of tables, that gets a heading of its own."""
    if isinstance(value, LabeledSweep):
        return False
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, dict) and "by_look" not in first


def _key_text(key: str) -> str:
    """Return a key, in quotes if TOML needs them."""
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _value_text(value: Any) -> str:
    """Return a value on one line, with no ".0" after a whole number."""
    if isinstance(value, dict):
        pairs = (f"{_key_text(key)} = {_value_text(entry)}" for key, entry in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value_text, value)) + "]"
    text = tomli_w.dumps({"key": value}).removeprefix("key = ").removesuffix("\n")
    return text.removesuffix(".0")
