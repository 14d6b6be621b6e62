"""Reading a binary outcome, and deciding which of its values is the success.

Throughout, `successes` and `failures` are the values that the user named, and a coding's yes is a
success. `lower_is_better` says that the analysis counts bad events, such as deaths; a 1 in the
file is then a failure, unless the user or the column's name says otherwise.
"""

from collections.abc import Sequence

from ptw.data.coding import (
    BINARY_CODINGS,
    ONE_ZERO,
    SUCCESS_FAILURE,
    YES_NO_CODINGS,
    Coding,
    apply_coding,
    best_coding,
    coding_against_rest,
    commonest_spelling,
    distinct_keys,
    observed_counts,
    occurs,
)
from ptw.data.data_column import DataColumn
from ptw.data.label_column import typo_warnings
from ptw.data.messages import format_flag, format_flags, quoted, quoted_list
from ptw.data.numbers import is_number
from ptw.data.outcome_values import OutcomeValues
from ptw.data.text import header_key, header_words
from ptw.data.usual_names import BENEFIT_WORDS, HARM_WORDS, OUTCOME_NAMES
from ptw.errors import InputError

#: A header with one of these words does not say whether a yes is the bad event.
_AMBIGUOUS_WORDS = frozenset(
    {"response", "responded", "status", "censored", "survival", "no", "not", "non", "free"}
    | {"without"}
)


def read_binary(
    column: DataColumn, successes: Sequence[str], failures: Sequence[str], lower_is_better: bool
) -> OutcomeValues:
    """Read a success as 1 and a failure as 0."""
    successes = column.split_values(successes)
    failures = column.split_values(failures)
    counts = observed_counts(column, [*successes, *failures])
    if len(successes) > 1 or len(failures) > 1:
        coding, warnings = _coding_from_lists(column, successes, failures)
    elif successes or failures:
        coding = _coding_from_pair(column, counts, _only(successes), _only(failures))
        usual = best_coding(counts, BINARY_CODINGS)
        unusual = [key for key in coding.yes + coding.no if not usual.covers([key])]
        warnings = typo_warnings(column, unusual, "an outcome of its own")
    else:
        coding, warnings = _infer_coding(column, counts, lower_is_better)

    advice = _advice_on_other_values(column, counts, successes, failures)
    response = apply_coding(column, counts, coding, advice)
    failure_label, success_label = _labels(column, counts, coding, successes, failures)
    if lower_is_better and not (successes or failures or counts):  # no response is known yet
        failure_label, success_label = success_label, failure_label
    return OutcomeValues(
        "binary",
        response,
        labels=(failure_label, success_label),
        warnings=warnings,
        account=_describe_coding(column, counts, coding, lower_is_better),
    )


def _only(values: Sequence[str]) -> str | None:
    return values[0] if values else None


def _coding_from_lists(
    column: DataColumn, successes: Sequence[str], failures: Sequence[str]
) -> tuple[Coding, list[str]]:
    """Return the coding, and any warnings, where the user named several values for one side."""
    if not failures:
        return coding_against_rest(column, successes, "--success-value")
    if not successes:
        coding, warnings = coding_against_rest(column, failures, "--failure-value")
        return coding.swapped(), warnings
    coding = Coding(distinct_keys(column, successes), distinct_keys(column, failures))
    if occurs(coding.yes, coding.no) or "" in coding.yes + coding.no:
        raise InputError(column.message("success and failure need different values, and no blank"))
    return coding, []


def _coding_from_pair(
    column: DataColumn, counts: dict[str, int], success: str | None, failure: str | None
) -> Coding:
    """Return the coding where the user named one success, one failure, or one of each."""
    yes = None if success is None else column.key(success)
    no = None if failure is None else column.key(failure)
    if yes == no or "" in (yes, no):
        problem = "success and failure need two values, and neither is blank"
        raise InputError(column.message(problem))
    if usual := _usual_coding_with(yes, no, counts):
        return usual

    others = [key for key in counts if key not in (yes, no)]
    for side, value in (("success", success), ("failure", failure)):
        if value is not None and column.key(value) not in counts and others:
            values = quoted_list(column.spellings[key] for key in counts)
            problem = f"no patient has the {side} value {quoted(value)}; use one of {values}"
            raise InputError(column.message(problem))
    # The side that was not named is the commonest other value, if one has occurred yet.
    other = others[0] if others else None
    return Coding((yes or other or f"not {no}",), (no or other or f"not {yes}",))


def _usual_coding_with(yes: str | None, no: str | None, counts: dict[str, int]) -> Coding | None:
    """Return a usual coding, either way round, that suits the column and the named keys."""
    for usual in BINARY_CODINGS:
        if not (usual.covers(counts) or usual.has_both_in(counts)):
            continue
        for coding in (usual, usual.swapped()):
            if (yes is None or yes in coding.yes) and (no is None or no in coding.no):
                return coding
    return None


