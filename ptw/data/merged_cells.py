"""Filling in merged cells, whose value a workbook keeps only in the first of them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ptw.data.header import NumberedRow, find_header
from ptw.data.size_limits import check_size


class MergedRange(NamedTuple):
    """A range is given by its first and last columns and rows, counted from 1."""

    left: int
    top: int
    right: int
    bottom: int


def fill_merged_cells(
    rows: list[NumberedRow],
    ranges: Iterable[MergedRange],
    source: str,
    expected_names: Sequence[str],
) -> frozenset[str]:
    """Copy each range's value to all its cells. Return the headers of the ranges that span rows.

    Titles and headers are left alone, and so are empty rows and a note that fills its row.
    """
    if not rows:
        return frozenset()
    header_position = find_header(rows, expected_names).position
    _, header = rows[header_position]
    numbers = [number for number, _ in rows]
    spanning_headers = set()
    cells_filled = 0
    for merged in ranges:
        first = bisect_left(numbers, merged.top)
        end = bisect_right(numbers, merged.bottom)
        if not header_position < first < end or numbers[first] != merged.top:
            continue
        _, top_cells = rows[first]
        columns = slice(merged.left - 1, min(merged.right, len(top_cells)))
        width = columns.stop - columns.start
        is_note = width > 1 and sum(map(bool, top_cells)) == 1
        if width <= 0 or is_note:
            continue
        cells_filled += width * (end - first)
        check_size(source, cells=cells_filled)
        value = top_cells[columns.start]
        for _, cells in rows[first:end]:
            cells[columns] = [value] * width
        if value and end - first > 1:
            spanning_headers.update(header[columns])
    return frozenset(spanning_headers)
