"""Codes for no value: those that the user declares, and numbers that look like one."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ptw.arrays import Floats
from ptw.data.cells import flag, header_key, is_missing, label_key, quoted, typed
from ptw.data.columns import Column
from ptw.data.numbers import is_number
from ptw.errors import InputError

_USUAL_CODE = re.compile(r"-?(9+|9+[78]|88+|77+)(\.9+)?|-[1-8]")


def with_missing(columns: Sequence[Column], given: Sequence[str]) -> tuple[list[Column], list[str]]:
    """The columns with those codes blanked, and any warnings. A code may be `COLUMN=V`."""
    hidden: list[set[str]] = [set() for _ in columns]
    warnings = []
    for item in given:
        name, sign, values = item.partition("=")
        scope = [at for at, c in enumerate(columns) if header_key(c.name) == header_key(name)]
        if not sign:
            scope, values = list(range(len(columns))), item
        elif not scope:
            names = " or ".join(quoted(column.name) for column in columns)
            raise InputError(
                f"--missing: {quoted(name)} is not a column that it is for; use {names}"
            )
        for value in min((columns[at].split([values]) for at in scope), key=len):
            found = {at: cells for at in scope if (cells := _holding(columns[at], value))}
            _refuse_two_meanings(value, [(columns[at], cells) for at, cells in found.items()])
            for at, cells in found.items():
                hidden[at] |= cells
            if not found and not is_missing(value):
                source = columns[0].sheet.source
                warnings.append(f"{source}: --missing: no cell that is read holds {quoted(value)}")
    marked = zip(columns, map(frozenset, hidden), strict=True)
    return [replace(column, blanked=column.blanked | cells) for column, cells in marked], warnings


def _holding(column: Column, value: str) -> set[str]:
    """`NA` stands for a blank too, and for what the file itself declares missing."""
    blanks = {"", *column.codebook.missing} & set(column.codes) if is_missing(value) else set()
    return column.holding(value) | blanks


def _refuse_two_meanings(value: str, found: Sequence[tuple[Column, set[str]]]) -> None:
    """A 9 may be an unknown status in one column, and nine months in another."""
    if len(found) > 1 and is_number(value) and not value.startswith("-"):
        rows = {tuple(code in cells for code in column.codes) for column, cells in found}
        if len(rows) > 1:
            ways = " or ".join(flag("missing", f"{column.name}={value}") for column, _ in found)
            raise InputError(
                f"{found[0][0].sheet.source}: {quoted(value)} is in several columns; say in which"
                f" it means no value, with {ways}"
            )


def check_codes(column: Column, numbers: Floats, declared: bool) -> Iterator[str]:
    """Ask about a usual code far from the other numbers; once some are `declared`, only warn."""
    values = np.unique(numbers[~np.isnan(numbers)]).tolist()
    ends = dict.fromkeys(values[:4] + values[-4:])
    codes = [value for value in ends if _is_usual_code(value)]
    rest = [value for value in values if value not in codes]
    if len(rest) < 2:
        return
    low, high = rest[0], rest[-1]
    # A few values say little of how far the next may lie.
    reach = (high - low) * (1 if (~np.isnan(numbers)).sum() >= 10 else 3)
    odd = [c for c in codes if max(low - c, c - high) > reach or (c <= -99 and low >= 0)]
    if odd:
        row = int(np.flatnonzero(np.isin(numbers, odd))[0])
        cells = [typed(code) for code in odd]
        ways = column.missing_flag(cells)
        if column.losable and len(odd) == 1:
            ways += f", or {flag('lost-value', cells[0])} if lost for good"
        if not declared:
            ways += "; if it is real, give --missing NA"
        doubt = column.plain.about_row(
            row,
            f"is far from the other values, {low:g} to {high:g}; if it means no value, give {ways}",
        )
        if not declared:
            raise InputError(doubt)
        yield doubt


def _is_usual_code(value: float) -> bool:
    """A number that was once in single precision keeps only six digits of 99.9."""
    return any(_USUAL_CODE.fullmatch(f"{value:.{digits}g}") for digits in (6, 10))


def unknown_words(column: Column, unknown: Sequence[bool]) -> list[str]:
    """A line on the cells of these rows that were read as no value."""
    cells = zip(column.codes, column.cells, unknown, strict=True)
    counts = Counter(code for code, cell, empty in cells if empty and is_missing(label_key(cell)))
    parts = [
        f"{column.in_words(code)} in {count:,} row{'s' * (count > 1)}"
        for code, count in counts.most_common()
    ]
    return [f"No value in {quoted(column.name)}: {', '.join(parts)}."] * bool(parts)
