"""A table of text, read from a data frame or from a file of any format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptw.data.codebook import Codebook
from ptw.data.delimited import read_delimited
from ptw.data.header import NumberedRow, find_header
from ptw.data.parquet import is_parquet, read_parquet
from ptw.data.readstat import read_with_readstat, readstat_format
from ptw.data.size_limits import MOST_BYTES, check_size
from ptw.data.text import as_text
from ptw.data.variable import Variable
from ptw.data.xls import read_xls
from ptw.data.xlsx import read_xlsx
from ptw.errors import InputError
from ptw.textfile import check_encoding, decode, encoding_doubts, read_bytes

if TYPE_CHECKING:
    import pandas

# A file's format is known by its first bytes, and not by its name.
_XLSX_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_UNSUPPORTED_FORMATS = {
    (b"RDX", b"RDA", b"X\n\0\0\0"): "an R data file; save it with write.csv",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ"): "compressed, or R data; unpack it, or use write.csv",
    (b"**COMPRESSED**",): "made by PROC CPORT, which only SAS reads; export it as xpt or CSV",
}


@dataclass(frozen=True)
class Sheet:
    """Each row has its number in the user's file, and a cell for each header."""

    #: The file's name, for messages.
    source: str
    header: list[str]
    rows: list[NumberedRow]
    #: The separator of a text file; empty for any other source.
    separator: str = ""
    warnings: tuple[str, ...] = ()
    #: The codebook of each column that has one, by the column's index.
    codebooks: Mapping[int, Codebook] = field(default_factory=dict)
    #: The headers of the columns in which a merged cell covers several rows.
    merged_headers: frozenset[str] = frozenset()


def read_sheet(
    path: Path,
    expected_names: Sequence[str] = (),
    sheet_name: str | None = None,
    encoding: str | None = None,
    encoding_advice: str = "save it as UTF-8",
) -> Sheet:
    """Read a table from a file.

    `expected_names` are likely headers, which tell the header from any titles above it.
    `encoding_advice` is the fix that a message offers for text in an unknown encoding.
    """
    source = str(path)
    raw = read_bytes(path, MOST_BYTES)
    if encoding is not None:
        encoding = check_encoding(encoding)
    for signatures, problem in _UNSUPPORTED_FORMATS.items():
        if raw.startswith(signatures):
            raise InputError(f"{source}: is {problem}")
    if raw.startswith((_XLS_SIGNATURE, _XLSX_SIGNATURE)):
        return _read_workbook(raw, source, expected_names, sheet_name, encoding)
    if sheet_name is not None:
        raise InputError(f"{source}: not a workbook, so it has no sheets; leave out --sheet")
    if file_format := readstat_format(raw):
        return _from_variables(source, *read_with_readstat(raw, path, file_format, encoding))
    if is_parquet(raw):
        return _from_variables(source, *read_parquet(raw, source, encoding))

    text = decode(raw, path, encoding, encoding_advice)
    rows, separator, warnings = read_delimited(text, source, expected_names)
    if not encoding:
        warnings += [f"{source}, {doubt}" for doubt in encoding_doubts(raw, encoding_advice)]
    header, body = _header_and_body(source, rows, expected_names)
    return Sheet(source, header, body, separator, tuple(warnings))


def frame_sheet(frame: "pandas.DataFrame") -> Sheet:
    """Convert a data frame to text, with its rows numbered from 1."""
    source = "data frame"
    check_size(source, rows=len(frame), cells=frame.size)
    columns = [_series_cells(series) for _, series in frame.items()]
    return Sheet(source, list(map(as_text, frame.columns)), _rows_from_columns(columns))


def _read_workbook(
    raw: bytes,
    source: str,
    expected_names: Sequence[str],
    sheet_name: str | None,
    encoding: str | None,
) -> Sheet:
    if raw.startswith(_XLS_SIGNATURE):
        rows, warnings, merged = read_xls(raw, source, expected_names, sheet_name, encoding)
    elif encoding:
        raise InputError(f"{source}: a workbook states its encoding; leave out --encoding")
    else:
        rows, warnings, merged = read_xlsx(raw, source, expected_names, sheet_name)
    header, body = _header_and_body(source, rows, expected_names)
    return Sheet(source, header, body, warnings=tuple(warnings), merged_headers=merged)


def _from_variables(source: str, variables: list[Variable], warnings: list[str]) -> Sheet:
    return Sheet(
        source,
        header=[as_text(variable.name) for variable in variables],
        rows=_rows_from_columns([variable.cells for variable in variables]),
        warnings=tuple(f"{source}: {warning}" for warning in warnings),
        codebooks={index: variable.codebook for index, variable in enumerate(variables)},
    )


def _rows_from_columns(columns: list[list[str]]) -> list[NumberedRow]:
    """Return the rows that are not empty, numbered from 1."""
    records = enumerate(zip(*columns, strict=True), start=1)
    return [(number, list(cells)) for number, cells in records if any(cells)]


def _series_cells(series: "pandas.Series[Any]") -> list[str]:
    dtype: Any = series.dtype
    if dtype == "category":
        dtype = dtype.categories.dtype
    dtype = getattr(dtype, "numpy_dtype", dtype)
    values = zip(series.astype(object), series.isna(), strict=True)
    if dtype.kind == "f":
        # As Python's floats, numbers in single precision would gain digits that nobody typed.
        return ["" if missing else as_text(dtype.type(value)) for value, missing in values]
    return ["" if missing else as_text(value) for value, missing in values]


def _header_and_body(
    source: str, rows: list[NumberedRow], expected_names: Sequence[str]
) -> tuple[list[str], list[NumberedRow]]:
    """Find the header, and return it with the rows below it, all of one width."""
    if not rows:
        raise InputError(f"{source}: is empty; it needs a header row, and the data below it")
    (_, header), *body = rows[find_header(rows, expected_names).position :]
    check_size(source, rows=len(body))
    _fit_rows_to_header(source, header, body)
    return _without_empty_columns(header, body)


def _fit_rows_to_header(source: str, header: list[str], rows: list[NumberedRow]) -> None:
    """Pad or trim each row in place to the header's width. Refuse a ragged row."""
    named_width = max(index for index, name in enumerate(header) if name) + 1
    # Some programs end every row but the header with a separator. If only some rows are longer,
    # a cell was probably split in two.
    equally_long = len({len(cells) for _, cells in rows}) == 1
    for number, cells in rows:
        extra = cells[len(header) :]
        if len(cells) < named_width or any(extra) or (extra and not equally_long):
            fix = "quote any cell with a separator in it" if extra else "complete or delete the row"
            raise InputError(
                f"{source}, row {number}: the header has {named_width} columns but this row has"
                f" {len(cells)}; {fix}"
            )
        cells[:] = cells[: len(header)] + [""] * (len(header) - len(cells))


def _without_empty_columns(
    header: list[str], rows: list[NumberedRow]
) -> tuple[list[str], list[NumberedRow]]:
    """Drop the columns that have neither a name nor a value."""
    used = [
        index for index, name in enumerate(header) if name or any(cells[index] for _, cells in rows)
    ]
    if len(used) < len(header):
        rows = [(number, [cells[index] for index in used]) for number, cells in rows]
    return [header[index] for index in used], rows
