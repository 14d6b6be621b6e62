"""Each arm's patients and responses, added up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.parts.bundle import Bundle

#: Up to so many arms, a vector pass for each arm is quicker than finding each trial's own arm.
FEW_ARMS = 20


@dataclass(frozen=True)
class Counts(Bundle):
    """These are each arm's responses, their sum and the sum of their squares: (arms, size).

    Higher is better.

    For times to an event, `responses` is the events and `total` the time at risk.
    """

    responses: Array
    total: Array
    squares: Array
    #: (categories, arms, size), for an outcome that has them.
    categories: Array | None = None

    @staticmethod
    def empty(arms: int, size: int, whole: bool = False, categories: int = 0) -> Counts:
        """Return counts of nothing. If `whole`, responses are 0 or 1, and are their own squares."""
        total = zeros((arms, size), np.int32 if whole else np.float64)
        return Counts(
            zeros((arms, size), np.int32),
            total,
            total if whole else zeros((arms, size)),
            zeros((categories, arms, size), np.int32) if categories else None,
        )

    def add(self, arm: Array, value: Array, assigned: Array | None = None) -> None:
        """Add one response to each trial. Where all respond, `assigned` has counted it already."""
        if self.responses is not assigned:
            count(self.responses, arm)
        _add(self.total, arm, value)
        if self.squares is not self.total:
            _add(self.squares, arm, value * value)

    def add_at(self, places: Array, values: Array, assigned: Array | None = None) -> None:
        """Add responses at any places of the flattened arrays, but for places below 0."""
        if self.responses is not assigned:
            count_at(self.responses, places)
        sum_at(self.total, places, values)
        if self.squares is not self.total:
            sum_at(self.squares, places, values * values)

    def add_columns_at(self, places: Array, other: Counts, assigned: Array | None) -> None:
        """Add each column of other counts, which has at most one response, at its place."""
        if self.responses is not assigned:
            sum_at(self.responses, places, other.responses.sum(axis=0))
        sum_at(self.total, places, other.total.sum(axis=0))
        if self.squares is not self.total:
            sum_at(self.squares, places, other.squares.sum(axis=0))

    def viewed(self, change: Callable[[Array], Array]) -> Counts:
        """Change every array alike. Binary responses stay their own squares."""
        total = change(self.total)
        return Counts(
            change(self.responses),
            total,
            total if self.squares is self.total else change(self.squares),
            None if self.categories is None else change(self.categories),
        )

    def means(self) -> Floats:
        """Return each arm's mean, or NaN for an arm with no response."""
        empty = np.full(self.total.shape, np.nan)
        means: Floats = np.divide(self.total, self.responses, out=empty, where=self.responses > 0)
        return means

    def squared_deviations(self) -> Floats:
        """Return the sum of squares about each arm's mean."""
        sums: Floats = np.square(self.total, dtype=np.float64)
        sums /= np.maximum(self.responses, 1)
        np.subtract(self.squares, sums, out=sums)
        # Equal responses leave only rounding error, which must not pass for a spread.
        sums[~(sums > 1e-14 * self.squares)] = 0.0
        return sums

    def degrees_of_freedom(self) -> Array:
        """Return each trial's degrees of freedom within arms."""
        return np.asarray(np.maximum(self.responses - 1, 0).sum(axis=0, dtype=np.int32))

    def pooled_variance(self) -> Floats:
        """Return each trial's variance within arms, or 0 while it cannot be estimated."""
        # Python's sum adds the arms in one order, whatever the size of the batch.
        variance: Floats = sum(self.squared_deviations()) / np.maximum(self.degrees_of_freedom(), 1)
        return variance


def arm_type(arms: int) -> type[np.int8] | type[np.int16]:
    """Return the smallest NumPy type that holds any of so many arms, and −1 for none."""
    return np.int8 if arms <= np.iinfo(np.int8).max else np.int16


def without(arm: Array, left_out: Array) -> Array:
    """Return the arms, with −1 for the patients who are left out: no count takes those."""
    return np.asarray(arm | -left_out.view(np.int8))


@kernel
def count_at(counts: Array, places: Array) -> None:
    """Add 1 at each place of the flattened array, but for places below 0."""
    flat = counts.reshape(-1)
    for place in places:
        flat[np.uintp(max(place, 0))] += place >= 0


@kernel
def sum_at(sums: Array, places: Array, values: Array) -> None:
    """Add each value at its place of the flattened array, but for places below 0."""
    flat = sums.reshape(-1)
    for i in range(len(places)):
        flat[np.uintp(max(places[i], 0))] += values[i] * (places[i] >= 0)


@kernel
def count_listed(counts: Array, trials: Array) -> None:
    """Add 1 to each of the trials listed."""
    for trial in trials:
        counts[trial] += 1


@kernel
def count_in_bytes(recent: Array, arm: Array, success: Array) -> None:
    """Add to (2, arms, size): each arm's patients, and its successes."""
    for k in range(recent.shape[1]):
        patients, successes = recent[0, k], recent[1, k]
        for trial in range(len(arm)):
            on = np.int8(arm[trial] == arm.dtype.type(k))
            patients[trial] += on
            successes[trial] += on & success[trial]


@kernel
def count(counts: Array, arm: Array) -> None:
    """Add 1 to each trial's row of `counts` (arms, size), or to none where `arm` is −1."""
    if len(counts) > FEW_ARMS:
        for trial in range(len(arm)):
            counts[np.uintp(max(arm[trial], 0)), trial] += arm[trial] >= 0
        return
    for k in range(len(counts)):
        row = counts[k]
        for trial in range(len(arm)):
            row[trial] += arm[trial] == np.int8(k)


@kernel
def _add(sums: Array, arm: Array, values: Array) -> None:
    if len(sums) > FEW_ARMS:
        for trial in range(len(arm)):
            sums[np.uintp(max(arm[trial], 0)), trial] += values[trial] * (arm[trial] >= 0)
        return
    for k in range(len(sums)):
        row = sums[k]
        for trial in range(len(arm)):
            row[trial] += values[trial] * (arm[trial] == np.int8(k))
