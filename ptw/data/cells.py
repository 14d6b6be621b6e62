"""The text of one cell: tidying it, comparing it and quoting it in a message."""

import re
import unicodedata
from collections.abc import Iterable

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}|([01])(?:[.,]0+)?(?:e[+-]?0+)?")
_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", ".", "-", "–", "—", "?"}
    | {"pending", "missing", "unknown"}
)


def tidy(text: str) -> str:
    """Without stray, doubled, non-breaking or invisible spaces."""
    return " ".join((text if text.isascii() else text.translate(_INVISIBLE)).split())


def typed(value: object) -> str:
    """A value from a workbook or a data frame, as a person would type it."""
    if value is None:
        return ""
    return str(value).removesuffix(".0") if isinstance(value, float) else tidy(str(value))


def label_key(text: str) -> str:
    """Equal for labels that differ only in case or spaces, and for 1 and 1.0."""
    key = unicodedata.normalize("NFKC", tidy(text)).casefold().replace(" ", "")
    key = key[1:] if key.startswith(("'=", "'+", "'-", "'@")) else key  # not a formula, it says
    whole = _WHOLE.fullmatch(key)
    return whole[1] or whole[2] if whole else key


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


def listed(texts: Iterable[str], most: int = 25) -> str:
    every = list(texts)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + more
