"""Columns of times, as numbers or dates, and the order of enrolment."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from itertools import takewhile

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.cells import is_missing, natural_key, quoted
from ptw.data.columns import Column
from ptw.data.numbers import is_number, read_numbers
from ptw.errors import InputError

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_LIKE_A_DATE = re.compile(
    rf"\d{{1,4}}[-/.] ?\d\d?[-/.] ?(\d\d?|\d{{4}})(\D|$)|(^|.*[\W\d]){_MONTH}|\d+:\d\d", re.I
)
# In any language: a word beside a year or between two numbers, or a year after another number.
_MAYBE_A_DATE = re.compile(
    r"\d\W*[^\W\d]{3,}\W*\d\d(\d\d)?\b|[^\W\d]{3,}\W+\d\d?\b|(\d|[^\W\d]{3})\D+(19|20)\d\d\b"
    r"|^\d\d?\W+[^\W\d]+|\b(19|20)\d\d\W+[^\W\d]{3,}|\d[年月년월]|^\D*$"
)
_DURATION = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_YEAR_FIRST = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_YEAR_LAST = re.compile(r"[0-3]?\d[0-3]\d(19|20)\d\d")
_CLOCK = re.compile(r"(.+?)[ T:,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?", re.I)
_NAMED = (("%b", "%Y"), ("%b", "%y"), ("%B", "%Y"))
# Each is one way to read a whole column. Dates with dots never put the month first.
_STYLES = (
    ("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%Y-%m", "%y-%m-%d", "%Y%m%d"),
    ("%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%d.%m.%y", "%d-%m-%y", "%d. %m. %Y"),
    ("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y", "%m-%d-%y"),
    (
        *(f"%d{gap}{month}{gap}{year}" for gap in (" ", "-", "") for month, year in _NAMED),
        *(f"{month} {rest}" for month in ("%b", "%B") for rest in ("%d, %Y", "%d %Y", "%Y")),
    ),
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _read_times(columns: Sequence[Column]) -> list[Floats]:
    """Numbers, or dates as days since 1970; NaN where missing. All are on the first's scale."""
    columns = [column.plain for column in columns]
    if not holds_dates(columns[0]):
        return [read_numbers(column, required=column is columns[0]) for column in columns]
    owner = {
        cell: column for column in columns[::-1] for cell in column.keys if not is_missing(cell)
    }
    cells = [cell for column in columns for cell in column.keys if not is_missing(cell)]
    readings = [_read_dates(cells, style) for style in _STYLES]
    readings.append(_read_durations(cells))
    best = max(readings, key=len)
    complete = [reading for reading in readings if len(reading) == len(owner)]
    for cell in cells:
        if cell not in best:
            raise owner[cell].bad_cell(
                cell,
                "is not a date in a known style, the same throughout; write dates as 2024-01-31",
            )
        if any(other[cell] != best[cell] for other in complete):
            raise owner[cell].bad_cell(
                cell, "does not show which part is the day; write dates as 2024-01-31"
            )
    return [np.array([best.get(cell, math.nan) for cell in column.cells]) for column in columns]


def holds_dates(column: Column) -> bool:
    column = column.plain
    packed = any(all(map(form.fullmatch, column.keys)) for form in (_YEAR_FIRST, _YEAR_LAST))
    return packed or not _mostly(column, is_number)


def _holds_ids(column: Column) -> bool:
    """Whether it is safe to sort the cells as text. What could be a date is read as one."""
    if _mostly(column, is_number):
        return False
    shapes = {re.sub(r"\d+(?=\D*$)", "", cell.casefold()) for cell in column.keys}
    numbered = len(shapes) == 1  # so they differ only in their last number
    dated = _mostly(column, _LIKE_A_DATE.match) or _mostly(column, _MAYBE_A_DATE.search)
    return not dated or (numbered and all(cell[0].isalpha() for cell in column.keys))


def read_date(text: str) -> float | None:
    """Days since 1970, from a date that starts with its year."""
    return _read_dates([text], _STYLES[0]).get(text)


def enrolment_order(column: Column) -> tuple[Array, str]:
    """The patients' places when sorted, and by what. Ties keep the file's order."""
    column = column.plain
    _require_filled(column)
    if _holds_ids(column):
        keys = list(map(natural_key, column.cells))
        order, kind = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp), "ids"
    else:
        order = np.argsort(_read_times([column])[0], kind="stable")
        kind = "dates or times" if holds_dates(column) else "numbers"
    first, last = (quoted(column.cells[order[end]]) for end in (0, -1))
    return order, f"by {quoted(column.name)}, read as {kind}, from {first} to {last}"


def read_timing(
    enrolled: Column, responded: Column | None, order: Array
) -> tuple[Floats, Floats | None]:
    """The times of enrolment and of response, in `order`."""
    _require_filled(enrolled)
    start, *end = _read_times([enrolled, responded] if responded else [enrolled])
    for patient in order[1:][start[order[1:]] < start[order[:-1]]][:1]:
        raise InputError(
            enrolled.about_row(
                patient, "is earlier than the patient before; give this column to --order-by"
            )
        )
    if responded is None:
        return start[order], None
    for patient in np.flatnonzero(end[0] < start)[:1]:
        raise InputError(
            responded.about_row(
                patient, "is before the enrolment; give the time of the response, not the wait"
            )
        )
    return start[order], end[0][order]


def _require_filled(column: Column) -> None:
    for cell in filter(is_missing, column.keys):
        raise column.bad_cell(cell, "gives the patient no place in the order; fill it in")


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in column.keys) >= len(column.keys)


def _read_durations(cells: list[str]) -> dict[str, float]:
    """Cells such as 26:30:00 as days, up to the first that is not one."""
    days = {}
    for found in takewhile(bool, map(_DURATION.fullmatch, cells)):
        assert found is not None
        whole, hours, minutes, seconds = map(float, found.groups("0"))
        days[found.string] = whole + (hours + (minutes + seconds / 60) / 60) / 24
    return days


def _read_dates(cells: list[str], style: tuple[str, ...]) -> dict[str, float]:
    """The cells as days, up to the first that is not in this style."""
    days = {}
    for cell in cells:
        try:
            moment, seconds = _date(cell, style)
        except ValueError:
            break
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        days[cell] = (since.total_seconds() + seconds) / 86_400
    return days


def _date(cell: str, style: tuple[str, ...]) -> tuple[datetime, float]:
    """A date, and the seconds to add to it."""
    if style is _STYLES[0] and re.match(r"\d{4}-\d\d-\d\d($|[ T].*[^mM]$)", cell):
        return datetime.fromisoformat(re.sub(r"(?<= )(?=\d:)", "0", cell)), 0.0
    seconds = 0.0
    clock = _CLOCK.fullmatch(cell)
    if clock:
        cell, hour, minute, second, half = clock.groups("")
        hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
        if int(hour) > 23 or int(minute) > 59:
            raise ValueError(cell)
        seconds = 3600 * hours + 60 * int(minute) + float(second or 0)
    for form in style:
        if form == "%Y%m%d" and not _YEAR_FIRST.fullmatch(cell):
            continue
        try:
            return datetime.strptime(cell, form), seconds
        except ValueError:
            continue
    raise ValueError(cell)
