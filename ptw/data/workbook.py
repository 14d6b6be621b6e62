"""What the readers of xlsx and xls workbooks share: choosing a sheet, and collecting its rows."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from ptw.data.formulas import without_filled_down_rows
from ptw.data.header import TOP_ROWS, NumberedRow, find_header
from ptw.data.messages import quoted, quoted_list
from ptw.data.size_limits import check_size
from ptw.data.text import label_key
from ptw.errors import InputError

_LAST_EXCEL_ROW = 2**20

#: A function that reads one worksheet, and yields the cells of each row.
RowReader = Callable[[], Iterable[list[str]]]


class WorksheetRows(NamedTuple):
    #: The rows that are not empty, all of one width.
    rows: list[NumberedRow]
    warnings: list[str]
    #: The headers of the columns in which a merged cell covers several rows.
    merged_headers: frozenset[str]


def choose_worksheet(
    titles: list[str],
    visible: Mapping[str, RowReader],
    source: str,
    expected_names: Sequence[str],
    requested: str | None,
) -> tuple[str, list[str]]:
    """Return the title of the `requested` sheet or of the only likely one, and any warning."""
    if requested is not None:
        for title in titles:
            if label_key(title) == label_key(requested):
                return title, []
        raise InputError(
            f"{source}: no sheet {quoted(requested)}; the sheets are {quoted_list(titles)}"
        )
    matches = {}
    for title, read_rows in visible.items():
        if top := collect_rows(islice(read_rows(), 10 * TOP_ROWS), source):
            matches[title] = find_header(top, expected_names).matches
    if not matches:
        return titles[0], []
    # Any sheet with two of the expected columns could be the data, even if another has more.
    enough = min(2, max(matches.values()))
    likely = [title for title, count in matches.items() if count >= enough]
    if len(likely) > 1:
        raise InputError(
            f"{source}: has the sheets {quoted_list(matches)}; choose one with --sheet"
        )
    title = likely[0]
    if len(matches) == 1:
        return title, []
    return title, [f"{source}: read the sheet {quoted(title)}; --sheet chooses another"]


def collect_rows(records: Iterable[list[str]], source: str) -> list[NumberedRow]:
    """Number the rows, drop the empty ones, and pad the rest to one width."""
    rows: list[NumberedRow] = []
    cells_seen = 0
    for number, cells in enumerate(records, start=1):
        if number > _LAST_EXCEL_ROW:
            check_size(source, rows=number)
        if not cells:
            continue
        cells_seen += len(cells)
        check_size(source, rows=len(rows) - TOP_ROWS, cells=cells_seen)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    width = max((len(cells) for _, cells in rows), default=0)
    check_size(source, cells=width * len(rows))
    padded = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    return without_filled_down_rows(padded)


def is_duration_format(number_format: str) -> bool:
    """Say whether an Excel format for dates and times shows only hours, minutes or seconds."""
    # Quoted text, colours and locales may hold any letter.
    fields = re.sub(r'"[^"]*"|\[[^hms\]][^\]]*\]', "", number_format.lower())
    return bool(re.search("[hs]", fields)) and not re.search("[dy]", fields)
