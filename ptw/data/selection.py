"""Leaving rows out of a sheet, as --where does."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

from ptw.data.data_column import DataColumn, named_column
from ptw.data.messages import format_flag, quoted
from ptw.data.sheet import Sheet
from ptw.errors import InputError

_MOST_ROWS_LISTED = 5


def select_rows(sheet: Sheet, conditions: Sequence[str]) -> tuple[Sheet, list[str]]:
    """Keep the rows that meet every condition. Return the new sheet, and a sentence on each."""
    selected = sheet
    account = []
    for condition in conditions:
        name, must_equal, values = split_condition(condition)
        column = named_column(sheet, name, "--where")
        codes = _codes_in_condition(column, values)
        keep = [(cells[column.index] in codes) == must_equal for _, cells in selected.rows]
        selected, sentence = keep_rows(selected, keep, f"by {format_flag('where', condition)}")
        account.append(sentence)
    return selected, account


def split_condition(condition: str) -> tuple[str, bool, str]:
    """Return a condition's column, True for `=` or False for `!=`, and the text of its values."""
    name, equals_sign, values = condition.partition("=")
    if not equals_sign or not name.strip(" !") or name.endswith(("<", ">")):
        raise InputError(
            f"--where: cannot read {quoted(condition)}; write COLUMN=VALUE or COLUMN!=VALUE, with"
            " commas between several values"
        )
    must_equal = not name.endswith("!")
    return name.removesuffix("!").strip(), must_equal, values.removeprefix("=")


def keep_rows(sheet: Sheet, keep: Sequence[bool], reason: str) -> tuple[Sheet, str]:
    """Return the sheet with only the rows to `keep`, and a sentence on those left out."""
    dropped = [number for (number, _), kept in zip(sheet.rows, keep, strict=True) if not kept]
    if len(dropped) == len(keep):
        raise InputError(f"{sheet.source}: every row is left out {reason}; check that")
    sentence = f"Left out {reason}: {len(dropped):,} of {len(keep):,} rows"
    if dropped:
        numbers = [str(number) for number in dropped[:_MOST_ROWS_LISTED]]
        if len(dropped) > _MOST_ROWS_LISTED:
            numbers.append("...")
        sentence += f" ({', '.join(numbers)})"
    return replace(sheet, rows=list(compress(sheet.rows, keep))), f"{sentence}."


def _codes_in_condition(column: DataColumn, values: str) -> set[str]:
    codes = set()
    for value in column.split_values([values]):
        found = column.codes_matching(value) or column.codes_matching(value.strip("'\""))
        if not found:
            problem = (
                f"no row has {quoted(value)} for --where; it has {column.commonest_values(12)}"
            )
            raise InputError(column.message(problem))
        codes |= found
    return codes
