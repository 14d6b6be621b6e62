"""Writing as text the values of SAS, Stata and SPSS files, which store dates as numbers."""

import math
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from ptw.data.text import as_text

#: A larger value that is displayed as a time of day is really a date, and not a duration.
LONGEST_DURATION = timedelta(days=3650)
_SECONDS_PER_DAY = 86_400


class DateSystem(NamedTuple):
    """A date system says how a statistical package counts time, and how it marks a time."""

    origin: datetime
    #: The seconds in one unit of a date.
    date_unit: float
    #: The seconds in one unit of a datetime or a duration.
    clock_unit: float
    # These patterns match the display formats of each type of time.
    date_formats: str
    datetime_formats: str
    duration_formats: str


_WIDTH = r"\d*\.?\d*"
SAS_DATES = DateSystem(
    origin=datetime(1960, 1, 1),
    date_unit=_SECONDS_PER_DAY,
    clock_unit=1,
    date_formats=(
        rf"(DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|(IS|E|B)8601DA){_WIDTH}"
    ),
    datetime_formats=rf"(DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|E|B)8601D[TN]){_WIDTH}",
    duration_formats=rf"(TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM){_WIDTH}",
)
SPSS_DATES = DateSystem(
    origin=datetime(1582, 10, 14),
    date_unit=1,
    clock_unit=1,
    date_formats=rf"[AEJS]?DATE{_WIDTH}",
    datetime_formats=rf"(DATETIME|YMDHMS){_WIDTH}",
    duration_formats=rf"D?TIME{_WIDTH}",
)
STATA_DATES = DateSystem(
    origin=datetime(1960, 1, 1),
    date_unit=_SECONDS_PER_DAY,
    clock_unit=0.001,
    date_formats=r"%-?t?d.*",
    datetime_formats=r"%-?tc(?!HH:MM).*",
    duration_formats=r"%-?tcHH:MM.*",
)


def value_formatter(
    dates: DateSystem, display_format: str, single_precision: bool
) -> Callable[[Any], str]:
    """Return a function that writes one variable's stored values as text."""
    is_date = re.fullmatch(dates.date_formats, display_format, re.IGNORECASE)
    is_datetime = re.fullmatch(dates.datetime_formats, display_format, re.IGNORECASE)
    is_duration = re.fullmatch(dates.duration_formats, display_format, re.IGNORECASE)
    unit = dates.date_unit if is_date else dates.clock_unit

    def format_value(value: Any) -> str:
        if value is None or isinstance(value, str):
            return as_text(value)
        if math.isnan(value):
            return ""
        if not (is_date or is_datetime or is_duration):
            return as_text(np.float32(value) if single_precision else value)
        try:
            elapsed = timedelta(seconds=value * unit)
            if is_duration and abs(elapsed) < LONGEST_DURATION:
                return as_text(elapsed)
            moment = dates.origin + elapsed
        except OverflowError:  # it stays a number, and is refused only if its column is used
            return as_text(value)
        return as_text(moment.date() if is_date else moment)

    return format_value
