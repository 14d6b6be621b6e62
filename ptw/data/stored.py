"""The values in SAS, Stata and SPSS files, which store dates as numbers and text as bytes."""

import codecs
import math
import re
from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from ptw.data.cells import typed
from ptw.textfile import foreign_text

#: Every byte is a character of this, so text that is read in it can be decoded afterwards.
AS_BYTES = "ISO-8859-1"
#: A clock's format on a value beyond this hides a date; it is no duration.
LONGEST_DURATION = timedelta(days=3650)
_DAY = 86_400


class Calendar(NamedTuple):
    """How a package counts time, and the display formats that mark a number as a time."""

    origin: datetime
    #: The seconds in one unit of a date, and in one of a moment or a duration.
    date_unit: float
    clock_unit: float
    dates: str
    moments: str
    durations: str


_WIDTH = r"\d*\.?\d*"
SAS = Calendar(
    datetime(1960, 1, 1),
    date_unit=_DAY,
    clock_unit=1,
    dates=rf"(DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|(IS|E|B)8601DA){_WIDTH}",
    moments=rf"(DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|E|B)8601D[TN]){_WIDTH}",
    durations=rf"(TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM){_WIDTH}",
)
SPSS = Calendar(
    datetime(1582, 10, 14),
    date_unit=1,
    clock_unit=1,
    dates=rf"[AEJS]?DATE{_WIDTH}",
    moments=rf"(DATETIME|YMDHMS){_WIDTH}",
    durations=rf"D?TIME{_WIDTH}",
)
STATA = Calendar(
    datetime(1960, 1, 1),
    date_unit=_DAY,
    clock_unit=0.001,
    dates=r"%-?t?d.*",
    moments=r"%-?tc(?!HH:MM).*",
    durations=r"%-?tcHH:MM.*",
)


def writer_of(calendar: Calendar, display: str, single: bool) -> Callable[[Any], str]:
    """The function that types a variable's values, given its display format and precision."""
    is_date, is_moment, is_duration = (
        re.fullmatch(pattern, display, re.IGNORECASE)
        for pattern in (calendar.dates, calendar.moments, calendar.durations)
    )

    def write(value: Any) -> str:
        if value is None or isinstance(value, str):
            return typed(value)
        if math.isnan(value):
            return ""
        if not (is_date or is_moment or is_duration):
            return typed(np.float32(value) if single else value)
        try:
            span = timedelta(
                seconds=value * (calendar.date_unit if is_date else calendar.clock_unit)
            )
            if is_duration and abs(span) < LONGEST_DURATION:
                return typed(span)
            moment = calendar.origin + span
        except OverflowError:  # an error only if the column is used, and then in its own row
            return typed(value)
        return typed(moment.date() if is_date else moment)

    return write


def decoder_of(
    texts: Collection[bytes], encoding: str | None
) -> tuple[Callable[[bytes], str], list[str]]:
    """The function that decodes these texts, and any doubt of it.

    With no `encoding`, they are UTF-8 if they can be, and else Windows-1252.
    """
    if encoding is None and not _is_utf8(texts):
        return lambda text: text.decode("cp1252", "backslashreplace"), western_doubts(texts)
    return lambda text: _without_cut_end(text, encoding or "utf-8"), []


def western_doubts(texts: Collection[bytes]) -> list[str]:
    """A warning if these texts, read as Windows-1252, are unlike Western text."""
    for text in texts:
        if foreign_text(text):
            return [
                f"{text[:40].decode('cp1252', 'replace')!r} was read as Windows-1252, which is"
                " probably not its encoding; name the right one, as in --encoding cp1251"
            ]
    return []


def _without_cut_end(text: bytes, encoding: str) -> str:
    """A field of fixed width may end in the middle of a character."""
    return codecs.getincrementaldecoder(encoding)().decode(text)


def _is_utf8(texts: Collection[bytes]) -> bool:
    try:
        decoded = [_without_cut_end(text, "utf-8") for text in texts if not text.isascii()]
    except UnicodeDecodeError:
        return False
    # One accent at the end of a word looks like a character that was cut.
    return not decoded or not all(map(str.isascii, decoded))
