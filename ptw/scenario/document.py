"""Reading a scenario file, or the manifest of an earlier run, into plain data."""

import copy
import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import tomli

from ptw import limits
from ptw.errors import InputError
from ptw.scenario.toml_hints import advice_on_line, ranges
from ptw.textfile import decode, encoding_doubts, read_bytes, read_text

#: The version of the scenario keys and of the result folder's layout.
FORMAT = 1
MANIFEST = "manifest.json"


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
    """Read a TOML file, a manifest, a result folder, or a mapping laid out like the TOML."""
    if isinstance(source, Document):
        return source
    if isinstance(source, Mapping):
        return Document("scenario", "scenario", plain(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario: is a {type(source).__name__}; give one file's path, or a dict")
    path = Path(source)
    if path.suffix.lower() == ".json" or os.path.isfile(path / MANIFEST):  # noqa: PTH113
        manifest = read_manifest(path)
        return Document(str(path), manifest["name"], manifest["scenario"])
    return _read_toml(path)


def _name(stem: str) -> str:
    """Make a name fit for a title and a folder. Bytes that are not UTF-8 are read as Latin-1."""
    text = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), stem)
    text = re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "_", text)
    return text if text.replace(".", "").strip() else "unnamed"


def _read_toml(path: Path) -> Document:
    raw = read_bytes(path, limits.SCENARIO_FILE_BYTES)
    text = decode(raw, path)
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
    return Document(str(path), _name(path.stem), keys, text, tuple(encoding_doubts(raw)))


def read_manifest(path: Path) -> dict[str, Any]:
    """Return the manifest at `path`, or in that folder."""
    path = path if path.suffix.lower() == ".json" and not path.is_dir() else path / MANIFEST
    text = read_text(path, limits.SCENARIO_FILE_BYTES)
    try:
        manifest = json.loads(text)
    except (ValueError, RecursionError):
        manifest = None
    if not isinstance(manifest, dict):
        manifest = {}
    check_format(manifest.get("format", FORMAT), str(path))
    kinds = {"format": int, "command": str, "name": str, "scenario": dict}
    if not all(isinstance(manifest.get(key), kind) for key, kind in kinds.items()):
        raise InputError(f"{path}: not a manifest that ptw wrote; give a result folder's own")
    return manifest | {"name": _name(Path(manifest["name"]).name)}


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
