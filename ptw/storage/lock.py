"""Keeping a second run out of a result folder."""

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
    if _supports_locks(folder / LOCK):
        _hold_lock(folder, cleanup)
    else:
        _try_to_delete(folder / LOCK)
        _hold_marker(folder, cleanup)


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


def _hold_lock(folder: Path, cleanup: ExitStack) -> None:
    from filelock import FileLock, Timeout

    path = folder / LOCK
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
        raise InputError(
            f"{folder}: another ptw run is writing here; "
            "wait for it to end, or choose another folder"
        ) from None
    cleanup.callback(lock.release)
    cleanup.callback(_try_to_delete, path)  # this runs first, before the next run can lock the file


def _hold_marker(folder: Path, cleanup: ExitStack) -> None:
    from filelock import SoftFileLock, Timeout

    lock = SoftFileLock(folder / MARKER, timeout=_WAIT_SECONDS, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder}: another ptw run is writing here, or was killed; wait for it to end, "
            f"or if none is running delete {folder / MARKER}"
        ) from None
    cleanup.callback(lock.release)


def _try_to_delete(path: Path) -> None:
    with suppress(OSError):  # Windows refuses, and there the release deletes it
        path.unlink()
