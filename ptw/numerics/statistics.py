"""Test statistics for a treatment (1) against the control (0), for many trials at once.

Positive means that the treatment's responses are higher. A statistic that does not exist is NaN.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel

# The side of the observed count that a p-value sums; 0 sums the tables that are no more likely.
_SIDES = {"greater": 1, "less": -1, "two-sided": 0}
# Columns that a rank statistic takes side by side: their running sums fit the fastest cache.
_BLOCK = 256


def fisher(n1: ArrayLike, s1: ArrayLike, n0: ArrayLike, s0: ArrayLike, alternative: str) -> Floats:
    """Return Fisher's exact p-values. Two-sided sums the tables no likelier than the observed."""
    tables = np.array(np.broadcast_arrays(n1, s1, n0, s0), dtype=float, order="C")
    return _fisher(tables.reshape(4, -1), _SIDES[alternative]).reshape(tables.shape[1:])


@kernel
def _hypergeometric_ratio(
    n1: float, n0: float, successes: float, k: float, direction: int
) -> float:
    """Return the hypergeometric P(k + direction) / P(k), for a direction of 1 or −1."""
    if direction > 0:
        return (n1 - k) * (successes - k) / ((k + 1) * (n0 - successes + k + 1))
    return k * (n0 - successes + k) / ((n1 - k + 1) * (successes - k + 1))


@kernel
def _fisher(tables: Floats, side: int) -> Floats:
    p_values = np.empty(tables.shape[1])
    for i in range(len(p_values)):
        n1 = tables[0, i]
        s1 = tables[1, i]
        n0 = tables[2, i]
        successes = tables[1, i] + tables[3, i]
        if not (n1 > 0 and n0 > 0):
            p_values[i] = math.nan
            continue
        # Weights are relative to the mode's, so no factorial is needed.
        mode = (n1 + 1) * (successes + 1) // (n1 + n0 + 2)
        k = mode
        observed = 1.0
        direction = 1 if s1 > mode else -1
        while k != s1 and observed > 1e-300:
            observed *= _hypergeometric_ratio(n1, n0, successes, k, direction)
            k += direction
        tied = observed * (1 + 1e-7)
        negligible = max(observed * 1e-17, 1e-300)
        total = 0.0
        tail = 0.0
        for direction in (1, -1):
            k = mode
            weight = 1.0
            if direction < 0:
                k = mode - 1
                weight = _hypergeometric_ratio(n1, n0, successes, mode, direction)
            while weight > negligible:
                total += weight
                as_extreme = weight <= tied if side == 0 else (k - s1) * side >= 0
                if as_extreme:
                    tail += weight
                weight *= _hypergeometric_ratio(n1, n0, successes, k, direction)
                k += direction
        p_values[i] = tail / total
    return p_values


def mann_whitney_counts(one: ArrayLike, control: ArrayLike) -> Floats:
    """Return the Mann–Whitney z from counts (categories, size), the worst category first.

    It uses midranks, and its variance is corrected for ties.
    """
    n1 = n0 = net_wins = spread = np.zeros(())
    for count1, count0 in zip(np.asarray(one, float), np.asarray(control, float), strict=True):
        net_wins = net_wins + count1 * n0 - count0 * n1
        tied, lower = count1 + count0, n1 + n0
        # These terms add up to (n³ − Σ tie³) / 3, with nothing to cancel.
        spread = spread + tied * lower * (lower + tied)
        n1, n0 = n1 + count1, n0 + count0
    variance = spread * n1 * n0 / np.maximum((n1 + n0) * (n1 + n0 - 1), 1)
    return np.asarray(net_wins / np.sqrt(np.where(variance > 0, variance, np.nan)))


def snap_ties(values: ArrayLike) -> Floats:
    """Return a copy of the 1-D `values` in which those that differ by rounding alone are equal."""
    snapped = np.array(values, dtype=float, ndmin=2)
    snap_rows(snapped, np.argsort(snapped, axis=1))
    return snapped.reshape(-1)


@kernel
def snap_rows(values: Floats, order: Array) -> None:
    """In each row, taken in its rising `order`, make a run of near neighbors equal its first.

    Near is relative to the two values, so a large value elsewhere blurs nothing. They agree to 14
    digits, or to 9 digits and 7 decimals: a difference of two dates keeps the dates' rounding.
    """
    for row in range(len(values)):
        previous = kept = math.nan
        for i in order[row]:
            value = values[row, np.uintp(i)]
            near = value - previous < max(1e-14 * abs(value), min(1e-9 * abs(value), 1e-7))
            if near & (value != kept):  # one rare branch, however many exact ties there are
                values[row, np.uintp(i)] = kept
            else:
                kept = value
            previous = value


def rank_statistic(
    kind: str, arms: Array, values: Floats, events: Array | None, owner: Array, treatment: int
) -> Floats:
    """Return each allocation's "mann-whitney" or "log-rank" z, of arm `treatment` against arm 0.

    `arms` is (patients, columns). `values` and `events` are (patients, datasets), and `owner` is
    each column's dataset. A NaN value is left out. Mann–Whitney takes no account of censoring.
    Values that differ by rounding alone are tied.
    """
    negated = np.negative(values.T, dtype=float, order="C")
    order = np.argsort(negated, axis=1)  # highest first, and NaN last
    snap_rows(negated, order)
    events = np.ones(values.shape, dtype=bool) if events is None else np.ascontiguousarray(events)
    arms, owner = np.ascontiguousarray(arms), np.ascontiguousarray(owner)
    statistic = {"mann-whitney": _mann_whitney, "log-rank": _log_rank}[kind]
    return statistic(arms, owner, arms.dtype.type(treatment), negated, events, order)


