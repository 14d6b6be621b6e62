"""The results of one run's finished tasks, appended to a file as they come.

The file's first frame identifies the run and the build of ptw, and its second holds the seed.
Each later frame holds one result.
"""

from collections.abc import Iterator
from contextlib import suppress
from io import FileIO
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from ptw.build import build
from ptw.storage.files import saving
from ptw.storage.frames import frame_size, make_frame, read_frames

_HEADER_FRAMES = 2


def _header(identity: str, seed: int | None) -> list[bytes]:
    return [f"{build()}\n{identity}".encode(), str(seed).encode()]


def saved_seed(path: Path, identity: str) -> int | None:
    """Return the seed in the journal at `path`, if this build wrote it for this identity."""
    match list(islice(read_frames(path), _HEADER_FRAMES)):
        case [owner, seed] if owner == _header(identity, None)[0]:
            with suppress(ValueError):
                return int(seed)
    return None


class Saved(Protocol):
    """A journal, or a page of a notebook, keeps results so that they outlast an interruption."""

    def __iter__(self) -> Iterator[Any]: ...

    def append(self, result: object, replacing: int = 0) -> None: ...

    def set_aside(self, count: int) -> None: ...


class Journal:
    """A journal holds results in the order of their tasks.

    The file is not touched before the first `append`, so a run that is refused at its start
    destroys nobody's saved work.
    """

    def __init__(self, path: Path, identity: str, seed: int | None = None) -> None:
        self._path = path
        self._header = _header(identity, seed)
        self._file: FileIO | None = None
        #: The number of results for the current list of tasks, and for the run's earlier lists.
        self.finished = 0
        self._earlier = 0
        #: The offset in the file at which each result starts, and at which the last one ends.
        self._starts: list[int] = []
        self._end = 0
        frames = read_frames(path)
        if list(islice(frames, _HEADER_FRAMES)) == self._header:
            self._end = sum(map(frame_size, self._header))
            for frame in frames:
                self._starts.append(self._end)
                self._end += frame_size(frame)
                self.finished += 1

    def __iter__(self) -> Iterator[Any]:
        """Yield the saved results. One that cannot be read is dropped, with all that follow it."""
        from ptw.storage.records import decode  # it imports NumPy

        first = _HEADER_FRAMES + self._earlier
        readable = 0
        for frame in islice(read_frames(self._path), first, first + self.finished):
            try:
                result = decode(frame)
            except Exception:  # a forged pickle can raise anything
                break
            readable += 1
            yield result
        if readable < self.finished:
            self._drop_last(self.finished - readable)
            if not self._starts:
                self._end = 0  # the file is to be written afresh

    def set_aside(self, count: int) -> None:
        """Go on to the run's next list of tasks, whose results follow these `count`."""
        self._earlier += count
        self.finished -= count

    def append(self, result: object, replacing: int = 0) -> None:
        """Add a result, in place of the last `replacing` ones, which it sums up."""
        from ptw.storage.records import encode

        data = encode(result)
        if replacing:
            self._drop_last(replacing)
        try:
            self._write(self._file or self._open(), data)
        except OSError:
            self.close()
            with saving(self._path.parent):
                if not (self.finished or self._earlier):
                    self._end = 0
                    self._path.unlink(missing_ok=True)
                raise
        self._starts.append(self._end - frame_size(data))
        self.finished += 1

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):  # what a network disk loses here is computed again
                file.close()

    def _drop_last(self, count: int) -> None:
        """Forget the last results. They are cut from the file when it is next opened."""
        self.close()
        self._end = self._starts[-count]
        del self._starts[-count:]
        self.finished -= count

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
        frame = make_frame(data, self._end)
        written = 0
        while written < len(frame):
            written += file.write(frame[written:])
        self._end += written
