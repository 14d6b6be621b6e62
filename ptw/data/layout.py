"""Where the table lies in a file's rows, and how large it may be."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ptw import limits
from ptw.data.cells import header_key
from ptw.errors import InputError

MOST_BYTES = 100 * 2**20
MOST_ROWS = limits.PATIENTS
MOST_CELLS = 20_000_000
TOP_ROWS = 100  # the header is among these

Row = tuple[int, list[str]]


class Header(NamedTuple):
    place: int
    hits: int


def check_size(source: str, rows: int, cells: int = 0) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{source}: more than the limit of {MOST_ROWS:,} rows; use fewer")
    if cells > MOST_CELLS:
        raise InputError(
            f"{source}: more than the limit of {MOST_CELLS:,} cells; delete unused columns"
        )


def find_header(rows: Sequence[Row], hints: Sequence[str]) -> Header:
    """The first row with the most hinted names, or else the first as wide as the table."""
    top = [cells for _, cells in rows[:TOP_ROWS]]
    filled = [sum(map(bool, cells)) for cells in top]
    widths = Counter(filled)
    usual = max(widths, key=lambda width: (widths[width], width))
    wanted = set(map(header_key, hints)) - {""}
    hits = [
        len(wanted.intersection(map(header_key, cells))) if width >= min(2, usual) else 0
        for cells, width in zip(top, filled, strict=True)
    ]
    if any(hits):
        return Header(hits.index(max(hits)), max(hits))
    # R and pandas leave the column of row names without a header.
    wide = [
        width >= usual or (width == usual - 1 > 1 and not cells[0])
        for cells, width in zip(top, filled, strict=True)
    ]
    return Header(wide.index(True), 0)
