"""Formulas that were saved with a stand-in for their value, as libraries write them."""

import io
import re
import struct
from collections.abc import Iterator

from ptw.data.cells import UNCALCULATED
from ptw.data.layout import Row

# An xlsx workbook asks to be calculated when it is opened, or says that it was not when saved.
_STALE = re.compile(
    rb"""<(\w+:)?calcPr\b[^>]*\b(fullCalcOnLoad=["'](1|true)|calc(OnSave|Completed)=["'](0|false))"""
)
# The kinds of record in an xls file.
_BEGIN, _END, _SHEET, _FORMULA, _UNCALCULATED = 0x809, 0x0A, 0x85, 0x06, 0x5E
_RECALCULATE = 0b11


def says_uncalculated(part: bytes) -> bool:
    """Tell whether this part of an xlsx workbook disowns its formulas' values."""
    return b"calcPr" in part and bool(_STALE.search(part))


def uncalculated_in_xls(raw: bytes, sheet: int) -> set[tuple[int, int]]:
    """The row and column, from 0, of each formula in this sheet, if they were never calculated.

    xlrd gives a formula's saved value as a plain cell, so the records are read here. A library
    saves one stand-in for all: an empty text, or a 0 that is marked to be calculated again.
    """
    from xlrd.compdoc import CompDoc

    document = CompDoc(raw, logfile=io.StringIO())
    stream = document.get_named_stream("Workbook") or document.get_named_stream("Book")
    worksheets = [data for kind, data in _records(stream, 0) if kind == _SHEET and data[5] == 0]
    if sheet >= len(worksheets):  # Excel 4 and older
        return set()
    cells, stand_ins, said = set(), True, False
    for kind, data in _records(stream, int.from_bytes(worksheets[sheet][:4], "little")):
        said |= kind == _UNCALCULATED
        if kind == _FORMULA:
            row, column, _, value, flags = struct.unpack_from("<3H8sH", data)
            empty = value[0] == 3 and value.endswith(b"\xff\xff")
            stand_ins &= empty or (not any(value) and bool(flags & _RECALCULATE))
            cells.add((row, column))
    return cells if said or stand_ins else set()


def without_spare_rows(rows: list[Row]) -> list[Row]:
    """Drop the rows that only continue a column of such formulas below the data."""
    spare, columns = {}, set()
    for number, cells in rows:
        if UNCALCULATED in cells:
            places = {at for at, cell in enumerate(cells) if cell == UNCALCULATED}
            if set(cells) <= {"", UNCALCULATED}:
                spare[number] = places
            else:
                columns |= places
    return [row for row in rows if not (row[0] in spare and spare[row[0]] <= columns)]


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records of the section that starts here, which may hold others, such as charts."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<2H", stream, at)
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size
        depth += {_BEGIN: 1, _END: -1}.get(kind, 0)
        if depth <= 0:
            return
