"""Finding each endpoint in a data file: as a column, or as rows of CDISC's long form.

In the long form a patient has a row for each parameter or visit. It is split into one sheet for
each endpoint, and each of those has one row for every patient, in the same order. So a patient
who has only had a visit is in the trial too, with the final response pending.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ptw.data.data_column import DataColumn, columns_called, named_column
from ptw.data.header import NumberedRow
from ptw.data.keys import EndpointDataKeys
from ptw.data.messages import format_flag, quoted, quoted_list
from ptw.data.read_options import ReadOptions
from ptw.data.selection import select_rows, split_condition
from ptw.data.sheet import Sheet
from ptw.data.text import header_key, label_key
from ptw.data.usual_names import CDISC_ENDPOINT_NAMES, ID_NAMES
from ptw.errors import InputError

#: CDISC's columns that say which parameter, or which visit, a row is of.
_PARAMETERS = CDISC_ENDPOINT_NAMES | {"paramn"}
_VISITS = frozenset({"avisit", "avisitn", "visit", "visitnum"})
_VALUE = "AVAL"


@dataclass(frozen=True)
class EndpointSheets:
    """These say where the primary and each other endpoint are read from."""

    primary: Sheet
    options: ReadOptions
    #: Each endpoint's sheet, whose rows match the primary's, and the keys that name its columns.
    others: dict[str, tuple[Sheet, EndpointDataKeys]]
    #: Sentences on which rows were taken.
    account: list[str]

    @property
    def columns_of_others(self) -> list[str]:
        """The columns of the primary's sheet that hold another endpoint."""
        beside = (keys for sheet, keys in self.others.values() if sheet is self.primary)
        named = (name for keys in beside for name in (keys.column, keys.event, keys.responded))
        return [name for name in named if name]


def split_by_endpoint(
    sheet: Sheet, options: ReadOptions, endpoints: Mapping[str, EndpointDataKeys]
) -> EndpointSheets:
    """Find the endpoints. Each is a column, or a parameter or visit, of its own name by default."""
    located = {name: _located(sheet, name, keys) for name, keys in endpoints.items()}
    if not any(keys.where for keys in located.values()):
        return EndpointSheets(sheet, options, {n: (sheet, keys) for n, keys in located.items()}, [])
    if options.count:
        raise InputError("--count: a row stands for one patient's endpoint here; leave it out")

    kinds = {_column_key(one) for keys in located.values() for one in keys.where}
    kinds |= _PARAMETERS | _VISITS
    of_primary = [one for one in options.where if _column_key(one) in kinds]
    of_patients = [one for one in options.where if one not in of_primary]
    sheet, account = select_rows(sheet, of_patients)
    patients = _Patients(sheet, options)
    if options.outcome is None and options.time is None:
        options = replace(options, outcome=named_column(sheet, _VALUE, "--outcome").name)
    value = options.outcome or options.time

    columns = (value, options.event, options.responded)
    primary = patients.sheet_of("the primary", of_primary, columns, account)
    others = {}
    for name, keys in located.items():
        if not keys.where:
            others[name] = primary, keys
            continue
        defaults = {"outcome": keys.column or value, "time": None}
        keys = keys.model_copy(update=defaults | {"responded": keys.responded or options.responded})
        conditions = patients.with_those_of_primary(keys.where, of_primary)
        columns = (keys.column, keys.event, keys.responded)
        others[name] = patients.sheet_of(quoted(name), conditions, columns, account), keys
    return EndpointSheets(primary, replace(options, where=(), id="none"), others, account)


def _column_key(condition: str) -> str:
    return header_key(split_condition(condition)[0])


def _located(sheet: Sheet, name: str, keys: EndpointDataKeys) -> EndpointDataKeys:
    """Return the keys with a column, or with the condition that picks the endpoint's rows."""
    if keys.where:
        return keys
    wanted = keys.column or name
    if columns_called(sheet, {header_key(wanted)}):
        return keys if keys.column else keys.model_copy(update={"outcome": wanted})
    for names in (_PARAMETERS, _VISITS):
        for column in columns_called(sheet, names):
            if label_key(wanted) in column.counts:
                where = (f"{column.name}={wanted}",)
                return keys.model_copy(update={"where": where, "outcome": None, "time": None})
    raise InputError(
        f"{sheet.source}: no column, parameter or visit is called {quoted(wanted)}, for the "
        f"design's endpoint {quoted(name)}; the columns are {quoted_list(sheet.header)}; name it, "
        f"as in {format_flag('endpoint', f'{name}=COLUMN')}"
    )


