"""The outcome column: binary, numeric or ordered."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.cells import flag, flags, header_key, is_missing, listed, quoted, words
from ptw.data.columns import OUTCOME_NAMES, Column
from ptw.data.labels import likely_typos
from ptw.data.numbers import is_number, read_numbers
from ptw.errors import InputError

Kind = Literal["binary", "numeric", "censored", "ordered"]


class Coding(NamedTuple):
    """The label keys of the two values of a column."""

    yes: tuple[str, ...]
    no: tuple[str, ...]


YES_NO = (
    Coding(("1",), ("0",)),
    Coding(("yes", "y"), ("no", "n")),
    Coding(("true", "t"), ("false", "f")),
)
_SUCCESS = Coding(("success", "s"), ("failure", "f", "fail"))
BINARY = (YES_NO[0], _SUCCESS, *YES_NO[1:])
HARM_WORDS = frozenset(
    {"death", "deaths", "dead", "died", "mortality", "event", "events", "failure", "failed"}
    | {"fail", "relapse", "recurrence", "progression", "toxicity", "adverse", "ae", "status"}
    | {"complication", "infection", "censored", "dthfl"}
)
GOOD_WORDS = frozenset(
    {"success", "successful", "improved", "improvement", "cured", "cure", "survived", "alive"}
    | {"survivor", "recovered", "recovery", "responder", "remission", "healed"}
)
# With one of these, a name does not say whether a yes is the bad event.
_UNSURE_WORDS = frozenset(
    {"response", "responded", "status", "censored", "survival", "no", "not", "non", "free"}
    | {"without"}
)


@dataclass(frozen=True)
class Outcome:
    kind: Kind
    response: Floats
    event: Array | None = None
    #: The values as the file spells them, from worst to best, where they are not numbers.
    labels: tuple[str, ...] = ()
    warnings: Sequence[str] = ()
    #: What each code was taken to mean.
    account: Sequence[str] = ()


def read_outcome(
    column: Column, good: Sequence[str], bad: Sequence[str], numeric: bool | None, risk: bool
) -> Outcome:
    """A success is read as 1. Under `risk`, a yes is a failure unless something says otherwise."""
    good, bad, named = column.split(good), column.split(bad), bool(good or bad)
    if numeric or (numeric is None and not named and looks_numeric(column)):
        return Outcome("numeric", read_numbers(column))
    counts = known(column, *good, *bad)
    usual = usual_coding(counts, BINARY)
    warnings: list[str] = []
    if len(good) > 1 or len(bad) > 1:
        coding, warnings = _several(column, good, bad)
    elif named:
        coding = _named_coding(column, counts, *(next(iter(side), None) for side in (good, bad)))
        unnamed = [key for key in coding.yes + coding.no if key not in usual.yes + usual.no]
        warnings = likely_typos(column, unnamed, "an outcome of its own")
    elif counts.keys() - {*usual.yes, *usual.no} and not all(counts.keys() & set(s) for s in usual):
        raise _which_is_success(column, counts, risk)
    elif counts and usual is not _SUCCESS:
        coding, warnings = _by_name(column, counts, usual, risk)
    else:
        coding = usual
    yes, no = (_spelled(column, side) for side in coding)
    fix = ""
    if named:
        other, values = ("failure", good) if good else ("success", bad)
        rest = counts.keys() - set(map(column.key, values))
        every = [column.spellings[key] for key in counts if key in rest]
        fix = f"; if it is a {other} too, give {flags(f'{other}-value', every)}"
    elif usual is YES_NO[0]:
        fix = "; give --numeric for a measurement, or --success-value for other codes"
    response = decoded(column, counts, coding, fix)
    if good and not counts.keys() & set(coding.yes):
        yes = good[0]
    if bad and not counts.keys() & set(coding.no):
        no = bad[0]
    if len(good) > 1 or len(bad) > 1:
        yes, no = (" or ".join(column.spellings.get(k, k) for k in side) for side in coding)
        yes, no = yes or f"not {no}", no or f"not {yes}"
    if risk and not (named or counts):
        yes, no = no, yes
    meanings = ("no event", "the bad event") if risk else ("a success", "a failure")
    sides = zip(coding, meanings, strict=True)
    said = [f"{column.described(s)} is {what}" for s, what in sides if counts.keys() & set(s)]
    account = [f"Outcome column {quoted(column.name)}: {'; '.join(said)}."] * bool(said)
    return Outcome("binary", response, labels=(no, yes), warnings=warnings, account=account)


def _several(column: Column, good: list[str], bad: list[str]) -> tuple[Coding, list[str]]:
    if not (good and bad):
        name = "--success-value" if good else "--failure-value"
        coding, doubts = against_the_rest(column, good or bad, name)
        return coding if good else Coding(coding.no, coding.yes), doubts
    coding = Coding(*(tuple(dict.fromkeys(map(column.key, side))) for side in (good, bad)))
    if set(coding.yes) & {*coding.no, ""} or "" in coding.no:
        raise InputError(column.about("success and failure need different values, and no blank"))
    return coding, []


def against_the_rest(column: Column, values: Sequence[str], name: str) -> tuple[Coding, list[str]]:
    """These values are a yes, and any other a no. Gives warnings too."""
    counts, yes = known(column, *values), tuple(dict.fromkeys(map(column.key, values)))
    if "" in yes:
        raise InputError(column.about(f"{name} cannot be blank; remove any stray comma"))
    for usual in YES_NO:  # so that a yes covers a Y
        for side in usual if counts.keys() <= {*usual.yes, *usual.no} else ():
            yes = side if set(yes) <= set(side) else yes
    no = tuple(key for key in counts if key not in yes)
    absent = [value for value in values if column.key(value) not in counts]
    problem = f"no patient has {listed(absent)}, given to {name}; it has {column.sample()}"
    # Early in a trial, every row may be a no; else the value is more likely misspelled.
    if len(no) > 1 and not counts.keys() & set(yes):
        raise InputError(column.about(problem))
    for key in (key for key in no if key.startswith("#")):
        raise column.bad_cell(column.spellings[key], "is a spreadsheet's error; correct it")
    doubts = likely_typos(column, no, f"none of the values of {name}")
    return Coding(yes, no), doubts + [column.about(problem)] * bool(absent)


def _by_name(
    column: Column, counts: dict[str, int], coding: Coding, risk: bool
) -> tuple[Coding, list[str]]:
    """Which of a yes and a no is the success, and any doubt of it."""
    said, (yes, no) = words(column.name), (_spelled(column, side) for side in coding)
    good, bad = said & GOOD_WORDS, said & HARM_WORDS
    if (said & _UNSURE_WORDS or (good and bad)) if risk else bad:
        raise _which_is_success(column, counts, risk)
    usual = header_key(column.name) in OUTCOME_NAMES
    if not risk:
        doubt = f"{yes} is taken as success; if it is bad, give {flag('success-value', no)}"
        return coding, [column.about(doubt)] * (not usual)
    if good:
        coding, yes, no = Coding(coding.no, coding.yes), no, yes
    doubt = f"{yes} is taken as the bad event; if it is good, give {flag('success-value', yes)}"
    return Coding(coding.no, coding.yes), [column.about(doubt)] * bool(good or not (usual or bad))


def read_ordered(column: Column, categories: Sequence[str]) -> Outcome:
    """Each patient's place among the `categories`, from 0."""
    places = {column.key(name): float(place) for place, name in enumerate(categories)}
    for key in (key for key in known(column, *categories) if key not in places):
        raise column.bad_cell(
            column.spellings[key],
            f"is not one of {listed(categories)}; list every category, worst first, in --ordered,"
            f" or give {column.no_value(column.spellings[key])}",
        )
    response = np.array([places.get(column.keys[cell], np.nan) for cell in column.cells])
    return Outcome("ordered", response, labels=tuple(categories))


