"""The columns of a Parquet file."""

import io
from typing import Any

import numpy as np

from ptw.data.cells import typed
from ptw.data.layout import check_size, check_unpacked
from ptw.data.stored import decoder_of
from ptw.errors import InputError


def read_parquet(
    raw: bytes, source: str, encoding: str | None
) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """Each column's name and cells, and any doubts of the encoding."""
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(raw), page_checksum_verification=True)
    about = file.metadata
    check_size(source, about.num_rows, about.num_rows * about.num_columns)
    groups = map(about.row_group, range(about.num_row_groups))
    check_unpacked(source, sum(group.total_byte_size for group in groups))
    names = file.schema_arrow.names
    columns: list[list[Any]] = [[] for _ in names]
    size = 0
    for batch in file.iter_batches(1000, use_threads=False):
        size += batch.nbytes
        check_unpacked(source, size // 4)  # repeats are stored once
        for cells, column in zip(columns, batch.columns, strict=True):
            cells.extend(v if isinstance(v, bytes) else typed(v) for v in _values(column))
    if len(columns[0]) != about.num_rows:
        raise EOFError
    # Some writers store text as bytes, and do not say that it is text.
    binary = [dict.fromkeys(c for c in cells if isinstance(c, bytes)) for cells in columns]
    if encoding and not any(binary):
        raise InputError(f"{source}: this Parquet file's text is UTF-8; leave out --encoding")
    doubts: list[str] = []
    for cells, texts in zip(columns, binary, strict=True):
        if texts:
            decode, doubt = decoder_of(texts, encoding)
            decoded = {text: typed(decode(text.rstrip(b"\0"))) for text in texts}
            cells[:] = [decoded.get(cell, cell) for cell in cells]
            doubts += doubt
    return list(zip(names, columns, strict=True)), doubts[:1]


def _values(column: Any) -> list[Any]:
    from pyarrow import types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if types.is_floating(column.type):  # NumPy's numbers know their precision
        return [None if np.isnan(v) else v for v in column.to_numpy(zero_copy_only=False)]
    try:
        return list(column.to_pylist())
    except (OverflowError, ValueError):  # a date that Python cannot hold
        return list(column.cast("string").to_pylist())
