"""The columns that hold the probabilities with which a trial's patients were allocated."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.data_column import DataColumn
from ptw.data.text import header_key

_PREFIXES = ("p", "prob", "probability", "chance")
#: A column with one of these headers has the probability of the arm that the patient got.
_OF_THE_ARM_GIVEN = frozenset(
    {"chance", "trialchance", "probability", "prob", "allocationprobability", "allocprob"}
    | {"randomizationprobability", "randomisationprobability", "randprob"}
)


class RecordedChances(NamedTuple):
    """These are one column's probabilities, in the order of enrolment."""

    column: str
    #: The arm that they are of; None for the one that each patient got.
    arm: str | None
    #: NaN for a blank.
    values: Floats
    #: Half a unit of the last decimal that the column shows.
    rounding: float


def read_chances(
    unused: Iterable[DataColumn], arms: Sequence[str], order: Array
) -> tuple[RecordedChances, ...]:
    """Return those columns that are named as probabilities of allocation, and hold such."""
    of_arms = {header_key(f"{prefix}_{arm}"): arm for arm in arms for prefix in _PREFIXES}
    found = []
    for column in unused:
        key = header_key(column.name)
        if key not in _OF_THE_ARM_GIVEN and key not in of_arms:
            continue
        cells = [cell.strip().replace(",", ".") for cell in column.cells]
        values = np.array([_number(cell) for cell in cells])
        given = values[~np.isnan(values)]
        if len(given) and ((given >= 0) & (given <= 1)).all():
            decimals = max(len(cell.partition(".")[2]) for cell in cells)
            rounding = 0.5 * 10.0 ** -max(decimals, 2)
            found.append(RecordedChances(column.name, of_arms.get(key), values[order], rounding))
    return tuple(found)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
