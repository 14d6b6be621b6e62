"""Reading censored times, and deciding which code means that the event was seen."""

from collections.abc import Sequence

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.coding import (
    YES_NO_CODINGS,
    Coding,
    apply_coding,
    best_coding,
    coding_against_rest,
    observed_counts,
)
from ptw.data.data_column import DataColumn
from ptw.data.messages import format_flag, quoted
from ptw.data.numbers import read_numbers
from ptw.data.outcome_values import OutcomeValues
from ptw.data.survival_names import (
    AMBIGUOUS_CENSORING_WORDS,
    CENSORED_WORDS,
    DEATH_WORDS,
    EVENT_OR_CENSORED,
    EVENT_WORDS,
    NEGATIONS,
    OVERALL_SURVIVAL_WORDS,
    name_words,
)
from ptw.data.usual_names import BENEFIT_WORDS, HARM_WORDS
from ptw.errors import InputError


def read_censored(
    time: DataColumn,
    event: DataColumn,
    event_values: Sequence[str],
    lost: Array,
    event_was_named: bool,
) -> OutcomeValues:
    """Read the times and their event indicators. The time of a patient who is `lost` is censored.

    `event_was_named` says that the user chose the event column.
    """
    if event_values:
        values = event.split_values(event_values)
        coding, warnings = coding_against_rest(event, values, "--event-value")
    else:
        coding = _infer_coding(event)
        warnings = []
    indicator = apply_coding(event, observed_counts(event, coding.yes), coding)
    has_event = indicator == 1
    status_unknown = np.isnan(indicator) & ~lost
    times = read_numbers(time)
    times[status_unknown & event.declared_missing()] = np.nan
    _check_times(time, times, has_event)
    has_time = ~np.isnan(times)
    _check_status_known(event, coding, status_unknown & has_time)

    yes = event.describe_keys(coding.yes)
    no = event.describe_keys(coding.no)
    inferred = not (event_values or event_was_named)
    if inferred and name_words(event) == {"status"} and coding is not EVENT_OR_CENSORED:
        warning = f"{yes} is taken as an event, as in R; --event-value says which"
        warnings.append(event.message(warning))
    account = f"Event column {quoted(event.name)}: {yes} is an event at {quoted(time.name)}"
    if no:
        account += f"; {no} is censored"
    return OutcomeValues(
        "censored", times, event=has_event & has_time, warnings=warnings, account=[f"{account}."]
    )


def _infer_coding(event: DataColumn) -> Coding:
    """Return the coding in which a yes is an event. Ask the user unless it is certain."""
    counts = observed_counts(event)
    coding = best_coding(counts, (*YES_NO_CODINGS, EVENT_OR_CENSORED))
    if not counts or (coding is EVENT_OR_CENSORED and coding.covers(counts)):
        return coding
    if oriented := _orient_by_header(name_words(event), counts, coding):
        return oriented
    choices = [format_flag("event-value", event.spellings[key]) for key in sorted(counts)[:6]]
    problem = (
        f"has the values {event.commonest_values()}; say which means that the event was seen,"
        f" with {' or '.join(choices)}"
    )
    if len(counts) > 2:
        problem += f"; the rest are then censored, so put {event.general_missing_advice}"
    raise InputError(event.message(problem))


def _orient_by_header(words: set[str], counts: dict[str, int], coding: Coding) -> Coding | None:
    """Turn the coding so that a yes is an event, or return None if the header leaves doubt."""
    if words & (NEGATIONS | AMBIGUOUS_CENSORING_WORDS):
        return None
    if "cnsr" in words and all(key.isdigit() for key in counts):
        # In CDISC, 0 is an event, and 1, 2 and so on are reasons for censoring.
        reasons = tuple(sorted(counts.keys() - {"0"}))
        return Coding(("0",), reasons or ("1",))
    if not coding.covers(counts):
        return None
    event_words = (words & (EVENT_WORDS | DEATH_WORDS | HARM_WORDS)) - CENSORED_WORDS
    if words & CENSORED_WORDS:
        return None if event_words else coding.swapped()
    if not event_words or words & BENEFIT_WORDS:
        return None
    if event_words == {"status"}:
        # A "survival status" is coded both ways. A status of only ones may be R's coding in which
        # 1 is censored and 2 is an event.
        is_survival_status = words & (OVERALL_SURVIVAL_WORDS - {"os"})
        if is_survival_status or counts.keys() == {"1"}:
            return None
    return coding


def _check_times(column: DataColumn, times: Floats, has_event: Array) -> None:
    """Refuse a negative time, and an event with no time."""
    negative = times < 0
    if negative.any():
        problem = "is negative; give the time from enrolment, or name it in --missing"
        raise InputError(column.row_message(int(negative.argmax()), problem))
    lacks_time = has_event & np.isnan(times) & ~column.declared_missing()
    if lacks_time.any():
        problem = (
            "is no time for the event in this row; fill it in, or give --missing NA if it has no"
            " value"
        )
        raise InputError(column.row_message(int(lacks_time.argmax()), problem))


def _check_status_known(event: DataColumn, coding: Coding, lacks_status: Array) -> None:
    """Refuse a time of which the file does not say whether it is censored."""
    if not lacks_status.any():
        return
    row = int(lacks_status.argmax())
    problem = (
        "does not say if the time is censored; fill it in, or give --missing NA if it has no value"
    )
    if event.codes[row] in event.blank_codes:
        censored = event.spelling(coding.no[0]) if coding.no else "none"
        problem += f", or {format_flag('blank', censored)} if it is censored"
    raise InputError(event.row_message(row, problem))
