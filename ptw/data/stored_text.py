"""Decoding text that a statistical package stored as bytes, without a trustworthy encoding."""

import codecs
from collections.abc import Callable, Collection

from ptw.textfile import find_non_western_text


def choose_decoder(
    texts: Collection[bytes], encoding: str | None
) -> tuple[Callable[[bytes], str], list[str]]:
    """Return a function that decodes these texts, and a warning if its encoding is doubtful.

    With no `encoding`, the texts are read as UTF-8 if they can be, and else as Windows-1252.
    """
    if encoding is None and not _is_utf8(texts):
        return _decode_windows_1252, windows_1252_warnings(texts)
    return lambda text: _decode_whole_characters(text, encoding or "utf-8"), []


def windows_1252_warnings(texts: Collection[bytes]) -> list[str]:
    """Return a warning if these texts, read as Windows-1252, are unlike Western text."""
    for text in texts:
        if find_non_western_text(text):
            return [
                f"{text[:40].decode('cp1252', 'replace')!r} was read as Windows-1252, which is"
                " probably not its encoding; name the right one, as in --encoding cp1251"
            ]
    return []


def _decode_windows_1252(text: bytes) -> str:
    return text.decode("cp1252", "backslashreplace")


def _decode_whole_characters(text: bytes, encoding: str) -> str:
    """Decode the text, dropping a last character that a field of fixed width has cut in two."""
    return codecs.getincrementaldecoder(encoding)().decode(text)


def _is_utf8(texts: Collection[bytes]) -> bool:
    try:
        decoded = [_decode_whole_characters(text, "utf-8") for text in texts if not text.isascii()]
    except UnicodeDecodeError:
        return False
    # One Windows-1252 accent at the end of a word looks like a UTF-8 character that was cut, so
    # some whole character must be left as evidence.
    return not decoded or not all(map(str.isascii, decoded))
