"""Writing a file whole or not at all."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ptw.errors import NO_ROOM, InputError, RunError


def write_error(path: Path, error: OSError) -> InputError | RunError:
    """Return the error to show for a failed write. A full disk is not the fault of the input."""
    problem = f"{path}: cannot be written ({error.strerror})"
    if error.errno in NO_ROOM:
        return RunError(f"{problem}; free some space and run the same command again")
    return InputError(f"{problem}; check the path and its permissions, or choose another")


@contextmanager
def saving(folder: Path) -> Iterator[None]:
    """Report a write that fails in the middle of a run."""
    try:
        yield
    except OSError as error:
        fix = "free some space" if error.errno in NO_ROOM else "put that right"
        raise RunError(
            f"{folder}: cannot save the results ({error.strerror}); {fix}, "
            "and the same command will go on from the finished work"
        ) from None


def write_new(path: Path, content: bytes | Iterable[bytes], like: Path | None = None) -> None:
    """Create a file, and wait until the disk holds it. It gets the permissions of any `like`."""
    with path.open("xb") as file:
        if like:
            with suppress(OSError):  # there may be no such file, or no permissions on this disk
                shutil.copymode(like, path)
        file.writelines([content] if isinstance(content, bytes) else content)
        file.flush()
        os.fsync(file.fileno())


def write_file(path: Path, data: bytes) -> None:
    """Write a file in one step: on any failure, what was there stays."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        staged = target.with_name(f".ptw-{os.urandom(6).hex()}")
        try:
            write_new(staged, data, like=target)
            staged.replace(target)
        finally:
            with suppress(OSError):
                staged.unlink()
    except OSError as error:
        raise write_error(path, error) from None
