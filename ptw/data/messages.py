"""Quoting a file's values in a message, and writing flags that the user can paste."""

import shlex
from collections.abc import Iterable, Sequence

_LONGEST_QUOTE = 40
#: Advice shows a placeholder for a longer value, since a shortened one would be another value.
_LONGEST_FLAG_VALUE = 300
_MOST_FLAG_VALUES = 25


def quoted(text: str) -> str:
    """Put the text in quotes, shortened if it is long."""
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "…"
    return repr(text)


def quoted_list(texts: Iterable[str], most: int = 25) -> str:
    """Quote the first `most` texts, and count the rest."""
    texts = list(texts)
    shown = ", ".join(map(quoted, texts[:most]))
    if len(texts) > most:
        return f"{shown} and {len(texts) - most} more"
    return shown


def format_flag(name: str, value: str) -> str:
    """Write a flag and its value as they would be typed in a shell."""
    if len(value) > _LONGEST_FLAG_VALUE:
        return f"--{name} VALUE"
    separator = "=" if value.startswith("-") else " "
    return f"--{name}{separator}{shlex.quote(value)}"


def format_flags(name: str, values: Sequence[str]) -> str:
    """Write several values in one flag, or in a flag each if they are long or hold commas."""
    if len(values) > _MOST_FLAG_VALUES:
        return f"--{name} V[,V]"
    joined = ",".join(values)
    if len(joined) > _LONGEST_FLAG_VALUE or any("," in value for value in values):
        return " ".join(format_flag(name, value) for value in values)
    return format_flag(name, joined)
