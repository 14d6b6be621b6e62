"""Reading the variables of a SAS, Stata or SPSS file, with pyreadstat."""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ptw.data.codebook import Codebook
from ptw.data.library_errors import library_errors
from ptw.data.size_limits import MOST_BYTES, MOST_CELLS, MOST_ROWS, check_size, check_unpacked_size
from ptw.data.stored_dates import SAS_DATES, SPSS_DATES, STATA_DATES, DateSystem, value_formatter
from ptw.data.stored_text import choose_decoder, windows_1252_warnings
from ptw.data.subprocess_reader import read_in_subprocess
from ptw.data.text import as_text
from ptw.data.variable import Variable
from ptw.errors import InputError
from ptw.textfile import read_bytes


class ReadstatFormat(NamedTuple):
    name: str
    #: A pattern that matches the start of every file in this format.
    signature: bytes
    #: The name of pyreadstat's function for it.
    reader: str
    dates: DateSystem


class _DataSet(NamedTuple):
    """A data set holds a file's contents as pyreadstat returns them."""

    columns: Mapping[str, Any]
    value_labels: Mapping[str, Mapping[Any, str]]
    metadata: Any


_SAS_TRANSPORT = ReadstatFormat("SAS transport", rb"HEADER RECORD\*{7}LIB", "read_xport", SAS_DATES)
_SAS = ReadstatFormat("SAS", rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat", SAS_DATES)
_STATA = ReadstatFormat("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta", STATA_DATES)
_SPSS = ReadstatFormat("SPSS", rb"\$FL[23]", "read_sav", SPSS_DATES)

#: This matches the files that state no encoding: SAS transport, and Stata before version 14.
_NO_STATED_ENCODING = rb"HEADER RECORD|[\x68-\x73]|<stata_dta><header><release>117"
#: Every byte is a character of this encoding, so text that is read in it can be decoded later.
_BYTE_FOR_BYTE = "ISO-8859-1"
#: A SAS transport file is a whole number of records of this many bytes.
_TRANSPORT_RECORD = 80
#: Text is stored padded with spaces, so its stored size may be this many times the limit.
_PADDING_ALLOWANCE = 4


def readstat_format(raw: bytes) -> ReadstatFormat | None:
    """Recognize a file's format by its first bytes. Return None if it is not one of these."""
    for file_format in (_SAS_TRANSPORT, _SAS, _STATA, _SPSS):
        if re.match(file_format.signature, raw):
            return file_format
    return None


def read_with_readstat(
    raw: bytes, path: Path, file_format: ReadstatFormat, encoding: str | None
) -> tuple[list[Variable], list[str]]:
    """Return the file's variables, and a warning if their encoding is doubtful."""
    with library_errors(str(path), file_format.name):
        import_module("pyreadstat")  # once, and not again in each child process
        return read_in_subprocess(partial(_read_and_decode, raw, path, file_format, encoding))


def _read_and_decode(
    raw: bytes, path: Path, file_format: ReadstatFormat, encoding: str | None
) -> tuple[list[Variable], list[str]]:
    # pyreadstat has other names for encodings than Python has, and silently guesses one. So it is
    # left to decode only a file that states its own.
    if encoding is None and not re.match(_NO_STATED_ENCODING, raw):
        with suppress(UnicodeDecodeError):  # the file is not in the encoding that it states
            return _read_in_stated_encoding(raw, path, file_format)
    data = _read_data_set(raw, path, file_format, _BYTE_FOR_BYTE)
    stored = {text: text.encode(_BYTE_FOR_BYTE) for text in _non_ascii_texts(data)}
    decode, warnings = choose_decoder(stored.values(), encoding)
    decoded = {text: decode(stored_bytes) for text, stored_bytes in stored.items()}
    return [_variable(data, name, file_format, decoded) for name in data.columns], warnings


def _read_in_stated_encoding(
    raw: bytes, path: Path, file_format: ReadstatFormat
) -> tuple[list[Variable], list[str]]:
    data = _read_data_set(raw, path, file_format, None)
    warnings = []
    if re.search("1252|8859-15?$", data.metadata.file_encoding or ""):  # often a false default
        texts = [text.encode("cp1252", "replace") for text in _non_ascii_texts(data)]
        warnings = windows_1252_warnings(texts)
    return [_variable(data, name, file_format, {}) for name in data.columns], warnings


def _read_data_set(
    raw: bytes, path: Path, file_format: ReadstatFormat, encoding: str | None
) -> _DataSet:
    import pyreadstat

    source = str(path)
    options = {
        "encoding": encoding,
        "output_format": "dict",
        # pyreadstat would wrap a duration at 24 hours, and give up the file for one bad date.
        "disable_datetime_conversion": True,
    }
    if file_format is _SAS_TRANSPORT:
        read = partial(getattr(pyreadstat, file_format.reader), **options)
    else:
        read = partial(getattr(pyreadstat, file_format.reader), **options, user_missing=True)

    _, metadata = read(io.BytesIO(raw), metadataonly=True)
    stated_rows = max(metadata.number_rows or 0, 0)
    row_bytes = sum(metadata.variable_storage_width.values())
    _check_dimensions(source, stated_rows, metadata.number_columns, row_bytes)
    if file_format is _SAS_TRANSPORT:
        _check_transport(raw, source, row_bytes)

    most_rows = _most_rows(len(raw), metadata.number_columns, row_bytes)
    columns, metadata = read(io.BytesIO(raw), row_limit=stated_rows or most_rows + 1)
    rows = len(next(iter(columns.values())))
    _check_dimensions(source, rows, len(columns), row_bytes)
    if rows < stated_rows:
        raise EOFError

    if file_format is _SAS:
        labels = _sas_catalog_labels(path, metadata.original_variable_types, encoding)
    else:
        labels = metadata.variable_value_labels
    return _DataSet(columns, labels, metadata)


def _check_dimensions(source: str, rows: int, columns: int, row_bytes: int) -> None:
    check_size(source, rows=rows, cells=rows * columns)
    check_unpacked_size(source, rows * row_bytes // _PADDING_ALLOWANCE)


def _most_rows(file_bytes: int, columns: int, row_bytes: int) -> int:
    """Return the most rows to read from a file that does not state how many it has."""
    return min(
        MOST_ROWS,
        MOST_CELLS // columns,
        _PADDING_ALLOWANCE * MOST_BYTES // max(row_bytes, 1),
        # pyreadstat allocates all these rows at once, so ask for no more than the file could hold.
        1000 * file_bytes,
    )


def _check_transport(raw: bytes, source: str, row_bytes: int) -> None:
    """Refuse a transport file that is cut short or holds two data sets. pyreadstat sees neither."""
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source}: holds several data sets; save the one that you need alone")
    first_row = raw.index(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD
    left_over = (len(raw) - first_row) % row_bytes
    partial_row = raw[len(raw) - left_over :].strip(b" \0")
    if len(raw) % _TRANSPORT_RECORD or partial_row:
        raise EOFError


def _non_ascii_texts(data: _DataSet) -> list[str]:
    """Return the distinct values, labels and names that are not plain ASCII."""
    codes_and_labels = (chain(labels, labels.values()) for labels in data.value_labels.values())
    values = chain(*data.columns.values(), *codes_and_labels, data.columns)
    texts = (value for value in values if isinstance(value, str) and not value.isascii())
    return list(dict.fromkeys(texts))


def _variable(
    data: _DataSet, name: str, file_format: ReadstatFormat, decoded: Mapping[str, str]
) -> Variable:
    """Write one column and its codebook as text. `decoded` corrects the texts that need it."""
    format_value = value_formatter(
        file_format.dates,
        display_format=data.metadata.original_variable_types.get(name) or "",
        single_precision=data.metadata.readstat_variable_types.get(name) == "float",
    )
    labels = {
        format_value(decoded.get(code, code)): as_text(decoded.get(label, label))
        for code, label in data.value_labels.get(name, {}).items()
    }
    missing = [format_value(decoded.get(code, code)) for code in _declared_missing(data, name)]
    cells = [format_value(decoded.get(value, value)) for value in data.columns[name]]
    return Variable(decoded.get(name, name), cells, Codebook(labels, frozenset(missing)))


def _declared_missing(data: _DataSet, name: str) -> set[Any]:
    """Return a column's codes that the file declares missing, singly or by a range."""
    missing = set(data.metadata.missing_user_values.get(name, ()))
    for bounds in data.metadata.missing_ranges.get(name, ()):
        values = set(data.columns[name]) - {None}
        missing |= {value for value in values if bounds["lo"] <= value <= bounds["hi"]}
    return missing


def _sas_catalog_labels(
    path: Path, formats: Mapping[str, str | None], encoding: str | None
) -> dict[str, Any]:
    """Return each column's value labels, which SAS keeps in a catalog file beside the data."""
    import pyreadstat

    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if not catalog.is_file():
            continue
        with library_errors(str(catalog), "SAS catalog"):
            file = io.BytesIO(read_bytes(catalog, MOST_BYTES))
            _, metadata = pyreadstat.read_sas7bcat(file, encoding, "dict")
        by_format = {_without_width(name): labels for name, labels in metadata.value_labels.items()}
        return {
            column: by_format.get(_without_width(sas_format or ""), {})
            for column, sas_format in formats.items()
        }
    return {}


def _without_width(sas_format: str) -> str:
    return sas_format.upper().rstrip(".0123456789")
