"""Reading the rows of an xls workbook, the format of Excel 2003 and before, with xlrd."""

import io
from collections.abc import Container, Iterator, Sequence
from datetime import timedelta
from functools import partial
from typing import Any

from ptw.data.formulas import uncalculated_in_xls
from ptw.data.library_errors import library_errors
from ptw.data.merged_cells import MergedRange, fill_merged_cells
from ptw.data.stored_dates import LONGEST_DURATION
from ptw.data.text import UNCALCULATED, as_text
from ptw.data.workbook import WorksheetRows, choose_worksheet, collect_rows, is_duration_format
from ptw.errors import InputError

#: From this version of the format, that of Excel 97, text is stored as Unicode.
_FIRST_UNICODE_VERSION = 80


def read_xls(
    raw: bytes,
    source: str,
    expected_names: Sequence[str],
    sheet_name: str | None,
    encoding: str | None,
) -> WorksheetRows:
    with library_errors(source, "xls"):
        import xlrd

        book = xlrd.open_workbook(
            file_contents=raw,
            logfile=io.StringIO(),
            encoding_override=encoding,
            formatting_info=True,
            ragged_rows=True,
        )
        if encoding and book.biff_version >= _FIRST_UNICODE_VERSION:
            raise InputError(f"{source}: a workbook states its encoding; leave out --encoding")
        worksheets = {worksheet.name: worksheet for worksheet in book.sheets()}
        visible = {
            title: partial(_row_texts, worksheet)
            for title, worksheet in worksheets.items()
            if worksheet.visibility == 0
        }
        title, warnings = choose_worksheet(
            list(worksheets), visible, source, expected_names, sheet_name
        )
        chosen = worksheets[title]
        rows = collect_rows(_row_texts(chosen, uncalculated_in_xls(raw, chosen.number)), source)
        ranges = (
            MergedRange(left + 1, top + 1, right, bottom)
            for top, bottom, left, right in chosen.merged_cells
        )
        merged_headers = fill_merged_cells(rows, ranges, source, expected_names)
        return WorksheetRows(rows, warnings, merged_headers)


def _row_texts(
    worksheet: Any, uncalculated: Container[tuple[int, int]] = ()
) -> Iterator[list[str]]:
    import xlrd

    book = worksheet.book

    def date_or_duration(cell: Any) -> object:
        number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        try:
            if is_duration_format(number_format) and cell.value < LONGEST_DURATION.days:
                return timedelta(days=cell.value)
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        except OverflowError:  # a date out of range stays a number
            return cell.value

    def cell_text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return as_text(date_or_duration(cell))
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return as_text(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return as_text(xlrd.error_text_from_code[cell.value])
        return as_text(cell.value)

    for row, cells in enumerate(worksheet.get_rows()):
        yield [
            UNCALCULATED if (row, column) in uncalculated else cell_text(cell)
            for column, cell in enumerate(cells)
        ]
