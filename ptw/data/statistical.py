"""Files that name and type their own columns: SAS, Stata, SPSS and Parquet."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ptw.data.apart import apart
from ptw.data.cells import typed
from ptw.data.layout import MOST_BYTES, MOST_CELLS, MOST_ROWS, check_size, check_unpacked, reading
from ptw.data.parquet import read_parquet
from ptw.data.stored import (
    AS_BYTES,
    SAS,
    SPSS,
    STATA,
    Calendar,
    decoder_of,
    western_doubts,
    writer_of,
)
from ptw.errors import InputError
from ptw.textfile import read_bytes


@dataclass(frozen=True)
class Codebook:
    """What a file says of one column's codes."""

    labels: Mapping[str, str] = field(default_factory=dict)
    missing: frozenset[str] = frozenset()


class Variable(NamedTuple):
    name: str
    cells: list[str]
    codebook: Codebook = Codebook()


class Contents(NamedTuple):
    variables: list[Variable]
    #: Doubts of the encoding.
    doubts: list[str]


class _Table(NamedTuple):
    """A file as pyreadstat gives it."""

    columns: Mapping[str, Any]
    labels: Mapping[str, Mapping[Any, str]]
    about: Any


class Format(NamedTuple):
    name: str
    #: How its files start.
    mark: bytes
    #: pyreadstat's, if it has one.
    reader: str = ""
    calendar: Calendar = SAS


_FORMATS = {
    ".xpt": Format("SAS transport", rb"HEADER RECORD\*{7}LIB", "read_xport"),
    ".sas7bdat": Format("SAS", rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    ".dta": Format("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta", STATA),
    ".sav": Format("SPSS", rb"\$FL[23]", "read_sav", SPSS),
    ".parquet": Format("Parquet", rb"PAR1[\x00-\x1f]"),
}
#: How SAS transport files start, and those of Stata before version 14.
_UNSTATED_ENCODING = rb"HEADER RECORD|[\x68-\x73]|<stata_dta><header><release>117"
_CARD = 80  # a transport file is a whole number of these


def format_of(raw: bytes) -> Format | None:
    return next((kind for kind in _FORMATS.values() if re.match(kind.mark, raw)), None)


def read_variables(raw: bytes, path: Path, kind: Format, encoding: str | None) -> Contents:
    with reading(str(path), kind.name):
        if kind.reader:
            import_module("pyreadstat")  # once, not in each child
            return apart(lambda: _from_package(raw, path, kind, encoding))
        columns, doubts = read_parquet(raw, str(path), encoding)
        return Contents([Variable(name, cells) for name, cells in columns], doubts)


def _from_package(raw: bytes, path: Path, kind: Format, encoding: str | None) -> Contents:
    """pyreadstat knows encodings by other names than Python, and guesses one in silence. So it
    decodes only a file that states its own."""
    if encoding is None and not re.match(_UNSTATED_ENCODING, raw):
        with suppress(UnicodeDecodeError):  # the file is not in the encoding that it states
            table = _read_table(raw, path, kind, None)
            doubts = []
            if re.search("1252|8859-15?$", table.about.file_encoding or ""):
                doubts = western_doubts([t.encode("cp1252", "replace") for t in _accented(table)])
            return Contents(list(_variables(table, kind, {})), doubts)
    table = _read_table(raw, path, kind, AS_BYTES)
    stored = {text: text.encode(AS_BYTES) for text in _accented(table)}
    decode, doubts = decoder_of(stored.values(), encoding)
    decoded = {text: decode(bytes_) for text, bytes_ in stored.items()}
    return Contents(list(_variables(table, kind, decoded)), doubts)


def _read_table(raw: bytes, path: Path, kind: Format, encoding: str | None) -> _Table:
    import pyreadstat

    source, transport = str(path), kind is _FORMATS[".xpt"]
    # pyreadstat would wrap a duration at 24 hours, and give up the file for one bad date.
    read = partial(
        getattr(pyreadstat, kind.reader),
        encoding=encoding,
        output_format="dict",
        disable_datetime_conversion=True,
        **({} if transport else {"user_missing": True}),
    )
    _, about = read(io.BytesIO(raw), metadataonly=True)
    stated, width = max(about.number_rows or 0, 0), sum(about.variable_storage_width.values())
    check_size(source, stated, stated * about.number_columns)
    check_unpacked(source, stated * width // 4)  # text is stored padded
    if transport:
        _check_transport(raw, source, width)
    most = min(MOST_ROWS, MOST_CELLS // about.number_columns, 4 * MOST_BYTES // max(width, 1))
    # The reader makes room for the limit at once, so it is no more than the file could hold.
    columns, about = read(io.BytesIO(raw), row_limit=stated or min(most, len(raw) * 1000) + 1)
    rows = len(next(iter(columns.values())))
    check_size(source, rows, rows * len(columns))
    check_unpacked(source, rows * width // 4)
    if rows < stated:
        raise EOFError
    labels = about.variable_value_labels
    if kind is _FORMATS[".sas7bdat"]:
        labels = _catalog(path, about.original_variable_types, encoding)
    return _Table(columns, labels, about)


def _accented(table: _Table) -> list[str]:
    """The distinct values, labels and names that are not plain ASCII."""
    labels = (chain(said, said.values()) for said in table.labels.values())
    texts = chain(*table.columns.values(), *labels, table.columns)
    return list(dict.fromkeys(t for t in texts if isinstance(t, str) and not t.isascii()))


def _variables(table: _Table, kind: Format, decoded: Mapping[str, str]) -> Iterator[Variable]:
    about = table.about
    for name, stored in table.columns.items():
        display = about.original_variable_types.get(name) or ""
        single = about.readstat_variable_types.get(name) == "float"
        write = writer_of(kind.calendar, display, single)
        missing = set(about.missing_user_values.get(name, ()))
        for ends in about.missing_ranges.get(name, ()):
            missing |= {v for v in set(stored) if v is not None and ends["lo"] <= v <= ends["hi"]}
        labels = {
            write(decoded.get(code, code)): typed(decoded.get(label, label))
            for code, label in table.labels.get(name, {}).items()
        }
        yield Variable(
            decoded.get(name, name),
            [write(decoded.get(value, value)) for value in stored],
            Codebook(labels, frozenset(write(decoded.get(code, code)) for code in missing)),
        )


def _check_transport(raw: bytes, source: str, width: int) -> None:
    """It does not state its rows, so the reader would take a part of one, or two tables, as one."""
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source}: holds several data sets; save the one that you need alone")
    start = raw.index(b"HEADER RECORD*******OBS") + _CARD
    rest = (len(raw) - start) % width
    if len(raw) % _CARD or raw[len(raw) - rest :].strip(b" \0"):
        raise EOFError


def _catalog(path: Path, formats: Mapping[str, str | None], encoding: str | None) -> Any:
    """SAS keeps value labels in a file of their own, beside the data."""
    import pyreadstat

    places = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    for place in filter(Path.is_file, places):
        with reading(str(place), "SAS catalog"):
            file = io.BytesIO(read_bytes(place, MOST_BYTES))
            known = pyreadstat.read_sas7bcat(file, encoding, "dict")[1].value_labels
        by_name = {_bare(form): labels for form, labels in known.items()}
        return {name: by_name.get(_bare(form or ""), {}) for name, form in formats.items()}
    return {}


def _bare(form: str) -> str:
    """A SAS format's name, without its width."""
    return form.upper().rstrip(".0123456789")
