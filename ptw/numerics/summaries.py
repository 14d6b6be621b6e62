"""The same states summed under many truths at once: a column of weights for each."""

from collections.abc import Iterable

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.moments import Summary

#: A metric, a treatment and a kind, as in `Summary.rows`.
Row = tuple[str, str, str]
#: Up to so many multiplications, BLAS does not first copy the matrices.
_PRODUCTS = 10**6


class Summaries:
    def __init__(self) -> None:
        #: Each (3, truths): the weight, the mean, and the sum of squared deviations.
        self._moments: dict[Row, Floats] = {}

    def add(self, rows: Iterable[tuple[Row, Array]], chances: Floats) -> None:
        """A value for each state, or one for all; NaN is left out. `chances`: (states, truths)."""
        table, found = [np.ones(len(chances))], []
        for row, values in rows:
            low, known, place = values.min(), 0, 0
            if np.isnan(low):
                known, place = len(table), len(table) + 1
                table += [np.resize(part, len(chances)) for part in _known(values)]
            elif low < values.max():
                place = len(table)
                table.append(values)
            found.append((row, values, known, place))
        totals = sums(table, chances)
        for row, values, known, place in found:
            mean, m2 = ratio(totals[place], totals[known]) if place else float(values[0]), 0.0
            if place and row[2] == "sd":
                m2 = squares(np.asarray(values, np.float64), mean, chances)  # type: ignore[assignment,arg-type]
            self.put(row, totals[known], mean, m2)

    def put(self, row: Row, weight: Floats, mean: Floats | float, m2: Floats | float = 0.0) -> None:
        if row not in self._moments:
            self._moments[row] = np.zeros((3, len(weight)))
        held = self._moments[row]
        gap, share = mean - held[1], ratio(weight, held[0] + weight)
        held[2] += m2 + gap * gap * held[0] * share
        held[1] += gap * share
        held[0] += weight

    def of(self, truth: int) -> Summary:
        moments = [(*held[:, truth].tolist(), 0.0, 0.0) for held in self._moments.values()]
        return Summary(list(self._moments), moments)


def _known(values: Floats) -> tuple[Array, Floats]:
    return ~np.isnan(values), np.nan_to_num(values)


def sums(rows: Array | list[Array], chances: Floats) -> Floats:
    """(rows, truths)"""
    table = np.asarray(rows, np.float64).reshape(-1, len(chances))
    step = max(_PRODUCTS // max(len(table) * chances.shape[1], 1), 1)
    parts = (
        table[:, at : at + step] @ chances[at : at + step] for at in range(0, len(chances), step)
    )
    return sum(parts, np.zeros((len(table), chances.shape[1])))


def ratio(total: Floats, weight: Floats) -> Floats:
    return np.asarray(total / np.where(weight > 0, weight, 1.0))


@kernel
def squares(values: Floats, centres: Floats, chances: Floats) -> Floats:
    """(truths,): the sum of squared distances from each truth's own centre, leaving out NaN."""
    total = np.zeros(len(centres))
    for i in range(len(values)):
        if values[i] == values[i]:
            for k in range(len(total)):
                total[k] += chances[i, k] * (values[i] - centres[k]) ** 2
    return total


@kernel
def below(limits: Array, ranks: Array, chances: Floats) -> Floats:
    """(truths,): the chance of the states whose limit is above the truth's rank."""
    total = np.zeros(len(ranks))
    for i in range(len(limits)):
        if limits[i]:
            for k in range(len(total)):
                total[k] += chances[i, k] * (ranks[k] < limits[i])
    return total


@kernel
def add_by(groups: Array, chances: Floats, totals: Floats) -> None:
    """Add each state's chances to the row of `totals` that is its group."""
    for i in range(len(groups)):
        group = np.uint32(groups[i])
        for k in range(chances.shape[1]):
            totals[group, k] += chances[i, k]
