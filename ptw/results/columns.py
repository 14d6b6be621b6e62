"""Many rows of a table, held by column, and a quick way to write them as CSV.

Each column's distinct values are turned into text once. A compiled loop then copies those texts
into lines. A cell's text depends only on its value, so the way that rows are batched changes no
byte.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json

from ptw.arrays import Array, kernel
from ptw.results.csv_text import cell_text


class Coded(NamedTuple):
    """A column has few distinct values, numbers or text, and each row has the place of its own."""

    distinct: Array
    codes: Array


#: A plain array has a number for each row, or one for all. NaN is an empty cell.
Column = Array | Coded
EMPTY = np.array([np.nan])


def values_of(column: Column, size: int) -> Array:
    """Return a value for each of the rows."""
    if isinstance(column, Coded):
        return column.distinct.take(column.codes)
    return np.broadcast_to(column, size)


def rows_of(column: Column, rows: slice) -> Column:
    if isinstance(column, Coded):
        return Coded(column.distinct, column.codes[rows])
    return column if len(column) == 1 else column[rows]


def csv_lines(start: str, columns: Sequence[Column], size: int) -> bytes:
    """Return a line for each row. Each begins with `start`, the text of its first cells."""
    texts = [start.encode()]
    lengths = [np.array([len(texts[0])])]
    #: For each column and row, the place of its cell among all the texts.
    cells = np.zeros((1 + len(columns), size), np.int32)
    count = 1
    longest_line = len(texts[0])
    for place, column in enumerate(columns, 1):
        distinct, codes = column if isinstance(column, Coded) else _coded(column)
        text, length = _words(distinct) if distinct.dtype.kind == "U" else _numbers(distinct)
        texts.append(text)
        lengths.append(length)
        cells[place] = codes
        cells[place] += count
        count += len(distinct)
        longest_line += int(length.max())
    starts = np.concatenate([[0], *lengths]).cumsum()
    lines = np.empty(longest_line * size, np.uint8)
    written = _copy_cells(np.frombuffer(b"".join(texts), np.uint8), starts, cells, lines)
    return lines[:written].tobytes()


def _coded(values: Array) -> Coded:
    if values.dtype.kind in "biu":
        low, high = int(values.min()), int(values.max())
        if high - low < len(values):
            return Coded(np.arange(low, high + 1), values.astype(np.int64) - low)
    distinct = np.unique(values)
    if 4 * len(distinct) > len(values):  # to look them up would cost more than it saves
        return Coded(values, np.arange(len(values)))
    return Coded(distinct, np.searchsorted(distinct, values))


def _words(words: Array) -> tuple[bytes, Array]:
    """Return the cells joined, each with its comma, and the length of each."""
    cells = [f"{cell_text(word)},".encode() for word in words.tolist()]
    return b"".join(cells), np.array([len(cell) for cell in cells])


def _numbers(numbers: Array) -> tuple[bytes, Array]:
    """Return the same for numbers, in the fewest digits that read back as the same number."""
    if numbers.dtype.kind == "f":
        numbers = numbers + 0.0  # which turns −0.0 into 0.0
    # A JSON list is written six times as fast as by Python's own repr.
    text = to_json(numbers.tolist(), inf_nan_mode="constants")[1:-1] + b","
    text = text.replace(b".0,", b",").replace(b"NaN", b"").replace(b"Infinity", b"inf")
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord(",")) + 1
    return text, np.diff(ends, prepend=0)


_LINE_END = ord("\n")


@kernel
def _copy_cells(text: Array, starts: Array, cells: Array, lines: Array) -> int:
    """Fill `lines`, and return the number of bytes. A line's end replaces its last comma."""
    written = 0
    for row in range(cells.shape[1]):
        for column in range(cells.shape[0]):
            cell = np.uintp(cells[column, row])
            for place in range(starts[cell], starts[cell + np.uintp(1)]):
                lines[np.uintp(written)] = text[np.uintp(place)]
                written += 1
        lines[written - 1] = _LINE_END
    return written
