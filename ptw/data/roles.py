"""Finding the arm, outcome and event columns that the user did not name."""

from collections.abc import Sequence
from typing import NamedTuple

from ptw.data.cells import header_key, quoted, words
from ptw.data.columns import (
    ARM_NAMES,
    ID_NAMES,
    OUTCOME_NAMES,
    Column,
    Columns,
    named_column,
    only_column,
)
from ptw.data.outcomes import CENSORED_NAMES, UNCLEAR_NAMES, looks_numeric
from ptw.data.sheet import Sheet
from ptw.errors import InputError

_EVENT_NAMES = (
    {"event", "status", "observed", "eventobserved", "death", "died", "dead", "delta", "fustat"}
    | CENSORED_NAMES
    | UNCLEAR_NAMES
)
_TIME_WORDS = frozenset(
    {"time", "days", "weeks", "months", "years", "survival", "duration", "followup", "futime"}
    | {"survtime", "tte", "os", "pfs"}
)
_NOT_FOLLOW_UP = frozenset(
    {"age", "enrolment", "enrollment", "enrolled", "entry", "start", "date", "randomization"}
)
_NEVER_OUTCOMES = ID_NAMES | {"", "n", "no", "order", "sequence", "date", "site", "notes", "note"}


class Roles(NamedTuple):
    arm: Column
    outcome: Column | None
    event: Column | None


def find_roles(
    sheet: Sheet, columns: Columns, others: Sequence[Column], outcome_optional: bool
) -> Roles:
    """`others` are the columns with another use. The event is found only beside a time."""
    arm, outcome, event = (
        None if name is None else named_column(sheet, name, flag)
        for name, flag in (
            (columns.arm, "--arm"),
            (columns.outcome, "--outcome"),
            (columns.event, "--event"),
        )
    )
    chosen = [column for column in (arm, outcome, event) if column]
    taken = [column.place for column in chosen]
    for column in chosen:
        if taken.count(column.place) > 1:
            raise InputError(
                f"{sheet.source}: the column {quoted(column.name)} is given twice; --arm,"
                " --outcome and --event need different columns"
            )
    taken += [column.place for column in others]
    free = [Column(sheet, at) for at in range(len(sheet.header)) if at not in taken]
    arms, outcomes, events = (
        [column for column in free if header_key(column.name) in names]
        for names in (ARM_NAMES, OUTCOME_NAMES, _EVENT_NAMES)
    )
    if arm is None:
        flags = "--arm" if outcome or outcomes else "--arm and --outcome"
        arm = only_column(sheet, arms, "arm", flags)
    if outcome is None:
        if event or events:
            outcomes += filter(_is_follow_up, free)
        rest = {header_key(column.name) for column in free if column.place != arm.place}
        if outcome_optional and not event and rest <= _NEVER_OUTCOMES:
            return Roles(arm, None, None)
        outcome = only_column(sheet, outcomes, "outcome", "--outcome")
    if event is None and events and _is_follow_up(outcome):
        event = only_column(sheet, events, "event", "--event")
    return Roles(arm, outcome, event)


def _is_follow_up(column: Column) -> bool:
    named = words(column.name) | {header_key(column.name)}
    return bool(named & _TIME_WORDS) and not named & _NOT_FOLLOW_UP and looks_numeric(column)
