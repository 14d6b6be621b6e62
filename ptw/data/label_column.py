"""Reading a column of labels, such as the arms or the levels of a covariate."""

import difflib
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ptw.arrays import Array
from ptw.data.data_column import DataColumn
from ptw.data.messages import format_flag, quoted_list
from ptw.errors import InputError

#: Only this many characters of a label are compared, since the comparison is slow on long text.
_COMPARED_LENGTH = 100


def read_labels(
    column: DataColumn, names: Sequence[str], what: Literal["treatments", "levels"]
) -> Array:
    """Return the index in `names` of each row's label."""
    indices = {column.key(name): index for index, name in enumerate(names)}
    if len(indices) < len(names):
        raise InputError(
            column.message(f"two of {quoted_list(names)} differ only in case or spaces; rename one")
        )
    for cell, key in column.keys.items():
        if key in indices:
            continue
        problem = f"is not among the design file's {what}, {quoted_list(names)}; correct either"
        unused = [name for name in names if column.key(name) not in column.counts]
        if what == "levels" and cell in column.blank_codes and len(unused) == 1:
            blank_flag = format_flag("blank", f"{column.name}={unused[0]}")
            problem += f", or give {blank_flag} if it means that"
        raise column.cell_error(cell, problem)
    kind = np.min_scalar_type(-1 - max(indices.values()))  # a byte, but for many regimens
    return np.array([indices[column.keys[cell]] for cell in column.cells], kind)


def typo_warnings(column: DataColumn, keys: Sequence[str], taken_as: str) -> list[str]:
    """Return a warning for each of these keys that occurs once and resembles a repeated one."""
    repeated = [key[:_COMPARED_LENGTH] for key, count in column.counts.items() if count > 1]
    problem = f"occurs once and is taken as {taken_as}; check that it is not a typo"
    warnings = []
    for key in keys:
        if column.counts[key] == 1 and _resembles_any(key, repeated):
            row = column.cells.index(column.spellings[key])
            warnings.append(column.row_message(row, problem))
    return warnings


def _resembles_any(key: str, others: Sequence[str]) -> bool:
    if difflib.get_close_matches(key[:_COMPARED_LENGTH], others, cutoff=0.75):
        return True
    return any(other in key for other in others if len(other) > 3)
