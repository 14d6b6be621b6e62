"""The rows of a text file: CSV, TSV, or what R's write.table gives."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ptw.data.cells import tidy
from ptw.data.layout import TOP_ROWS, Row, check_size, find_header
from ptw.errors import InputError

_DECLARED = re.compile(r'"?sep=(.)"?[ ,;\t]*\n', re.IGNORECASE)
_FENCED = re.compile(r"```\w*(\n.*\n)```\s*", re.DOTALL)
_SAMPLE = 200_000  # characters from which the separator is chosen


def read_delimited(
    text: str, source: str, hints: Sequence[str]
) -> tuple[list[Row], str, list[str]]:
    """The rows that are not empty, each with its first line; the separator; and any warnings."""
    if fenced := _FENCED.fullmatch(text):
        text = fenced[1]
    end = len(text.rstrip("\n\t ,;\x1a"))
    last_line = text.find("\n", end)
    text = (text if last_line < 0 else text[:last_line]).rstrip("\x1a") + "\n"
    check_size(source, text.count("\n") - TOP_ROWS)
    declared = _DECLARED.match(text)
    if declared and declared[1] not in '" ':
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text[:_SAMPLE], hints)
    check_size(source, 0, text.count(separator))
    rows = list(_rows(text, separator, source))
    return rows, separator, _name_row_names(rows, text, separator, source, hints)


def _separator(sample: str, hints: Sequence[str]) -> str:
    fits = {mark: _fit(sample, mark, hints) for mark in "\t;,| "}
    hits, _, width = fits.pop(" ")
    best = max(fits, key=fits.__getitem__)
    # Spaces are common inside cells, so they are the last resort.
    spaced = fits[best][2] < 2 <= width and (hits > fits[best][0] or sample.startswith('"'))
    return " " if spaced else best


def _name_row_names(
    rows: list[Row], text: str, separator: str, source: str, hints: Sequence[str]
) -> list[str]:
    """R starts each row with its name, and leaves that cell out of the header."""
    if len(rows) < 2:
        return []
    (_, header), *body = rows[find_header(rows, hints).place :]
    short = body and all(len(cells) == len(header) + 1 for _, cells in body)
    if not (short and any(cells[-1] for _, cells in body)):
        return []
    names, first = {cells[0] for _, cells in body} - {""}, text.split("\n")[body[0][0] - 1]
    certain = re.match(r'"\d+"' if separator == "," else '"', first)
    # A decimal comma in every row would make a file with commas look the same.
    if len(names) < len(body) or (separator == "," and not certain):
        return []
    header.insert(0, "")
    doubt = f"{source}: the header is one cell short, so each row's first is taken as its name"
    return [] if certain else [doubt]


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
    if separator == " ":  # R escapes a quote with a backslash
        text = "\n".join(map(str.strip, text.replace('\\"', '""').split("\n")))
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
