"""Recognizing follow-up times and event indicators by their headers, and pairing them."""

from collections.abc import Sequence

from ptw.data.coding import YES_NO_CODINGS, Coding, looks_numeric, observed_counts
from ptw.data.data_column import DataColumn, columns_called
from ptw.data.sheet import Sheet
from ptw.data.text import header_key, header_words
from ptw.data.usual_names import CDISC_ENDPOINT_NAMES, HARM_WORDS

EVENT_OR_CENSORED = Coding(("event", "dead", "died", "death"), ("censored", "alive"))
_INDICATOR_CODINGS = (*YES_NO_CODINGS, EVENT_OR_CENSORED, Coding(("1",), ("2",)))

DEATH_WORDS = frozenset({"death", "died", "dead", "deceased"})
#: A yes under one of these means that the event was seen, as in R's Surv.
EVENT_WORDS = frozenset(
    {"event", "evt", "observed", "eventobserved", "seen", "delta", "fustat", "status"}
)
#: A yes under one of these means that the time is censored.
CENSORED_WORDS = frozenset({"censored", "iscensored", "cnsr"})
#: These do not say what a yes means. Well-known data sets code the first three both ways.
AMBIGUOUS_CENSORING_WORDS = frozenset({"cens", "censor", "censoring", "uncensored", "alive"})
#: These may reverse the meaning of a header, as in `event_free`.
NEGATIONS = frozenset({"no", "not", "non", "un", "free", "without", "never"})
OVERALL_SURVIVAL_WORDS = DEATH_WORDS | frozenset(
    {"os", "survival", "surv", "survtime", "overall", "vital", "alive"}
)

_INDICATOR_WORDS = EVENT_WORDS | CENSORED_WORDS | AMBIGUOUS_CENSORING_WORDS | DEATH_WORDS
_TIME_UNITS = frozenset(
    {"time", "day", "days", "week", "weeks", "month", "months", "mo", "year", "years", "hours"}
    | {"duration", "followup", "fu", "futime", "tte", "aval"}
)
_SURVIVAL_ENDPOINTS = frozenset({"os", "pfs", "dfs"})
_TIME_WORDS = _TIME_UNITS | _SURVIVAL_ENDPOINTS | {"survival", "survtime"}
#: A header of just this letter is a time too.
_BARE_TIME = frozenset({"t"})
_FILLER_WORDS = frozenset({"to", "in", "is", "of", "flag", "fl", "ind", "indicator", "yn"})
#: A time with one of these words in its header is not a follow-up time.
_OTHER_TIME_WORDS = frozenset(
    {"age", "enrolment", "enrollment", "enrolled", "entry", "start", "date", "randomization"}
)
_SEX_WORDS = frozenset({"sex", "gender", "male", "female"})


def name_words(column: DataColumn) -> set[str]:
    """Return the words of the column's header. A known term, as `follow_up` is, stays whole."""
    key = header_key(column.name)
    if key in EVENT_WORDS | CENSORED_WORDS | _TIME_UNITS:
        return {key}
    return header_words(column.name)


def is_follow_up(column: DataColumn, time_expected: bool = False) -> bool:
    """Say whether the column looks like a time to an event.

    `time_expected` says that the user declared the outcome to be one.
    """
    words = name_words(column)
    time_words = words & _TIME_WORDS
    # CDISC's AVAL is the value of any endpoint, so it is a time only if something else says so.
    if time_words == {"aval"} and not (time_expected or _mentions_survival(column.sheet)):
        return False
    named_as_time = bool(time_words) or words == _BARE_TIME
    return named_as_time and not words & _OTHER_TIME_WORDS and looks_numeric(column)


def is_named_as_event(column: DataColumn) -> bool:
    """Say whether the column has the header of an event indicator, and few values."""
    return bool(name_words(column) & _INDICATOR_WORDS) and len(observed_counts(column)) <= 6


def is_only_for_censoring(column: DataColumn) -> bool:
    """Say whether the column makes sense only beside a time, as `censored` does and `died` not."""
    words = name_words(column)
    censoring_words = (CENSORED_WORDS | AMBIGUOUS_CENSORING_WORDS) - {"alive"}
    return bool(words & censoring_words or words == {"event"}) and is_named_as_event(column)


def could_be_event(column: DataColumn) -> bool:
    """Say whether the column could be an event indicator, by its values or by its header."""
    if len(set(column.codes[:1000])) > 30:  # this saves making a key of every measurement
        return False
    keys = observed_counts(column)
    two_valued = any(coding.covers(keys) for coding in _INDICATOR_CODINGS)
    varies = len(keys) > 1 or (len(keys) == 1 and "" in column.counts)  # a flag is Y or blank
    if two_valued and varies and not name_words(column) & _SEX_WORDS:
        return True
    return is_named_as_event(column)


def with_same_endpoint(column: DataColumn, others: Sequence[DataColumn]) -> list[DataColumn]:
    """Return those of the others whose headers name the same endpoint as this column's."""
    endpoint = _endpoint_words(column)
    if not endpoint:
        return []
    return [other for other in others if _endpoint_words(other) == endpoint]


def certain_event(
    time: DataColumn, candidates: Sequence[DataColumn], is_only_time: bool
) -> DataColumn | None:
    """Return the event indicator of this time, or None if the headers leave any doubt."""
    named = list(filter(is_named_as_event, candidates))
    plausible = [
        column for column in candidates if column in named or name_words(column) & HARM_WORDS
    ]
    if matching := with_same_endpoint(time, plausible):
        return matching[0] if len(matching) == 1 else None
    if is_only_time and len(named) == 1 and _can_pair(time, named[0]):
        return named[0]
    return None


def _can_pair(time: DataColumn, event: DataColumn) -> bool:
    """Say whether a file's only time and only event indicator are sure to belong together."""
    time_endpoint = _endpoint_words(time)
    event_endpoint = _endpoint_words(event)
    if not time_endpoint:
        return event_endpoint <= _SURVIVAL_ENDPOINTS
    if time_endpoint == {"os"}:
        return event_endpoint <= {"os"}
    # A `status` beside `pfs` may well record death, and not progression.
    return is_only_for_censoring(event) and not event_endpoint


def _endpoint_words(column: DataColumn) -> set[str]:
    """Return the words that name the endpoint: {"os"} for `os_months`, `time_to_death`, `died`."""
    words = {"os" if word in OVERALL_SURVIVAL_WORDS else word for word in name_words(column)}
    return words - _TIME_UNITS - _FILLER_WORDS - _INDICATOR_WORDS - NEGATIONS


def _mentions_survival(sheet: Sheet) -> bool:
    """Say whether a header, or the name of a CDISC endpoint, suggests times to an event."""
    if any(header_words(name) & _INDICATOR_WORDS for name in sheet.header):
        return True
    survival_words = _SURVIVAL_ENDPOINTS | {"survival", "tte"}
    return any(
        header_words(endpoint) & survival_words
        for column in columns_called(sheet, CDISC_ENDPOINT_NAMES)
        for endpoint in column.keys
    )
