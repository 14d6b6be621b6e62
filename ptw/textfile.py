"""Reading a user's text file, however their editor saved it."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from ptw.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# An accent or a dash in UTF-8. Windows-1252 text does not hold these by chance.
_UTF8_SIGN = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
# Western text has no long runs of accents, and no signs inside its words.
_FOREIGN = re.compile(
    rb"[\x80-\x9f\xa1-\xff]{3}|(?<![a-zA-Z])[\xc0-\xff]{2}(?![a-zA-Z])"
    rb"|[a-zA-Z][\xa3\xa5\xaf\xb3\xb9\xbc-\xbf][a-z]"
)


def read_bytes(path: Path, most: int) -> bytes:
    """The file's bytes, refused if there are more than `most`."""
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except OSError as error:
        fix = "check its permissions" if isinstance(error, PermissionError) else "give a file"
        raise InputError(f"{path}: cannot be read ({error.strerror}); {fix}") from None
    if len(raw) > most:
        raise InputError(f"{path}: larger than the limit of {most // 2**20} MB; use a smaller file")
    return raw


def check_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding: {name!r} is not known; use a name such as cp1251, gbk or shift_jis"
        ) from None
    return codecs.lookup(name).name


def decode(
    raw: bytes, path: Path, given: str | None = None, recode: str = "save it as UTF-8"
) -> str:
    """Text with plain line ends, from the `given` encoding, or UTF-8, UTF-16 or Windows-1252."""
    marked = [encoding for mark, encoding in _MARKS if raw.startswith(mark)]
    if marked:
        encodings = marked[:1]
        if given and not given.startswith(marked[0].removesuffix("-sig")):
            raise InputError(f"{path}: is marked as {marked[0]}, not {given}; leave out --encoding")
    elif given:
        encodings = [given]
    elif 0 < 20 * raw.count(0) < len(raw):
        line = raw.count(b"\n", 0, raw.index(0)) + 1
        raise InputError(f"{path}, line {line}: has a NUL byte; delete it, or save the file again")
    elif b"\0" in raw:  # UTF-16 with no mark: ASCII letters have a zero half
        encodings = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    else:  # in a mix of the two, one label would be read as two
        encodings = ["utf-8"] if _UTF8_SIGN.search(raw) else ["utf-8", "cp1252"]
    where = ""
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeError as error:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            where = f" (see line {line})"
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    tried = given or "UTF-8, UTF-16 or Windows-1252"
    raise InputError(f"{path}: not text in {tried}{where}; {recode}")


def find_non_western_text(raw: bytes) -> re.Match[bytes] | None:
    """The first place where these bytes, read as Windows-1252, are unlike Western text."""
    return _FOREIGN.search(raw)


def encoding_doubts(raw: bytes, recode: str = "save it as UTF-8") -> Iterator[str]:
    """A warning if `decode` falls back on Windows-1252, and the result is unlike Western text."""
    try:
        raw.decode()
    except UnicodeDecodeError:
        if b"\0" not in raw and (found := find_non_western_text(raw)):
            line = raw.count(b"\n", 0, found.start()) + 1
            seen = re.split(rb"[\r\n]", raw[found.start() : found.start() + 12])[0]
            yield (
                f"line {line}: {seen.decode('cp1252', 'replace')!r} was read as Windows-1252, "
                f"which is probably not its encoding; {recode}"
            )


def read_text(path: Path, most: int) -> str:
    return decode(read_bytes(path, most), path)
