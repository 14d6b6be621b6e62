"""A real trial, read from a table with a row per patient."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.cells import is_missing, label_key
from ptw.data.columns import (
    ARM_NAMES,
    ID_NAMES,
    OUTCOME_NAMES,
    Column,
    Columns,
    named_column,
    usual_columns,
)
from ptw.data.early import read_early
from ptw.data.labels import find_arms, likely_typos, read_labels
from ptw.data.outcomes import (
    CENSORED_NAMES,
    UNCLEAR_NAMES,
    Kind,
    Outcome,
    read_censored,
    read_ordered,
    read_outcome,
)
from ptw.data.roles import Roles, find_roles
from ptw.data.sheet import Sheet, frame_sheet, read_sheet
from ptw.data.times import enrolment_order, holds_dates, read_timing
from ptw.errors import InputError

if TYPE_CHECKING:
    import pandas

# Usual headers that are usual values too, so they cannot tell the header from a patient.
_ALSO_VALUES = frozenset(
    {"treatment", "treat", "trt", "tx", "rx", "intervention", "success", "y", "response"}
    | {"responder", "improved", "cured", "survived", "recovered"}
)
_TOTAL = re.compile(r"(((grand|sub)[ -]?)?totals?|sum|mean|average|overall):?", re.IGNORECASE)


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
    early: Array | None = None  # 1 if good, 0 if bad, −1 if unknown

    @property
    def has_outcome(self) -> bool:
        return self.outcome_column is not None

    @property
    def success_label(self) -> str | None:
        return self.labels[1] if len(self.labels) == 2 and self.kind != "ordered" else None


def read_trial(
    source: "Path | pandas.DataFrame",
    columns: Columns,
    *,
    names: Sequence[str] = (),
    control: str | None = None,
    success_value: str | None = None,
    failure_value: str | None = None,
    lost_value: str | None = None,
    risk: bool = False,
    numeric: bool | None = None,
    ordered: Sequence[str] = (),
    covariates: Mapping[str, Sequence[str]] = {},
    outcome_optional: bool = False,
) -> TrialData:
    """Read every row as a patient, or refuse the first that cannot be one.

    `names` and `covariates` come from the design file, and fix the arms and the levels.
    """
    sheet = _load(source, columns, list(covariates))
    order_by, entry, reply = (
        None if name is None else named_column(sheet, name, flag)
        for name, flag in (
            (columns.order, "--order-by"),
            (columns.enrolled, "--enrolled"),
            (columns.responded, "--responded"),
        )
    )
    if reply and not entry:
        raise InputError(reply.about("needs the times of enrolment too; give --enrolled"))
    factors = [named_column(sheet, name, "the design file's covariate") for name in covariates]
    early_name, _, good = (columns.early or "").partition("=")
    early = None if columns.early is None else named_column(sheet, early_name, "--early")
    others = [column for column in (order_by, entry, reply, early, *factors) if column]
    roles = find_roles(sheet, columns, others, outcome_optional)
    _refuse_summaries(roles.arm, names)
    arms, control_place, control_reason = find_arms(roles.arm, names, control)
    arm = read_labels(roles.arm, arms, "treatments")
    timed = columns.event is not None
    binary = success_value is not None or failure_value is not None or numeric is False
    roles = roles._replace(event=None) if ordered or (binary and not timed) else roles
    roles, lost, unused = _without_lost(roles, lost_value, [success_value, failure_value, *ordered])
    if ordered and roles.outcome:
        outcome = read_ordered(roles.outcome, ordered)
    else:
        outcome = _outcome(roles, success_value, failure_value, numeric, timed, risk, lost)
    levels = [
        read_labels(column, known, "levels")
        for column, known in zip(factors, covariates.values(), strict=True)
    ]
    order = enrolment_order(order_by) if order_by else np.arange(len(arm))
    enrolled, responded = read_timing(entry, reply, order) if entry else (None, None)
    typos = [] if names else likely_typos(roles.arm, list(roles.arm.counts), "an arm of its own")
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
        rows=np.array([number for number, _ in sheet.rows])[order],
        levels=np.array([level[order] for level in levels], np.int8).reshape(-1, len(arm)),
        enrolled=enrolled,
        responded=responded,
        dated=bool(entry and holds_dates(entry)),
        outcome_column=roles.outcome.name if roles.outcome else None,
        labels=outcome.labels,
        early=read_early(early, good)[order] if early else None,
        warnings=(
            *sheet.warnings,
            *typos,
            *unused,
            *outcome.warnings,
            *_doubts(sheet, outcome.kind),
        ),
    )


def _load(source: "Path | pandas.DataFrame", columns: Columns, covariates: list[str]) -> Sheet:
    if isinstance(source, str | PathLike):
        given = [name for name in astuple(columns) if name and name != columns.sheet]
        hints = [*ARM_NAMES, *OUTCOME_NAMES, *ID_NAMES, *given, *covariates]
        hints = [hint for hint in hints if label_key(hint) not in _ALSO_VALUES]
        sheet = read_sheet(Path(source), hints, columns.sheet)
    elif columns.sheet is not None:
        raise InputError("data frame: has no sheets; leave out the sheet")
    else:
        sheet = frame_sheet(source)
    if not sheet.rows:
        raise InputError(f"{sheet.source}: has no patients; add a row for each below the header")
    return sheet


def _without_lost(
    roles: Roles, value: str | None, others: Sequence[str | None]
) -> tuple[Roles, Array, list[str]]:
    """The outcomes, or events, with `value` blanked; its rows; and a warning if it has none."""
    column, key = roles.event or roles.outcome, label_key(value or "")
    if value is None:
        return roles, np.zeros(len(roles.arm.cells), bool), []
    if column is None:
        raise InputError("--lost-value: there is no outcome column; name it with --outcome")
    if key in (label_key(other) for other in others if other is not None):
        raise InputError(f"--lost-value: {value!r} is an outcome too; give each its own code")
    lost = np.array([column.keys[cell] == key for cell in column.cells])
    unused = [] if lost.any() else [column.about(f"no patient has the lost value {value!r}")]
    role = "event" if roles.event else "outcome"
    return roles._replace(**{role: replace(column, blanked=frozenset([key]))}), lost, unused


def _outcome(
    roles: Roles,
    success: str | None,
    failure: str | None,
    numeric: bool | None,
    timed: bool,
    risk: bool,
    lost: Array,
) -> Outcome:
    """`timed` if the user named the event column."""
    arm, outcome, event = roles
    binary = success is not None or failure is not None or numeric is False
    if binary and (numeric or timed):
        flag = "--event" if timed else "--numeric"
        raise InputError(
            f"{arm.sheet.source}: {flag} does not go with a binary outcome or --success-value;"
            " leave one out"
        )
    if outcome is None:
        if numeric or success is not None or failure is not None:
            raise InputError(
                f"{arm.sheet.source}: has no outcome column; leave out --success-value and"
                " --numeric"
            )
        return Outcome("binary", np.full(len(arm.cells), np.nan))
    if event and not binary:
        return read_censored(outcome, event, lost)
    return read_outcome(outcome, success, failure, numeric, risk)


def _refuse_summaries(arm: Column, names: Sequence[str]) -> None:
    """A repeated header or a row of totals must not count as a patient."""
    sheet = arm.sheet
    for number, cells in sheet.rows:
        if cells == sheet.header and len(cells) > 1 and not set(cells) <= _ALSO_VALUES:
            raise InputError(f"{sheet.source}, row {number}: repeats the header; delete the row")
    for column in Column(sheet, 0), arm:
        if not any(map(_TOTAL.match, column.cells)):  # spares making a key of every id
            continue
        totals = [key for key in column.counts if _TOTAL.match(key)]
        # "Total" may be an arm or a kind of surgery; then it recurs, and among words, not ids.
        rest = (key for key in column.counts if key not in totals)
        among_ids = (
            column.place != arm.place
            and 2 * sum(column.counts[key] for key in totals) < len(sheet.rows)
            and all(re.search(r"\d|^$", key) for key in rest)
        )
        for key in totals:
            lone = column.counts[key] == 1 and key not in map(label_key, names)
            if among_ids or (lone and _TOTAL.fullmatch(key)):
                raise column.bad_cell(
                    column.spellings[key], "marks a summary, not a patient; delete the row"
                )


def _doubts(sheet: Sheet, kind: Kind) -> Iterator[str]:
    """Warnings about columns that were not read."""
    if kind == "numeric":
        for column in usual_columns(sheet, {"event"} | CENSORED_NAMES | UNCLEAR_NAMES)[:1]:
            yield column.about("is not used; give it to --event if the outcome is a censored time")
    for column in usual_columns(sheet, ID_NAMES)[:1]:
        seen = set()
        for patient, cell in enumerate(column.cells):
            if cell in seen and not is_missing(cell):
                yield column.about_row(patient, "occurs again; each row counts as a patient")
                break
            seen.add(cell)
