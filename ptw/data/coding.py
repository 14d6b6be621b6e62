"""How a column with two values is coded: which labels mean yes, and which mean no."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats
from ptw.data.data_column import DataColumn
from ptw.data.label_column import typo_warnings
from ptw.data.messages import quoted, quoted_list
from ptw.data.numbers import is_number
from ptw.data.text import is_missing
from ptw.errors import InputError


class Coding(NamedTuple):
    """A coding lists the keys that mean yes, and those that mean no."""

    yes: tuple[str, ...]
    no: tuple[str, ...]

    def swapped(self) -> "Coding":
        return Coding(self.no, self.yes)

    def covers(self, keys: Collection[str]) -> bool:
        """Say whether every one of the keys is a yes or a no."""
        return all(key in self.yes or key in self.no for key in keys)

    def has_both_in(self, keys: Collection[str]) -> bool:
        """Say whether the keys include both a yes and a no."""
        return occurs(self.yes, keys) and occurs(self.no, keys)


ONE_ZERO = Coding(("1",), ("0",))
_YES_NO = Coding(("yes", "y"), ("no", "n"))
_TRUE_FALSE = Coding(("true", "t"), ("false", "f"))
SUCCESS_FAILURE = Coding(("success", "s"), ("failure", "f", "fail"))
#: These codings do not say whether a yes is good or bad.
YES_NO_CODINGS = (ONE_ZERO, _YES_NO, _TRUE_FALSE)
#: Of two codings that fit a column equally well, the earlier is taken.
BINARY_CODINGS = (ONE_ZERO, SUCCESS_FAILURE, _YES_NO, _TRUE_FALSE)


def occurs(wanted: Sequence[str], keys: Collection[str]) -> bool:
    """Say whether any of the wanted keys is among `keys`."""
    return any(key in keys for key in wanted)


def observed_counts(column: DataColumn, declared: Sequence[str] = ()) -> dict[str, int]:
    """Count the rows of each key that is not missing, commonest first.

    A word such as "unknown" is counted if the user `declared` it to be a value.
    """
    kept = {column.key(value) for value in declared if value}
    if "+" in column.counts:  # beside a plus, a minus is a result and not a missing value
        kept |= {"-", "–"}
    return {
        key: count
        for key, count in column.counts.most_common()
        if key in kept or not is_missing(key)
    }


def looks_numeric(column: DataColumn) -> bool:
    """Say whether a column is mostly numbers, and not mostly 0 and 1 or just two whole codes."""
    counts = observed_counts(column)
    total = sum(counts.values())
    numbers = sum(count for key, count in counts.items() if is_number(column.spellings[key]))
    zeros_and_ones = counts.get("0", 0) + counts.get("1", 0)
    two_codes = len(counts) <= 2 and total > 2 and all(key.lstrip("-").isdigit() for key in counts)
    return numbers > total / 2 and zeros_and_ones < total / 2 and not two_codes


def is_yes_no(column: DataColumn) -> bool:
    counts = observed_counts(column)
    return bool(counts) and any(coding.covers(counts) for coding in YES_NO_CODINGS)


def best_coding(counts: dict[str, int], codings: Sequence[Coding]) -> Coding:
    """Return the coding that accounts for the most rows."""

    def rows_covered(coding: Coding) -> int:
        return sum(counts.get(key, 0) for key in coding.yes + coding.no)

    return max(codings, key=rows_covered)


def distinct_keys(column: DataColumn, values: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(column.key, values)))


def coding_against_rest(
    column: DataColumn, values: Sequence[str], flag_name: str
) -> tuple[Coding, list[str]]:
    """Return the coding in which these values are a yes and all others a no, and any warnings."""
    counts = observed_counts(column, values)
    yes = distinct_keys(column, values)
    if "" in yes:
        raise InputError(column.message(f"{flag_name} cannot be blank; remove any stray comma"))
    yes = _with_synonyms(yes, counts)
    no = tuple(key for key in counts if key not in yes)

    absent = [value for value in values if column.key(value) not in counts]
    absence = column.message(
        f"no patient has {quoted_list(absent)}, given to {flag_name}; it has"
        f" {column.commonest_values()}"
    )
    # Early in a trial, every row may be the same no. Otherwise the value is likely misspelled.
    if len(no) > 1 and not occurs(yes, counts):
        raise InputError(absence)
    for key in no:
        if key.startswith("#"):
            raise column.cell_error(column.spellings[key], "is a spreadsheet's error; correct it")
    warnings = typo_warnings(column, no, f"none of the values of {flag_name}")
    if absent:
        warnings.append(absence)
    return Coding(yes, no), warnings


def _with_synonyms(keys: tuple[str, ...], counts: dict[str, int]) -> tuple[str, ...]:
    """In a column of yes and no, extend `yes` to `y`, `false` to `f`, and so on."""
    for coding in YES_NO_CODINGS:
        if coding.covers(counts):
            for synonyms in (coding.yes, coding.no):
                if set(keys) <= set(synonyms):
                    return synonyms
    return keys


def apply_coding(
    column: DataColumn, counts: dict[str, int], coding: Coding, more_advice: str = ""
) -> Floats:
    """Return 1 for each yes, 0 for each no and NaN for each missing value. Refuse any other."""
    numbers = dict.fromkeys(coding.yes, 1.0) | dict.fromkeys(coding.no, 0.0)
    for cell, key in column.keys.items():
        if key in counts and key not in numbers:
            yes = quoted(commonest_spelling(column, coding.yes))
            no = quoted(commonest_spelling(column, coding.no))
            fix = f"correct it, or give {column.missing_advice(cell)}{more_advice}"
            raise column.cell_error(cell, f"is neither {yes} nor {no}; {fix}")
    return np.array([numbers.get(column.keys[cell], np.nan) for cell in column.cells])


def commonest_spelling(column: DataColumn, keys: Sequence[str]) -> str:
    """Return the commonest of these keys, as the file spells it."""
    return column.spelling(max(keys, key=column.counts.__getitem__, default=""))
