"""Standard streams that are closed, full, or piped to a reader that has left."""

import io
import os
import sys
from typing import Any


class GuardedOutput(io.FileIO):
    """This output drops all that follows a failed write, so that the command still does its job."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if not self.failure:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
        return len(data)


def guard_streams() -> GuardedOutput:
    """Make writing to standard output and error safe. Return the first, to ask for its failure."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:  # closed: the next file opened would get its number, and its text
            os.set_inheritable(os.open(os.devnull, os.O_RDONLY), True)
    output = _guard("stdout", 1)
    _guard("stderr", 2)
    return output


def _guard(name: str, descriptor: int) -> GuardedOutput:
    """Replace the stream of this name in `sys`."""
    stream = getattr(sys, name)
    output = GuardedOutput(descriptor, "w", closefd=False)
    if sys.platform == "win32" and output.isatty():  # its console is not written as a file is
        return output
    encoding = stream.encoding if stream else "utf-8"
    buffer = io.BufferedWriter(output)
    guarded = io.TextIOWrapper(buffer, encoding, "backslashreplace", line_buffering=True)
    setattr(sys, name, guarded)
    setattr(sys, f"__{name}__", guarded)  # which workers go back to
    return output
