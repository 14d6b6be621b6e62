"""The outcome column: binary, numeric, or a time that may be censored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.cells import header_key, is_missing, label_key, listed, quoted, words
from ptw.data.columns import OUTCOME_NAMES, Column
from ptw.data.labels import likely_typos
from ptw.data.numbers import is_number, read_numbers
from ptw.errors import InputError

Kind = Literal["binary", "numeric", "censored", "ordered"]


class Coding(NamedTuple):
    """The label keys of the two values of a column."""

    yes: tuple[str, ...]
    no: tuple[str, ...]


_YES_NO = (
    Coding(("1",), ("0",)),
    Coding(("yes", "y"), ("no", "n")),
    Coding(("true", "t"), ("false", "f")),
)
_SUCCESS = Coding(("success", "s"), ("failure", "f", "fail"))
_BINARY = (_YES_NO[0], _SUCCESS, *_YES_NO[1:])
_EVENT = Coding(("event", "dead", "died", "death"), ("censored", "alive"))
_HARM_WORDS = frozenset(
    {"death", "deaths", "dead", "died", "mortality", "event", "events", "failure", "failed"}
    | {"fail", "relapse", "recurrence", "progression", "toxicity", "adverse", "ae", "status"}
    | {"complication", "infection", "censored"}
)
_GOOD_WORDS = frozenset(
    {"success", "successful", "improved", "improvement", "cured", "cure", "survived", "alive"}
    | {"survivor", "recovered", "recovery", "responder", "remission", "healed"}
)
# With one of these, a name does not say whether a yes is the bad event.
_UNSURE_WORDS = frozenset(
    {"response", "responded", "status", "censored", "survival", "no", "not", "non", "free"}
    | {"without"}
)
# A yes in these means that the event was not seen.
CENSORED_NAMES = frozenset({"censored", "iscensored", "cnsr"})
# Well-known data sets code these both ways.
UNCLEAR_NAMES = frozenset({"cens", "censor", "censoring"})


@dataclass(frozen=True)
class Outcome:
    kind: Kind
    response: Floats
    event: Array | None = None
    #: The values as the file spells them, from worst to best, where they are not numbers.
    labels: tuple[str, ...] = ()
    warnings: Sequence[str] = ()


def read_outcome(
    column: Column, success: str | None, failure: str | None, numeric: bool | None, risk: bool
) -> Outcome:
    """A success is read as 1. Under `risk`, a yes is a failure unless something says otherwise."""
    named = success is not None or failure is not None
    if numeric or (numeric is None and not named and looks_numeric(column)):
        return Outcome("numeric", read_numbers(column))
    counts = _known(column, success, failure)
    usual = _usual_coding(counts, _BINARY)
    warnings = []
    if named:
        coding = _named_coding(column, counts, success, failure)
        unnamed = [key for key in coding.yes + coding.no if key not in usual.yes + usual.no]
        warnings = likely_typos(column, unnamed, "an outcome of its own")
    elif counts and not counts.keys() & {*usual.yes, *usual.no}:
        raise _which_is_success(column, counts, risk)
    elif counts and usual is not _SUCCESS:
        coding, warnings = _by_name(column, counts, usual, risk)
    else:
        coding = usual
    yes, no = (_spelled(column, side) for side in coding)
    fix = "correct it, or leave it blank if it is pending"
    if not named and usual is _YES_NO[0]:
        fix += "; give --numeric for a measurement, or --success-value for other codes"
    response = _decoded(column, counts, coding, fix)
    if success is not None and not counts.keys() & set(coding.yes):
        yes = success
    if failure is not None and not counts.keys() & set(coding.no):
        no = failure
    if risk and not (named or counts):
        yes, no = no, yes
    return Outcome("binary", response, labels=(no, yes), warnings=warnings)


def _by_name(
    column: Column, counts: dict[str, int], coding: Coding, risk: bool
) -> tuple[Coding, list[str]]:
    """Which of a yes and a no is the success, and any doubt of it."""
    said, (yes, no) = words(column.name), (_spelled(column, side) for side in coding)
    good, bad = said & _GOOD_WORDS, said & _HARM_WORDS
    if (said & _UNSURE_WORDS or (good and bad)) if risk else bad:
        raise _which_is_success(column, counts, risk)
    usual = header_key(column.name) in OUTCOME_NAMES
    if not risk:
        doubt = f"{yes} is taken as success; if it is bad, give --success-value {no}"
        return coding, [column.about(doubt)] * (not usual)
    if good:
        coding, yes, no = Coding(coding.no, coding.yes), no, yes
    doubt = f"{yes} is taken as the bad event; if it is good, give --success-value {yes}"
    return Coding(coding.no, coding.yes), [column.about(doubt)] * bool(good or not (usual or bad))


def read_ordered(column: Column, categories: Sequence[str]) -> Outcome:
    """Each patient's place among the `categories`, from 0."""
    places = {label_key(name): float(place) for place, name in enumerate(categories)}
    for key in (key for key in _known(column, *categories) if key not in places):
        raise column.bad_cell(
            column.spellings[key],
            f"is not one of {listed(categories)}; list every category, worst first, in --ordered",
        )
    response = np.array([places.get(column.keys[cell], np.nan) for cell in column.cells])
    return Outcome("ordered", response, labels=tuple(categories))


