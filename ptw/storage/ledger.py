"""The ledger lists the checksums of the files that ptw wrote in a folder.

A file whose checksum matches is ptw's own and unchanged, so ptw may replace it.
"""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

LEDGER = ".ptw-files"


def checksum(path: Path) -> str | None:
    """Return the file's SHA-256, or None unless it is a regular file that can be read."""
    with suppress(OSError, ValueError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def read_ledger(folder: Path) -> dict[str, str] | None:
    """Return each file's checksum by its name, or None if the folder has no valid ledger."""
    with suppress(OSError, ValueError, RecursionError):
        if (folder / LEDGER).is_file():
            match json.loads((folder / LEDGER).read_bytes()):
                case {"sha256": dict(checksums)}:
                    return {name: str(value) for name, value in checksums.items()}
    return None


def ledger_text(checksums: dict[str, str | None]) -> bytes:
    return json.dumps({"sha256": checksums}, indent=2, sort_keys=True).encode() + b"\n"
