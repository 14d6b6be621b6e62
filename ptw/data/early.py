"""The column of an early endpoint."""

import numpy as np

from ptw.arrays import Array
from ptw.data.cells import flag, is_missing
from ptw.data.columns import Column
from ptw.errors import InputError


def read_early(column: Column, good: str) -> Array:
    """1 where the value is the `good` one, 0 where it is the other, and −1 where there is none."""
    seen = {key: text for key, text in column.spellings.items() if not is_missing(text)}
    values = ", ".join(map(repr, list(seen.values())[:6])) or "no values"
    if not good or len(seen.keys() | {column.key(good)}) > 2:
        example = flag("early", f"{column.name}={next(iter(seen.values()), 1)}")
        if len(seen) > 2:
            example += ", and put any codes for no value in --missing"
        raise InputError(
            column.about(
                f"holds {values}, but an early endpoint has two values; name the good one, as "
                f"in {example}"
            )
        )
    codes = {key: int(key == column.key(good)) for key in seen}
    return np.array([codes.get(column.keys[cell], -1) for cell in column.cells], np.int8)
