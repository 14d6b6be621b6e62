"""Missing-value codes: those that the user declares, and numbers such as 999 that look like one."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ptw.arrays import Floats
from ptw.data.data_column import DataColumn
from ptw.data.messages import format_flag, quoted
from ptw.data.numbers import is_number
from ptw.data.text import as_text, header_key, is_missing, label_key
from ptw.errors import InputError

#: This matches 99, 998, 888, 77, 99.9 and the like, their negatives, and -1 to -8.
_USUAL_CODE = re.compile(r"-?(9+|9+[78]|88+|77+)(\.9+)?|-[1-8]")


def declare_missing(
    columns: Sequence[DataColumn], settings: Sequence[str]
) -> tuple[dict[DataColumn, DataColumn], list[str]]:
    """Apply each setting of --missing: VALUES for all the columns, or COLUMN=VALUES for one.

    Return the replacement for each column, and a warning for each value that occurs nowhere.
    """
    missing_codes = {column: column.missing_codes for column in columns}
    warnings = []
    for setting in settings:
        targets, text = _targets_of(setting, columns)
        # The text stays whole if any of the columns holds it, commas and all.
        values = min((column.split_values([text]) for column in targets), key=len)
        for value in values:
            found = {column: codes for column in targets if (codes := _codes_for(column, value))}
            _refuse_two_meanings(value, found)
            for column, codes in found.items():
                missing_codes[column] |= codes
            if not found and not is_missing(value):
                source = columns[0].sheet.source
                warnings.append(f"{source}: --missing: no cell that is read holds {quoted(value)}")
    replacements = {
        column: replace(column, missing_codes=codes) for column, codes in missing_codes.items()
    }
    return replacements, warnings


def _targets_of(setting: str, columns: Sequence[DataColumn]) -> tuple[Sequence[DataColumn], str]:
    """Return the columns to which a setting applies, and the text of its values."""
    if "=" not in setting:
        return columns, setting
    name, _, values = setting.partition("=")
    targets = [column for column in columns if header_key(column.name) == header_key(name)]
    if not targets:
        names = " or ".join(quoted(column.name) for column in columns)
        raise InputError(f"--missing: {quoted(name)} is not a column that it is for; use {names}")
    return targets, values


def _codes_for(column: DataColumn, value: str) -> set[str]:
    """Return the codes that a value declares missing. `NA` covers blanks and the file's own."""
    codes = column.codes_matching(value)
    if is_missing(value):
        codes |= {"", *column.codebook.missing} & set(column.codes)
    return codes


def _refuse_two_meanings(value: str, found: Mapping[DataColumn, set[str]]) -> None:
    """Refuse a code that could be real in one of its columns, as 9 could be nine months."""
    if len(found) < 2 or not is_number(value) or value.startswith("-"):
        return
    patterns = {tuple(code in codes for code in column.codes) for column, codes in found.items()}
    if len(patterns) > 1:  # the columns have it in different rows
        source = next(iter(found)).sheet.source
        choices = " or ".join(format_flag("missing", f"{column.name}={value}") for column in found)
        raise InputError(
            f"{source}: {quoted(value)} is in several columns; say in which it means no value,"
            f" with {choices}"
        )


def check_suspected_codes(column: DataColumn, numbers: Floats, any_declared: bool) -> list[str]:
    """Refuse a usual missing-value code that lies far from the other numbers.

    If the user has declared any missing values, return a warning instead.
    """
    observed = numbers[~np.isnan(numbers)]
    values = np.unique(observed).tolist()
    extremes = dict.fromkeys(values[:4] + values[-4:])
    codes = [value for value in extremes if _is_usual_code(value)]
    others = [value for value in values if value not in codes]
    if len(others) < 2:
        return []
    low, high = others[0], others[-1]
    margin = high - low
    if len(observed) < 10:  # a few values say little about how far the next may lie
        margin *= 3
    suspects = [
        code
        for code in codes
        if max(low - code, code - high) > margin or (code <= -99 and low >= 0)
    ]
    if not suspects:
        return []

    cells = [as_text(code) for code in suspects]
    fix = column.missing_flag(cells)
    if column.offers_lost_value and len(suspects) == 1:
        fix += f", or {format_flag('lost-value', cells[0])} if lost for good"
    row = int(np.isin(numbers, suspects).argmax())
    message = column.unlabelled.row_message(
        row, f"is far from the other values, {low:g} to {high:g}; if it means no value, give {fix}"
    )
    if not any_declared:
        raise InputError(f"{message}; if it is real, give --missing NA")
    return [message]


def _is_usual_code(value: float) -> bool:
    # A number that was once in single precision keeps only six digits of 99.9.
    return any(_USUAL_CODE.fullmatch(f"{value:.{digits}g}") for digits in (6, 10))


def describe_missing(column: DataColumn, is_unknown: Sequence[bool]) -> list[str]:
    """Return a sentence that counts the missing-value codes in the rows with no response."""
    rows = zip(column.codes, column.cells, is_unknown, strict=True)
    counts = Counter(
        code for code, cell, unknown in rows if unknown and is_missing(label_key(cell))
    )
    if not counts:
        return []
    clauses = [
        f"{column.describe_code(code)} in {count:,} {'row' if count == 1 else 'rows'}"
        for code, count in counts.most_common()
    ]
    return [f"No value in {quoted(column.name)}: {', '.join(clauses)}."]
