"""Small helpers for writing lists, counts and figures as text."""

import math
from collections.abc import Iterable

from ptw.numerics.moments import Figure
from ptw.results.overview import with_error

#: A table shows this in place of a figure that was not computed.
NO_FIGURE = "–"


def capital(text: str) -> str:
    """Capitalize the first letter, and leave the others as they are."""
    return text[:1].upper() + text[1:]


def plural(noun: str, count: int) -> str:
    """Return the form of a regular noun that goes with the count."""
    return noun if count == 1 else f"{noun}s"


def join_nonempty(separator: str, texts: Iterable[str]) -> str:
    """Join the texts that are not empty."""
    return separator.join(text for text in texts if text)


def listed(texts: Iterable[str], most: int = 12) -> str:
    """List the distinct texts with commas. Leave out the middle if there are more than `most`."""
    values = list(dict.fromkeys(texts))
    if len(values) > most:
        return f"{', '.join(values[:3])}, …, {values[-1]} ({len(values):,} in all)"
    return ", ".join(values)


def listed_with_or(texts: Iterable[str], most: int = 12) -> str:
    """List the distinct texts as alternatives, such as "1, 2 or 3"."""
    return " or ".join(listed(texts, most).rsplit(", ", 1))


def listed_names(names: Iterable[str]) -> str:
    """List the distinct names, each in quotation marks."""
    return listed(f"“{name}”" for name in names)


def figure_text(figure: Figure | None, *, signed: bool = False, digits: int = 4) -> str:
    """Write a figure with its Monte Carlo error in brackets.

    A figure with no error gets `digits` significant digits. If `signed`, a positive figure
    gets a plus sign.
    """
    if figure is None or math.isnan(figure.estimate):
        return NO_FIGURE
    # Adding zero turns -0.0 into 0.0.
    text, error = with_error(figure._replace(estimate=figure.estimate + 0.0))
    if error:
        text = f"{text} ({error})"
    elif "." in text and "e" not in text:
        magnitude = math.floor(math.log10(abs(figure.estimate)))
        decimals = min(max(digits - 1 - magnitude, 1), 6)
        text = f"{figure.estimate:.{decimals}f}".rstrip("0").removesuffix(".")
    if signed and figure.estimate > 0:
        return f"+{text}"
    return text
