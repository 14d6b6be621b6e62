"""Reading each patient's regimen from a column for each domain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ptw.data.data_column import DataColumn, columns_called, named_column
from ptw.data.label_column import read_labels
from ptw.data.messages import quoted, quoted_list
from ptw.data.read_options import ReadOptions
from ptw.data.sheet import Sheet
from ptw.data.text import header_key
from ptw.data.usual_names import ARM_NAMES
from ptw.errors import InputError

_PLUS = "+"


class WithRegimens(NamedTuple):
    """This is a sheet that has a column of regimens, with the options that name it as the arm."""

    sheet: Sheet
    options: ReadOptions
    #: The columns that the regimens were read from, which have no other role.
    sources: Sequence[DataColumn] = ()


def with_regimens(
    sheet: Sheet, options: ReadOptions, domains: Mapping[str, Sequence[str]]
) -> WithRegimens:
    """Add a column of regimens, if the sheet has one for each domain and --arm names none."""
    found = [name for name in domains if columns_called(sheet, {header_key(name)})]
    if options.arm is not None or not found:
        return WithRegimens(sheet, options)
    own_keys = {header_key(name) for name in domains}
    arm_columns = columns_called(sheet, set(ARM_NAMES) - own_keys)
    if len(found) < len(domains):
        if arm_columns:
            return WithRegimens(sheet, options)
        lacking = next(name for name in domains if name not in found)
        raise InputError(
            f"{sheet.source}: has a column for the domain {quoted(found[0])}, but none for "
            f"{quoted(lacking)}; add it, or name a column of regimens with --arm"
        )
    columns = [named_column(sheet, name, "the design file's domain") for name in domains]
    levels = [
        [names[level] for level in read_labels(column, names, "treatments")]
        for column, names in zip(columns, domains.values(), strict=True)
    ]
    regimens = [_PLUS.join(own) for own in zip(*levels, strict=True)]
    for column in arm_columns:
        _refuse_disagreement(column, regimens, columns)
    if len(columns) == 1:
        return WithRegimens(sheet, replace(options, arm=columns[0].name))
    heading = f" {_PLUS} ".join(column.name for column in columns)
    while heading in sheet.header:
        heading += " (joined)"
    rows = [
        (number, [*cells, regimen])
        for (number, cells), regimen in zip(sheet.rows, regimens, strict=True)
    ]
    joined = replace(sheet, header=[*sheet.header, heading], rows=rows)
    return WithRegimens(joined, replace(options, arm=heading), [*columns, *arm_columns])


def _refuse_disagreement(
    column: DataColumn, regimens: Sequence[str], sources: Sequence[DataColumn]
) -> None:
    """Refuse a column of arms that says otherwise than the domains' columns."""
    for row, (cell, regimen) in enumerate(zip(column.cells, regimens, strict=True)):
        if column.keys[cell] != column.key(regimen):
            names = quoted_list(source.name for source in sources)
            problem = (
                f"is not {quoted(regimen)}, which the columns {names} give; correct one, or rename "
                "this column if it holds no regimens"
            )
            raise InputError(column.row_message(row, problem))
