"""Merged cells, whose value a workbook keeps only in the first of them."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ptw.data.layout import Row, check_size, find_header

_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


class Block(NamedTuple):
    """The first and last of its columns and rows, from 1."""

    left: int
    top: int
    right: int
    bottom: int


def blocks_in_xlsx(sheet: bytes) -> Iterator[Block]:
    """openpyxl gives these only if it holds the whole workbook in memory."""
    from openpyxl.utils.cell import range_boundaries

    return (Block(*range_boundaries(cells.decode())) for cells in _MERGE.findall(sheet))


def spread(
    rows: list[Row], blocks: Iterable[Block], source: str, hints: Sequence[str]
) -> frozenset[str]:
    """Put each block's value in all its cells. Gives the headers of those that span rows.

    Titles and headers are left alone, and so are empty rows and a note that fills its row.
    """
    if not rows:
        return frozenset()
    header = find_header(rows, hints).place
    numbers = [number for number, _ in rows]
    spanning, filled = set(), 0
    for block in blocks:
        first, end = bisect_left(numbers, block.top), bisect_right(numbers, block.bottom)
        if not header < first < end or numbers[first] != block.top:
            continue
        cells = rows[first][1]
        places = range(block.left - 1, min(block.right, len(cells)))
        if not places or (len(places) > 1 and sum(map(bool, cells)) == 1):
            continue
        filled += len(places) * (end - first)
        check_size(source, 0, filled)
        value = cells[places.start]
        for _, covered in rows[first:end]:
            covered[places.start : places.stop] = [value] * len(places)
        if value and end - first > 1:
            spanning.update(rows[header][1][places.start : places.stop])
    return frozenset(spanning)
