"""Finding each column's role: as the user named it, or by its header where that is certain."""

from collections.abc import Iterable, Sequence

from ptw.data import survival_names
from ptw.data.coding import is_yes_no, looks_numeric
from ptw.data.data_column import (
    DataColumn,
    all_columns,
    columns_called,
    named_column,
    optional_column,
)
from ptw.data.messages import format_flag, quoted, quoted_list
from ptw.data.read_options import ReadOptions
from ptw.data.sheet import Sheet
from ptw.data.text import header_key, header_words
from ptw.data.trial_columns import TrialColumns, present
from ptw.data.usual_names import (
    ARM_NAMES,
    BENEFIT_WORDS,
    CDISC_ARM_NAMES,
    HARM_WORDS,
    ID_NAMES,
    OUTCOME_NAMES,
    TIME_ROLES,
)
from ptw.errors import InputError

_NEVER_OUTCOMES = ID_NAMES | {"", "n", "no", "order", "sequence", "date", "site", "notes", "note"}
_MOST_CHOICES = 6


def find_roles(
    sheet: Sheet,
    options: ReadOptions,
    covariate_names: Iterable[str],
    *,
    outcome_optional: bool,
    uncensored: bool,
    taken: Iterable[str] = (),
) -> TrialColumns:
    """Give each column its role. `uncensored` says that the outcome is not a censored time."""
    order = optional_column(sheet, options.order, "--order-by")
    enrolled = optional_column(sheet, options.enrolled, "--enrolled")
    responded = optional_column(sheet, options.responded, "--responded")
    early = optional_column(sheet, options.early_column, "--early")
    count = optional_column(sheet, options.count, "--count")
    covariates = [
        named_column(sheet, name, "the design file's covariate") for name in covariate_names
    ]
    arm, outcome, event = _named_main_columns(sheet, options, uncensored)
    named = present(arm, outcome, event, order, enrolled, responded, early, count, *covariates)
    of_other_endpoints = columns_called(sheet, set(map(header_key, taken)))
    unused = _without(all_columns(sheet), [*named, *of_other_endpoints])

    if arm is None:
        arm = _find_arm(sheet, unused, outcome_was_named=outcome is not None)
        unused = _without(unused, [arm])
    nothing_left = all(header_key(column.name) in _NEVER_OUTCOMES for column in unused)
    may_lack_outcome = outcome_optional and not options.timed and nothing_left
    if outcome is None and not may_lack_outcome:
        outcome = _find_outcome(sheet, unused, event, options.timed, uncensored)
        unused = _without(unused, [outcome])
    if outcome and not event and not uncensored:
        event = _find_event(outcome, unused, options.timed)
        if event:
            event.check_calculated()
            unused = _without(unused, [event])
    return TrialColumns(
        arm, outcome, event, order, enrolled, responded, early, count, covariates, unused
    )


def columns_named_as_times(unused: Sequence[DataColumn]) -> dict[str, str]:
    """Return, by role, the headers of the columns that are called `enrolled` or `responded`.

    A `responded` that holds yes and no is not a time, and is left out.
    """
    return {
        header_key(column.name): column.name
        for column in unused
        if header_key(column.name) in TIME_ROLES and not is_yes_no(column)
    }


def _without(columns: Iterable[DataColumn], taken: Sequence[DataColumn]) -> list[DataColumn]:
    indices = {column.index for column in taken}
    return [column for column in columns if column.index not in indices]


def _is_adtte(sheet: Sheet) -> bool:
    """Say whether the sheet is CDISC's data set for times to an event."""
    return len(columns_called(sheet, {"aval", "cnsr"})) == 2


def _named_main_columns(
    sheet: Sheet, options: ReadOptions, uncensored: bool
) -> tuple[DataColumn | None, DataColumn | None, DataColumn | None]:
    """Return the arm, outcome and event columns that the user, or CDISC's standard, names."""
    arm = optional_column(sheet, options.arm, "--arm")
    outcome = optional_column(sheet, options.outcome, "--outcome")
    time = optional_column(sheet, options.time, "--time")
    event = optional_column(sheet, options.event, "--event")
    if outcome and time:
        raise InputError(f"{sheet.source}: --time and --outcome both name the outcome; keep one")
    outcome = outcome or time
    if _is_adtte(sheet):
        outcome = outcome or named_column(sheet, "AVAL", "--time")
        if header_key(outcome.name) == "aval" and not (event or uncensored):
            event = named_column(sheet, "CNSR", "--event")

    indices = [column.index for column in present(arm, outcome, event)]
    for index in indices:
        if indices.count(index) > 1:
            raise InputError(
                f"{sheet.source}: the column {quoted(sheet.header[index])} is given twice; --arm,"
                " --outcome and --event need different columns"
            )
    return arm, outcome, event


