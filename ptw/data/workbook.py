"""The rows of an xlsx or xls workbook."""

import io
import re
import zipfile
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from ptw.data.cells import UNCALCULATED, label_key, listed, quoted, typed
from ptw.data.formulas import says_uncalculated, uncalculated_in_xls, without_spare_rows
from ptw.data.layout import TOP_ROWS, Row, check_size, check_unpacked, find_header, reading
from ptw.data.merged import Block, blocks_in_xlsx, spread
from ptw.data.stored import LONGEST_DURATION
from ptw.errors import InputError

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_LAST_ROW = 2**20

#: Gives the cells of each of a sheet's rows.
Page = Callable[[], Iterable[list[str]]]


class Table(NamedTuple):
    #: Those that are not empty, all of one width.
    rows: list[Row]
    warnings: list[str]
    #: The headers of the columns in which a merged cell covers several rows.
    merged: frozenset[str]


def read_workbook(raw: bytes, source: str, hints: Sequence[str], sheet: str | None) -> Table:
    with reading(source, "xlsx"):
        has_formulas, stale = _inspect(raw, source)
        pages = _open(raw, values=True)
        visible = {t: partial(_cells, p) for t, p in pages.items() if p.sheet_state == "visible"}
        title, notes = _choose(list(pages), visible, source, hints, sheet)
        formulas = _open(raw, values=False)[title] if has_formulas else None
        rows = _rows(_cells(pages[title], formulas, stale), source)
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            blocks = blocks_in_xlsx(archive.read(pages[title]._worksheet_path))
        return Table(rows, notes, spread(rows, blocks, source, hints))


def read_old_workbook(
    raw: bytes, source: str, hints: Sequence[str], sheet: str | None, encoding: str | None
) -> Table:
    with reading(source, "xls"):
        import xlrd

        book = xlrd.open_workbook(
            file_contents=raw,
            logfile=io.StringIO(),
            encoding_override=encoding,
            formatting_info=True,
            ragged_rows=True,
        )
        if encoding and book.biff_version >= 80:
            raise InputError(f"{source}: a workbook states its encoding; leave out --encoding")
        pages = {page.name: page for page in book.sheets()}
        visible = {t: partial(_old_cells, p) for t, p in pages.items() if not p.visibility}
        title, notes = _choose(list(pages), visible, source, hints, sheet)
        page = pages[title]
        rows = _rows(_old_cells(page, uncalculated_in_xls(raw, page.number)), source)
        blocks = (
            Block(left + 1, top + 1, right, end) for top, end, left, right in page.merged_cells
        )
        return Table(rows, notes, spread(rows, blocks, source, hints))


def _inspect(raw: bytes, source: str) -> tuple[bool, bool]:
    """Refuse a huge workbook unparsed. Tell if it has formulas, and if they are stale."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_unpacked(source, sum(part.file_size for part in archive.infolist()))
        has_formulas = stale = False
        for part in archive.infolist():
            with archive.open(part) as file:
                content = file.read(part.file_size)  # bounded even if the stated size is false
            # Rows that end in a value; those that are only formatted do not count.
            filled = sum(content.count(b"</%b></c></row>" % tag) for tag in (b"v", b"is"))
            check_size(source, filled - TOP_ROWS)
            has_formulas |= bool(_FORMULA.search(content))
            stale |= says_uncalculated(content)
    return has_formulas, stale


def _open(raw: bytes, values: bool) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(raw), read_only=True, data_only=values, keep_links=False
    )
    for page in book.worksheets:
        page.reset_dimensions()  # some programs state a size that would cut rows off
    return {page.title: page for page in book.worksheets}


def _choose(
    titles: list[str],
    visible: Mapping[str, Page],
    source: str,
    hints: Sequence[str],
    sheet: str | None,
) -> tuple[str, list[str]]:
    if sheet is not None:
        for title in titles:
            if label_key(title) == label_key(sheet):
                return title, []
        raise InputError(f"{source}: no sheet {quoted(sheet)}; the sheets are {listed(titles)}")
    tops = {title: _rows(islice(page(), 10 * TOP_ROWS), source) for title, page in visible.items()}
    hits = {title: find_header(top, hints).hits for title, top in tops.items() if top}
    # Any sheet with two of the columns could be the data, whichever has the most.
    best = [title for title in hits if hits[title] >= min(2, max(hits.values()))] or titles[:1]
    if len(best) > 1:
        raise InputError(f"{source}: has the sheets {listed(hits)}; choose one with --sheet")
    note = f"{source}: read the sheet {quoted(best[0])}; --sheet chooses another"
    return best[0], [note] if len(hits) > 1 else []


def _is_duration(number_format: str) -> bool:
    """Whether a format for dates and times shows hours, minutes or seconds alone."""
    shown = re.sub(r'"[^"]*"|\[[^hms\]][^\]]*\]', "", number_format.lower())
    return bool(re.search("[hs]", shown)) and not re.search("[dy]", shown)


def _cells(page: Any, formulas: Any = None, stale: bool = False) -> Iterator[list[str]]:
    from openpyxl.utils.datetime import to_excel

    def text(cell: Any) -> str:
        value, epoch = cell.value, page.parent.epoch
        if isinstance(value, datetime) and value.year < 1910 and _is_duration(cell.number_format):
            value = timedelta(to_excel(value, epoch))
        return typed(value)

    written = formulas.iter_rows() if formulas else None
    for record in page.iter_rows():
        cells = list(map(text, record))
        for place, formula in enumerate(next(written) if written else ()):
            # A formula that was never calculated must not pass for a 0 or a pending response.
            unsaved = record[place].value is None and record[place].data_type == "n"
            if formula.data_type == "f" and (stale or unsaved):
                cells[place] = UNCALCULATED
        yield cells


def _old_cells(page: Any, uncalculated: Container[tuple[int, int]] = ()) -> Iterator[list[str]]:
    import xlrd

    def text(cell: Any) -> str:
        book, value = page.book, cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            lasts = _is_duration(shown) and value < LONGEST_DURATION.days
            with suppress(OverflowError):  # a date out of range stays a number
                value = timedelta(value) if lasts else xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        return typed(value)

    for row, record in enumerate(page.get_rows()):
        yield [
            UNCALCULATED if (row, at) in uncalculated else text(c) for at, c in enumerate(record)
        ]


def _rows(records: Iterable[list[str]], source: str) -> list[Row]:
    rows: list[Row] = []
    seen = 0
    for number, cells in enumerate(records, start=1):
        if number > _LAST_ROW:
            check_size(source, number)
        if cells:
            check_size(source, len(rows) - TOP_ROWS, seen := seen + len(cells))
            while cells and not cells[-1]:
                cells.pop()
            rows += [(number, cells)] * bool(cells)
    width = max((len(cells) for _, cells in rows), default=0)
    check_size(source, 0, width * len(rows))
    return without_spare_rows([(n, cells + [""] * (width - len(cells))) for n, cells in rows])
