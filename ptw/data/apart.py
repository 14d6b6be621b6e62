"""Running a reader in a process of its own, since C code may crash on a damaged file."""

import faulthandler
import os
import pickle
import signal
import sys
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def apart(read: Callable[[], Result]) -> Result:
    """What `read` gives or raises. A crash is an `EOFError`."""
    if sys.platform == "win32":  # it cannot fork
        return read()
    reading_end, writing_end = os.pipe()
    with os.fdopen(reading_end, "rb") as answer, os.fdopen(writing_end, "wb") as reply:
        if not (child := os.fork()):
            try:
                answer.close()
                faulthandler.disable()
                try:
                    pickle.dump((read(), None), reply)
                except Exception as error:
                    pickle.dump((None, error), reply)
                reply.flush()
            finally:
                os._exit(0)
        reply.close()
        try:
            result: Result
            result, failure = pickle.load(answer)
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if failure:
        raise failure
    return result