def _find_arm(sheet: Sheet, unused: list[DataColumn], outcome_was_named: bool) -> DataColumn:
    usual = [column for column in unused if header_key(column.name) in ARM_NAMES]
    cdisc = [
        column for name in CDISC_ARM_NAMES for column in unused if header_key(column.name) == name
    ]
    best_cdisc = cdisc[:1]
    candidates = (best_cdisc or usual) if _is_adtte(sheet) else (usual or best_cdisc)
    if not candidates:
        has_outcome = outcome_was_named or _usual_outcomes(unused)
        raise _no_usual_name(sheet, "arm", "--arm" if has_outcome else "--arm and --outcome")
    return _only_candidate(sheet, candidates, "arm")


def _usual_outcomes(unused: list[DataColumn]) -> list[DataColumn]:
    return [column for column in unused if header_key(column.name) in OUTCOME_NAMES]


def _find_outcome(
    sheet: Sheet, unused: list[DataColumn], event: DataColumn | None, timed: bool, uncensored: bool
) -> DataColumn:
    """Find the outcome by its header. `timed` says that the user declared it a censored time."""
    candidates = _usual_outcomes(unused)
    times = [column for column in unused if survival_names.is_follow_up(column, timed)]
    times_of_event = survival_names.with_same_endpoint(event, times) if event else []
    if len(times_of_event) == 1:
        candidates = times_of_event
    elif not (uncensored and candidates):
        has_survival_data = times and any(map(survival_names.is_named_as_event, unused))
        if timed or has_survival_data:
            candidates += times

    role = "time" if timed else "outcome"
    if candidates:
        return _only_candidate(sheet, candidates, role)
    advice = f"--{role}"
    if not timed and (likely := _likely_outcomes(unused)):
        advice += f", as in {_choices(likely, role)}"
    raise _no_usual_name(sheet, role, advice)


def _likely_outcomes(unused: list[DataColumn]) -> list[DataColumn]:
    """Return the columns to suggest: those named for a benefit or a harm, or else the few left."""
    time_headers = columns_named_as_times(unused).values()
    possible = [
        column
        for column in unused
        if header_key(column.name) not in _NEVER_OUTCOMES and column.name not in time_headers
    ]
    outcome_words = HARM_WORDS | BENEFIT_WORDS
    if suggestive := [column for column in possible if header_words(column.name) & outcome_words]:
        return suggestive
    return possible if len(possible) <= 3 else []


def _find_event(outcome: DataColumn, unused: list[DataColumn], timed: bool) -> DataColumn | None:
    """Return the event indicator, or None if nothing suggests that the outcome is censored."""
    if timed or survival_names.is_follow_up(outcome):
        candidates = list(filter(survival_names.could_be_event, unused))
        is_only_time = not any(map(survival_names.is_follow_up, unused))
        if event := survival_names.certain_event(outcome, candidates, is_only_time):
            return event
    elif looks_numeric(outcome):
        candidates = list(filter(survival_names.is_only_for_censoring, unused))
    else:
        candidates = []
    if candidates or timed:
        raise _ask_for_event(outcome, candidates, timed)
    return None


def _ask_for_event(outcome: DataColumn, candidates: list[DataColumn], timed: bool) -> InputError:
    named_first = sorted(candidates, key=survival_names.is_named_as_event, reverse=True)
    choices = _choices(named_first, "event", most_values=4)
    if not choices:
        choices = f"--event; the columns are {quoted_list(outcome.sheet.header)}"
    problem = (
        f"{'is' if timed else 'may be'} a censored time; say which column tells whether the"
        f" event was seen, with {choices}; if no time is censored, give"
        f" {format_flag('outcome', outcome.name)} --numeric"
    )
    if timed:
        problem += " in place of --time and --event-value"
    return InputError(outcome.message(problem))


def _only_candidate(sheet: Sheet, candidates: list[DataColumn], role: str) -> DataColumn:
    if len(candidates) > 1:
        names = quoted_list(column.name for column in candidates)
        raise InputError(
            f"{sheet.source}: the {role} could be in any of {names}; choose with"
            f" {_choices(candidates, role)}"
        )
    candidates[0].check_calculated()
    return candidates[0]


def _no_usual_name(sheet: Sheet, role: str, advice: str) -> InputError:
    return InputError(
        f"{sheet.source}: no column has a usual name for the {role}; the columns are"
        f" {quoted_list(sheet.header)}; choose with {advice}"
    )


def _choices(columns: Sequence[DataColumn], role: str, most_values: int = 3) -> str:
    """Write the flag that would choose each column, with a few of the column's values."""
    return " or ".join(
        f"{format_flag(role, column.name)} (which has {column.commonest_values(most_values)})"
        for column in columns[:_MOST_CHOICES]
    )