@kernel
def _block_width(owner: Array, start: int) -> int:
    """Count the columns from `start` that share a dataset, and so can be taken side by side."""
    width = 1
    while width < _BLOCK and start + width < len(owner) and owner[start + width] == owner[start]:
        width += 1
    return width


@kernel
def _mann_whitney(
    arms: Array, owner: Array, treatment: int, values: Floats, events: Array, order: Array
) -> Floats:
    """Return each column's z, from one pass over its dataset from the highest value down."""
    z = np.empty(len(owner))
    start = 0
    n1 = np.empty(_BLOCK)
    n0 = np.empty(_BLOCK)
    higher1 = np.empty(_BLOCK)
    higher0 = np.empty(_BLOCK)
    net_wins, spread = np.empty(_BLOCK), np.empty(_BLOCK)
    while start < len(owner):
        width = _block_width(owner, start)
        dataset = owner[start]
        previous = math.nan
        for j in range(width):
            n1[j] = n0[j] = net_wins[j] = spread[j] = 0
        for patient in order[dataset]:
            value = values[dataset, patient]
            if math.isnan(value):
                break
            if value != previous:
                for j in range(width):
                    higher1[j], higher0[j] = n1[j], n0[j]
            previous = value
            for j in range(width):
                arm = arms[patient, np.uintp(start + j)]
                treated = 1.0 if arm == treatment else 0.0
                control = 1.0 if arm == 0 else 0.0
                net_wins[j] += control * higher1[j] - treated * higher0[j]
                # These terms add up to (n³ − Σ tie³) / 3, with nothing to cancel.
                higher, n = higher1[j] + higher0[j], n1[j] + n0[j]
                spread[j] += (treated + control) * higher * (2 * n + 1 - higher)
                n1[j] += treated
                n0[j] += control
        for j in range(width):
            n = n1[j] + n0[j]
            z[start + j] = net_wins[j] / math.sqrt(spread[j] * n1[j] * n0[j] / (n * (n - 1)))
        start += width
    return z


@kernel
def _log_rank(
    arms: Array, owner: Array, treatment: int, values: Floats, events: Array, order: Array
) -> Floats:
    """Return each column's z: the treatment's expected less observed events, over their SD."""
    z = np.empty(len(owner))
    start = 0
    patients = len(arms)
    n1 = np.empty(_BLOCK)
    n0 = np.empty(_BLOCK)
    events1 = np.empty(_BLOCK)
    events0 = np.empty(_BLOCK)
    expected_less_observed, variance = np.empty(_BLOCK), np.empty(_BLOCK)
    while start < len(owner):
        width = _block_width(owner, start)
        dataset = owner[start]
        for j in range(width):
            n1[j] = n0[j] = events1[j] = events0[j] = expected_less_observed[j] = variance[j] = 0
        # From the longest time down, the patients passed so far are those at risk.
        for i in range(patients):
            patient = order[dataset, i]
            value = values[dataset, patient]
            event = 1.0 if events[patient, dataset] else 0.0
            if math.isnan(value):
                break
            for j in range(width):
                arm = arms[patient, np.uintp(start + j)]
                treated = 1.0 if arm == treatment else 0.0
                control = 1.0 if arm == 0 else 0.0
                n1[j] += treated
                n0[j] += control
                events1[j] += treated * event
                events0[j] += control * event
            if i + 1 < patients and values[dataset, order[dataset, i + 1]] == value:
                continue
            for j in range(width):
                n = n1[j] + n0[j]
                all_events = events1[j] + events0[j]
                scale = 1 / max(n * n * (n - 1), 1.0)
                expected_less_observed[j] += (
                    (events0[j] * n1[j] - events1[j] * n0[j]) * n * (n - 1) * scale
                )
                variance[j] += all_events * (n - all_events) * n1[j] * n0[j] * scale
                events1[j] = events0[j] = 0
        for j in range(width):
            z[start + j] = (
                expected_less_observed[j] / math.sqrt(variance[j]) if variance[j] > 0 else math.nan
            )
        start += width
    return z


def distinct(function: Callable[..., Array], *counts: Array) -> Array:
    """Return `function(*counts)`, computed once for each distinct row of the 1-D integer arrays.

    The rows run along the last axis of the answer.
    """
    rows = len(counts[0])
    if not rows:
        return np.asarray(function(*counts))
    key = np.zeros(rows, dtype=np.int64)
    keys = 1
    for count in counts:
        least = int(count.min())
        span = int(count.max()) - least + 1
        if keys * span < 2**63:
            digit = count.astype(np.int64) - least
        else:
            key, keys = _renumber(key, keys)
            digit, span = _renumber(count, 2**64)
        key = key * span + digit
        keys = keys * span
    key, keys = _renumber(key, keys)
    example = np.empty(keys, dtype=np.intp)
    example[key] = np.arange(rows)
    return np.asarray(function(*(count[example] for count in counts))).take(key, axis=-1)


def _renumber(key: Array, keys: int) -> tuple[Array, int]:
    """Number the keys in use from 0, and count them. `keys` bounds those that are possible."""
    if keys > 8 * len(key):
        used, numbers = np.unique(key, return_inverse=True)
        return numbers, len(used)
    present = np.zeros(keys, dtype=bool)
    present[key] = True
    numbers = np.cumsum(present)
    return numbers[key] - 1, int(numbers[-1])