def _infer_coding(
    column: DataColumn, counts: dict[str, int], lower_is_better: bool
) -> tuple[Coding, list[str]]:
    """Return the coding, and any warning, from the column's values and its header."""
    coding = best_coding(counts, BINARY_CODINGS)
    if not (coding.covers(counts) or coding.has_both_in(counts)):
        raise _ask_which_is_success(column, counts, lower_is_better)
    if not counts or coding is SUCCESS_FAILURE:
        return coding, []
    if lower_is_better:
        return _orient_for_bad_events(column, counts, coding)
    return _orient_for_successes(column, counts, coding)


def _orient_for_successes(
    column: DataColumn, counts: dict[str, int], coding: Coding
) -> tuple[Coding, list[str]]:
    """Take a yes as a success, unless the header suggests harm."""
    if header_words(column.name) & HARM_WORDS:
        raise _ask_which_is_success(column, counts, lower_is_better=False)
    if header_key(column.name) in OUTCOME_NAMES:
        return coding, []
    yes = commonest_spelling(column, coding.yes)
    fix = format_flag("success-value", commonest_spelling(column, coding.no))
    return coding, [column.message(f"{yes} is taken as success; if it is bad, give {fix}")]


def _orient_for_bad_events(
    column: DataColumn, counts: dict[str, int], coding: Coding
) -> tuple[Coding, list[str]]:
    """Take a yes as the bad event, unless the header names something good."""
    words = header_words(column.name)
    names_benefit = bool(words & BENEFIT_WORDS)
    names_harm = bool(words & HARM_WORDS)
    if words & _AMBIGUOUS_WORDS or (names_benefit and names_harm):
        raise _ask_which_is_success(column, counts, lower_is_better=True)
    if not names_benefit:
        coding = coding.swapped()
        if names_harm or header_key(column.name) in OUTCOME_NAMES:
            return coding, []
    bad = commonest_spelling(column, coding.no)
    fix = format_flag("success-value", bad)
    return coding, [column.message(f"{bad} is taken as the bad event; if it is good, give {fix}")]


def _ask_which_is_success(
    column: DataColumn, counts: dict[str, int], lower_is_better: bool
) -> InputError:
    values = [column.spellings[key] for key in counts]
    question = "success with --success-value"
    if lower_is_better:
        question = f"the bad event with --failure-value, or which is {question}"
    if len(values) > 2:
        example = f"--success-value V[,V], with {column.general_missing_advice}"
    else:
        example = " or ".join(format_flag("success-value", value) for value in values)

    problem = f"has the values {quoted_list(values, 6)}; say which is {question}, as in {example}"
    if all(map(is_number, values)):
        problem += ", or give --numeric"
    # A yes and a no beside a code such as "lost" may still count bad events.
    may_be_events = len(values) <= 2 or best_coding(counts, YES_NO_CODINGS).has_both_in(counts)
    if may_be_events and not lower_is_better:
        problem += "; to count bad events, give --better lower"
    if len(values) > 2:
        problem += "; or list them, worst first, with --ordered"
    return InputError(column.message(problem))


def _advice_on_other_values(
    column: DataColumn, counts: dict[str, int], successes: Sequence[str], failures: Sequence[str]
) -> str:
    """Return the end of the error for a value that is neither a success nor a failure."""
    if successes or failures:
        other_side = "failure" if successes else "success"
        named = set(map(column.key, successes or failures))
        others = [column.spellings[key] for key in counts if key not in named]
        return f"; if it is a {other_side} too, give {format_flags(f'{other_side}-value', others)}"
    if best_coding(counts, BINARY_CODINGS) is ONE_ZERO:
        return "; give --numeric for a measurement, or --success-value for other codes"
    return ""


def _labels(
    column: DataColumn,
    counts: dict[str, int],
    coding: Coding,
    successes: Sequence[str],
    failures: Sequence[str],
) -> tuple[str, str]:
    """Return the names by which results refer to a failure and to a success."""
    if len(successes) > 1 or len(failures) > 1:
        success = " or ".join(map(column.spelling, coding.yes))
        failure = " or ".join(map(column.spelling, coding.no))
        return failure or f"not {success}", success or f"not {failure}"
    success = commonest_spelling(column, coding.yes)
    failure = commonest_spelling(column, coding.no)
    # A value that no patient has yet keeps the user's spelling.
    if successes and not occurs(coding.yes, counts):
        success = successes[0]
    if failures and not occurs(coding.no, counts):
        failure = failures[0]
    return failure, success


def _describe_coding(
    column: DataColumn, counts: dict[str, int], coding: Coding, lower_is_better: bool
) -> list[str]:
    """Return a sentence on what each value was taken to mean, or none if no value occurs."""
    meanings = ("no event", "the bad event") if lower_is_better else ("a success", "a failure")
    clauses = [
        f"{column.describe_keys(keys)} is {meaning}"
        for keys, meaning in zip(coding, meanings, strict=True)
        if occurs(keys, counts)
    ]
    if not clauses:
        return []
    return [f"Outcome column {quoted(column.name)}: {'; '.join(clauses)}."]
