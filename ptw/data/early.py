"""Reading the column of an early endpoint."""

import numpy as np

from ptw.arrays import Array
from ptw.data.data_column import DataColumn
from ptw.data.messages import format_flag
from ptw.data.text import is_missing
from ptw.errors import InputError


def read_early(column: DataColumn, good_value: str) -> Array:
    """Return 1 for each row with the good value, 0 for the other value, and −1 for none."""
    spellings = {key: cell for key, cell in column.spellings.items() if not is_missing(cell)}
    good_key = column.key(good_value)
    if not good_value or len(spellings.keys() | {good_key}) > 2:
        raise _not_two_values(column, list(spellings.values()))
    codes = {key: int(key == good_key) for key in spellings}
    return np.array([codes.get(column.keys[cell], -1) for cell in column.cells], np.int8)


def _not_two_values(column: DataColumn, values: list[str]) -> InputError:
    held = ", ".join(map(repr, values[:6])) or "no values"
    example = format_flag("early", f"{column.name}={values[0] if values else 1}")
    if len(values) > 2:
        example += ", and put any codes for no value in --missing"
    return InputError(
        column.message(
            f"holds {held}, but an early endpoint has two values; name the good one, as "
            f"in {example}"
        )
    )
