"""Replacing a folder's results as one step.

New files are written under STAGING. Renaming that to READY is the point of no return: before it
the old results are whole, and after it `settle` can finish the job from any point.
"""

import json
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ptw.errors import InputError
from ptw.storage.files import write_new
from ptw.storage.ledger import LEDGER, checksum, ledger_text

STAGING = ".ptw-staging"
READY = ".ptw-ready"
#: A later run continues from this file. It is published with the results, and is always ptw's own.
KEPT = ".ptw-kept"
_PLAN = "plan.json"


def stage(
    folder: Path,
    files: Mapping[str, bytes | Iterable[bytes]],
    remove: Iterable[str],
    unchanged: Mapping[str, str],
) -> None:
    """Write the new files under numbers, with a new ledger and a plan of where they belong.

    `unchanged` holds the checksums of ptw's other files, which stay in the ledger.
    """
    staging = folder / STAGING
    staging.mkdir()
    try:
        checksums: dict[str, str | None] = dict(unchanged)
        for number, (name, content) in enumerate(files.items()):
            write_new(staging / str(number), content)
            checksums[name] = checksum(staging / str(number))
        write_new(staging / str(len(files)), ledger_text(checksums))
        plan = {"write": [*files, LEDGER], "remove": list(remove)}
        write_new(staging / _PLAN, json.dumps(plan).encode())
        staging.rename(folder / READY)
    finally:
        _discard(staging)


def settle(folder: Path) -> None:
    """Put fully staged files in their places, and drop half-staged ones."""
    ready = folder / READY
    write, remove = _read_plan(ready)
    # Removal comes first, since where case is ignored, a stale A.csv is the new a.csv.
    nothing_moved_yet = (ready / "0").exists()
    if nothing_moved_yet:
        for name in remove:
            _remove(folder, name)
    for number, name in enumerate(write):
        staged = ready / str(number)
        if staged.is_file() and (name == LEDGER or _is_safe_name(folder, name)):
            (folder / name).parent.mkdir(exist_ok=True)
            staged.replace(folder / name)
    _discard(ready)
    _discard(folder / STAGING)


def _is_safe_name(folder: Path, name: str) -> bool:
    """Say whether the name is KEPT, or a visible file of the folder or of one real subfolder."""
    if name == KEPT:
        return True
    parts = name.split("/")
    if len(parts) > 2 or not all(map(_is_visible_file_name, parts)):
        return False
    if Path(name).parts != tuple(parts) or Path(name).drive:  # a Windows backslash or drive
        return False
    return len(parts) == 1 or not (folder / parts[0]).is_symlink()


def _is_visible_file_name(name: str) -> bool:
    length = len(name.encode(errors="replace"))
    return 0 < length < 256 and not name.startswith(".") and "\0" not in name


def check_target(folder: Path, name: str) -> None:
    """Refuse a name under which no result file can safely be written."""
    if not _is_safe_name(folder, name):
        raise InputError(
            f"{folder}: {name!r} is hidden, too long or outside the folder; "
            "use a plain file name, and no linked subfolder"
        )
    target = folder / name
    if target.is_dir():
        raise InputError(f"{target}: a folder is in the way of this result file; move it")
    if target.parent.exists() and not target.parent.is_dir():
        raise InputError(f"{target.parent}: a file is in the way of this result folder; move it")


def _read_plan(ready: Path) -> tuple[list[str], list[str]]:
    """Return the names to write and to remove, or none if there is no valid plan."""
    if not ready.is_symlink() and (ready / _PLAN).is_file():
        with suppress(ValueError):
            match json.loads((ready / _PLAN).read_bytes()):
                case {"write": list(write), "remove": list(remove)}:
                    return [str(name) for name in write], [str(name) for name in remove]
    return [], []


def _remove(folder: Path, name: str) -> None:
    stale = folder / name
    if _is_safe_name(folder, name) and stale.is_file():
        stale.unlink()
        if stale.parent != folder:
            with suppress(OSError):  # it holds other files
                stale.parent.rmdir()


def _discard(path: Path) -> None:
    if path.is_symlink() or path.is_file():
        path.unlink()
    elif path.exists():
        shutil.rmtree(path)
