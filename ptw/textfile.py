"""Reading a user's text file, however their editor saved it."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from ptw.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# An accent or a dash in UTF-8. Windows-1252 text does not hold these by chance.
_UTF8_SIGN = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
# Western text has no long runs of accents, and no signs inside its words.
_NON_WESTERN = re.compile(
    rb"[\x80-\x9f\xa1-\xff]{3}|(?<![a-zA-Z])[\xc0-\xff]{2}(?![a-zA-Z])"
    rb"|[a-zA-Z][\xa3\xa5\xaf\xb3\xb9\xbc-\xbf][a-z]"
)


def read_bytes(path: Path, most: int) -> bytes:
    """Return the file's bytes. Refuse a file with more than `most`."""
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except OSError as error:
        fix = "check its permissions" if isinstance(error, PermissionError) else "give a file"
        raise InputError(f"{path}: cannot be read ({error.strerror}); {fix}") from None
    return within_limit(raw, path, most)


def within_limit(raw: bytes, path: Path, most: int) -> bytes:
    """Return these bytes of a file, or refuse them if there are more than `most`."""
    if len(raw) > most:
        raise InputError(f"{path}: larger than the limit of {most // 2**20} MB; use a smaller file")
    return raw


def check_encoding(name: str) -> str:
    """Return Python's standard name for an encoding. Refuse an unknown one."""
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding: {name!r} is not known; use a name such as cp1251, gbk or shift_jis"
        ) from None
    return codecs.lookup(name).name


def read_text(path: Path, most: int) -> str:
    return decode(read_bytes(path, most), path)


def decode(
    raw: bytes, path: Path, encoding: str | None = None, advice: str = "save it as UTF-8"
) -> str:
    """Return the text with plain line ends. `advice` is the fix offered if it cannot be decoded.

    With no `encoding`, the file may be in UTF-8, UTF-16 or Windows-1252.
    """
    where = ""
    for candidate in _candidate_encodings(raw, path, encoding):
        try:
            text = raw.decode(candidate)
        except UnicodeError as error:
            where = f" (see line {_line_number(raw, getattr(error, 'start', 0))})"
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    tried = encoding or "UTF-8, UTF-16 or Windows-1252"
    raise InputError(f"{path}: not text in {tried}{where}; {advice}")


def _candidate_encodings(raw: bytes, path: Path, given: str | None) -> list[str]:
    """Return the encodings to try, in order."""
    for mark, marked in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            if given and not given.startswith(marked.removesuffix("-sig")):
                raise InputError(
                    f"{path}: is marked as {marked}, not {given}; leave out --encoding"
                )
            return [marked]
    if given:
        return [given]
    if zero_bytes := raw.count(0):
        # In UTF-16, one byte of each ASCII letter is zero. A few zeros are a sign of damage.
        if 20 * zero_bytes < len(raw):
            line = _line_number(raw, raw.index(0))
            raise InputError(
                f"{path}, line {line}: has a NUL byte; delete it, or save the file again"
            )
        zeros_come_second = raw[1::2].count(0) > raw[::2].count(0)
        return ["utf-16-le" if zeros_come_second else "utf-16-be"]
    if _UTF8_SIGN.search(raw):  # a mix of the two is refused, or one label would be read as two
        return ["utf-8"]
    return ["utf-8", "cp1252"]


def _line_number(raw: bytes, offset: int) -> int:
    return raw.count(b"\n", 0, offset) + 1


def find_non_western_text(raw: bytes) -> re.Match[bytes] | None:
    """Find the first place where these bytes, read as Windows-1252, are unlike Western text."""
    return _NON_WESTERN.search(raw)


def encoding_doubts(raw: bytes, advice: str = "save it as UTF-8") -> Iterator[str]:
    """Yield a warning if `decode` falls back on Windows-1252, and the text is not Western."""
    try:
        raw.decode()
    except UnicodeDecodeError:
        if b"\0" not in raw and (found := find_non_western_text(raw)):
            start = found.start()
            excerpt = re.split(rb"[\r\n]", raw[start : start + 12])[0].decode("cp1252", "replace")
            yield (
                f"line {_line_number(raw, start)}: {excerpt!r} was read as Windows-1252, "
                f"which is probably not its encoding; {advice}"
            )
