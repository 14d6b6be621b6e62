"""Reading the rows of an xlsx workbook, with openpyxl."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from ptw.data.formulas import xlsx_needs_calculation
from ptw.data.header import TOP_ROWS
from ptw.data.library_errors import library_errors
from ptw.data.merged_cells import MergedRange, fill_merged_cells
from ptw.data.size_limits import check_size, check_unpacked_size
from ptw.data.text import UNCALCULATED, as_text
from ptw.data.workbook import WorksheetRows, choose_worksheet, collect_rows, is_duration_format

_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >]")
_MERGED_RANGE_TAG = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
#: A row that holds values ends in one of these. A row that is only formatted does not.
_ENDS_OF_FILLED_ROWS = (b"</v></c></row>", b"</is></c></row>")


def read_xlsx(
    raw: bytes, source: str, expected_names: Sequence[str], sheet_name: str | None
) -> WorksheetRows:
    with library_errors(source, "xlsx"):
        has_formulas, needs_calculation = _inspect_archive(raw, source)
        worksheets = _open_worksheets(raw, data_only=True)
        visible = {
            title: partial(_row_texts, worksheet)
            for title, worksheet in worksheets.items()
            if worksheet.sheet_state == "visible"
        }
        title, warnings = choose_worksheet(
            list(worksheets), visible, source, expected_names, sheet_name
        )
        formulas = _open_worksheets(raw, data_only=False)[title] if has_formulas else None
        rows = collect_rows(_row_texts(worksheets[title], formulas, needs_calculation), source)
        ranges = _merged_ranges(raw, worksheets[title])
        merged_headers = fill_merged_cells(rows, ranges, source, expected_names)
        return WorksheetRows(rows, warnings, merged_headers)


def _inspect_archive(raw: bytes, source: str) -> tuple[bool, bool]:
    """Say whether the workbook has formulas, and whether it needs calculation.

    A workbook that is too large is refused here, before it is parsed.
    """
    has_formulas = False
    needs_calculation = False
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_unpacked_size(source, sum(part.file_size for part in archive.infolist()))
        for part in archive.infolist():
            with archive.open(part) as file:
                content = file.read(part.file_size)  # bounded even if the stated size is false
            filled_rows = sum(map(content.count, _ENDS_OF_FILLED_ROWS))
            check_size(source, rows=filled_rows - TOP_ROWS)
            if _FORMULA_TAG.search(content):
                has_formulas = True
            if xlsx_needs_calculation(content):
                needs_calculation = True
    return has_formulas, needs_calculation


def _open_worksheets(raw: bytes, data_only: bool) -> dict[str, Any]:
    """Return the worksheets by title, with formulas' saved values if `data_only`."""
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(raw), read_only=True, data_only=data_only, keep_links=False
    )
    for worksheet in book.worksheets:
        worksheet.reset_dimensions()  # some programs state a size that would cut rows off
    return {worksheet.title: worksheet for worksheet in book.worksheets}


def _row_texts(
    worksheet: Any, formulas: Any = None, needs_calculation: bool = False
) -> Iterator[list[str]]:
    """Yield each row as text. `formulas` is the same worksheet, opened to show its formulas."""
    from openpyxl.utils.datetime import to_excel

    def cell_text(cell: Any) -> str:
        value = cell.value
        # openpyxl reads some durations as dates soon after the start of Excel's calendar.
        is_early_date = isinstance(value, datetime) and value.year < 1910
        if is_early_date and is_duration_format(cell.number_format):
            value = timedelta(days=to_excel(value, worksheet.parent.epoch))
        return as_text(value)

    formula_rows = formulas.iter_rows() if formulas else None
    for row in worksheet.iter_rows():
        texts = list(map(cell_text, row))
        formula_row = next(formula_rows) if formula_rows else ()
        for index, written in enumerate(formula_row):
            # A formula that was never calculated must not pass for a 0 or a pending response.
            has_no_value = row[index].value is None and row[index].data_type == "n"
            if written.data_type == "f" and (needs_calculation or has_no_value):
                texts[index] = UNCALCULATED
        yield texts


def _merged_ranges(raw: bytes, worksheet: Any) -> Iterator[MergedRange]:
    """Find the ranges in the XML, since openpyxl lists them only if it loads the whole workbook."""
    from openpyxl.utils.cell import range_boundaries

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        references = _MERGED_RANGE_TAG.findall(archive.read(worksheet._worksheet_path))
    return (MergedRange(*range_boundaries(reference.decode())) for reference in references)
