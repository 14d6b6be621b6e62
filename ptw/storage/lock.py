"""Keeping a second run out of a result folder, or away from a file."""

import errno
import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from ptw.errors import InputError

LOCK = ".ptw-lock"
#: Where the file system has no locks, the presence of this file serves as the lock.
MARKER = ".ptw-running"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
#: The system drops the lock of a killed run once its workers have ended, which may take this long.
_WAIT_SECONDS = 0.2


def hold(folder: Path, cleanup: ExitStack) -> None:
    """Lock the folder until `cleanup` closes, or refuse."""
    busy = f"{folder}: another ptw run is writing here"
    _hold(folder / LOCK, folder / MARKER, busy, ", or choose another folder", cleanup)


def hold_file(path: Path, cleanup: ExitStack) -> None:
    """Lock a file, under any of its names, until `cleanup` closes; or refuse."""
    target = Path(os.path.realpath(path))
    lock, marker = (target.with_name(f".{target.name}{ending}") for ending in (LOCK, MARKER))
    _hold(lock, marker, f"{path}: another ptw run is writing to it", "", cleanup)


def _hold(lock: Path, marker: Path, busy: str, other_fix: str, cleanup: ExitStack) -> None:
    if _supports_locks(lock):
        _hold_lock(lock, f"{busy}; wait for it to end{other_fix}", cleanup)
    else:
        _try_to_delete(lock)
        _hold_marker(marker, busy, cleanup)


def _open_or_create(path: Path) -> int:
    return os.open(path, os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)


def _supports_locks(path: Path) -> bool:
    """Say whether the file system has locks. Versions of filelock differ where it has none."""
    if sys.platform == "win32":
        return True
    import fcntl

    descriptor = _open_or_create(path)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_LOCKS
    finally:
        os.close(descriptor)
    return True


def _hold_lock(path: Path, refusal: str, cleanup: ExitStack) -> None:
    from filelock import FileLock, Timeout

    lock = FileLock(path, timeout=_WAIT_SECONDS, thread_local=False)
    try:
        # The last holder deletes the file, and a lock on a deleted file keeps nobody out.
        while True:
            descriptor = _open_or_create(path)
            try:
                lock.acquire()
                if path.exists() and os.path.samestat(os.fstat(descriptor), path.stat()):
                    break
                lock.release()
            finally:
                os.close(descriptor)
    except Timeout:
        raise InputError(refusal) from None
    cleanup.callback(lock.release)
    cleanup.callback(_try_to_delete, path)  # this runs first, before the next run can lock the file


def _hold_marker(marker: Path, busy: str, cleanup: ExitStack) -> None:
    from filelock import SoftFileLock, Timeout

    lock = SoftFileLock(marker, timeout=_WAIT_SECONDS, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{busy}, or was killed; wait for it to end, or if none is running delete {marker}"
        ) from None
    cleanup.callback(lock.release)


def _try_to_delete(path: Path) -> None:
    with suppress(OSError):  # Windows refuses, and there the release deletes it
        path.unlink()
