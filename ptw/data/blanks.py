"""Blanks that stand for a value, as in CDISC's flags, which are Y or blank."""

from collections.abc import Sequence
from dataclasses import replace

from ptw.data.cells import flag, header_key, is_missing, quoted
from ptw.data.columns import OUTCOME_NAMES, Column
from ptw.data.outcomes import BINARY, known
from ptw.errors import InputError

_TICKS = frozenset({"y", "yes", "x", "✓", "✔"})
_UNKNOWN = frozenset({"u", "unk"})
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


def check_outcome_flag(
    column: Column, good: Sequence[str], bad: Sequence[str], timed: bool
) -> list[str]:
    """Ask about a binary outcome that could be a flag. `timed` if the responses have times."""
    if good and bad:  # a no has its own code
        return []
    return _check_flag(column, column.split([*good, *bad]), timed or _blanks_come_last(column))


def check_event_flag(event: Column, time: Column, values: Sequence[str]) -> None:
    """Ask about an event column that could be a flag, if a blank in it stands beside a time."""
    rows = zip(event.codes, time.plain.cells, strict=True)
    if any(code in event.empty_codes and not is_missing(when) for code, when in rows):
        _check_flag(event, event.split(values), pending_is_likely=False)


def check_early_flag(column: Column) -> list[str]:
    return _check_flag(column, (), _blanks_come_last(column), prefix=f"{column.name}=")


def _blanks_come_last(column: Column) -> bool:
    blank = [code in column.empty_codes for code in column.codes]
    return blank == sorted(blank)


def _check_flag(
    column: Column, named: Sequence[str], pending_is_likely: bool, prefix: str = ""
) -> list[str]:
    """Ask what a blank means in a column that has no code for a no. Gives any warning.

    The `named` values all mean one thing. Early in a trial, the few responses may all be
    successes. So where `pending_is_likely`, a column like an ordinary outcome gets only a warning.
    """
    if column.blank is not None or not column.empty_codes:
        return []
    keys = [key for key in known(column) if key not in _UNKNOWN]
    alike = len(keys) == 1 or set(keys) <= _TICKS or set(keys) <= set(map(column.key, named))
    if not (keys and alike) or _NOES.intersection(keys):
        return []
    opposite = flag("blank", prefix + _OPPOSITES.get(keys[0], "N"))
    doubt = column.about(
        f"has {column.described(keys)} and blanks, but no code for the opposite; if a blank is"
        f" the opposite, as in a CDISC flag, give {opposite}; if it means not known yet, give"
        f" {flag('blank', prefix + 'pending')}"
    )
    if pending_is_likely and keys[0] not in _TICKS and header_key(column.name) in OUTCOME_NAMES:
        return [doubt]
    raise InputError(doubt)
