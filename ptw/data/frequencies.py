"""Reading a frequency table, in which each row stands for a number of patients."""

import re

import numpy as np

from ptw import limits
from ptw.arrays import Array
from ptw.data.data_column import DataColumn
from ptw.data.numbers import read_numbers
from ptw.errors import InputError


def read_frequencies(column: DataColumn) -> Array:
    """Return the number of patients in each row."""
    counts = read_numbers(column, required=True)
    is_count = (counts >= 0) & (counts == np.round(counts))
    if not is_count.all():
        problem = "is not a number of patients; give a whole number"
        raise InputError(column.row_message(int(is_count.argmin()), problem))
    total = counts.clip(max=2 * limits.PATIENTS).sum()  # clipped, so that it cannot overflow
    if not 0 < total <= limits.PATIENTS:
        problem = f"must add up to between 1 and {limits.PATIENTS:,} patients"
        raise InputError(column.message(problem))
    return counts.astype(np.intp)


def could_be_frequencies(column: DataColumn) -> bool:
    """Say whether the column holds whole numbers, other than zeros and ones or row numbers."""
    if not all(re.fullmatch(r"\d{1,9}", key) for key in column.counts):
        return False
    numbers = sorted(int(column.keys[cell]) for cell in column.cells)
    if numbers[-1] <= 1:
        return False
    first_row_number = min(numbers[0], 1)
    return numbers != list(range(first_row_number, numbers[-1] + 1))
