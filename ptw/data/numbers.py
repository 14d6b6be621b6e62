"""Columns of numbers, with a decimal point or a decimal comma."""

import math
import re

import numpy as np

from ptw.arrays import Floats
from ptw.data.cells import is_missing
from ptw.data.columns import Column

_PATTERNS = {
    decimal: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{decimal}]\d*)?|[{decimal}]\d+)"
        r"([eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_WIDE = {ord("−"): "-"} | {0xFEE0 + ord(sign): sign for sign in "0123456789+-.,"}


def is_number(cell: str) -> bool:
    return any(_number(cell, decimal) is not None for decimal in _PATTERNS)


def read_numbers(column: Column, required: bool = False) -> Floats:
    """NaN where missing. The whole column must use one decimal mark.

    If every row's number is `required`, --missing is no cure for a bad one.
    """
    column = column.plain
    cells = [cell for cell in dict.fromkeys(column.cells) if not is_missing(cell)]
    point, comma = ({cell: _number(cell, decimal) for cell in cells} for decimal in ".,")
    best = min(point, comma, key=lambda reading: list(reading.values()).count(None))
    for cell, value in best.items():
        if value is None:
            mixed = "has another decimal mark than the rest; use one throughout"
            other = f"is not a number; {'correct it' if required else column.or_missing(cell)}"
            raise column.bad_cell(cell, mixed if is_number(cell) else other)
    if None not in point.values() and None not in comma.values():
        # Nothing in the column says what 1,234 or 1.234 means, so the separator must.
        best, decimal = (comma, ",") if column.sheet.separator == ";" else (point, ".")
        for cell in cells:
            if point[cell] != comma[cell] and decimal not in cell:
                raise column.bad_cell(
                    cell,
                    f"could be {point[cell]:g} or {comma[cell]:g}; remove a thousands separator,"
                    " or add a 0 after the decimals",
                )
    return np.array([best.get(cell, math.nan) for cell in column.cells], dtype=np.float64)


def _number(cell: str, decimal: str) -> float | None:
    cell = cell if cell.isascii() else cell.translate(_WIDE)
    if not _PATTERNS[decimal].fullmatch(cell):
        return None
    value = float(cell.translate(_PLAIN[decimal]))
    return value if math.isfinite(value) else None
