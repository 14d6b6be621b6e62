"""CSV files that are the same bytes everywhere, and safe to open in a spreadsheet."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

_NUMBER = r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
#: A number, a list such as -1/0.5, or a cell such as "-0.25 (0.01)": nothing that can call out.
_HARMLESS = re.compile(rf"\+?{_NUMBER}%?((/| \(| ± | ){_NUMBER}%?\)?)*")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_LINES_IN_CHUNK = 10_000


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = cell.startswith(_STARTS_A_FORMULA) and not _HARMLESS.fullmatch(cell)
    return f"'{cell}" if risky else cell


def as_typed(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


@lru_cache(maxsize=4096)
def _quoted(text: str) -> str:
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def cell_text(value: Any) -> str:
    """Return a value as a cell. NaN and None are empty, and −0.0 is 0.0."""
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value) + 0.0)
    if isinstance(value, int):
        return str(value)
    return "" if value is None else _quoted(str(value))


def csv_chunks(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[bytes]:
    """Yield a file in UTF-8, with \\n line ends, and numbers at full precision."""
    return keyed_chunks(header, [((), rows)])


def keyed_chunks(
    header: Sequence[str], groups: Iterable[tuple[Sequence[Any], Iterable[Sequence[Any]]]]
) -> Iterator[bytes]:
    """Yield a file from groups of rows, each with the cells that all its rows begin with."""
    lines = [",".join(map(cell_text, header))]
    for keys, rows in groups:
        start = "".join(cell_text(key) + "," for key in keys)
        for row in rows:
            if len(lines) == _LINES_IN_CHUNK:
                yield "\n".join([*lines, ""]).encode()
                lines.clear()
            lines.append(start + ",".join(map(cell_text, row)) or '""')
    yield "\n".join([*lines, ""]).encode()
