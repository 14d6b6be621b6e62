"""A table of text from a file of any format, however it was saved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptw.data.cells import typed
from ptw.data.delimited import read_delimited
from ptw.data.layout import MOST_BYTES, Row, check_size, find_header
from ptw.data.statistical import Codebook, Contents, format_of, read_variables
from ptw.data.workbook import read_old_workbook, read_workbook
from ptw.errors import InputError
from ptw.textfile import check_encoding, decode, encoding_doubts, read_bytes

if TYPE_CHECKING:
    import pandas

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNREAD = {
    (b"RDX", b"RDA", b"X\n\0\0\0"): "an R data file; save it with write.csv",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ"): "compressed, or R data; unpack it, or use write.csv",
    (b"**COMPRESSED**",): "made by PROC CPORT, which only SAS reads; export it as xpt or CSV",
}


@dataclass(frozen=True)
class Sheet:
    """Each row has its number in the user's file, and a cell for each header."""

    source: str
    header: list[str]
    rows: list[Row]
    separator: str = ""  # empty unless the source is text
    warnings: tuple[str, ...] = ()
    #: By the column's place.
    codebooks: Mapping[int, Codebook] = field(default_factory=dict)
    #: The headers of the columns in which a merged cell covers several rows.
    merged: frozenset[str] = frozenset()


def read_sheet(
    path: Path,
    hints: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    recode: str = "save it as UTF-8",
) -> Sheet:
    """Read a table. `hints` are header names, which tell the header from titles above it.

    `recode` is the advice for text in another encoding.
    """
    source, raw = str(path), read_bytes(path, MOST_BYTES)
    separator, encoding = "", None if encoding is None else check_encoding(encoding)
    for problem in (problem for marks, problem in _UNREAD.items() if raw.startswith(marks)):
        raise InputError(f"{source}: is {problem}")
    merged = frozenset[str]()
    if raw.startswith(_OLD_OFFICE):
        rows, warnings, merged = read_old_workbook(raw, source, hints, sheet, encoding)
    elif raw.startswith(_ZIP):
        if encoding:
            raise InputError(f"{source}: a workbook states its encoding; leave out --encoding")
        rows, warnings, merged = read_workbook(raw, source, hints, sheet)
    elif sheet is not None:
        raise InputError(f"{source}: not a workbook, so it has no sheets; leave out --sheet")
    elif kind := format_of(raw):
        return _of_variables(source, read_variables(raw, path, kind, encoding))
    else:
        text = decode(raw, path, encoding, recode)
        rows, separator, warnings = read_delimited(text, source, hints)
        warnings += [] if encoding else [f"{source}, {d}" for d in encoding_doubts(raw, recode)]
    if not rows:
        raise InputError(f"{source}: is empty; it needs a header row, and the data below it")
    (_, header), *rows = rows[find_header(rows, hints).place :]
    check_size(source, len(rows))
    header, rows = _squared(source, header, rows)
    return Sheet(source, header, rows, separator, tuple(warnings), merged=merged)


def _of_variables(source: str, contents: Contents) -> Sheet:
    variables = contents.variables
    records = enumerate(zip(*(variable.cells for variable in variables), strict=True), start=1)
    return Sheet(
        source,
        [typed(variable.name) for variable in variables],
        [(number, list(cells)) for number, cells in records if any(cells)],
        warnings=tuple(f"{source}: {doubt}" for doubt in contents.doubts),
        codebooks={place: variable.codebook for place, variable in enumerate(variables)},
    )


def frame_sheet(frame: "pandas.DataFrame") -> Sheet:
    """A data frame as text, its rows numbered from 1."""
    source = "data frame"
    check_size(source, len(frame), frame.size)
    columns = [_series_cells(series) for _, series in frame.items()]
    rows = [(number, list(row)) for number, row in enumerate(zip(*columns, strict=True), start=1)]
    return Sheet(source, list(map(typed, frame.columns)), [row for row in rows if any(row[1])])


def _series_cells(series: "pandas.Series[Any]") -> list[str]:
    dtype: Any = series.dtype
    if dtype == "category":
        dtype = dtype.categories.dtype
    dtype = getattr(dtype, "numpy_dtype", dtype)
    # As Python's floats, numbers in single precision would gain digits that nobody typed.
    restored = dtype.type if dtype.kind == "f" else lambda value: value
    values = zip(series.astype(object), series.isna(), strict=True)
    return ["" if absent else typed(restored(value)) for value, absent in values]


def _squared(source: str, header: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Refuse ragged rows, and drop the columns that have neither a name nor a value."""
    named = max(place for place, name in enumerate(header) if name) + 1
    # Some programs end every row but the header with a separator. In only some rows, it is the
    # sign of a cell that was split in two.
    padded = len({len(cells) for _, cells in rows}) == 1
    for number, cells in rows:
        extra = cells[len(header) :]
        if len(cells) < named or any(extra) or (extra and not padded):
            fix = "quote any cell with a separator in it" if extra else "complete or delete the row"
            raise InputError(
                f"{source}, row {number}: the header has {named} columns but this row has"
                f" {len(cells)}; {fix}"
            )
        cells[:] = cells[: len(header)] + [""] * (len(header) - len(cells))
    used = [at for at, name in enumerate(header) if name or any(cells[at] for _, cells in rows)]
    if len(used) < len(header):
        rows = [(number, [cells[at] for at in used]) for number, cells in rows]
    return [header[at] for at in used], rows
