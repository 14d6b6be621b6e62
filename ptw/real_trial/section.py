"""A section of a printed analysis, and the forms that its figures take."""

import math
from typing import NamedTuple

from ptw.real_trial.estimates import EstimateRow


class Section(NamedTuple):
    """A section has a heading, then a table, then lines of text."""

    heading: str
    #: Its first row is its header; it may be empty.
    table: list[list[str]]
    lines: list[str]


def probability(value: float) -> str:
    """Write a probability with four decimals, but never as a rounded 0 or 1."""
    if math.isnan(value):
        return "undefined"
    if 0 < value < 0.00005:
        return f"{value:.1e}"
    return "> 0.9999" if value >= 0.99995 else f"{value:.4f}"


def number(value: float, digits: int) -> str:
    """Write a number with so many decimals, or with an exponent if it is tiny or huge."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0 or 10**-digits <= abs(value) < 1e6:
        return f"{value:.{digits}f}"
    return f"{value:.3g}"


def interval(row: EstimateRow) -> str:
    """Write an estimate, with any limits."""
    estimate, lower, upper = (number(value, 3) for value in (row.estimate, row.lower, row.upper))
    if math.isnan(row.lower) and math.isnan(row.upper):
        return estimate
    return f"{estimate} ({lower} to {upper})"


def with_error(row: EstimateRow) -> str:
    """Write a probability, with any Monte Carlo error."""
    text = probability(row.estimate)
    if row.metric.endswith("p_value") and row.estimate >= 1:
        text = "1"
    return f"{text} (Monte Carlo error {row.mcse:.2g})" if row.mcse > 0 else text
