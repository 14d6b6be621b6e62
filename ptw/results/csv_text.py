"""CSV files that are the same bytes everywhere, and safe to open in a spreadsheet."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

_NUMBER = r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
#: A number, a list such as -1/0.5, or a cell such as "-0.25 (0.01)": nothing that can call out.
_HARMLESS = re.compile(rf"\+?{_NUMBER}%?((/| \(| ± | ){_NUMBER}%?\)?)*")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = cell.startswith(_STARTS_A_FORMULA) and not _HARMLESS.fullmatch(cell)
    return f"'{cell}" if risky else cell


def as_typed(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


@lru_cache(maxsize=4096)
def _quoted(text: str) -> str:
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, float):
        return repr(float(value) + 0.0) if value == value else ""  # no -0.0
    if isinstance(value, int):
        return str(value)
    return "" if value is None else _quoted(str(value))


def csv_chunks(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[bytes]:
    """UTF-8 with \\n line ends, and numbers at full precision."""
    return keyed_chunks(header, [((), rows)])


def keyed_chunks(
    header: Sequence[str], groups: Iterable[tuple[Sequence[Any], Iterable[Sequence[Any]]]]
) -> Iterator[bytes]:
    """Likewise, from groups of rows and the cells that each row of a group begins with."""
    lines = [",".join(map(_cell, header))]
    for keys, rows in groups:
        start = "".join(_cell(key) + "," for key in keys)
        for row in rows:
            if len(lines) == 10_000:
                yield "\n".join([*lines, ""]).encode()
                lines.clear()
            lines.append(start + ",".join(map(_cell, row)) or '""')
    yield "\n".join([*lines, ""]).encode()
