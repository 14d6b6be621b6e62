"""Blanks that stand for a value, as in CDISC's flags, which are Y or blank."""

from collections.abc import Sequence
from dataclasses import replace

from ptw.data.cells import flag, header_key, is_missing, quoted
from ptw.data.columns import OUTCOME_NAMES, Column
from ptw.data.outcomes import BINARY, known
from ptw.errors import InputError

_TICKS = frozenset({"y", "yes", "x", "✓", "✔"})
_NOES = frozenset(key for coding in BINARY for key in coding.no)
_OPPOSITES = {"1": "0", "yes": "no", "true": "false", "t": "F", "success": "failure", "s": "F"}
_OPPOSITES |= {"event": "censored", "dead": "alive", "died": "alive", "death": "alive"}


def fill_blanks(
    given: Sequence[str], response: Column | None, others: Sequence[Column]
) -> tuple[dict[Column, Column], list[str]]:
    """Apply --blank, which is for the `response` unless it names one of the `others`.

    Gives each column that changes with its new reading, and a line on each.
    """
    columns = [response, *others] if response else others
    by_name = {header_key(column.name): column for column in columns}
    filled: dict[Column, Column] = {}
    account = []
    for item in given:
        name, sign, value = item.partition("=")
        column = by_name.get(header_key(name)) if sign else response
        value = value.strip() if sign else item.strip()
        if column is None:
            names = " or ".join(quoted(column.name) for column in columns) or "--outcome first"
            raise InputError(f"--blank: {quoted(item)} is for no column that it fits; use {names}")
        if column in filled or not value:
            problem = "--blank needs one value, as in --blank N, or --blank pending"
            raise InputError(column.about(problem))
        if is_missing(value) and column.key(value) not in known(column):
            filled[column] = replace(column, blank="", blanked=frozenset(column.empty_codes))
            continue
        filled[column] = replace(column, blank=value)
        rows = sum(code in column.empty_codes for code in column.codes)
        account.append(
            f"A blank in {quoted(column.name)} is read as {quoted(value)}:"
            f" {rows:,} of {len(column.codes):,} rows."
        )
    return filled, account


def check_flag(column: Column, pending_is_likely: bool, prefix: str = "") -> list[str]:
    """Ask what a blank means in a column that has only a yes besides. Gives any warning.

    Early in a trial, the few responses may all be successes. So where the column is named and
    coded like an ordinary outcome and `pending_is_likely`, this only warns.
    """
    if column.blank is not None or len(values := known(column)) != 1 or not column.empty_codes:
        return []
    (key,) = values
    if key in _NOES:
        return []
    opposite = flag("blank", prefix + _OPPOSITES.get(key, "N"))
    doubt = column.about(
        f"has only {column.described([key])} and blanks; if a blank means no, as in a CDISC flag,"
        f" give {opposite}; if it means not known yet, give {flag('blank', prefix + 'pending')}"
    )
    if pending_is_likely and key not in _TICKS and header_key(column.name) in OUTCOME_NAMES:
        return [doubt]
    raise InputError(doubt)
