"""Files that name and type their own columns: SAS, Stata, SPSS and Parquet."""

import io
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ptw.data.apart import apart
from ptw.data.cells import typed
from ptw.data.layout import MOST_BYTES, MOST_CELLS, MOST_ROWS, check_size, check_unpacked, reading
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


class Format(NamedTuple):
    name: str
    #: How its files start.
    mark: bytes
    #: pyreadstat's, if it has one.
    reader: str = ""


_FORMATS = {
    ".xpt": Format("SAS transport", rb"HEADER RECORD\*{7}LIB", "read_xport"),
    ".sas7bdat": Format("SAS", rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    ".dta": Format("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta"),
    ".sav": Format("SPSS", rb"\$FL[23]", "read_sav"),
    ".parquet": Format("Parquet", rb"PAR1[\x00-\x1f]"),
}
_CARD = 80  # a transport file is a whole number of these


def format_of(raw: bytes) -> Format | None:
    return next((kind for kind in _FORMATS.values() if re.match(kind.mark, raw)), None)


def read_variables(raw: bytes, path: Path, kind: Format, encoding: str | None) -> list[Variable]:
    with reading(str(path), kind.name):
        if kind.reader:
            import_module("pyreadstat")  # once, not in each child
            return apart(lambda: list(_from_package(raw, path, kind, encoding)))
        if encoding:
            raise InputError(f"{path}: a Parquet file is always UTF-8; leave out --encoding")
        return _from_parquet(raw, str(path))


def _from_package(raw: bytes, path: Path, kind: Format, encoding: str | None) -> Iterator[Variable]:
    import pyreadstat

    source, transport = str(path), kind is _FORMATS[".xpt"]

    def read(**options: Any) -> Any:
        reader: Callable[..., Any] = getattr(pyreadstat, kind.reader)
        options |= {"output_format": "dict"} | ({} if transport else {"user_missing": True})
        try:
            return reader(io.BytesIO(raw), encoding=encoding, **options)
        except UnicodeDecodeError:  # the file does not state its encoding
            return reader(io.BytesIO(raw), encoding=encoding or "WINDOWS-1252", **options)

    _, about = read(metadataonly=True)
    stated, width = max(about.number_rows or 0, 0), sum(about.variable_storage_width.values())
    check_size(source, stated, stated * about.number_columns)
    check_unpacked(source, stated * width // 4)  # text is stored padded
    if transport:
        _check_transport(raw, source, width)
    most = min(MOST_ROWS, MOST_CELLS // about.number_columns, 4 * MOST_BYTES // max(width, 1))
    # The reader makes room for the limit at once, so it is no more than the file could hold.
    columns, about = read(row_limit=stated or min(most, len(raw) * 1000) + 1)
    rows = len(next(iter(columns.values())))
    check_size(source, rows, rows * len(columns))
    check_unpacked(source, rows * width // 4)
    if rows < stated:
        raise EOFError
    labels = about.variable_value_labels
    if kind is _FORMATS[".sas7bdat"]:
        labels = _catalog(path, about.original_variable_types, encoding)
    for name, values in columns.items():
        missing = set(about.missing_user_values.get(name, ()))
        for ends in about.missing_ranges.get(name, ()):
            missing |= {v for v in set(values) if v is not None and ends["lo"] <= v <= ends["hi"]}
        said = {typed(code): typed(label) for code, label in labels.get(name, {}).items()}
        yield Variable(name, _texts(values), Codebook(said, frozenset(map(typed, missing))))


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


def _from_parquet(raw: bytes, source: str) -> list[Variable]:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(raw), page_checksum_verification=True)
    about = file.metadata
    check_size(source, about.num_rows, about.num_rows * about.num_columns)
    groups = map(about.row_group, range(about.num_row_groups))
    check_unpacked(source, sum(group.total_byte_size for group in groups))
    variables = [Variable(name, []) for name in file.schema_arrow.names]
    size = 0
    for batch in file.iter_batches(1000, use_threads=False):
        check_unpacked(source, (size := size + batch.nbytes) // 4)  # repeats are stored once
        for variable, column in zip(variables, batch.columns, strict=True):
            # By way of text, 0.1 in single precision stays 0.1.
            exact = column.cast("string") if column.type == "float" else column
            variable.cells.extend(_texts(exact.to_pylist()))
    if len(variables[0].cells) != about.num_rows:
        raise EOFError
    return variables


def _texts(values: Sequence[Any]) -> list[str]:
    return ["" if isinstance(v, float) and math.isnan(v) else typed(v) for v in values]
