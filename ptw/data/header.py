"""Finding the header among a file's first rows, below any titles and notes."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ptw.data.text import header_key

#: The header is sought among this many rows.
TOP_ROWS = 100

#: A row's number in the user's file, and its cells.
NumberedRow = tuple[int, list[str]]


class Header(NamedTuple):
    #: The header's position in the list of rows.
    position: int
    #: How many of the expected names it holds.
    matches: int


def find_header(rows: Sequence[NumberedRow], expected_names: Sequence[str]) -> Header:
    """Find the first row with the most expected names, or else the first as wide as the table."""
    top = [cells for _, cells in rows[:TOP_ROWS]]
    widths = [sum(map(bool, cells)) for cells in top]
    frequency = Counter(widths)
    usual_width = max(frequency, key=lambda width: (frequency[width], width))

    expected = set(map(header_key, expected_names)) - {""}
    matches = []
    for cells, width in zip(top, widths, strict=True):
        is_title = width < min(2, usual_width)
        matches.append(0 if is_title else len(expected.intersection(map(header_key, cells))))
    if most := max(matches):
        return Header(matches.index(most), most)

    # R and pandas leave the column of row names without a header.
    wide_enough = [
        width >= usual_width or (width > 1 and width == usual_width - 1 and not cells[0])
        for cells, width in zip(top, widths, strict=True)
    ]
    return Header(wide_enough.index(True), 0)
