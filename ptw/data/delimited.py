"""The rows of a CSV or TSV file."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ptw.data.cells import tidy
from ptw.data.layout import TOP_ROWS, Row, check_size, find_header
from ptw.errors import InputError

_DECLARED = re.compile(r'"?sep=(.)"?[ ,;\t]*\n', re.IGNORECASE)
_SAMPLE = 200_000  # characters from which the separator is chosen


def read_delimited(text: str, source: str, hints: Sequence[str]) -> tuple[list[Row], str]:
    """The rows that are not empty, each with the line that it starts on, and the separator."""
    end = len(text.rstrip("\n\t ,;\x1a"))
    last_line = text.find("\n", end)
    text = (text if last_line < 0 else text[:last_line]).rstrip("\x1a") + "\n"
    check_size(source, text.count("\n") - TOP_ROWS)
    declared = _DECLARED.match(text)
    if declared and declared[1] not in '" ':
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = max("\t;,|", key=lambda mark: _fit(text[:_SAMPLE], mark, hints))
    check_size(source, 0, text.count(separator))
    return list(_rows(text, separator, source)), separator


def _fit(sample: str, separator: str, hints: Sequence[str]) -> tuple[int, int, int]:
    """How much of a table this separator makes of the top of the file."""
    rows: list[Row] = []
    with suppress(InputError):  # the full reading reports it
        for row in _rows(sample, separator, ""):
            rows.append(row)
            if len(rows) == TOP_ROWS:
                break
    if not rows:
        return 0, 0, 0
    place, hits = find_header(rows, hints)
    width = len(rows[place][1])
    aligned = sum(len(cells) == width > 1 for _, cells in rows[place:])
    return hits, aligned, width


def _rows(text: str, separator: str, source: str) -> Iterator[Row]:
    # Strict, since a stray quote would swallow rows; but spaces beside a quote are harmless.
    text = re.sub(f'" +(?=[\n{re.escape(separator)}])', '"', text.replace("\u00a0", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for record in reader:
            cells = [tidy(cell) for cell in record]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{source}, row {line}: a quote (") is not closed at the end of its cell, or the cell'
            " is too long; correct the cell"
        ) from None
