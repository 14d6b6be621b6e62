"""Reading the rows of a text file: CSV, TSV, or the output of R's write.table."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from ptw.data.header import TOP_ROWS, NumberedRow, find_header
from ptw.data.size_limits import check_size
from ptw.data.text import tidy
from ptw.errors import InputError

#: Excel may name the separator on the first line.
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[ ,;\t]*\n', re.IGNORECASE)
_MARKDOWN_FENCE = re.compile(r"```\w*(\n.*\n)```\s*", re.DOTALL)
_DOS_END_OF_FILE = "\x1a"
#: The separator is chosen from this many characters.
_SAMPLE_LENGTH = 200_000


class _SeparatorScore(NamedTuple):
    """A score says how well a separator makes a table of the text. Earlier fields count first."""

    header_matches: int
    rows_as_wide_as_header: int
    header_width: int


def read_delimited(
    text: str, source: str, expected_names: Sequence[str]
) -> tuple[list[NumberedRow], str, list[str]]:
    """Return the rows that are not empty, the separator, and any warnings."""
    if fenced := _MARKDOWN_FENCE.fullmatch(text):
        text = fenced[1]
    text = _without_empty_last_rows(text)
    check_size(source, rows=text.count("\n") - TOP_ROWS)
    declared = _DECLARED_SEPARATOR.match(text)
    if declared and declared[1] not in '" ':
        separator = declared[1]
        text = text[declared.end() - 1 :]  # the line break stays, so that rows keep their numbers
    else:
        separator = _choose_separator(text[:_SAMPLE_LENGTH], expected_names)
    check_size(source, cells=text.count(separator))
    rows = list(_parse_rows(text, separator, source))
    warnings = _add_header_for_row_names(rows, text, separator, source, expected_names)
    return rows, separator, warnings


def _without_empty_last_rows(text: str) -> str:
    end_of_values = len(text.rstrip("\n\t ,;" + _DOS_END_OF_FILE))
    end_of_line = text.find("\n", end_of_values)
    if end_of_line >= 0:
        text = text[:end_of_line]
    return text.rstrip(_DOS_END_OF_FILE) + "\n"


def _choose_separator(sample: str, expected_names: Sequence[str]) -> str:
    scores = {separator: _score(sample, separator, expected_names) for separator in "\t;,|"}
    best = max(scores, key=scores.__getitem__)
    # Spaces are common inside cells, so they are the last resort.
    space = _score(sample, " ", expected_names)
    only_spaces_split = scores[best].header_width < 2 <= space.header_width
    finds_more_names = space.header_matches > scores[best].header_matches
    if only_spaces_split and (finds_more_names or sample.startswith('"')):
        return " "
    return best


def _score(sample: str, separator: str, expected_names: Sequence[str]) -> _SeparatorScore:
    rows: list[NumberedRow] = []
    with suppress(InputError):  # the reading of the whole file reports it
        for row in _parse_rows(sample, separator, ""):
            rows.append(row)
            if len(rows) == TOP_ROWS:
                break
    if not rows:
        return _SeparatorScore(0, 0, 0)
    header = find_header(rows, expected_names)
    widths = [len(cells) for _, cells in rows[header.position :]]
    as_wide_as_header = widths.count(widths[0]) if widths[0] > 1 else 0
    return _SeparatorScore(header.matches, as_wide_as_header, widths[0])


def _add_header_for_row_names(
    rows: list[NumberedRow], text: str, separator: str, source: str, expected_names: Sequence[str]
) -> list[str]:
    """Give an empty header to R's row names, which have none. Return a warning if in doubt."""
    if len(rows) < 2:
        return []
    (_, header), *body = rows[find_header(rows, expected_names).position :]
    header_is_short = all(len(cells) == len(header) + 1 for _, cells in body)
    last_column_is_used = any(cells[-1] for _, cells in body)
    if not (header_is_short and last_column_is_used):
        return []
    row_names = {cells[0] for _, cells in body} - {""}
    if len(row_names) < len(body):
        return []
    first_number, _ = body[0]
    first_line = text.split("\n")[first_number - 1]
    quoted_as_by_r = re.match(r'"\d+"' if separator == "," else '"', first_line)
    if separator == "," and not quoted_as_by_r:  # a decimal comma in every row would look the same
        return []
    header.insert(0, "")
    if quoted_as_by_r:
        return []
    return [f"{source}: the header is one cell short, so each row's first is taken as its name"]


def _parse_rows(text: str, separator: str, source: str) -> Iterator[NumberedRow]:
    """Yield each row that is not empty, numbered by the line on which it starts."""
    # The parser is strict, since a stray quote would swallow rows. Spaces after a closing quote
    # are harmless, so they are removed first.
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
