"""How two runs' figures vary together, when their trials of the same number are alike.

Trial n falls in fold n mod G, and each run sums its values by fold. The folds are independent, so
their sums are correlated as single trials are, and neither run needs to see the other's trials.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.moments import Figure, Summary

#: Only so many trials are folded: they settle a correlation, and more would slow a long run.
FOLDED_TRIALS = 1_000_000
#: The keys of `Summary.folds` are a row and one of these. The trials are under row −1.
_UNKNOWN, _SUM, _SQUARES = range(3)
_TRIALS = (-1, _SUM)


def fold_count(runs: int) -> int:
    """Return the number of folds. It is lower for many runs, which must all be held in memory."""
    return min(max(2**15 // runs, 128), 1024)


class Folding:
    """A folding sums the rows of one block's summary by fold, given its trials' `numbers`."""

    def __init__(self, summary: Summary, numbers: Array, count: int) -> None:
        self._summary = summary
        self._count = count
        self._size = len(numbers)
        self._first = int(numbers[0]) % count
        in_order = (numbers[1:] == numbers[:-1] + 1).all()
        self._places = (numbers[:0] if in_order else numbers % count).astype(np.uint16)
        summary.folds[_TRIALS] = self._sums(np.ones(self._size))

    def add(self, values: Array) -> None:
        """Sum by fold the values of the summary's latest row."""
        summary = self._summary
        row = len(self._summary.rows) - 1
        if summary.moments[row][0] < self._size:
            unknown = np.isnan(np.broadcast_to(values, self._size))
            summary.folds[row, _UNKNOWN] = self._sums(unknown)
            values = np.where(unknown, 0, values)
        summary.folds[row, _SUM] = self._sums(values)
        if summary.rows[row][2] == "sd":
            summary.folds[row, _SQUARES] = self._sums(np.square(values, dtype=np.float64))

    def _sums(self, values: Array) -> Floats:
        if len(values) < self._size:  # one for all
            return np.asarray(self._summary.folds[_TRIALS] * values[0])
        sums = np.zeros(self._count)
        _add_by_fold(np.ascontiguousarray(values, np.float64), self._first, self._places, sums)
        return sums


@kernel
def _add_by_fold(values: Floats, first: int, places: Array, sums: Floats) -> None:
    """Add each value to the sum of its fold, which `places` gives.

    With no `places`, the values go round the folds from the `first`, which vectorizes.
    """
    for trial in range(len(places)):
        sums[places[trial]] += values[trial]
    start = len(places)
    while start < len(values):
        some = values[start : start + len(sums) - first]
        into = sums[first:]
        for fold in range(len(some)):
            into[fold] += some[fold]
        start = start + len(some)
        first = 0


def sums_by_fold(summary: Summary, row: int) -> tuple[Floats, Floats]:
    """Return each fold's sum of one row's values, and its number of trials."""
    return summary.folds[row, _SUM], summary.folds[_TRIALS]


def deviations(summary: Summary) -> dict[tuple[str, str], Floats]:
    """Return, by metric and treatment, how each fold pulls a mean or an SD, scaled to length 1."""
    found = {}
    folds = summary.folds
    for row, (metric, treatment, kind) in enumerate(summary.rows if folds else ()):
        known = folds[_TRIALS] - folds.get((row, _UNKNOWN), 0)
        sums = folds[row, _SUM]
        total = max(known.sum(), 1)
        mean = sums.sum() / total
        found[metric, treatment] = sums - known * mean
        if kind == "sd":
            squares = folds[row, _SQUARES] - 2 * mean * sums + known * mean**2
            found[f"{metric}_sd", treatment] = squares - known * squares.sum() / total
    return {key: pull / (_length(pull) or 1) for key, pull in found.items()}


def paired_error(one: Figure, other: Figure, pulls: Floats, other_pulls: Floats) -> float:
    """Return the error of `one` minus `other`, from their own errors and their `deviations`."""
    if not (pulls.any() and other_pulls.any()):
        return math.hypot(one.mcse, other.mcse)
    distance = _length(pulls - other_pulls)  # √(2 − 2ρ), with no cancellation near ρ = 1
    return math.hypot(one.mcse - other.mcse, math.sqrt(one.mcse * other.mcse) * distance)


def _length(vector: Floats) -> float:
    return math.sqrt(np.square(vector).sum())  # not BLAS, whose last bit depends on the processor