def looks_numeric(column: Column) -> bool:
    """Mostly numbers, and neither mostly 0 and 1 nor two codes such as 1 and 2."""
    counts = known(column)
    total = sum(counts.values())
    numbers = sum(count for key, count in counts.items() if is_number(column.spellings[key]))
    two_codes = len(counts) <= 2 < total and all(key.lstrip("-").isdigit() for key in counts)
    return 2 * numbers > total > 2 * (counts.get("0", 0) + counts.get("1", 0)) and not two_codes


def is_yes_no(column: Column) -> bool:
    counts = known(column)
    return bool(counts) and any(counts.keys() <= {*one.yes, *one.no} for one in YES_NO)


def known(column: Column, *named: str | None) -> dict[str, int]:
    """The count of each value that is not pending, commonest first."""
    meant = {column.key(value) for value in named if value}
    if "+" in column.counts:
        meant |= {"-", "–"}
    return {
        key: count
        for key, count in column.counts.most_common()
        if key in meant or not is_missing(key)
    }


def usual_coding(counts: dict[str, int], codings: Sequence[Coding]) -> Coding:
    return max(codings, key=lambda coding: sum(counts.get(key, 0) for key in sum(coding, ())))


def _named_coding(
    column: Column, counts: dict[str, int], success: str | None, failure: str | None
) -> Coding:
    yes, no = (None if value is None else column.key(value) for value in (success, failure))
    if yes == no or "" in (yes, no):
        raise InputError(column.about("success and failure need two values, and neither is blank"))
    for usual in BINARY:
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


def decoded(column: Column, counts: dict[str, int], coding: Coding, fix: str) -> Floats:
    values = dict.fromkeys(coding.yes, 1.0) | dict.fromkeys(coding.no, 0.0)
    for cell, key in column.keys.items():
        if key in counts and key not in values:
            yes, no = (quoted(_spelled(column, side)) for side in coding)
            raise column.bad_cell(
                cell,
                f"is neither {yes} nor {no}; {column.or_missing(cell)}{fix}",
            )
    return np.array([values.get(column.keys[cell], np.nan) for cell in column.cells])


def _spelled(column: Column, keys: Sequence[str]) -> str:
    commonest = max(keys, key=column.counts.__getitem__, default="")
    return column.spellings.get(commonest, commonest)


def _which_is_success(column: Column, counts: dict[str, int], risk: bool) -> InputError:
    values = [column.spellings[key] for key in counts]
    ways = "success with --success-value"
    ways = f"the bad event with --failure-value, or which is {ways}" if risk else ways
    numeric = ", or give --numeric" if all(map(is_number, values)) else ""
    example = " or ".join(flag("success-value", value) for value in values[:2])
    if len(values) > 2:
        example = f"--success-value V[,V], with {column.no_value_flags}"
    events = "; to count bad events, give --better lower" * (not risk)
    if len(values) > 2:  # a yes and a no beside a code such as "lost" may still count bad events
        events *= all(counts.keys() & set(side) for side in usual_coding(counts, YES_NO))
        events += "; or list them, worst first, with --ordered"
    return InputError(
        column.about(
            f"has the values {listed(values, 6)}; say which is {ways}, as in {example}"
            f"{numeric}{events}"
        )
    )
