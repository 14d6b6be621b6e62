"""A file format that can be appended to, and that survives being cut short.

The file is a series of frames. A frame is a length, a checksum and that many bytes of data. The
checksum starts from the frame's offset in the file, so a frame is valid only in its own place.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_LENGTH_AND_CHECKSUM = struct.Struct("<II")


def frame_size(data: bytes) -> int:
    return _LENGTH_AND_CHECKSUM.size + len(data)


def make_frame(data: bytes, offset: int) -> bytes:
    """Return the frame that holds the data at this offset in a file."""
    return _LENGTH_AND_CHECKSUM.pack(len(data), _checksum(data, offset)) + data


def read_frames(path: Path) -> Iterator[bytes]:
    """Yield the data of each frame, up to the first that is incomplete or corrupt."""
    if path.is_symlink() or not path.is_file():
        return
    with suppress(OSError), path.open("rb") as file:
        file_size = os.fstat(file.fileno()).st_size
        offset = 0
        while offset + _LENGTH_AND_CHECKSUM.size <= file_size:
            length, checksum = _LENGTH_AND_CHECKSUM.unpack(file.read(_LENGTH_AND_CHECKSUM.size))
            end = offset + _LENGTH_AND_CHECKSUM.size + length
            if end > file_size:
                return
            data = file.read(length)
            if _checksum(data, offset) != checksum:
                return
            yield data
            offset = end


def _checksum(data: bytes, offset: int) -> int:
    return zlib.crc32(data, (offset + 1) % 2**32)
