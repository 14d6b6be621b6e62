"""Reading a column of numbers, written with a decimal point or a decimal comma."""

import math
import re

import numpy as np

from ptw.arrays import Floats
from ptw.data.data_column import DataColumn
from ptw.data.text import is_missing


def _number_pattern(decimal_mark: str, thousands_mark: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands_mark} '’]\d{{3}})+)"
    mantissa = rf"({whole}([{decimal_mark}]\d*)?|[{decimal_mark}]\d+)"
    return re.compile(rf"[+-]?{mantissa}([eE][+-]?\d+)?", re.ASCII)


# For each decimal mark: the pattern of a number, and the translation to Python's way to write it.
_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
#: This translates the true minus sign, and the full-width characters of East Asian keyboards.
_TO_ASCII = str.maketrans("−０１２３４５６７８９＋－．，", "-0123456789+-.,")

#: The number in each distinct cell under one decimal mark, or None where there is none.
_ParsedCells = dict[str, float | None]


def is_number(cell: str) -> bool:
    return any(_parse(cell, decimal_mark) is not None for decimal_mark in _PATTERNS)


def read_numbers(column: DataColumn, required: bool = False) -> Floats:
    """Return each row's number, or NaN if it is missing. The column must use one decimal mark.

    If every row's number is `required`, an error does not suggest --missing.
    """
    column = column.unlabelled
    cells = [cell for cell in dict.fromkeys(column.cells) if not is_missing(cell)]
    with_point = {cell: _parse(cell, ".") for cell in cells}
    with_comma = {cell: _parse(cell, ",") for cell in cells}
    numbers = min(with_point, with_comma, key=_count_failures)
    for cell, number in numbers.items():
        if number is None:
            raise column.cell_error(cell, _why_unreadable(column, cell, required))
    if _count_failures(with_point) == _count_failures(with_comma) == 0:
        numbers = _choose_by_separator(column, with_point, with_comma)
    return np.array([numbers.get(cell, math.nan) for cell in column.cells], dtype=np.float64)


def _count_failures(numbers: _ParsedCells) -> int:
    return list(numbers.values()).count(None)


def _why_unreadable(column: DataColumn, cell: str, required: bool) -> str:
    if is_number(cell):
        return "has another decimal mark than the rest; use one throughout"
    if required:
        return "is not a number; correct it"
    return f"is not a number; correct it, or give {column.missing_advice(cell)}"


def _choose_by_separator(
    column: DataColumn, with_point: _ParsedCells, with_comma: _ParsedCells
) -> _ParsedCells:
    """Choose the decimal mark where no cell shows it, as with 1,234. Semicolons imply a comma."""
    decimal_mark = "," if column.sheet.separator == ";" else "."
    for cell in with_point:
        if with_point[cell] != with_comma[cell] and decimal_mark not in cell:
            raise column.cell_error(
                cell,
                f"could be {with_point[cell]:g} or {with_comma[cell]:g}; remove a thousands"
                " separator, or add a 0 after the decimals",
            )
    return with_comma if decimal_mark == "," else with_point


def _parse(cell: str, decimal_mark: str) -> float | None:
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    if not _PATTERNS[decimal_mark].fullmatch(cell):
        return None
    number = float(cell.translate(_TO_PYTHON[decimal_mark]))
    return number if math.isfinite(number) else None
