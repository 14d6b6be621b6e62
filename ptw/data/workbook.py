"""The rows of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from itertools import islice
from typing import Any

from ptw.data.cells import label_key, listed, quoted, typed
from ptw.data.layout import MOST_BYTES, TOP_ROWS, Row, check_size, find_header
from ptw.errors import InputError

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def read_workbook(
    raw: bytes, source: str, hints: Sequence[str], sheet: str | None
) -> tuple[list[Row], list[str]]:
    """The rows that are not empty, all of one width, and any warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            has_formulas = _inspect(raw, source)
            pages = _open(raw, values=True)
            title, notes = _choose(pages, source, hints, sheet)
            formulas = _open(raw, values=False)[title] if has_formulas else None
            return _rows(pages[title], formulas, source), notes
    except InputError:
        raise
    except Exception:  # the zip, XML and workbook readers raise a dozen kinds on a damaged file
        raise InputError(
            f"{source}: damaged, or not an xlsx workbook; save it again as xlsx or CSV"
        ) from None


def _inspect(raw: bytes, source: str) -> bool:
    """Refuse a huge workbook before it is parsed. True if it has formulas."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
            raise InputError(
                f"{source}: unpacks to more than the limit of {MOST_BYTES // 2**20} MB; save the"
                " sheet as CSV"
            )
        has_formulas = False
        for part in archive.infolist():
            with archive.open(part) as file:
                content = file.read(part.file_size)  # bounded even if the stated size is false
            check_size(source, content.count(b"<row") - TOP_ROWS)
            has_formulas |= bool(_FORMULA.search(content))
    return has_formulas


def _open(raw: bytes, values: bool) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(raw), read_only=True, data_only=values, keep_links=False
    )
    for page in book.worksheets:
        page.reset_dimensions()  # some programs state a size that would cut rows off
    return {page.title: page for page in book.worksheets}


def _choose(
    pages: dict[str, Any], source: str, hints: Sequence[str], sheet: str | None
) -> tuple[str, list[str]]:
    if sheet is not None:
        for title in pages:
            if label_key(title) == label_key(sheet):
                return title, []
        raise InputError(f"{source}: no sheet {quoted(sheet)}; the sheets are {listed(pages)}")
    hits = {}
    for title, page in pages.items():
        top = _rows(page, None, source, 10 * TOP_ROWS) if page.sheet_state == "visible" else []
        if top:
            hits[title] = find_header(top, hints).hits
    best = [title for title in hits if hits[title] == max(hits.values())] or list(pages)[:1]
    if len(best) > 1:
        raise InputError(f"{source}: has the sheets {listed(hits)}; choose one with --sheet")
    note = f"{source}: read the sheet {quoted(best[0])}; --sheet chooses another"
    return best[0], [note] if len(hits) > 1 else []


def _rows(page: Any, formulas: Any, source: str, most: int | None = None) -> list[Row]:
    rows: list[Row] = []
    seen = 0
    written = formulas.iter_rows(values_only=True) if formulas else None
    for number, record in enumerate(islice(page.iter_rows(), most), start=1):
        seen += len(record)
        check_size(source, number - TOP_ROWS, seen)
        cells = [typed(cell.value) for cell in record]
        for place, formula in enumerate(next(written) if written else ()):
            # A formula that was never calculated must not pass for a pending response.
            if record[place].value is None and record[place].data_type == "n":
                cells[place] = typed(formula)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    width = max((len(cells) for _, cells in rows), default=0)
    check_size(source, 0, width * len(rows))
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
