"""Running a reader in a process of its own, since C code may crash on a damaged file."""

import faulthandler
import os
import pickle
import signal
import sys
from collections.abc import Callable
from typing import BinaryIO, TypeVar

T = TypeVar("T")


def read_in_subprocess(read: Callable[[], T]) -> T:
    """Call `read` in a child process, and return its result or raise its error.

    If the child crashes, this raises `EOFError`.
    """
    if sys.platform == "win32":  # Windows cannot fork
        return read()
    reading_end, writing_end = os.pipe()
    with os.fdopen(reading_end, "rb") as from_child, os.fdopen(writing_end, "wb") as to_parent:
        child = os.fork()
        if child == 0:
            try:
                from_child.close()
                _send_result(read, to_parent)
            finally:
                os._exit(0)
        to_parent.close()
        try:
            result: T
            result, error = pickle.load(from_child)
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if error:
        raise error
    return result


def _send_result(read: Callable[[], object], pipe: BinaryIO) -> None:
    faulthandler.disable()  # the parent reports a crash, without a traceback
    try:
        pickle.dump((read(), None), pipe)
    except Exception as error:
        pickle.dump((None, error), pipe)
    pipe.flush()
