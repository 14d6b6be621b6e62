"""Parsing dates and durations, in the styles that spreadsheets and statistical packages write."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

#: These match a date without separators, such as 20240131 and 31012024.
PACKED_YEAR_FIRST = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
PACKED_YEAR_LAST = re.compile(r"[0-3]?\d[0-3]\d(19|20)\d\d")

_DURATION = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_DATE_AND_CLOCK = re.compile(r"(.+?)[ T:,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?", re.I)
#: An ISO date, with any time of day that does not end in am or pm.
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[ T].*[^mM]$)")

# A style is a set of `strptime` formats that one column may mix. Dates with dots never put the
# month first.
_YEAR_FIRST = ("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%Y-%m", "%y-%m-%d", "%Y%m%d")
_DAY_FIRST = ("%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%d.%m.%y", "%d-%m-%y", "%d. %m. %Y")
_MONTH_FIRST = ("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y", "%m-%d-%y")
_NAMED_MONTH = (
    *("%d %b %Y", "%d %b %y", "%d %B %Y"),
    *("%d-%b-%Y", "%d-%b-%y", "%d-%B-%Y"),
    *("%d%b%Y", "%d%b%y", "%d%B%Y"),
    *("%b %d, %Y", "%b %d %Y", "%b %Y"),
    *("%B %d, %Y", "%B %d %Y", "%B %Y"),
)
_STYLES = (_YEAR_FIRST, _DAY_FIRST, _MONTH_FIRST, _NAMED_MONTH)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def read_date(text: str) -> float | None:
    """Return the days since 1970 of a date that starts with its year, or None for other text."""
    return _read_dates([text], _YEAR_FIRST).get(text)


def read_in_every_style(cells: Sequence[str]) -> list[dict[str, float]]:
    """Read the cells as days, once in each style of date and once as durations.

    Each reading stops at the first cell that does not fit it.
    """
    return [*(_read_dates(cells, style) for style in _STYLES), _read_durations(cells)]


def _read_durations(cells: Sequence[str]) -> dict[str, float]:
    """Convert cells such as 26:30:00 to days, up to the first that is not a duration."""
    days = {}
    for cell in cells:
        match = _DURATION.fullmatch(cell)
        if match is None:
            break
        whole_days, hours, minutes, seconds = map(float, match.groups("0"))
        days[cell] = whole_days + (hours + (minutes + seconds / 60) / 60) / 24
    return days


def _read_dates(cells: Sequence[str], style: tuple[str, ...]) -> dict[str, float]:
    """Convert cells to days since 1970, up to the first that is not a date in this style."""
    days = {}
    for cell in cells:
        try:
            days[cell] = _seconds_since_epoch(cell, style) / 86_400
        except ValueError:
            break
    return days


def _seconds_since_epoch(cell: str, style: tuple[str, ...]) -> float:
    """Parse a date with any time of day. Raise `ValueError` if it is not in this style."""
    if style is _YEAR_FIRST and _ISO_DATE.match(cell):
        with_two_digit_hour = re.sub(r"(?<= )(?=\d:)", "0", cell)
        moment = datetime.fromisoformat(with_two_digit_hour)
        clock_seconds = 0.0
    else:
        date, clock_seconds = _split_off_clock(cell)
        moment = _parse_date(date, style)
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return elapsed.total_seconds() + clock_seconds


def _split_off_clock(cell: str) -> tuple[str, float]:
    """Return the text of the date, and its time of day in seconds."""
    match = _DATE_AND_CLOCK.fullmatch(cell)
    if match is None:
        return cell, 0.0
    date, hour, minute, second, am_or_pm = match.groups("")
    hours = int(hour)
    if hours > 23 or int(minute) > 59:
        raise ValueError(cell)
    if am_or_pm:
        hours %= 12
        if am_or_pm.lower() == "pm":
            hours += 12
    return date, 3600 * hours + 60 * int(minute) + float(second or 0)


def _parse_date(text: str, style: tuple[str, ...]) -> datetime:
    for date_format in style:
        # `strptime` would take almost any run of digits for a packed date.
        if date_format == "%Y%m%d" and not PACKED_YEAR_FIRST.fullmatch(text):
            continue
        try:
            return datetime.strptime(text, date_format)
        except ValueError:
            continue
    raise ValueError(text)
