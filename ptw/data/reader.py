"""Reading a real trial from a table with a row for each patient."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array
from ptw.data.allocation_columns import read_chances
from ptw.data.arms import arm_warnings, find_arms
from ptw.data.blanks import check_early_blanks, fill_blanks
from ptw.data.data_column import columns_called, named_column, optional_column
from ptw.data.early import read_early
from ptw.data.frequencies import read_frequencies
from ptw.data.label_column import read_labels
from ptw.data.messages import quoted
from ptw.data.missing import declare_missing, describe_missing
from ptw.data.outcome_reader import OutcomeReader
from ptw.data.outcome_values import OutcomeValues
from ptw.data.read_options import ReadOptions
from ptw.data.regimens import with_regimens
from ptw.data.roles import columns_named_as_times, find_roles
from ptw.data.row_checks import check_one_row_per_patient, patient_ids, refuse_summary_rows
from ptw.data.selection import keep_rows, select_rows
from ptw.data.sheet import Sheet, frame_sheet, read_sheet
from ptw.data.text import label_key
from ptw.data.times import enrolment_order, holds_dates, read_timing
from ptw.data.trial_columns import TrialColumns, present
from ptw.data.trial_data import TrialData
from ptw.data.usual_names import (
    ARM_NAMES,
    CDISC_ARM_NAMES,
    ID_NAMES,
    NAMES_THAT_ARE_VALUES,
    OUTCOME_NAMES,
)
from ptw.errors import InputError

if TYPE_CHECKING:
    import pandas

_ENCODING_ADVICE = "name the right one, as in --encoding cp1251, or save the file as UTF-8"


def read_trial(
    source: "Path | pandas.DataFrame | Sheet",
    options: ReadOptions,
    *,
    names: Sequence[str] = (),
    control: str | None = None,
    success_value: str | Sequence[str] | None = None,
    failure_value: str | Sequence[str] | None = None,
    lost_value: str | None = None,
    risk: bool = False,
    numeric: bool | None = None,
    measured: bool = False,
    ordered: Sequence[str] = (),
    covariates: Mapping[str, Sequence[str]] = {},
    domains: Mapping[str, Sequence[str]] = {},
    outcome_optional: bool = False,
    taken: Iterable[str] = (),
) -> TrialData:
    """Read the rows as patients. Refuse whatever is not certain, naming the flag that settles it.

    The design file supplies the arms' `names`, the levels of the `covariates` and `domains`, and
    `measured`, which says that the outcome is a number, whether censored or not. `risk` says that
    the analysis counts bad events. A success or failure value may be several, with commas between
    them. The columns that are `taken` belong to other endpoints.
    """
    outcome_reader = OutcomeReader(
        options,
        successes=_as_list(success_value),
        failures=_as_list(failure_value),
        categories=ordered,
        numeric=numeric,
        measured=measured,
        lower_is_better=risk,
    )
    headers = [*covariates, *domains]
    whole_sheet = source if isinstance(source, Sheet) else load_sheet(source, options, headers)
    outcome_reader.refuse_conflicts(whole_sheet.source)

    # Choose the rows and the columns, and apply what the user declared about their codes.
    sheet, left_out = select_rows(whole_sheet, options.where)
    sheet, options, domain_columns = with_regimens(sheet, options, domains)
    columns = find_roles(
        sheet,
        options,
        covariates,
        outcome_optional=outcome_optional,
        uncensored=outcome_reader.declared_uncensored,
        taken=[*taken, *(column.name for column in domain_columns)],
    )
    spare_times = columns_named_as_times(columns.unused)
    if options.responded and not options.enrolled and "enrolled" in spare_times:
        header = spare_times.pop("enrolled")
        columns = replace(columns, enrolled=named_column(sheet, header, "--enrolled"))
    columns, blanks_filled = _apply_blank(columns, options.blank)
    columns, warnings = _apply_missing(columns, options.missing)
    if options.missing:
        columns, without_arm = _drop_rows_without_arm(columns)
        left_out += without_arm
    if columns.responded and not columns.enrolled:
        problem = "needs the times of enrolment too; give --enrolled"
        raise InputError(columns.responded.message(problem))

    # Read the arms.
    refuse_summary_rows(columns.arm, names)
    arms = find_arms(columns.arm, names, control)
    arm = read_labels(columns.arm, arms.names, "treatments")
    warnings += check_one_row_per_patient(columns, options.id)

    # Read the outcome.
    columns, lost, lost_warnings = _apply_lost(columns, lost_value, outcome_reader.named_values)
    warnings += outcome_reader.check_blanks(columns)
    if columns.early:
        warnings += check_early_blanks(columns.early)
    outcome = outcome_reader.read(columns, lost)
    warnings += outcome_reader.check_numbers(columns, outcome)

    # Read the other columns, and put the patients in the order of enrolment.
    levels = [
        read_labels(column, level_names, "levels")
        for column, level_names in zip(columns.covariates, covariates.values(), strict=True)
    ]
    order, how_ordered = _patient_rows(columns)
    enrolled = responded = early = None
    if columns.enrolled:
        enrolled, responded = read_timing(columns.enrolled, columns.responded, order)
    if columns.early:
        early = read_early(columns.early, options.early_good_value)[order]
    if not names:
        warnings += arm_warnings(columns.arm, arms, rows_are_counts=columns.count is not None)
    ids = patient_ids(columns, options.id)

    return TrialData(
        source=sheet.source,
        names=arms.names,
        control=arms.control,
        control_reason=arms.control_reason,
        arm=arm[order],
        response=outcome.response[order],
        lost=lost[order],
        kind=outcome.scale,
        event=None if outcome.event is None else outcome.event[order],
        rows=np.array([number for number, _ in columns.sheet.rows])[order],
        levels=np.array([level[order] for level in levels], np.int8).reshape(-1, len(order)),
        enrolled=enrolled,
        responded=responded,
        dated=columns.enrolled is not None and holds_dates(columns.enrolled),
        outcome_column=columns.outcome.name if columns.outcome else None,
        labels=outcome.labels,
        warnings=(*sheet.warnings, *warnings, *lost_warnings, *outcome.warnings),
        account=(
            _describe_columns(columns, options, how_ordered, any_left_out=bool(left_out)),
            *left_out,
            *blanks_filled,
            *outcome.account,
            *_describe_unknown_responses(columns, outcome, lost),
        ),
        sheet=whole_sheet,
        spare_times=spare_times,
        early=early,
        ids=tuple(ids[row] for row in order.tolist()) if ids else (),
        chances=read_chances(columns.unused, arms.names, order),
    )


def read_other_outcome(
    primary: TrialData, sheet: Sheet, reader: OutcomeReader, lost_value: str | None,
    shared_lost_value: str | None, shared_missing: Sequence[str],
) -> TrialData:  # fmt: skip
    """Return the same patients with another outcome, from a sheet whose rows are in their order.

    The shared codes were given for the whole file, so they need not occur in these columns.
    """
    options = reader.options
    outcome = named_column(sheet, options.outcome or options.time or "", "--outcome")
    event = optional_column(sheet, options.event, "--event")
    if options.time and event is None:
        if not columns_called(sheet, {"cnsr"}):
            problem = "is a censored time; say which column tells of the event, with --event"
            raise InputError(outcome.message(problem))
        event = named_column(sheet, "CNSR", "--event")
    enrolled = optional_column(sheet, options.enrolled, "--enrolled")
    responded = optional_column(sheet, options.responded, "--responded")
    if responded and not enrolled:
        raise InputError(responded.message("needs the times of enrolment too; give --enrolled"))
    # No arm is read here, so the outcome stands in for that column.
    columns = TrialColumns(outcome, outcome, event, None, enrolled, responded, None, None, [], [])
    columns, blanks_filled = _apply_blank(columns, options.blank)
    columns, _ = _apply_missing(columns, shared_missing)
    columns, warnings = _apply_missing(columns, options.missing)
    columns, lost, unseen = _apply_lost(
        columns, lost_value or shared_lost_value, reader.named_values
    )
    warnings += unseen if lost_value else []
    warnings += reader.check_blanks(columns)
    values = reader.read(columns, lost)
    warnings += reader.check_numbers(columns, values)
    times = None
    if columns.enrolled and columns.responded:
        times = read_timing(columns.enrolled, columns.responded, np.arange(len(lost)))[1]
    return replace(
        primary,
        response=values.response,
        lost=lost,
        kind=values.scale,
        event=values.event,
        responded=times,
        outcome_column=outcome.name,
        labels=values.labels,
        warnings=(*warnings, *values.warnings),
        account=(*blanks_filled, *values.account),
        early=None,
    )


def _as_list(values: str | Sequence[str] | None) -> Sequence[str]:
    if isinstance(values, str):
        return [values]
    return values or []


def load_sheet(
    source: "Path | pandas.DataFrame", options: ReadOptions, headers: Iterable[str]
) -> Sheet:
    if isinstance(source, str | PathLike):
        names = [*ARM_NAMES, *CDISC_ARM_NAMES, *OUTCOME_NAMES, *ID_NAMES]
        names += [*options.named, *headers]
        expected = [name for name in names if label_key(name) not in NAMES_THAT_ARE_VALUES]
        sheet = read_sheet(
            Path(source), expected, options.sheet, options.encoding, _ENCODING_ADVICE
        )
    elif options.sheet is not None or options.encoding is not None:
        raise InputError("data frame: has no sheets and no encoding; leave those options out")
    else:
        sheet = frame_sheet(source)
    if not sheet.rows:
        raise InputError(f"{sheet.source}: has no patients; add a row for each below the header")
    return sheet


def _apply_blank(columns: TrialColumns, settings: Sequence[str]) -> tuple[TrialColumns, list[str]]:
    """Return the columns with their blanks read as --blank says, and a sentence on each."""
    others = present(columns.early, *columns.covariates)
    replacements, account = fill_blanks(settings, columns.response, others)
    return columns.replacing(replacements), account


def _apply_missing(
    columns: TrialColumns, settings: Sequence[str]
) -> tuple[TrialColumns, list[str]]:
    """Return the columns with the codes of --missing read as missing, and any warnings."""
    if not settings:
        return columns, []
    targets = present(columns.arm, columns.outcome, columns.event, columns.responded, columns.early)
    replacements, warnings = declare_missing(targets, settings)
    return columns.replacing(replacements), warnings


def _drop_rows_without_arm(columns: TrialColumns) -> tuple[TrialColumns, list[str]]:
    """Return the columns without the rows whose arm is declared missing, and a sentence if any."""
    has_arm = ~columns.arm.declared_missing()
    if has_arm.all():
        return columns, []
    reason = f"for no value in {quoted(columns.arm.name)}"
    sheet, sentence = keep_rows(columns.sheet, has_arm.tolist(), reason)
    return columns.map(lambda column: replace(column, sheet=sheet)), [sentence]


def _apply_lost(
    columns: TrialColumns, lost_value: str | None, outcome_values: Sequence[str]
) -> tuple[TrialColumns, Array, list[str]]:
    """Read --lost-value as missing. Return the columns, True for each lost row, and any warning."""
    response = columns.response
    if lost_value is None:
        if response:
            columns = columns.replacing({response: replace(response, offers_lost_value=True)})
        return columns, np.zeros(len(columns.sheet.rows), bool), []
    if response is None:
        raise InputError("--lost-value: there is no outcome column; name it with --outcome")
    if response.key(lost_value) in map(response.key, response.split_values(outcome_values)):
        raise InputError(f"--lost-value: {lost_value!r} is an outcome too; give each its own code")

    codes = response.codes_matching(lost_value)
    lost = np.array([code in codes for code in response.codes])
    warnings = []
    if not lost.any():
        warnings.append(response.message(f"no patient has the lost value {lost_value!r}"))
    changed = replace(response, missing_codes=response.missing_codes | codes)
    if response.blank_value is None and response.blank_codes & codes:
        changed = replace(changed, blank_value="")  # the user has now said what a blank means
    return columns.replacing({response: changed}), lost, warnings


def _patient_rows(columns: TrialColumns) -> tuple[Array, str]:
    """Return each patient's row index in the order of enrolment, and how they were ordered."""
    if columns.order:
        order, how_ordered = enrolment_order(columns.order)
    else:
        order = np.arange(len(columns.sheet.rows))
        how_ordered = "as in the file"
    if columns.count:
        order = np.repeat(order, read_frequencies(columns.count)[order])
    return order, how_ordered


def _describe_columns(
    columns: TrialColumns, options: ReadOptions, how_ordered: str, any_left_out: bool
) -> str:
    """Write the paragraph that says which column was read for what."""
    roles = [
        ("Arms", columns.arm),
        ("Enrolment", columns.enrolled),
        ("Responses' times", columns.responded),
        ("Counts", columns.count),
        *(("Covariate", column) for column in columns.covariates),
    ]
    sentences = [f"{role} from column {quoted(column.name)}." for role, column in roles if column]
    if columns.early:
        sentences.append(
            f"Early endpoint from column {quoted(columns.early.name)}, good if"
            f" {quoted(options.early_good_value)}."
        )
    sentences.append(f"Order: {how_ordered}.")
    if not any_left_out:
        sentences.append("No row is left out.")
    return " ".join(sentences)


def _describe_unknown_responses(
    columns: TrialColumns, outcome: OutcomeValues, lost: Array
) -> list[str]:
    is_unknown = (np.isnan(outcome.response) & ~lost).tolist()
    sentences = []
    for column in present(columns.outcome, columns.event):
        sentences += describe_missing(column, is_unknown)
    return sentences
