"""The finished tasks of one run, appended to a file as they come."""

import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import FileIO
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from ptw.build import build
from ptw.storage.files import saving

# A frame is its length, a checksum and its bytes. The first two say whose work this is, and its
# seed. The checksum starts from the frame's offset, so a frame is valid only in its own place.
_FRAME = struct.Struct("<II")


def _checksum(data: bytes, offset: int) -> int:
    return zlib.crc32(data, (offset + 1) % 2**32)


def _frames(path: Path) -> Iterator[bytes]:
    """The frames before the first torn or corrupt one."""
    if path.is_symlink() or not path.is_file():
        return
    with suppress(OSError), path.open("rb") as file:
        size, offset = os.fstat(file.fileno()).st_size, 0
        while offset + _FRAME.size <= size:
            length, checksum = _FRAME.unpack(file.read(_FRAME.size))
            end = offset + _FRAME.size + length
            if end > size or _checksum(data := file.read(length), offset) != checksum:
                return
            yield data
            offset = end


def _header(identity: str, seed: int | None) -> list[bytes]:
    return [f"{build()}\n{identity}".encode(), str(seed).encode()]


def saved_seed(path: Path, identity: str) -> int | None:
    match list(islice(_frames(path), 2)):
        case [owner, seed] if owner == _header(identity, None)[0]:
            with suppress(ValueError):
                return int(seed)
    return None


class Saved(Protocol):
    """Results that outlast an interruption: a journal, or a page of a notebook."""

    def __iter__(self) -> Iterator[Any]: ...

    def append(self, result: object, replacing: int = 0) -> None: ...

    def set_aside(self, count: int) -> None: ...


class Journal:
    """Results in task order. `finished` is how many it holds.

    The file is not touched before the first `append`, so a run that is refused at its start
    destroys nobody's saved work.
    """

    def __init__(self, path: Path, identity: str, seed: int | None = None) -> None:
        self._path = path
        self._header = _header(identity, seed)
        self._file: FileIO | None = None
        self._end = self._aside = 0
        self.finished = 0
        #: Where each result begins in the file.
        self._starts: list[int] = []
        frames = _frames(path)
        if list(islice(frames, 2)) == self._header:
            self._end = self._header_size()
            for frame in frames:
                self._starts.append(self._end)
                self._end += _FRAME.size + len(frame)
                self.finished += 1

    def __iter__(self) -> Iterator[Any]:
        """The saved results. One that cannot be read is dropped, with all that follow it."""
        from ptw.storage.records import decode  # it imports NumPy

        count, end = 0, self._header_size()
        frames = islice(_frames(self._path), 2, None)
        end += sum(_FRAME.size + len(frame) for frame in islice(frames, self._aside))
        for frame in islice(frames, self.finished):
            try:
                result = decode(frame)
            except Exception:  # a forged pickle can raise anything
                break
            count, end = count + 1, end + _FRAME.size + len(frame)
            yield result
        if count < self.finished:
            self.close()
            del self._starts[self._aside + count :]
            self.finished, self._end = count, end if count or self._aside else 0

    def set_aside(self, count: int) -> None:
        """Go on to the run's next list of tasks, whose results follow these `count`."""
        self._aside, self.finished = self._aside + count, self.finished - count

    def append(self, result: object, replacing: int = 0) -> None:
        """Add a result, in place of the last `replacing` ones, which it sums up."""
        from ptw.storage.records import encode

        data = encode(result)
        if replacing:
            self.close()
            self._end = self._starts[-replacing]
            del self._starts[-replacing:]
            self.finished -= replacing
        try:
            self._write(self._file or self._open(), data)
        except OSError:
            self.close()
            with saving(self._path.parent):
                if not (self.finished or self._aside):
                    self._end = 0
                    self._path.unlink(missing_ok=True)
                raise
        self._starts.append(self._end - _FRAME.size - len(data))
        self.finished += 1

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):  # what a network disk loses here is computed again
                file.close()

    def _header_size(self) -> int:
        return sum(_FRAME.size + len(frame) for frame in self._header)

    def _open(self) -> FileIO:
        if self._end:
            self._file = FileIO(self._path, "a")
            self._file.truncate(self._end)
        else:
            self._path.unlink(missing_ok=True)
            self._file = FileIO(self._path, "x")
            for frame in self._header:
                self._write(self._file, frame)
        return self._file

    def _write(self, file: FileIO, data: bytes) -> None:
        # Unbuffered, so a kill loses nothing. After a power cut the checksums find what is whole.
        frame = _FRAME.pack(len(data), _checksum(data, self._end)) + data
        written = 0
        while written < len(frame):
            written += file.write(frame[written:])
        self._end += written
