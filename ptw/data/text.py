"""The text in a table: tidying it, and comparing labels and headers however they are spelled."""

import re
import unicodedata
from datetime import timedelta
from decimal import Decimal

import numpy as np

#: This text replaces a workbook's formula whose saved value cannot be trusted.
UNCALCULATED = "=(not calculated)"

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))
#: Excel's codes for a tab, a line break or a space. An export through openpyxl leaves them in.
_CODED_SPACE = re.compile(r"_x00(0[9A-D]|20|A0)_", re.IGNORECASE)
#: A whole number with zero decimals, such as 12.0 or 1.000e+00.
_WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0{1,2}|([01])(?:[.,]0+)?(?:e[+-]?0+)?")
#: An apostrophe tells a spreadsheet that what follows is text, and not a formula.
_ESCAPED_FORMULA = ("'=", "'+", "'-", "'@")
_MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", ".", "-", "–", "—", "?"}
    | {"pending", "missing", "unknown", "#null!"}
)


def tidy(text: str) -> str:
    """Remove stray, doubled, non-breaking and invisible spaces."""
    if "_x00" in text:
        text = _CODED_SPACE.sub(" ", text)
    if not text.isascii():
        text = text.translate(_INVISIBLE)
    return " ".join(text.split())


def as_text(value: object) -> str:
    """Write a value from a workbook or a data frame as a person would type it."""
    if value is None:
        return ""
    if isinstance(value, timedelta):
        return _duration_text(value)
    if isinstance(value, np.float32 | np.float16):
        # A direct conversion would turn 99.9 into 99.90000153.
        value = float(value) if value.is_integer() else float(str(value))
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    if isinstance(value, Decimal):
        digits = f"{value:f}"
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    if isinstance(value, bytes):
        return tidy(value.decode(errors="backslashreplace"))
    return tidy(str(value))


def _duration_text(duration: timedelta) -> str:
    sign = "-" if duration.days < 0 else ""
    minutes, seconds = divmod(round(abs(duration.total_seconds()), 3), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{sign}{hours:.0f}:{minutes:02.0f}:{seconds:06.3f}".removesuffix(".000")


def label_key(text: str) -> str:
    """Return a key that ignores case and spaces, and is the same for 1 and 1.0."""
    key = unicodedata.normalize("NFKC", tidy(text)).casefold().replace(" ", "")
    if key.startswith(_ESCAPED_FORMULA):
        key = key[1:]
    if whole := _WHOLE_NUMBER.fullmatch(key):
        return whole[1] or whole[2]
    return key


def header_key(text: str) -> str:
    """Return a key that is the same for `Patient ID`, `patient_id` and `patient.id`."""
    return re.sub(r"[_.:?#-]", "", label_key(text))


def natural_key(text: str) -> list[str | tuple[int, str]]:
    """Return a key that sorts `dose 2` before `dose 10`."""
    key: list[str | tuple[int, str]] = []
    for index, part in enumerate(re.split(r"([0-9]+)", label_key(text))):
        if index % 2 == 0:
            key.append(part)
        else:  # a run of digits, which may be too long for `int`
            digits = part.lstrip("0")
            key.append((len(digits), digits))
    return key


def header_words(text: str) -> set[str]:
    """Split a header into lower-case words, at punctuation, digits and inner capitals."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return set(re.findall(r"[^\W\d_]+", spaced.casefold()))


def same_number(one: str, other: str) -> bool:
    """Say whether two texts are the same number, as -999 and -9.990e2 are."""
    try:
        return float(one.replace("−", "-")) == float(other.replace("−", "-"))
    except ValueError:
        return False


def is_missing(text: str) -> bool:
    """Say whether the text is blank, or a usual word for a missing value."""
    return text.casefold() in _MISSING_WORDS