class _Patients:
    """These are the patients of a sheet that has several rows for each."""

    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self._sheet = sheet
        if options.id and label_key(options.id) != "none":
            columns = [named_column(sheet, name, "--id") for name in options.id.split(",")]
        else:
            columns = (columns_called(sheet, {"usubjid"}) or columns_called(sheet, ID_NAMES))[:1]
        if not columns:
            raise InputError(
                f"{sheet.source}: has several rows for a patient, but no column with a usual name "
                "tells the patients apart; name it with --id"
            )
        self._ids = [column.index for column in columns]
        for column in columns:
            if "" in column.codes:
                raise InputError(column.row_message(column.codes.index(""), "is no patient's id"))
        #: Each patient's first row, and the columns whose value differs between a patient's rows.
        self._first: dict[tuple[str, ...], NumberedRow] = {}
        self._varying: set[int] = set()
        for row in sheet.rows:
            first = self._first.setdefault(self._id(row), row)
            self._varying.update(k for k, cell in enumerate(row[1]) if cell != first[1][k])

    def _id(self, row: NumberedRow) -> tuple[str, ...]:
        return tuple(row[1][index] for index in self._ids)

    def _rows(self, conditions: Sequence[str]) -> list[NumberedRow]:
        return select_rows(self._sheet, conditions)[0].rows

    def with_those_of_primary(self, own: Sequence[str], of_primary: Sequence[str]) -> list[str]:
        """Complete an endpoint's conditions.

        A visit is of the primary's parameter. Another parameter is taken at the primary's visit,
        but only if it was measured more than once.
        """
        named = set(map(_column_key, own))
        for kind in (_PARAMETERS, _VISITS):
            if named & kind:
                named |= kind
        inherited = [one for one in of_primary if _column_key(one) not in named]
        conditions = [*own, *(one for one in inherited if _column_key(one) not in _VISITS)]
        rows = self._rows(conditions)
        if len(set(map(self._id, rows))) < len(rows):
            return [*own, *inherited]
        return conditions

    def sheet_of(
        self, whose: str, conditions: Sequence[str], columns: Sequence[str | None],
        account: list[str],
    ) -> Sheet:  # fmt: skip
        """Return a row for each patient. For one who has none, the `columns` are blank."""
        found: dict[tuple[str, ...], NumberedRow] = {}
        for row in self._rows(conditions):
            if found.setdefault(self._id(row), row) is not row:
                raise self._repeated(whose, found[self._id(row)], row)
        named = (named_column(self._sheet, name, whose) for name in columns if name)
        blank = self._varying | {column.index for column in named}
        rows = [
            found.get(patient) or (number, ["" if k in blank else c for k, c in enumerate(cells)])
            for patient, (number, cells) in self._first.items()
        ]
        account.append(
            f"For {whose}, the rows with {' and '.join(conditions)}: {len(found):,} of "
            f"{len(rows):,} patients have one."
        )
        return replace(self._sheet, rows=rows)

    def _repeated(self, whose: str, first: NumberedRow, second: NumberedRow) -> InputError:
        differing = [k for k, cell in enumerate(second[1]) if cell != first[1][k]]
        kinds = [k for k in differing if header_key(self._sheet.header[k]) in _PARAMETERS | _VISITS]
        example = "COLUMN=VALUE"
        if kinds:
            column = DataColumn(self._sheet, kinds[0])
            example = f"{column.name}={column.cells[self._sheet.rows.index(first)]}"
        fix = format_flag("where", example)
        if whose != "the primary":
            fix = f'where = "{example}" in its table under [data.endpoint]'
        return InputError(
            f"{self._sheet.source}, rows {first[0]} and {second[0]}: one patient has two rows for "
            f"{whose}; say which to take, with {fix}"
        )