def read_censored(time: Column, event: Column, lost: Array) -> Outcome:
    """The times of those who are `lost` are censored."""
    name = header_key(event.name)
    counts = _known(event)
    coding = _usual_coding(counts, (*_YES_NO, _EVENT))
    if coding is not _EVENT and name in UNCLEAR_NAMES:
        raise InputError(
            event.about(
                "could be coded either way; rename it 'event' if 1 means that the event was seen,"
                " or 'censored' if 1 means that it was not"
            )
        )
    if coding is not _EVENT and (name in CENSORED_NAMES or "censored" in words(event.name)):
        coding = Coding(coding.no, coding.yes)
    seen = _decoded(event, counts, coding, "code the column as 0 and 1")
    response = read_numbers(time)
    pending = np.isnan(response)
    for column, wrong, problem in (
        (time, response < 0, "is negative; give the time from enrolment"),
        (time, pending & (seen == 1), "is no time for the event in this row; fill it in"),
        (
            event,
            ~pending & np.isnan(seen) & ~lost,
            "does not say if the time is censored; fill it in",
        ),
    ):
        if wrong.any():
            raise InputError(column.about_row(int(wrong.argmax()), problem))
    note = event.about(
        f"{quoted(_spelled(event, coding.yes))} is taken as an event seen at {quoted(time.name)},"
        f" and {quoted(_spelled(event, coding.no))} as censored"
    )
    plain = name == "event" or coding is _EVENT
    return Outcome("censored", response, seen == 1, warnings=[] if plain else [note])


def looks_numeric(column: Column) -> bool:
    """Mostly numbers, and neither mostly 0 and 1 nor two codes such as 1 and 2."""
    counts = _known(column)
    total = sum(counts.values())
    numbers = sum(count for key, count in counts.items() if is_number(column.spellings[key]))
    two_codes = len(counts) <= 2 < total and all(key.lstrip("-").isdigit() for key in counts)
    return 2 * numbers > total > 2 * (counts.get("0", 0) + counts.get("1", 0)) and not two_codes


def _known(column: Column, *named: str | None) -> dict[str, int]:
    """The count of each value that is not pending, commonest first."""
    meant = {label_key(value) for value in named if value}
    if "+" in column.counts:
        meant |= {"-", "–"}
    return {
        key: count
        for key, count in column.counts.most_common()
        if key in meant or not is_missing(key)
    }


def _usual_coding(counts: dict[str, int], codings: Sequence[Coding]) -> Coding:
    return max(codings, key=lambda coding: sum(counts.get(key, 0) for key in sum(coding, ())))


def _named_coding(
    column: Column, counts: dict[str, int], success: str | None, failure: str | None
) -> Coding:
    yes, no = (None if value is None else label_key(value) for value in (success, failure))
    if yes == no or "" in (yes, no):
        raise InputError(column.about("success and failure need two values, and neither is blank"))
    for usual in _BINARY:
        fits = counts.keys() <= {*usual.yes, *usual.no}
        has_strays = all(counts.keys() & set(side) for side in usual)
        for coding in usual, Coding(usual.no, usual.yes):
            if (fits or has_strays) and yes in (*coding.yes, None) and no in (*coding.no, None):
                return coding
    others = [key for key in counts if key not in (yes, no)]
    for value, key, what in (success, yes, "success"), (failure, no, "failure"):
        if value is not None and key not in counts and others:
            raise InputError(
                column.about(
                    f"no patient has the {what} value {quoted(value)}; use one of"
                    f" {listed(column.spellings[known] for known in counts)}"
                )
            )
    other = others[0] if others else None
    return Coding((yes or other or f"not {no}",), (no or other or f"not {yes}",))


def _decoded(column: Column, counts: dict[str, int], coding: Coding, fix: str) -> Floats:
    values = dict.fromkeys(coding.yes, 1.0) | dict.fromkeys(coding.no, 0.0)
    for cell, key in column.keys.items():
        if key in counts and key not in values:
            yes, no = (quoted(_spelled(column, side)) for side in coding)
            raise column.bad_cell(cell, f"is neither {yes} nor {no}; {fix}")
    return np.array([values.get(column.keys[cell], np.nan) for cell in column.cells])


def _spelled(column: Column, keys: Sequence[str]) -> str:
    commonest = max(keys, key=column.counts.__getitem__)
    return column.spellings.get(commonest, commonest)


def _which_is_success(column: Column, counts: dict[str, int], risk: bool) -> InputError:
    values = [column.spellings[key] for key in counts]
    ways = "success with --success-value"
    ways = f"the bad event with --failure-value, or which is {ways}" if risk else ways
    numeric = ", or give --numeric" if all(map(is_number, values)) else ""
    events = "; to count bad events, give --better lower" * (not risk)
    events = "; or list them, worst first, with --ordered" if len(values) > 2 else events
    return InputError(
        column.about(f"has the values {listed(values, 6)}; say which is {ways}{numeric}{events}")
    )
