"""Reading the columns of a Parquet file, with pyarrow."""

import io
import re
from typing import Any

import numpy as np

from ptw.data.library_errors import library_errors
from ptw.data.size_limits import check_size, check_unpacked_size
from ptw.data.stored_text import choose_decoder
from ptw.data.text import as_text
from ptw.data.variable import Variable
from ptw.errors import InputError


def is_parquet(raw: bytes) -> bool:
    return bool(re.match(rb"PAR1[\x00-\x1f]", raw))


def read_parquet(raw: bytes, source: str, encoding: str | None) -> tuple[list[Variable], list[str]]:
    """Return the file's variables, and a warning if their encoding is doubtful."""
    with library_errors(source, "Parquet"):
        names, columns = _read_columns(raw, source)
        warnings = _decode_bytes(columns, source, encoding)
        return [Variable(name, cells) for name, cells in zip(names, columns, strict=True)], warnings


def _read_columns(raw: bytes, source: str) -> tuple[list[str], list[list[Any]]]:
    """Return the columns' names and their cells. A cell is text, or bytes yet to be decoded."""
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(raw), page_checksum_verification=True)
    metadata = file.metadata
    check_size(source, rows=metadata.num_rows, cells=metadata.num_rows * metadata.num_columns)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    check_unpacked_size(source, sum(group.total_byte_size for group in groups))
    names = file.schema_arrow.names
    columns: list[list[Any]] = [[] for _ in names]
    bytes_read = 0
    for batch in file.iter_batches(1000, use_threads=False):
        # The stated sizes count a repeated value once, so the real size is checked too, loosely.
        bytes_read += batch.nbytes
        check_unpacked_size(source, bytes_read // 4)
        for cells, array in zip(columns, batch.columns, strict=True):
            cells.extend(
                value if isinstance(value, bytes) else as_text(value) for value in _values(array)
            )
    if len(columns[0]) != metadata.num_rows:
        raise EOFError
    return names, columns


def _decode_bytes(columns: list[list[Any]], source: str, encoding: str | None) -> list[str]:
    """Decode in place the text that a writer stored as bytes. Return at most one warning."""
    stored = [dict.fromkeys(cell for cell in cells if isinstance(cell, bytes)) for cells in columns]
    if encoding and not any(stored):
        raise InputError(f"{source}: this Parquet file's text is UTF-8; leave out --encoding")
    warnings: list[str] = []
    for cells, texts in zip(columns, stored, strict=True):
        if texts:
            decode, column_warnings = choose_decoder(texts, encoding)
            decoded = {text: as_text(decode(text.rstrip(b"\0"))) for text in texts}
            cells[:] = [decoded.get(cell, cell) for cell in cells]
            warnings += column_warnings
    return warnings[:1]


def _values(array: Any) -> list[Any]:
    from pyarrow import types

    if types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if types.is_floating(array.type):  # NumPy's numbers keep their precision, unlike Python's
        numbers = array.to_numpy(zero_copy_only=False)
        return [None if np.isnan(number) else number for number in numbers]
    try:
        return list(array.to_pylist())
    except (OverflowError, ValueError):  # a date that Python cannot hold
        return list(array.cast("string").to_pylist())
