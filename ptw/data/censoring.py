"""Censored times: which column says whether the event was seen, and by which code."""

from collections.abc import Sequence

import numpy as np

from ptw.arrays import Array
from ptw.data.cells import flag, header_key, listed, quoted, words
from ptw.data.columns import Column, usual_columns
from ptw.data.numbers import read_numbers
from ptw.data.outcomes import (
    GOOD_WORDS,
    HARM_WORDS,
    YES_NO,
    Coding,
    Outcome,
    against_the_rest,
    decoded,
    known,
    looks_numeric,
    usual_coding,
)
from ptw.data.sheet import Sheet
from ptw.errors import InputError

_SPELLED_OUT = Coding(("event", "dead", "died", "death"), ("censored", "alive"))
_DEATH = frozenset({"death", "died", "dead", "deceased"})
#: A yes under one of these says that the event was seen, as R's Surv has it; or that it was not.
_SEEN = frozenset(
    {"event", "evt", "observed", "eventobserved", "seen", "delta", "fustat", "status"}
)
_UNSEEN = frozenset({"censored", "iscensored", "cnsr"})
#: Well-known data sets code the first three both ways, and the rest may turn a name round.
_CENSOR = frozenset({"cens", "censor", "censoring", "uncensored", "alive"})
_TURNS = frozenset({"no", "not", "non", "un", "free", "without", "never"})
_SURVIVAL = frozenset({"os", "survival", "surv", "survtime", "overall", "vital", "alive"}) | _DEATH
_UNITS = frozenset(
    {"time", "day", "days", "week", "weeks", "month", "months", "mo", "year", "years", "hours"}
    | {"duration", "followup", "fu", "futime", "tte", "aval"}
)
_ENDPOINTS = frozenset({"os", "pfs", "dfs"})
_TIMES = _UNITS | _ENDPOINTS | {"survival", "survtime"}
_BARE_TIME = frozenset({"t"})
_FILLERS = frozenset({"to", "in", "is", "of", "flag", "fl", "ind", "indicator", "yn"})
_NOT_FOLLOW_UP = frozenset(
    {"age", "enrolment", "enrollment", "enrolled", "entry", "start", "date", "randomization"}
)


def _words(column: Column) -> set[str]:
    whole = {header_key(column.name)} & (_SEEN | _UNSEEN | _UNITS)
    return whole or words(column.name)


def _endpoint(column: Column) -> set[str]:
    """What a name is about: `os_months`, `time_to_death` and `died` are about the same."""
    said = {"os" if word in _SURVIVAL else word for word in _words(column)}
    return said - _UNITS - _FILLERS - _SEEN - _UNSEEN - _CENSOR - _TURNS


def _may_hold_times(sheet: Sheet) -> bool:
    """CDISC's AVAL is any endpoint's value. It is a time only if something else says so."""
    if any(words(name) & (_SEEN | _UNSEEN | _CENSOR | _DEATH) for name in sheet.header):
        return True
    endpoints = (cell for c in usual_columns(sheet, {"paramcd", "param"}) for cell in c.keys)
    return any(words(endpoint) & (_ENDPOINTS | {"survival", "tte"}) for endpoint in endpoints)


def is_follow_up(column: Column, timed: bool = False) -> bool:
    """Whether it looks like a time to an event. `timed` if the user said that there is one."""
    said = _words(column)
    if said & _TIMES == {"aval"} and not (timed or _may_hold_times(column.sheet)):
        return False
    timely = said & _TIMES or said == _BARE_TIME
    return bool(timely) and not said & _NOT_FOLLOW_UP and looks_numeric(column)


def is_event_by_name(column: Column) -> bool:
    return bool(_words(column) & (_SEEN | _UNSEEN | _CENSOR | _DEATH)) and len(known(column)) <= 6


def is_about_censoring(column: Column) -> bool:
    """Whether it has no other use than beside a time."""
    alone = _words(column) & (_UNSEEN | _CENSOR - {"alive"}) or _words(column) == {"event"}
    return bool(alone) and is_event_by_name(column)


def could_be_event(column: Column) -> bool:
    if len(set(column.codes[:1000])) > 30:  # spares making a key of every measurement
        return False
    values = known(column).keys()
    coded = any(values <= {*yes, *no} for yes, no in (*YES_NO, _SPELLED_OUT, (("1",), ("2",))))
    varies = len(values) > 1 or (values and "" in column.counts)  # a flag is Y or blank
    plausible = bool(coded and varies) and not _words(column) & {"sex", "gender", "male", "female"}
    return plausible or is_event_by_name(column)


