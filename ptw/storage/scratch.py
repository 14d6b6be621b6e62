"""A place for results that are too large to hold in memory until they are published."""

import io
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from ptw.storage.files import saving


class Extent(NamedTuple):
    offset: int
    length: int


class Scratch:
    """Records wait in a nameless file of the folder, which no end of the process leaves behind.

    With no folder they wait in memory.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder or Path()
        self._file: IO[bytes] = io.BytesIO()
        if folder:
            with saving(folder):
                self._file = tempfile.TemporaryFile(prefix=".ptw-", dir=folder)  # noqa: SIM115

    def add(self, record: object) -> Extent:
        from ptw.storage.records import encode  # it imports NumPy

        with saving(self._folder):
            extent = Extent(self._file.seek(0, os.SEEK_END), self._file.write(encode(record)))
            self._file.flush()
        return extent

    def read(self, extent: Extent) -> Any:
        from ptw.storage.records import decode

        self._file.seek(extent.offset)
        return decode(self._file.read(extent.length))

    def close(self) -> None:
        with suppress(OSError):  # a write that failed has been reported
            self._file.close()
