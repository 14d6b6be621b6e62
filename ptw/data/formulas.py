"""Detecting a workbook's formulas that were never calculated.

A library that writes a formula saves a placeholder, such as 0, for its value. That placeholder
must not be read as a patient's response.
"""

import io
import re
import struct
from collections.abc import Iterator

from ptw.data.header import NumberedRow
from ptw.data.text import UNCALCULATED

#: An xlsx workbook asks to be calculated when it is opened, or says that it was not when saved.
_NEEDS_CALCULATION = re.compile(
    rb"""<(\w+:)?calcPr\b[^>]*\b(fullCalcOnLoad=["'](1|true)|calc(OnSave|Completed)=["'](0|false))"""
)
# These are the types of record in an xls file that matter here.
_BEGIN_SECTION = 0x809
_END_SECTION = 0x0A
_SHEET = 0x85
_FORMULA = 0x06
_SHEET_NOT_CALCULATED = 0x5E
#: These bits of a formula's flags ask for it to be calculated again.
_RECALCULATE_BITS = 0b11


def xlsx_needs_calculation(part: bytes) -> bool:
    """Say whether this part of an xlsx workbook declares its formulas' values out of date."""
    return b"calcPr" in part and bool(_NEEDS_CALCULATION.search(part))


def uncalculated_in_xls(raw: bytes, sheet: int) -> set[tuple[int, int]]:
    """Return the row and column, from 0, of the sheet's formulas, if they were never calculated.

    xlrd returns a formula's saved value as a plain cell, so the file's records are read here.
    """
    from xlrd.compdoc import CompDoc

    document = CompDoc(raw, logfile=io.StringIO())
    stream = document.get_named_stream("Workbook") or document.get_named_stream("Book")
    starts = _worksheet_starts(stream)
    if sheet >= len(starts):  # Excel 4 and older
        return set()
    formulas = set()
    declared_uncalculated = False
    all_placeholders = True
    for record_type, data in _records(stream, starts[sheet]):
        if record_type == _SHEET_NOT_CALCULATED:
            declared_uncalculated = True
        elif record_type == _FORMULA:
            row, column, _, value, flags = struct.unpack_from("<3H8sH", data)
            formulas.add((row, column))
            if not _is_placeholder(value, flags):
                all_placeholders = False
    return formulas if declared_uncalculated or all_placeholders else set()


def without_filled_down_rows(rows: list[NumberedRow]) -> list[NumberedRow]:
    """Drop the rows that only continue a column of uncalculated formulas below the data."""
    formula_only_rows: dict[int, set[int]] = {}
    formula_columns: set[int] = set()
    for number, cells in rows:
        if UNCALCULATED in cells:
            columns = {index for index, cell in enumerate(cells) if cell == UNCALCULATED}
            if set(cells) <= {"", UNCALCULATED}:
                formula_only_rows[number] = columns
            else:
                formula_columns |= columns
    dropped = {
        number for number, columns in formula_only_rows.items() if columns <= formula_columns
    }
    return [(number, cells) for number, cells in rows if number not in dropped]


def _is_placeholder(value: bytes, flags: int) -> bool:
    """Say whether a saved value is an empty text, or a 0 that is marked for recalculation."""
    is_empty_text = value[0] == 3 and value.endswith(b"\xff\xff")
    is_zero = not any(value)
    return is_empty_text or (is_zero and bool(flags & _RECALCULATE_BITS))


def _worksheet_starts(stream: bytes) -> list[int]:
    """Return the offset of each worksheet. Charts and macros have a sixth byte above 0."""
    return [
        int.from_bytes(data[:4], "little")
        for record_type, data in _records(stream, 0)
        if record_type == _SHEET and data[5] == 0
    ]


def _records(stream: bytes, offset: int) -> Iterator[tuple[int, bytes]]:
    """Yield the type and data of each record in the section at `offset`, and in those within it."""
    depth = 0
    while offset + 4 <= len(stream):
        record_type, size = struct.unpack_from("<2H", stream, offset)
        yield record_type, stream[offset + 4 : offset + 4 + size]
        offset += 4 + size
        if record_type == _BEGIN_SECTION:
            depth += 1
        elif record_type == _END_SECTION:
            depth -= 1
        if depth <= 0:
            return
