"""A real trial, read from a table with a row per patient."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data import rows
from ptw.data.blanks import check_early_flag, check_event_flag, check_outcome_flag, fill_blanks
from ptw.data.cells import flag, label_key, quoted
from ptw.data.censoring import is_event_by_name, read_censored
from ptw.data.columns import (
    ARM_NAMES,
    CDISC_ARMS,
    ID_NAMES,
    OUTCOME_NAMES,
    Column,
    Columns,
    named_column,
)
from ptw.data.early import read_early
from ptw.data.labels import find_arms, likely_typos, read_labels, sounds_like_control
from ptw.data.missing import check_codes, unknown_words, with_missing
from ptw.data.outcomes import Kind, Outcome, looks_numeric, read_ordered, read_outcome
from ptw.data.roles import Roles, find_roles, named_times
from ptw.data.sheet import Sheet, frame_sheet, read_sheet
from ptw.data.times import enrolment_order, holds_dates, read_timing
from ptw.errors import InputError

if TYPE_CHECKING:
    import pandas

#: One value, several with commas between them, or a list of either.
Values = str | Sequence[str] | None
_OTHER_ROLES = ("order", "enrolled", "responded", "early", "count")


@dataclass(frozen=True)
class TrialData:
    """Every array is in enrolment order."""

    source: str
    names: tuple[str, ...]
    control: int
    control_reason: str
    arm: Array
    response: Floats  # NaN if unknown; 1 for a success; a category's place, from 0
    lost: Array  # marked as never to be known
    kind: Kind
    event: Array | None  # False where the time is censored or pending
    rows: Array  # as numbered in the user's file
    levels: Array  # (covariates, patients)
    enrolled: Floats | None
    responded: Floats | None
    dated: bool  # whether those are days since 1970
    outcome_column: str | None
    labels: tuple[str, ...]  # the outcome's values from worst to best, unless they are numbers
    warnings: tuple[str, ...]
    account: tuple[str, ...]  # how the file was read, in sentences
    sheet: Sheet  # to read again, since a pipe can be opened only once
    spare_times: Mapping[str, str]  # unread columns that have the name of a flag for times
    early: Array | None = None  # 1 if good, 0 if bad, −1 if unknown

    @property
    def has_outcome(self) -> bool:
        return self.outcome_column is not None

    @property
    def success_label(self) -> str | None:
        return self.labels[1] if len(self.labels) == 2 and self.kind != "ordered" else None


def read_trial(
    source: "Path | pandas.DataFrame | Sheet",
    columns: Columns,
    *,
    names: Sequence[str] = (),
    control: str | None = None,
    success_value: Values = None,
    failure_value: Values = None,
    lost_value: str | None = None,
    risk: bool = False,
    numeric: bool | None = None,
    measured: bool = False,
    ordered: Sequence[str] = (),
    covariates: Mapping[str, Sequence[str]] = {},
    outcome_optional: bool = False,
) -> TrialData:
    """Read the rows as patients. Whatever is not certain is refused, with the flag that settles it.

    `names` and `covariates` come from the design file, and fix the arms and the levels. So does
    `measured`: the outcome is a number, censored or not.
    """
    good, bad = ([v] if isinstance(v, str) else v or () for v in (success_value, failure_value))
    binary = bool(good or bad) or numeric is False
    sheet = whole = source if isinstance(source, Sheet) else _load(source, columns, [*covariates])
    if (binary and numeric) or (columns.timed and (binary or numeric)):
        other = "a binary outcome or --success-value" if binary else "--numeric"
        first = "a censored time (--time, --event, --event-value)" if columns.timed else "--numeric"
        raise InputError(f"{sheet.source}: {first} does not go with {other}; leave one out")
    sheet, left_out = rows.select(sheet, columns.where)
    used = [columns.find(sheet, role) for role in _OTHER_ROLES]
    used += [named_column(sheet, name, "the design file's covariate") for name in covariates]
    uncensored = bool(binary or numeric or ordered)
    roles = find_roles(sheet, columns, [c for c in used if c], outcome_optional, uncensored)
    spare_times = named_times(roles.free)
    if columns.responded and not columns.enrolled and "enrolled" in spare_times:
        used[_OTHER_ROLES.index("enrolled")] = named_column(
            sheet, spare_times.pop("enrolled"), "--enrolled"
        )
    roles, used, filled = _with_blanks(roles, used, columns.blank)
    roles, used, no_arm, warnings = _without_missing(roles, used, columns.missing)
    order_by, entry, reply, early, count = used[: len(_OTHER_ROLES)]
    if reply and not entry:
        raise InputError(reply.about("needs the times of enrolment too; give --enrolled"))
    rows.refuse_summaries(roles.arm, names)
    arms, control_place, control_reason = find_arms(roles.arm, names, control)
    arm = read_labels(roles.arm, arms, "treatments")
    warnings += rows.check_patients(roles, columns.id, bool(count))
    roles, lost, unused = _without_lost(
        roles, lost_value, [*good, *bad, *ordered, *columns.event_value]
    )
    if roles.outcome and roles.event:
        check_event_flag(roles.event, roles.outcome, columns.event_value)
    elif roles.outcome and not (numeric or measured or ordered or looks_numeric(roles.outcome)):
        warnings += check_outcome_flag(roles.outcome, good, bad, timed=bool(reply))
    if early:
        warnings += check_early_flag(early)
    if roles.outcome is None:
        if numeric or good or bad or ordered:
            raise InputError(
                f"{sheet.source}: has no outcome column; leave out --success-value, --ordered and"
                " --numeric"
            )
        outcome = Outcome("binary", np.full(len(arm), np.nan))
    elif ordered:
        outcome = read_ordered(roles.outcome, ordered)
    elif roles.event:
        chosen = columns.event is not None
        outcome = read_censored(roles.outcome, roles.event, columns.event_value, lost, chosen)
    else:
        outcome = read_outcome(roles.outcome, good, bad, measured or numeric, risk)
    if roles.outcome and outcome.kind in ("numeric", "censored"):
        warnings += check_codes(roles.outcome, outcome.response, bool(columns.missing))
    if outcome.kind == "numeric" and not (numeric or measured):
        doubt = "is not used; give it to --event if the outcome is a censored time"
        warnings += [column.about(doubt) for column in roles.free if is_event_by_name(column)][:1]
    factors = [column for column in used[len(_OTHER_ROLES) :] if column]
    levels = [
        read_labels(column, known, "levels")
        for column, known in zip(factors, covariates.values(), strict=True)
    ]
    order, by = enrolment_order(order_by) if order_by else (np.arange(len(arm)), "as in the file")
    if count:
        order = np.repeat(order, rows.read_counts(count)[order])
    enrolled, responded = read_timing(entry, reply, order) if entry else (None, None)
    if not names:
        warnings += _arm_doubts(roles.arm, arms, control_reason, bool(count))
    others = {"Arms": roles.arm, "Enrolment": entry, "Responses' times": reply, "Counts": count}
    where = [f"{role} from column {quoted(c.name)}." for role, c in others.items() if c]
    where += [f"Covariate from column {quoted(column.name)}." for column in factors]
    early_good = (columns.early or "").partition("=")[2]
    where += [
        f"Early endpoint from column {quoted(c.name)}, good if {quoted(early_good)}."
        for c in [early]
        if c
    ]
    unknown = (np.isnan(outcome.response) & ~lost).tolist()
    account = (
        " ".join([*where, f"Order: {by}.", *["No row is left out."] * (not left_out + no_arm)]),
        *left_out,
        *no_arm,
        *filled,
        *outcome.account,
        *(line for c in (roles.outcome, roles.event) if c for line in unknown_words(c, unknown)),
    )
    return TrialData(
        source=sheet.source,
        names=arms,
        control=control_place,
        control_reason=control_reason,
        arm=arm[order],
        response=outcome.response[order],
        lost=lost[order],
        kind=outcome.kind,
        event=None if outcome.event is None else outcome.event[order],
        rows=np.array([number for number, _ in roles.arm.sheet.rows])[order],
        levels=np.array([level[order] for level in levels], np.int8).reshape(-1, len(order)),
        enrolled=enrolled,
        responded=responded,
        dated=bool(entry and holds_dates(entry)),
        outcome_column=roles.outcome.name if roles.outcome else None,
        labels=outcome.labels,
        warnings=(*sheet.warnings, *warnings, *unused, *outcome.warnings),
        account=account,
        sheet=whole,
        spare_times=spare_times,
        early=read_early(early, early_good)[order] if early else None,
    )


def _load(source: "Path | pandas.DataFrame", columns: Columns, covariates: list[str]) -> Sheet:
    if isinstance(source, str | PathLike):
        hints = [*ARM_NAMES, *CDISC_ARMS, *OUTCOME_NAMES, *ID_NAMES, *columns.named, *covariates]
        hints = [hint for hint in hints if label_key(hint) not in rows.ALSO_VALUES]
        recode = "name the right one, as in --encoding cp1251, or save the file as UTF-8"
        sheet = read_sheet(Path(source), hints, columns.sheet, columns.encoding, recode)
    elif columns.sheet is not None or columns.encoding is not None:
        raise InputError("data frame: has no sheets and no encoding; leave those options out")
    else:
        sheet = frame_sheet(source)
    if not sheet.rows:
        raise InputError(f"{sheet.source}: has no patients; add a row for each below the header")
    return sheet


def _with_blanks(
    roles: Roles, used: list[Column | None], given: Sequence[str]
) -> tuple[Roles, list[Column | None], list[str]]:
    """The columns with their blanks read as --blank says, and a line on each."""
    early_and_covariates = [used[_OTHER_ROLES.index("early")], *used[len(_OTHER_ROLES) :]]
    response = roles.event or roles.outcome
    filled, account = fill_blanks(given, response, [c for c in early_and_covariates if c])
    if response in filled:
        roles = _with_responses(roles, filled[response])
    return roles, [column and filled.get(column, column) for column in used], account


def _without_missing(
    roles: Roles, used: list[Column | None], codes: Sequence[str]
) -> tuple[Roles, list[Column | None], list[str], list[str]]:
    """The columns with `codes` blanked and no row that lacks an arm; a line on those; warnings."""
    if not codes:
        return roles, used, [], []
    coded = [column for column in (*roles[:3], *used[2:4]) if isinstance(column, Column)]
    marked, warnings = with_missing(coded, codes)
    sheet, line, absent = roles.arm.sheet, list[str](), marked[0].declared()
    if absent.any():
        sheet, line = rows.kept(
            sheet, (~absent).tolist(), f"for no value in {quoted(roles.arm.name)}"
        )
    blanked = dict(zip(coded, marked, strict=True))

    def moved(column: Column) -> Column:
        return replace(blanked.get(column, column), sheet=sheet)

    outcome, event, *used = (column and moved(column) for column in (*roles[1:3], *used))
    roles = Roles(moved(roles.arm), outcome, event, list(map(moved, roles.free)))
    return roles, used, line, warnings


def _without_lost(
    roles: Roles, value: str | None, others: Sequence[str]
) -> tuple[Roles, Array, list[str]]:
    """The outcomes, or events, with `value` blanked; its rows; and a warning if it has none."""
    column = roles.event or roles.outcome
    if value is None:
        roles = _with_responses(roles, replace(column, losable=True)) if column else roles
        return roles, np.zeros(len(roles.arm.cells), bool), []
    if column is None:
        raise InputError("--lost-value: there is no outcome column; name it with --outcome")
    if column.key(value) in map(column.key, column.split(others)):
        raise InputError(f"--lost-value: {value!r} is an outcome too; give each its own code")
    codes = column.holding(value)
    lost = np.array([code in codes for code in column.codes])
    unused = [] if lost.any() else [column.about(f"no patient has the lost value {value!r}")]
    if column.blank is None and column.empty_codes & codes:  # this says what a blank means
        column = replace(column, blank="")
    return _with_responses(roles, replace(column, blanked=column.blanked | codes)), lost, unused


def _with_responses(roles: Roles, column: Column) -> Roles:
    return roles._replace(event=column) if roles.event else roles._replace(outcome=column)


def _arm_doubts(column: Column, arms: Sequence[str], reason: str, counted: bool) -> list[str]:
    doubts = [] if counted else likely_typos(column, list(column.counts), "an arm of its own")
    if "sorted" in reason and not sounds_like_control(arms[0]):
        for name in list(filter(sounds_like_control, arms))[:1]:
            fix = f"if it is {quoted(name)}, give {flag('control', name)}"
            doubts.append(column.about(f"{quoted(arms[0])} is taken as the control; {fix}"))
    return doubts
