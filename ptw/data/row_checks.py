"""Checking that each row is one patient, and not a visit, an endpoint, a count or a total."""

import re
from collections import Counter
from collections.abc import Sequence

from ptw.data.data_column import DataColumn, columns_called, named_column
from ptw.data.frequencies import could_be_frequencies
from ptw.data.messages import format_flag
from ptw.data.text import UNCALCULATED, header_key, is_missing, label_key
from ptw.data.trial_columns import TrialColumns, present
from ptw.data.usual_names import CDISC_ENDPOINT_NAMES, COUNT_NAMES, ID_NAMES, NAMES_THAT_ARE_VALUES
from ptw.errors import InputError

_SUMMARY_LABEL = re.compile(r"(((grand|sub)[ -]?)?totals?|sum|mean|average|overall):?", re.I)
_ADVICE_TO_SKIP_CHECK = "if each row is a patient of its own, give --id none"


def check_one_row_per_patient(columns: TrialColumns, id_names: str | None) -> list[str]:
    """Refuse rows that seem to be visits, endpoints or counts. Return any warnings.

    `id_names` is the value of --id: headers with commas between them, or "none".
    """
    if id_names is not None and label_key(id_names) == "none":
        return []
    for column in columns.unused:
        if header_key(column.name) in CDISC_ENDPOINT_NAMES and len(column.counts) > 1:
            problem = f"holds several endpoints; {_advice_to_keep_one_row([column])}"
            raise InputError(column.message(problem))
    if id_names is not None:
        id_columns = [named_column(columns.sheet, name, "--id") for name in id_names.split(",")]
        return _check_repeated_ids(id_columns, columns.unused, ids_were_named=True)
    if id_column := _usual_id_column(columns):
        return _check_repeated_ids([id_column], columns.unused, ids_were_named=False)

    if columns.outcome and columns.outcome.name in columns.sheet.merged_headers:
        problem = "has cells merged over several rows, which may be one patient's; unmerge them"
        raise InputError(columns.outcome.message(f"{problem}, or {_ADVICE_TO_SKIP_CHECK}"))
    if not columns.count:
        _refuse_frequency_table(columns)
    return []


def patient_ids(columns: TrialColumns, id_names: str | None) -> list[str]:
    """Return each row's id, or nothing if no column holds one."""
    if id_names is None:
        id_columns = present(_usual_id_column(columns))
    elif label_key(id_names) == "none" or columns.count:
        id_columns = []
    else:
        id_columns = [named_column(columns.sheet, name, "--id") for name in id_names.split(",")]
    return ["/".join(parts) for parts in zip(*(one.codes for one in id_columns), strict=True)]


def _usual_id_column(columns: TrialColumns) -> DataColumn | None:
    if columns.count:  # the rows are groups of patients, so no column identifies one
        return None
    # CDISC's USUBJID comes first, since its SUBJID may recur at another site.
    usual = columns_called(columns.sheet, {"usubjid"}) or columns_called(columns.sheet, ID_NAMES)
    return next((column for column in usual if UNCALCULATED not in column.codes), None)


def _check_repeated_ids(
    id_columns: Sequence[DataColumn], unused: Sequence[DataColumn], ids_were_named: bool
) -> list[str]:
    """Refuse repeated ids. One repeat in a column that the user did not name gets a warning."""
    ids = list(zip(*(column.codes for column in id_columns), strict=True))
    repeated = [
        patient
        for patient, rows in Counter(ids).items()
        if rows > 1 and not any(map(is_missing, patient))
    ]
    if not repeated:
        return []
    first_row = ids.index(repeated[0])
    second_row = ids.index(repeated[0], first_row + 1)
    if len(repeated) == 1 and not ids_were_named and len(ids) > 3:
        return [id_columns[0].row_message(second_row, "occurs again; each row counts as a patient")]
    visit_columns = [column for column in unused if _tells_rows_apart(column, ids)]
    problem = (
        f"occurs again ({len(repeated):,} do), so a patient would count more than once; "
        f"{_advice_to_keep_one_row(visit_columns)}; {_ADVICE_TO_SKIP_CHECK}"
    )
    raise InputError(id_columns[0].row_message(second_row, problem))


def _tells_rows_apart(column: DataColumn, ids: Sequence[tuple[str, ...]]) -> bool:
    """Say whether the column has few values, yet never repeats one for a patient, like a visit."""
    has_few_values = 1 < len(column.counts) <= len(ids) // 2
    return has_few_values and len(set(zip(ids, column.cells, strict=True))) == len(ids)


def _advice_to_keep_one_row(columns: Sequence[DataColumn]) -> str:
    """Suggest up to eight --where flags, from the first three of these columns."""
    columns = columns[:3]
    choices = [
        format_flag("where", f"{column.name}={value}")
        for column in columns
        for value in list(column.spellings.values())[: 8 // len(columns)]
    ]
    return f"keep one row for each patient, with {' or '.join(choices) or '--where COLUMN=VALUE'}"


def _refuse_frequency_table(columns: TrialColumns) -> None:
    """Refuse a column of counts, known by its header or by a row for each arm and outcome."""
    is_cross_table = columns.outcome is not None and _is_cross_table(columns.arm, columns.outcome)
    for column in columns.unused:
        suspected = header_key(column.name) in COUNT_NAMES or (is_cross_table and column.name)
        if suspected and could_be_frequencies(column):
            problem = (
                f"has the values {column.commonest_values()}; if each row stands for that many"
                f" patients, give {format_flag('count', column.name)}; {_ADVICE_TO_SKIP_CHECK}"
            )
            raise InputError(column.message(problem))


def _is_cross_table(arm: DataColumn, outcome: DataColumn) -> bool:
    """Say whether there is exactly one row for each combination of arm and outcome."""
    rows = len(arm.cells)
    if rows != len(arm.counts) * len(outcome.counts) or rows < 4:
        return False
    return rows == len(set(zip(arm.cells, outcome.cells, strict=True)))


def refuse_summary_rows(arm: DataColumn, arm_names: Sequence[str]) -> None:
    """Refuse a repeated header or a row of totals, either of which would count as a patient."""
    sheet = arm.sheet
    if len(sheet.header) > 1 and not set(sheet.header) <= NAMES_THAT_ARE_VALUES:
        for number, cells in sheet.rows:
            if cells == sheet.header:
                raise InputError(
                    f"{sheet.source}, row {number}: repeats the header; delete the row"
                )
    _refuse_totals(DataColumn(sheet, 0), arm_names, is_arm_column=arm.index == 0)
    _refuse_totals(arm, arm_names, is_arm_column=True)


def _refuse_totals(column: DataColumn, arm_names: Sequence[str], is_arm_column: bool) -> None:
    """Refuse a label such as "Total" if it stands among ids, or occurs only once.

    "Total" may also be an arm or a kind of surgery, but then it recurs, and stands among words.
    """
    if not any(map(_SUMMARY_LABEL.match, column.cells)):  # this saves making a key of every id
        return
    totals = [key for key in column.counts if _SUMMARY_LABEL.match(key)]
    others = (key for key in column.counts if key not in totals)
    among_ids = (
        not is_arm_column
        and 2 * sum(column.counts[key] for key in totals) < len(column.cells)
        and all(re.search(r"\d|^$", key) for key in others)
    )
    for key in totals:
        occurs_once = column.counts[key] == 1 and key not in map(label_key, arm_names)
        if among_ids or (occurs_once and _SUMMARY_LABEL.fullmatch(key)):
            problem = "marks a summary, not a patient; delete the row"
            raise column.cell_error(column.spellings[key], problem)
