"""Reading an outcome with ordered categories."""

from collections.abc import Sequence

import numpy as np

from ptw.data.coding import observed_counts
from ptw.data.data_column import DataColumn
from ptw.data.messages import quoted_list
from ptw.data.outcome_values import OutcomeValues


def read_ordered(column: DataColumn, categories: Sequence[str]) -> OutcomeValues:
    """Read each row's response as its index among the `categories`, from 0."""
    indices = {column.key(name): float(index) for index, name in enumerate(categories)}
    for key in observed_counts(column, categories):
        if key not in indices:
            cell = column.spellings[key]
            raise column.cell_error(
                cell,
                f"is not one of {quoted_list(categories)}; list every category, worst first, in"
                f" --ordered, or give {column.missing_advice(cell)}",
            )
    response = np.array([indices.get(column.keys[cell], np.nan) for cell in column.cells])
    return OutcomeValues("ordered", response, labels=tuple(categories))
