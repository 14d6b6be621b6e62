"""Which rows are patients, and how many each stands for."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ptw import limits
from ptw.arrays import Array
from ptw.data.cells import UNCALCULATED, flag, header_key, is_missing, label_key, quoted
from ptw.data.columns import ID_NAMES, Column, named_column, usual_columns
from ptw.data.numbers import read_numbers
from ptw.data.roles import Roles
from ptw.data.sheet import Sheet
from ptw.errors import InputError

#: Usual headers that are usual values too, so they cannot tell the header from a patient.
ALSO_VALUES = frozenset(
    {"treatment", "treat", "trt", "tx", "rx", "intervention", "success", "y", "response"}
    | {"responder", "improved", "cured", "survived", "recovered"}
)
_TOTAL = re.compile(r"(((grand|sub)[ -]?)?totals?|sum|mean|average|overall):?", re.IGNORECASE)
_COUNT_NAMES = frozenset({"freq", "frequency", "count", "counts", "n", "patients", "cases"})
_EACH_A_PATIENT = "if each row is a patient of its own, give --id none"


def kept(sheet: Sheet, keep: Sequence[bool], why: str) -> tuple[Sheet, list[str]]:
    """The sheet with these rows alone, and a line on the rest."""
    gone = [number for (number, _), stays in zip(sheet.rows, keep, strict=True) if not stays]
    if len(gone) == len(keep):
        raise InputError(f"{sheet.source}: every row is left out {why}; check that")
    rows = [row for row, stays in zip(sheet.rows, keep, strict=True) if stays]
    which = ", ".join(map(str, gone[:5])) + ", ..." * (len(gone) > 5)
    line = f"Left out {why}: {len(gone):,} of {len(keep):,} rows{f' ({which})' * bool(gone)}."
    return replace(sheet, rows=rows), [line]


def split_condition(condition: str) -> tuple[str, bool, str]:
    """The column, whether it must equal the values, and those."""
    name, sign, values = condition.partition("=")
    if not (sign and name.strip(" !")) or name.endswith(("<", ">")):
        raise InputError(
            f"--where: cannot read {quoted(condition)}; write COLUMN=VALUE or COLUMN!=VALUE, with"
            " commas between several values"
        )
    return name.removesuffix("!").strip(), not name.endswith("!"), values.removeprefix("=")


def select(sheet: Sheet, conditions: Sequence[str]) -> tuple[Sheet, list[str]]:
    """The rows that meet every condition."""
    account, whole = [], sheet
    for condition in conditions:
        name, equal, given = split_condition(condition)
        column, cells = named_column(whole, name, "--where"), set()
        for value in column.split([given]):
            if not (found := column.holding(value) or column.holding(value.strip("'\""))):
                problem = f"no row has {quoted(value)} for --where; it has {column.sample(12)}"
                raise InputError(column.about(problem))
            cells |= found
        keep = [(row[column.place] in cells) == equal for _, row in sheet.rows]
        sheet, line = kept(sheet, keep, f"by {flag('where', condition)}")
        account += line
    return sheet, account


def read_counts(column: Column) -> Array:
    counts = read_numbers(column, required=True)
    for row in np.flatnonzero(~(counts >= 0) | (counts != np.round(counts)))[:1]:
        raise InputError(column.about_row(row, "is not a number of patients; give a whole number"))
    if not 0 < counts.clip(max=2 * limits.PATIENTS).sum() <= limits.PATIENTS:
        raise InputError(column.about(f"must add up to between 1 and {limits.PATIENTS:,} patients"))
    return counts.astype(np.intp)


def check_patients(roles: Roles, ids: str | None, counted: bool) -> list[str]:
    """Ask if the rows seem to be visits, endpoints or counts. Gives any warnings."""
    sheet = roles.arm.sheet
    if ids is not None and label_key(ids) == "none":
        return []
    for column in roles.free:
        if header_key(column.name) in ("paramcd", "param") and len(column.counts) > 1:
            raise InputError(column.about(f"holds several endpoints; {_keep_one([column])}"))
    if ids is not None:
        parts = [named_column(sheet, name, "--id") for name in ids.split(",")]
    else:  # a CDISC file's SUBJID may recur at another site
        usual = usual_columns(sheet, {"usubjid"}) or usual_columns(sheet, ID_NAMES)
        parts = [c for c in usual if not (counted and c not in roles.free)]
        parts = [column for column in parts if UNCALCULATED not in column.codes][:1]
    if not parts:
        if roles.outcome and roles.outcome.name in sheet.merged:
            problem = "has cells merged over several rows, which may be one patient's; unmerge them"
            raise InputError(roles.outcome.about(f"{problem}, or {_EACH_A_PATIENT}"))
        if not counted:
            _refuse_counts(roles)
        return []
    keys = list(zip(*(part.codes for part in parts), strict=True))
    again = [key for key, n in Counter(keys).items() if n > 1 and not any(map(is_missing, key))]
    if not again:
        return []
    row = keys.index(again[0], keys.index(again[0]) + 1)
    if len(again) == 1 and ids is None and len(keys) > 3:
        return [parts[0].about_row(row, "occurs again; each row counts as a patient")]
    few = (c for c in roles.free if 1 < len(c.counts) <= len(keys) // 2)
    apart = [c for c in few if len(set(zip(keys, c.cells, strict=True))) == len(keys)]
    raise InputError(
        parts[0].about_row(
            row,
            f"occurs again ({len(again):,} do), so a patient would count more than once; "
            f"{_keep_one(apart)}; {_EACH_A_PATIENT}",
        )
    )


def _keep_one(columns: Sequence[Column]) -> str:
    choices = [
        flag("where", f"{column.name}={value}")
        for column in columns[:3]
        for value in list(column.spellings.values())[: 8 // len(columns[:3])]
    ]
    return f"keep one row for each patient, with {' or '.join(choices) or '--where COLUMN=VALUE'}"


def _refuse_counts(roles: Roles) -> None:
    """A table of frequencies has a usual name for them, or one row for each arm and outcome."""
    arm, outcome, rows = roles.arm, roles.outcome, len(roles.arm.cells)
    grid = outcome and rows == len(arm.counts) * len(outcome.counts) >= 4
    grid = outcome and grid and rows == len(set(zip(arm.cells, outcome.cells, strict=True)))
    for column in roles.free:
        named = header_key(column.name) in _COUNT_NAMES
        if (named or (grid and column.name)) and all(
            re.fullmatch(r"\d{1,9}", k) for k in column.counts
        ):
            numbers = sorted(int(column.keys[cell]) for cell in column.cells)
            if numbers[-1] > 1 and numbers != list(range(min(numbers[0], 1), numbers[-1] + 1)):
                raise InputError(
                    column.about(
                        f"has the values {column.sample()}; if each row stands for that many"
                        f" patients, give {flag('count', column.name)}; {_EACH_A_PATIENT}"
                    )
                )


def refuse_summaries(arm: Column, names: Sequence[str]) -> None:
    """A repeated header or a row of totals must not count as a patient."""
    sheet = arm.sheet
    for number, cells in sheet.rows:
        if cells == sheet.header and len(cells) > 1 and not set(cells) <= ALSO_VALUES:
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
