"""Finding the arm, outcome and event columns that the user did not name, where that is certain."""

from collections.abc import Sequence
from typing import NamedTuple

from ptw.data import censoring
from ptw.data.cells import flag, header_key, listed, quoted, words
from ptw.data.columns import (
    ARM_NAMES,
    CDISC_ARMS,
    ID_NAMES,
    OUTCOME_NAMES,
    TIME_ROLES,
    Column,
    Columns,
    named_column,
    only_column,
    usual_columns,
)
from ptw.data.outcomes import GOOD_WORDS, HARM_WORDS, is_yes_no, looks_numeric
from ptw.data.sheet import Sheet
from ptw.errors import InputError

_NEVER_OUTCOMES = ID_NAMES | {"", "n", "no", "order", "sequence", "date", "site", "notes", "note"}


class Roles(NamedTuple):
    arm: Column
    outcome: Column | None
    event: Column | None
    #: The columns with no use.
    free: list[Column]


def find_roles(
    sheet: Sheet, columns: Columns, others: Sequence[Column], optional: bool, uncensored: bool
) -> Roles:
    """`others` have another use. The outcome may be `optional`, or said to be `uncensored`."""
    arm, outcome, time, event = (
        columns.find(sheet, role) for role in ("arm", "outcome", "time", "event")
    )
    if outcome and time:
        raise InputError(f"{sheet.source}: --time and --outcome both name the outcome; keep one")
    outcome, adtte = outcome or time, len(usual_columns(sheet, {"aval", "cnsr"})) == 2
    if adtte and not outcome:
        outcome = named_column(sheet, "AVAL", "--time")
    if adtte and outcome and header_key(outcome.name) == "aval" and not (event or uncensored):
        event = named_column(sheet, "CNSR", "--event")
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
    outcomes = [column for column in free if header_key(column.name) in OUTCOME_NAMES]
    arm = arm or _arm(sheet, free, adtte, "" if outcome or outcomes else " and --outcome")
    free = [column for column in free if column.place != arm.place]
    if outcome is None:
        if optional and not columns.timed and {header_key(c.name) for c in free} <= _NEVER_OUTCOMES:
            return Roles(arm, None, None, free)
        times = [column for column in free if censoring.is_follow_up(column, columns.timed)]
        if event and len(same := censoring.paired(event, times)) == 1:
            outcomes = same
        elif columns.timed or (times and any(map(censoring.is_event_by_name, free))):
            outcomes += [] if uncensored and outcomes else times
        role = "time" if columns.timed else "outcome"
        likely = [] if outcomes or columns.timed else _likely_outcomes(free)
        outcome = only_column(sheet, outcomes, role, likely=likely)
        free.remove(outcome)
    if not (event or uncensored):
        event = _event(outcome, free, columns.timed)
    event = event and event.calculated()
    return Roles(arm, outcome, event, [column for column in free if column is not event])


def named_times(free: Sequence[Column]) -> dict[str, str]:
    """By role, the columns of times that have their flag's name. `responded` may be a yes or no."""
    named = (column for column in free if header_key(column.name) in TIME_ROLES)
    return {header_key(column.name): column.name for column in named if not is_yes_no(column)}


def _likely_outcomes(free: list[Column]) -> list[Column]:
    """To offer, never to take: those named for something good or bad, else the few left."""
    times = named_times(free).values()
    left = [c for c in free if header_key(c.name) not in _NEVER_OUTCOMES and c.name not in times]
    named = [column for column in left if words(column.name) & (HARM_WORDS | GOOD_WORDS)]
    return named or left * (len(left) <= 3)


def _arm(sheet: Sheet, free: list[Column], adtte: bool, also: str) -> Column:
    usual = [column for column in free if header_key(column.name) in ARM_NAMES]
    standard = [c for name in CDISC_ARMS for c in free if header_key(c.name) == name][:1]
    return only_column(sheet, (standard or usual) if adtte else (usual or standard), "arm", also)


def _event(outcome: Column, free: list[Column], timed: bool) -> Column | None:
    """None if nothing suggests that the outcome is censored."""
    if timed or censoring.is_follow_up(outcome):
        candidates = list(filter(censoring.could_be_event, free))
        alone = not any(map(censoring.is_follow_up, free))
        if event := censoring.certain_event(outcome, candidates, alone):
            return event
    else:
        candidates = list(filter(censoring.is_about_censoring, free)) * looks_numeric(outcome)
    if not (candidates or timed):
        return None
    candidates.sort(key=lambda column: not censoring.is_event_by_name(column))
    choices = [f"{flag('event', c.name)} (which has {c.sample(4)})" for c in candidates[:6]]
    ways = " or ".join(choices) or f"--event; the columns are {listed(outcome.sheet.header)}"
    instead = " in place of --time and --event-value" if timed else ""
    raise InputError(
        outcome.about(
            f"{'is' if timed else 'may be'} a censored time; say which column tells whether the"
            f" event was seen, with {ways}; if no time is censored, give"
            f" {flag('outcome', outcome.name)} --numeric{instead}"
        )
    )
