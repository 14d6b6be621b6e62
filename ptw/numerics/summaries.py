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
    """This holds one `Summary` for each of many truths, side by side."""

    def __init__(self) -> None:
        #: Each (3, truths): the weight, the mean, and the sum of squared deviations.
        self._moments: dict[Row, Floats] = {}

    def add(self, rows: Iterable[tuple[Row, Array]], chances: Floats) -> None:
        """Add states, whose `chances` are (states, truths).

        Each row has a value for each state, or one for all. NaN is left out.
        """
        # One product sums every row of this table. Its first row gives the whole weight.
        table = [np.ones(len(chances))]
        found = []
        for row, values in rows:
            weight_place = 0
            value_place = None  # a constant needs no sum
            low = values.min()
            if np.isnan(low):
                weight_place = len(table)
                table.append(np.resize(~np.isnan(values), len(chances)))
                value_place = len(table)
                table.append(np.resize(np.nan_to_num(values), len(chances)))
            elif low < values.max():
                value_place = len(table)
                table.append(values)
            found.append((row, values, weight_place, value_place))
        totals = sums(table, chances)
        for row, values, weight_place, value_place in found:
            weight = totals[weight_place]
            if value_place is None:
                self.put(row, weight, float(values[0]))
                continue
            mean = ratio(totals[value_place], weight)
            m2 = squares(np.asarray(values, np.float64), mean, chances) if row[2] == "sd" else 0.0
            self.put(row, weight, mean, m2)

    def put(self, row: Row, weight: Floats, mean: Floats | float, m2: Floats | float = 0.0) -> None:
        """Merge the weight, mean and sum of squared deviations of more states into a row."""
        if row not in self._moments:
            self._moments[row] = np.zeros((3, len(weight)))
        held = self._moments[row]
        gap = mean - held[1]
        share = ratio(weight, held[0] + weight)
        held[2] += m2 + gap * gap * held[0] * share
        held[1] += gap * share
        held[0] += weight

    def of(self, truth: int) -> Summary:
        """Return the summary under one truth."""
        moments = [(*held[:, truth].tolist(), 0.0, 0.0) for held in self._moments.values()]
        return Summary(list(self._moments), moments)


def sums(rows: Array | list[Array], chances: Floats) -> Floats:
    """Return each row's sum over the states under each truth, as (rows, truths)."""
    table = np.asarray(rows, np.float64).reshape(-1, len(chances))
    step = max(_PRODUCTS // max(len(table) * chances.shape[1], 1), 1)
    parts = (
        table[:, at : at + step] @ chances[at : at + step] for at in range(0, len(chances), step)
    )
    return sum(parts, np.zeros((len(table), chances.shape[1])))


def ratio(total: Floats, weight: Floats) -> Floats:
    """Divide totals by their weights, where these are positive."""
    return np.asarray(total / np.where(weight > 0, weight, 1.0))


@kernel
def squares(values: Floats, centers: Floats, chances: Floats) -> Floats:
    """Return each truth's sum of squared distances from its own center, leaving out NaN."""
    total = np.zeros(len(centers))
    for i in range(len(values)):
        if not np.isnan(values[i]):
            for k in range(len(total)):
                total[k] += chances[i, k] * (values[i] - centers[k]) ** 2
    return total


@kernel
def below(limits: Array, ranks: Array, chances: Floats) -> Floats:
    """Return each truth's chance of the states whose limit is above the truth's rank."""
    total = np.zeros(len(ranks))
    for i in range(len(limits)):
        if limits[i]:
            for k in range(len(total)):
                total[k] += chances[i, k] if ranks[k] < limits[i] else 0.0
    return total


@kernel
def add_by(groups: Array, chances: Floats, totals: Floats) -> None:
    """Add each state's chances to the row of `totals` that is its group."""
    for i in range(len(groups)):
        group = np.uint32(groups[i])
        for k in range(chances.shape[1]):
            totals[group, k] += chances[i, k]
