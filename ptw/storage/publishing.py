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
#: What a later run can go on from. It is published with the results, and is always ptw's own.
KEPT = ".ptw-kept"
_PLAN = "plan.json"


def stage(
    folder: Path,
    files: Mapping[str, bytes | Iterable[bytes]],
    remove: Iterable[str],
    kept: Mapping[str, str],
) -> None:
    """`kept` are the checksums of ptw's other files, which stay in the ledger."""
    staging = folder / STAGING
    staging.mkdir()
    try:
        checksums: dict[str, str | None] = dict(kept)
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
    # Removal comes first: where case is ignored, a stale A.csv is the new a.csv.
    if (ready / "0").exists():
        for name in remove:
            _remove(folder, name)
    for number, name in enumerate(write):
        staged = ready / str(number)
        if staged.is_file() and (name == LEDGER or _inside(folder, name)):
            (folder / name).parent.mkdir(exist_ok=True)
            staged.replace(folder / name)
    _discard(ready)
    _discard(folder / STAGING)


def _inside(folder: Path, name: str) -> bool:
    """Whether the name is KEPT, or a visible file of the folder or of one real subfolder."""
    parts = name.split("/")
    return name == KEPT or (
        len(parts) <= 2
        and all(0 < len(part.encode(errors="replace")) < 256 and part[0] != "." for part in parts)
        and "\0" not in name
        and Path(name).parts == tuple(parts)  # no Windows drive or backslash
        and not Path(name).drive
        and not (len(parts) == 2 and (folder / parts[0]).is_symlink())
    )


def check_target(folder: Path, name: str) -> None:
    if not _inside(folder, name):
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
    if not ready.is_symlink() and (ready / _PLAN).is_file():
        with suppress(ValueError):
            match json.loads((ready / _PLAN).read_bytes()):
                case {"write": list(write), "remove": list(remove)}:
                    return [str(name) for name in write], [str(name) for name in remove]
    return [], []


def _remove(folder: Path, name: str) -> None:
    stale = folder / name
    if _inside(folder, name) and stale.is_file():
        stale.unlink()
        if stale.parent != folder:
            with suppress(OSError):  # it holds other files
                stale.parent.rmdir()


def _discard(path: Path) -> None:
    if path.is_symlink() or path.is_file():
        path.unlink()
    elif path.exists():
        shutil.rmtree(path)
