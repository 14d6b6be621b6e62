"""Reading a scenario file, or the manifest of an earlier run, into plain data."""

import copy
import json
import os
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import tomli

from ptw import limits
from ptw.errors import InputError
from ptw.scenario.json_document import json_keys
from ptw.scenario.toml_hints import advice_on_line, ranges
from ptw.textfile import decode, encoding_doubts, read_bytes, read_text, within_limit

#: The version of the scenario keys and of the result folder's layout.
FORMAT = 1
MANIFEST = "manifest.json"
#: What errors call the file "-".
_STANDARD_INPUT = Path("standard input")


@dataclass(frozen=True)
class Document:
    """A document is a scenario file's keys, not yet validated."""

    #: What errors call it.
    source: str
    #: The name of its default result folder.
    name: str
    keys: dict[str, Any]
    #: As typed, if it is TOML.
    text: str = ""
    warnings: tuple[str, ...] = ()


Source = str | os.PathLike[str] | Mapping[str, Any] | Document


def read_document(source: Source) -> Document:
    """Read a TOML or JSON file, "-" for standard input, a result folder, or a mapping."""
    if isinstance(source, Document):
        return source
    if isinstance(source, Mapping):
        return Document("scenario", "scenario", plain(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario: is a {type(source).__name__}; give one file's path, or a dict")
    path = Path(source)
    if str(path) == "-":
        return _from_bytes(_piped(sys.stdin), _STANDARD_INPUT, "stdin", is_json=False)
    if path.name == MANIFEST or os.path.isfile(path / MANIFEST):  # noqa: PTH113
        manifest = read_manifest(path)
        return Document(str(path), manifest["name"], manifest["scenario"])
    raw = read_bytes(path, limits.SCENARIO_FILE_BYTES)
    return _from_bytes(raw, path, _name(path.stem), is_json=path.suffix.lower() == ".json")


@lru_cache(maxsize=1)
def _piped(stream: Any) -> bytes:
    """Return all that a stream holds. It is kept, since a command may read its scenario twice."""
    raw = b""
    if hasattr(stream, "buffer") and not stream.isatty():
        with suppress(OSError):
            raw = stream.buffer.read(limits.SCENARIO_FILE_BYTES + 1)
    if not raw.strip():
        raise InputError(f"{_STANDARD_INPUT}: holds nothing; pipe a scenario in, or give its file")
    return within_limit(raw, _STANDARD_INPUT, limits.SCENARIO_FILE_BYTES)


def _from_bytes(raw: bytes, path: Path, name: str, *, is_json: bool) -> Document:
    """Read JSON or TOML. Where the file's name does not say, a first brace does."""
    text = decode(raw, path)
    doubts = tuple(encoding_doubts(raw))
    if not (is_json or text.lstrip().startswith("{")):
        return Document(str(path), name, _toml_keys(raw, text, path), text, doubts)
    keys = json_keys(text, str(path))
    if {"command", "scenario"} <= keys.keys():
        manifest = _checked_manifest(keys, path)
        return Document(str(path), manifest["name"], manifest["scenario"])
    return Document(str(path), name, plain(keys), warnings=doubts)


def _name(stem: str) -> str:
    """Make a name fit for a title and a folder. Bytes that are not UTF-8 are read as Latin-1."""
    text = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), stem)
    text = re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "_", text)
    return text if text.replace(".", "").strip() else "unnamed"


def _toml_keys(raw: bytes, text: str, path: Path) -> dict[str, Any]:
    try:
        keys = tomli.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip(" \t")[:200] if place else ""
        where = f", in {line[:80]!r}" if line else ""
        advice = next(encoding_doubts(raw), advice_on_line(line))
        raise InputError(f"{path}: not valid TOML: {error}{where}; {advice}") from None
    for number, advice in ranges(text):
        raise InputError(f"{path}, line {number}: {advice}")
    if isinstance(keys.get("data"), dict):
        keys["data"] = plain(keys["data"])
    return keys


def read_manifest(path: Path) -> dict[str, Any]:
    """Return the manifest at `path`, or in that folder."""
    path = path if path.suffix.lower() == ".json" and not path.is_dir() else path / MANIFEST
    text = read_text(path, limits.SCENARIO_FILE_BYTES)
    try:
        manifest = json.loads(text)
    except (ValueError, RecursionError):
        manifest = None
    return _checked_manifest(manifest, path)


def _checked_manifest(manifest: Any, path: Path) -> dict[str, Any]:
    if not isinstance(manifest, dict):
        manifest = {}
    check_format(manifest.get("format", FORMAT), str(path))
    kinds = {"format": int, "command": str, "name": str, "scenario": dict}
    if not all(isinstance(manifest.get(key), kind) for key, kind in kinds.items()):
        raise InputError(f"{path}: not a manifest that ptw wrote; give a result folder's own")
    return {**manifest, "name": _name(Path(manifest["name"]).name)}


def check_format(version: Any, source: str) -> None:
    if version != FORMAT:
        raise InputError(
            f"{source}: format: {version!r} is not the format that this ptw reads ({FORMAT}); "
            "upgrade ptw"
        )


def plain(value: Any) -> Any:
    """Turn tuples and NumPy values into the lists and numbers that TOML would give."""
    if isinstance(value, Mapping):
        return {str(key): plain(part) for key, part in value.items() if part is not None}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(part) for part in value]
    return value.isoformat() if isinstance(value, date) else copy.copy(value)
