"""Blanks that stand for a value, as in CDISC's flag columns, which hold Y or a blank.

A blank usually means that the response is not known yet. In a flag column it means no, and to
read it as missing would leave only the yeses. So a column that could be a flag needs --blank.
"""

from collections.abc import Sequence
from dataclasses import replace

from ptw.data.coding import BINARY_CODINGS, observed_counts
from ptw.data.data_column import DataColumn
from ptw.data.messages import format_flag, quoted
from ptw.data.text import header_key, is_missing
from ptw.data.usual_names import OUTCOME_NAMES
from ptw.errors import InputError

_TICK_MARKS = frozenset({"y", "yes", "x", "✓", "✔"})
_CDISC_UNKNOWN = frozenset({"u", "unk"})
_CODES_FOR_NO = frozenset(key for coding in BINARY_CODINGS for key in coding.no)
#: Advice suggests that a blank means the opposite of the column's one value.
_OPPOSITES = {
    "1": "0",
    "yes": "no",
    "true": "false",
    "t": "F",
    "success": "failure",
    "s": "F",
    "event": "censored",
    "dead": "alive",
    "died": "alive",
    "death": "alive",
}


def fill_blanks(
    settings: Sequence[str], response: DataColumn | None, others: Sequence[DataColumn]
) -> tuple[dict[DataColumn, DataColumn], list[str]]:
    """Apply each setting of --blank: VALUE for the `response`, or COLUMN=VALUE for any column.

    Return the replacement for each column that changes, and sentences on what was filled in.
    """
    columns = [response, *others] if response else others
    by_name = {header_key(column.name): column for column in columns}
    filled: dict[DataColumn, DataColumn] = {}
    account = []
    for setting in settings:
        column = response
        value = setting
        if "=" in setting:
            name, _, value = setting.partition("=")
            column = by_name.get(header_key(name))
        value = value.strip()
        if column is None:
            names = " or ".join(quoted(column.name) for column in columns) or "--outcome first"
            raise InputError(
                f"--blank: {quoted(setting)} is for no column that it fits; use {names}"
            )
        if column in filled or not value:
            problem = "--blank needs one value, as in --blank N, or --blank pending"
            raise InputError(column.message(problem))
        if is_missing(value) and column.key(value) not in observed_counts(column):
            missing_codes = frozenset(column.blank_codes)
            filled[column] = replace(column, blank_value="", missing_codes=missing_codes)
        else:
            filled[column] = replace(column, blank_value=value)
            account.append(_describe_filling(column, value))
    return filled, account


def _describe_filling(column: DataColumn, value: str) -> str:
    blanks = sum(code in column.blank_codes for code in column.codes)
    return (
        f"A blank in {quoted(column.name)} is read as {quoted(value)}:"
        f" {blanks:,} of {len(column.codes):,} rows."
    )


def check_outcome_blanks(
    column: DataColumn, successes: Sequence[str], failures: Sequence[str], has_response_times: bool
) -> list[str]:
    """Refuse a binary outcome that could be a flag column, or return a warning about it."""
    if successes and failures:  # a no has its own code
        return []
    named = column.split_values([*successes, *failures])
    return _check_blanks(column, named, has_response_times or _blanks_come_last(column))


def check_event_blanks(event: DataColumn, time: DataColumn, event_values: Sequence[str]) -> None:
    """Refuse an event indicator that could be a flag column, if a blank stands beside a time."""
    rows = zip(event.codes, time.unlabelled.cells, strict=True)
    if any(code in event.blank_codes and not is_missing(time_cell) for code, time_cell in rows):
        _check_blanks(event, event.split_values(event_values), pending_is_likely=False)


def check_early_blanks(column: DataColumn) -> list[str]:
    """Refuse an early endpoint that could be a flag column, or return a warning about it."""
    return _check_blanks(column, (), _blanks_come_last(column), prefix=f"{column.name}=")


def _blanks_come_last(column: DataColumn) -> bool:
    is_blank = [code in column.blank_codes for code in column.codes]
    return is_blank == sorted(is_blank)


def _check_blanks(
    column: DataColumn, synonyms: Sequence[str], pending_is_likely: bool, prefix: str = ""
) -> list[str]:
    """Ask what a blank means in a column that has no code for a no.

    The user gave the `synonyms` one meaning. Early in a trial, the few responses may all be
    successes. So if `pending_is_likely`, a column like an ordinary outcome gets only a warning.
    """
    if column.blank_value is not None or not column.blank_codes:
        return []
    keys = [key for key in observed_counts(column) if key not in _CDISC_UNKNOWN]
    if not keys or _CODES_FOR_NO.intersection(keys):
        return []
    one_meaning = (
        len(keys) == 1 or set(keys) <= _TICK_MARKS or set(keys) <= set(map(column.key, synonyms))
    )
    if not one_meaning:
        return []
    opposite_flag = format_flag("blank", prefix + _OPPOSITES.get(keys[0], "N"))
    pending_flag = format_flag("blank", prefix + "pending")
    question = column.message(
        f"has {column.describe_keys(keys)} and blanks, but no code for the opposite; if a blank is"
        f" the opposite, as in a CDISC flag, give {opposite_flag}; if it means not known yet, give"
        f" {pending_flag}"
    )
    is_ordinary_outcome = keys[0] not in _TICK_MARKS and header_key(column.name) in OUTCOME_NAMES
    if pending_is_likely and is_ordinary_outcome:
        return [question]
    raise InputError(question)
