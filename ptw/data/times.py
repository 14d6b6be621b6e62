"""Reading the order of enrolment, and the times of enrolment and response."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.data_column import DataColumn
from ptw.data.dates import PACKED_YEAR_FIRST, PACKED_YEAR_LAST, read_in_every_style
from ptw.data.messages import quoted
from ptw.data.numbers import is_number, read_numbers
from ptw.data.text import is_missing, natural_key
from ptw.errors import InputError

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
#: Three numbers with separators, an English month, or a time of day.
_LIKE_A_DATE = re.compile(
    rf"\d{{1,4}}[-/.] ?\d\d?[-/.] ?(\d\d?|\d{{4}})(\D|$)|(^|.*[\W\d]){_MONTH}|\d+:\d\d", re.I
)
#: In any language: a word beside a year or between two numbers, or a year after another number.
_MAYBE_A_DATE = re.compile(
    r"\d\W*[^\W\d]{3,}\W*\d\d(\d\d)?\b|[^\W\d]{3,}\W+\d\d?\b|(\d|[^\W\d]{3})\D+(19|20)\d\d\b"
    r"|^\d\d?\W+[^\W\d]+|\b(19|20)\d\d\W+[^\W\d]{3,}|\d[年月년월]|^\D*$"
)
_LAST_NUMBER = re.compile(r"\d+(?=\D*$)")


def enrolment_order(column: DataColumn) -> tuple[Array, str]:
    """Return the row indices sorted by this column, and a phrase that says how it was read.

    Ties keep the file's order.
    """
    column = column.unlabelled
    _refuse_missing(column)
    if _holds_ids(column):
        keys = list(map(natural_key, column.cells))
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)
        read_as = "ids"
    else:
        (times,) = _read_times([column])
        order = np.argsort(times, kind="stable")
        read_as = "dates or times" if holds_dates(column) else "numbers"
    first = quoted(column.cells[order[0]])
    last = quoted(column.cells[order[-1]])
    return order, f"by {quoted(column.name)}, read as {read_as}, from {first} to {last}"


def read_timing(
    enrolled: DataColumn, responded: DataColumn | None, order: Array
) -> tuple[Floats, Floats | None]:
    """Return the times of enrolment and of response, sorted by `order`."""
    _refuse_missing(enrolled)
    times = _read_times([enrolled, responded] if responded else [enrolled])
    enrolment_times = times[0][order]
    out_of_order = order[1:][enrolment_times[1:] < enrolment_times[:-1]]
    if out_of_order.size:
        problem = "is earlier than the patient before; give this column to --order-by"
        raise InputError(enrolled.row_message(out_of_order[0], problem))
    if responded is None:
        return enrolment_times, None
    too_early = np.flatnonzero(times[1] < times[0])
    if too_early.size:
        problem = "is before the enrolment; give the time of the response, not the wait"
        raise InputError(responded.row_message(too_early[0], problem))
    return enrolment_times, times[1][order]


def holds_dates(column: DataColumn) -> bool:
    """Say whether a column of times is to be read as dates or durations, and not as numbers."""
    column = column.unlabelled
    for packed_date in (PACKED_YEAR_FIRST, PACKED_YEAR_LAST):
        if all(map(packed_date.fullmatch, column.keys)):
            return True
    return not _holds_mostly(column, is_number)


def _holds_ids(column: DataColumn) -> bool:
    """Say whether it is safe to sort the cells as text. Whatever could be a date is not."""
    if _holds_mostly(column, is_number):
        return False
    stems = {_LAST_NUMBER.sub("", cell.casefold()) for cell in column.keys}
    if len(stems) == 1 and all(cell[0].isalpha() for cell in column.keys):  # as in MAR-01, MAR-02
        return True
    return not (
        _holds_mostly(column, _LIKE_A_DATE.match) or _holds_mostly(column, _MAYBE_A_DATE.search)
    )


def _holds_mostly(column: DataColumn, test: Callable[[str], object]) -> bool:
    """Say whether at least half of the distinct cells pass the test."""
    passing = [cell for cell in column.keys if test(cell)]
    return 2 * len(passing) >= len(column.keys)


def _read_times(columns: Sequence[DataColumn]) -> list[Floats]:
    """Read all the columns as numbers, or all as days since 1970, as the first one requires.

    A missing time is NaN.
    """
    first, *others = columns = [column.unlabelled for column in columns]
    if not holds_dates(first):
        return [read_numbers(first, required=True), *map(read_numbers, others)]
    days = _read_days(columns)
    return [np.array([days.get(cell, math.nan) for cell in column.cells]) for column in columns]


def _read_days(columns: Sequence[DataColumn]) -> dict[str, float]:
    """Convert every cell to days. All the styles that fit every cell must agree."""
    column_of: dict[str, DataColumn] = {}
    for column in columns:
        for cell in column.keys:
            if not is_missing(cell):
                column_of.setdefault(cell, column)
    readings = read_in_every_style(list(column_of))
    longest = max(readings, key=len)
    complete = [reading for reading in readings if len(reading) == len(column_of)]
    for cell, column in column_of.items():
        if cell not in longest:
            raise column.cell_error(
                cell,
                "is not a date in a known style, the same throughout; write dates as 2024-01-31",
            )
        if any(reading[cell] != longest[cell] for reading in complete):
            raise column.cell_error(
                cell, "does not show which part is the day; write dates as 2024-01-31"
            )
    return longest


def _refuse_missing(column: DataColumn) -> None:
    for cell in column.keys:
        if is_missing(cell):
            raise column.cell_error(cell, "gives the patient no place in the order; fill it in")
