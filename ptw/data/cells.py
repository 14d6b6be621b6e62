"""The text of one cell: tidying it, comparing it and quoting it in a message."""

import re
import shlex
import unicodedata
from collections.abc import Iterable
from datetime import timedelta

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}|([01])(?:[.,]0+)?(?:e[+-]?0+)?")
_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", ".", "-", "–", "—", "?"}
    | {"pending", "missing", "unknown", "#null!"}
)


def tidy(text: str) -> str:
    """Without stray, doubled, non-breaking or invisible spaces."""
    return " ".join((text if text.isascii() else text.translate(_INVISIBLE)).split())


def typed(value: object) -> str:
    """A value from a workbook or a data frame, as a person would type it."""
    if value is None:
        return ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        sign, clock = "-" * (value.days < 0), f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
        return f"{sign}{clock}:{seconds:06.3f}".removesuffix(".000")
    return str(value).removesuffix(".0") if isinstance(value, float) else tidy(str(value))


def label_key(text: str) -> str:
    """Equal for labels that differ only in case or spaces, and for 1 and 1.0."""
    key = unicodedata.normalize("NFKC", tidy(text)).casefold().replace(" ", "")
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
    return f"--{name} {shlex.quote(value[:80])}"


def listed(texts: Iterable[str], most: int = 25) -> str:
    every = list(texts)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + more
