"""The text of one cell: tidying it, comparing it and quoting it in a message."""

import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import timedelta
from decimal import Decimal

import numpy as np

#: Stands in a workbook's cell whose formula has no value that can be trusted.
UNCALCULATED = "=(not calculated)"
#: Advice gives a longer value by a stand-in, since a part of it would be another value.
_LONGEST_ADVICE = 300

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))
#: Excel's codes for a tab, a line break or a space. They outlive an export by way of openpyxl.
_CODED_SPACE = re.compile(r"_x00(0[9A-D]|20|A0)_", re.IGNORECASE)
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}|([01])(?:[.,]0+)?(?:e[+-]?0+)?")
_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", ".", "-", "–", "—", "?"}
    | {"pending", "missing", "unknown", "#null!"}
)


def tidy(text: str) -> str:
    """Without stray, doubled, non-breaking or invisible spaces."""
    if "_x00" in text:
        text = _CODED_SPACE.sub(" ", text)
    return " ".join((text if text.isascii() else text.translate(_INVISIBLE)).split())


def typed(value: object) -> str:
    """A value from a workbook or a data frame, as a person would type it."""
    if value is None:
        return ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        sign, clock = "-" * (value.days < 0), f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
        return f"{sign}{clock}:{seconds:06.3f}".removesuffix(".000")
    if isinstance(value, np.float32 | np.float16):  # by way of text, 99.9 stays 99.9
        value = float(value) if value.is_integer() else float(str(value))
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    if isinstance(value, Decimal):
        digits = f"{value:f}"
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    if isinstance(value, bytes):
        return tidy(value.decode(errors="backslashreplace"))
    return tidy(str(value))


def label_key(text: str) -> str:
    """Equal for labels that differ only in case or spaces, and for 1 and 1.0."""
    key = unicodedata.normalize("NFKC", tidy(text)).casefold().replace(" ", "")
    key = key[1:] if key.startswith(("'=", "'+", "'-", "'@")) else key  # not a formula, it says
    whole = _WHOLE.fullmatch(key)
    return whole[1] or whole[2] if whole else key


def same_number(one: str, other: str) -> bool:
    """True of -999 and -9.990e2."""
    try:
        return float(one.replace("−", "-")) == float(other.replace("−", "-"))
    except ValueError:
        return False


def header_key(text: str) -> str:
    """Equal for `Patient ID`, `patient_id` and `patient.id`."""
    return re.sub(r"[_.:?#-]", "", label_key(text))


def words(text: str) -> set[str]:
    """The words of a header, split at punctuation, digits and inner capitals."""
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def natural_key(text: str) -> list[str | tuple[int, str]]:
    """Sorts `dose 2` before `dose 10`."""
    parts = re.split(r"([0-9]+)", label_key(text))
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if place % 2 else part
        for place, part in enumerate(parts)
    ]


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "…")


def flag(name: str, value: str) -> str:
    """As it would be typed."""
    if len(value) > _LONGEST_ADVICE:
        return f"--{name} VALUE"
    return f"--{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def flags(name: str, values: Sequence[str]) -> str:
    """Several values as they would be typed: in one flag, unless a comma in one would split it."""
    together = ",".join(values)
    if len(values) > 25:
        return f"--{name} V[,V]"
    if len(together) > _LONGEST_ADVICE or any("," in value for value in values):
        return " ".join(flag(name, value) for value in values)
    return flag(name, together)


def listed(texts: Iterable[str], most: int = 25) -> str:
    every = list(texts)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + more
