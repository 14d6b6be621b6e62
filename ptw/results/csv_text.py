"""CSV files that are the same bytes everywhere, and safe to open in a spreadsheet."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

_NUMBER = r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
#: A number, a list such as -1/0.5, or a cell such as "-0.25 (0.01)": nothing that can call out.
_HARMLESS = re.compile(rf"\+?{_NUMBER}%?((/| \(| ± | ){_NUMBER}%?\)?)*")
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = cell.startswith(_STARTS_A_FORMULA) and not _HARMLESS.fullmatch(cell)
    return f"'{cell}" if risky else cell


def as_typed(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value) + 0.0  # no -0.0
    return value


def csv_chunks(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[bytes]:
    """UTF-8 with \\n line ends, and numbers at full precision."""
    lines = itertools.chain([header], rows)
    while chunk := list(itertools.islice(lines, 10_000)):
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(map(_cell, row) for row in chunk)
        yield buffer.getvalue().encode()