def paired(column: Column, others: Sequence[Column]) -> list[Column]:
    """Those of the others whose names are about the same endpoint."""
    return [other for other in others if _endpoint(other) == _endpoint(column) != set()]


def certain_event(time: Column, candidates: Sequence[Column], alone: bool) -> Column | None:
    """The event column of this time, if the names leave no doubt. `alone` if no other is a time."""
    named = list(filter(is_event_by_name, candidates))
    found = paired(time, [c for c in candidates if c in named or _words(c) & HARM_WORDS])
    if not found and alone and _endpoint(time) <= {"os"}:
        fitting = {"os"} if _endpoint(time) else _ENDPOINTS
        found = [column for column in named if len(named) == 1 and _endpoint(column) <= fitting]
    elif not found and alone:  # a `status` beside `pfs` may well be of death
        found = [c for c in named if len(named) == 1 and is_about_censoring(c) and not _endpoint(c)]
    return found[0] if len(found) == 1 else None


def _coding(event: Column) -> Coding:
    """The codes of an event and of censoring, where they are certain; else a question."""
    counts, said = known(event), _words(event)
    coding = usual_coding(counts, (*YES_NO, _SPELLED_OUT))
    fits = counts.keys() <= {*coding.yes, *coding.no}
    if not counts or (fits and coding is _SPELLED_OUT):
        return coding
    if not said & (_TURNS | _CENSOR):
        if "cnsr" in said and all(key.isdigit() for key in counts):  # CDISC: 1, 2, ... are reasons
            return Coding(("0",), tuple(sorted(counts.keys() - {"0"})) or ("1",))
        happened = said & (_SEEN | _DEATH | HARM_WORDS) - _UNSEEN
        if fits and said & _UNSEEN and not happened:
            return Coding(coding.no, coding.yes)
        # A survival status is coded both ways. So is one of only ones, if 2 is to be an event.
        vague = happened == {"status"} and (said & _SURVIVAL - {"os"} or counts.keys() == {"1"})
        if fits and happened and not (vague or said & (GOOD_WORDS | _UNSEEN)):
            return coding
    choices = [event.spellings[key] for key in sorted(counts)]
    raise InputError(
        event.about(
            f"has the values {event.sample()}; say which means that the event was seen, with "
            + " or ".join(flag("event-value", value) for value in choices[:6])
            + f"; the rest are then censored, so put {event.no_value_flags}" * (len(counts) > 2)
        )
    )


def read_censored(
    time: Column, event: Column, values: Sequence[str], lost: Array, chosen: bool
) -> Outcome:
    """The times of those who are `lost` are censored. `chosen` if the user named `event`."""
    if values:
        coding, doubts = against_the_rest(event, event.split(values), "--event-value")
    else:
        coding, doubts = _coding(event), []
    seen = decoded(event, known(event, *coding.yes), coding, "")
    response = read_numbers(time)
    response[np.isnan(seen) & ~lost & event.declared()] = np.nan
    pending = np.isnan(response)
    for column, wrong, problem in (
        (time, response < 0, "is negative; give the time from enrolment, or name it in --missing"),
        (time, pending & (seen == 1) & ~time.declared(), "is no time for the event in this row"),
        (event, ~pending & np.isnan(seen) & ~lost, "does not say if the time is censored"),
    ):
        if wrong.any():
            fix = "; fill it in, or give --missing NA if it has no value" * (";" not in problem)
            row = int(wrong.argmax())
            if column is event and event.codes[row] in event.empty_codes:
                censored = event.spellings.get(coding.no[0], coding.no[0]) if coding.no else "none"
                fix += f", or {flag('blank', censored)} if it is censored"
            raise InputError(column.about_row(row, problem + fix))
    yes, no = (event.described(side) for side in coding)
    if not (values or chosen) and _words(event) == {"status"} and coding is not _SPELLED_OUT:
        doubts.append(event.about(f"{yes} is taken as an event, as in R; --event-value says which"))
    account = f"Event column {listed([event.name])}: {yes} is an event at {quoted(time.name)}"
    return Outcome(
        "censored",
        response,
        (seen == 1) & ~pending,
        warnings=doubts,
        account=[f"{account}; {no} is censored." if no else f"{account}."],
    )
