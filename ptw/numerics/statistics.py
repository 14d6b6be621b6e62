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


def wald(
    n1: ArrayLike,
    total1: ArrayLike,
    squares1: ArrayLike,
    n0: ArrayLike,
    total0: ArrayLike,
    squares0: ArrayLike,
    binary: bool,
) -> tuple[Floats, Floats]:
    """The difference of means and its unpooled standard error. Binary data needs no squares."""
    with np.errstate(divide="ignore", invalid="ignore"):
        mean1, variance1 = _mean_and_variance(n1, total1, squares1, binary)
        mean0, variance0 = _mean_and_variance(n0, total0, squares0, binary)
    variance = variance1 + variance0
    return mean1 - mean0, np.sqrt(np.where(variance > 0, variance, np.nan))


def _mean_and_variance(
    n: ArrayLike, total: ArrayLike, squares: ArrayLike, binary: bool
) -> tuple[Floats, Floats]:
    """An arm's mean, and the estimated variance of that mean."""
    n, total = np.asarray(n, dtype=float), np.asarray(total, dtype=float)
    mean = np.where(n > 0, total / n, np.nan)
    if binary:
        return mean, mean * (1 - mean) / n
    squares = np.asarray(squares, dtype=float)
    spread = squares - total * mean
    # Equal responses leave only the rounding of the sums, which must not pass for a variance.
    spread = np.where(spread <= n * np.finfo(float).eps * squares, 0.0, spread)
    return mean, np.where(n > 1, spread / (n * (n - 1)), np.nan)


def fisher(n1: ArrayLike, s1: ArrayLike, n0: ArrayLike, s0: ArrayLike, alternative: str) -> Floats:
    """Fisher's exact p-values. Two-sided sums the tables no more likely than the observed one."""
    tables = np.array(np.broadcast_arrays(n1, s1, n0, s0), dtype=float, order="C")
    return _fisher(tables.reshape(4, -1), _SIDES[alternative]).reshape(tables.shape[1:])


@kernel
def _step(n1: float, n0: float, successes: float, k: float, way: int) -> float:
    """The hypergeometric P(k + way) / P(k), for a way of 1 or −1."""
    if way > 0:
        return (n1 - k) * (successes - k) / ((k + 1) * (n0 - successes + k + 1))
    return k * (n0 - successes + k) / ((n1 - k + 1) * (successes - k + 1))


@kernel
def _fisher(tables: Floats, side: int) -> Floats:
    p_values = np.empty(tables.shape[1])
    for i in range(len(p_values)):
        n1, s1, n0, successes = (
            tables[0, i],
            tables[1, i],
            tables[2, i],
            tables[1, i] + tables[3, i],
        )
        if not (n1 > 0 and n0 > 0):
            p_values[i] = math.nan
            continue
        # Weights are relative to the mode's, so no factorial is needed.
        mode = (n1 + 1) * (successes + 1) // (n1 + n0 + 2)
        k, observed, way = mode, 1.0, 1 if s1 > mode else -1
        while k != s1 and observed > 1e-300:
            observed *= _step(n1, n0, successes, k, way)
            k += way
        tied, negligible = observed * (1 + 1e-7), max(observed * 1e-17, 1e-300)
        total, tail = 0.0, 0.0
        for way in (1, -1):
            k, weight = mode, 1.0
            if way < 0:
                k, weight = mode - 1, _step(n1, n0, successes, mode, way)
            while weight > negligible:
                total += weight
                if (k - s1) * side >= 0 if side else weight <= tied:
                    tail += weight
                weight *= _step(n1, n0, successes, k, way)
                k += way
        p_values[i] = tail / total
    return p_values


def mann_whitney_binary(n1: ArrayLike, s1: ArrayLike, n0: ArrayLike, s0: ArrayLike) -> Floats:
    """The Mann–Whitney z with midranks and the correction for ties, from counts of successes."""
    n1, s1, n0, s0 = (np.asarray(count, dtype=float) for count in (n1, s1, n0, s0))
    n, successes = n1 + n0, s1 + s0
    variance = n1 * n0 * successes * (n - successes) / np.maximum(n - 1, 1)
    return np.asarray((s1 * n0 - s0 * n1) / np.sqrt(np.where(variance > 0, variance, np.nan)))


def mann_whitney_counts(one: ArrayLike, control: ArrayLike) -> Floats:
    """The same z from (categories, size) counts, with the categories from worst to best."""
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
    """A copy of the 1-D `values` in which those that differ by rounding alone are equal."""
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
    """The "mann-whitney" or "log-rank" z of each allocation, from the arms `treatment` and 0 alone.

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
    return statistic(arms, owner, np.int8(treatment), negated, events, order)


@kernel
def _block_width(owner: Array, start: int) -> int:
    """How many columns from `start` share a dataset, and so can be taken side by side."""
    width = 1
    while width < _BLOCK and start + width < len(owner) and owner[start + width] == owner[start]:
        width += 1
    return width


@kernel
def _mann_whitney(
    arms: Array, owner: Array, treatment: np.int8, values: Floats, events: Array, order: Array
) -> Floats:
    z, start = np.empty(len(owner)), 0
    n1, n0, higher1, higher0 = (
        np.empty(_BLOCK),
        np.empty(_BLOCK),
        np.empty(_BLOCK),
        np.empty(_BLOCK),
    )
    net_wins, spread = np.empty(_BLOCK), np.empty(_BLOCK)
    while start < len(owner):
        width, dataset, previous = _block_width(owner, start), owner[start], math.nan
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
                treated, control = 1.0 * (arm == treatment), 1.0 * (arm == 0)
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
    arms: Array, owner: Array, treatment: np.int8, values: Floats, events: Array, order: Array
) -> Floats:
    z, start, patients = np.empty(len(owner)), 0, len(arms)
    n1, n0, events1, events0 = (
        np.empty(_BLOCK),
        np.empty(_BLOCK),
        np.empty(_BLOCK),
        np.empty(_BLOCK),
    )
    spared, variance = np.empty(_BLOCK), np.empty(_BLOCK)
    while start < len(owner):
        width, dataset = _block_width(owner, start), owner[start]
        for j in range(width):
            n1[j] = n0[j] = events1[j] = events0[j] = spared[j] = variance[j] = 0
        # From the longest time down, the patients passed so far are those at risk.
        for i in range(patients):
            patient = order[dataset, i]
            value, event = values[dataset, patient], 1.0 * events[patient, dataset]
            if math.isnan(value):
                break
            for j in range(width):
                arm = arms[patient, np.uintp(start + j)]
                treated, control = 1.0 * (arm == treatment), 1.0 * (arm == 0)
                n1[j] += treated
                n0[j] += control
                events1[j] += treated * event
                events0[j] += control * event
            if i + 1 < patients and values[dataset, order[dataset, i + 1]] == value:
                continue
            for j in range(width):
                n, both = n1[j] + n0[j], events1[j] + events0[j]
                scale = 1 / max(n * n * (n - 1), 1.0)
                spared[j] += (events0[j] * n1[j] - events1[j] * n0[j]) * n * (n - 1) * scale
                variance[j] += both * (n - both) * n1[j] * n0[j] * scale
                events1[j] = events0[j] = 0
        for j in range(width):
            z[start + j] = spared[j] / math.sqrt(variance[j]) if variance[j] > 0 else math.nan
        start += width
    return z


def distinct(function: Callable[..., Array], *counts: Array) -> Array:
    """`function(*counts)`, computed once for each distinct row of the 1-D integer arrays.

    The rows run along the last axis of the answer.
    """
    rows = len(counts[0])
    if not rows:
        return np.asarray(function(*counts))
    key, keys = np.zeros(rows, dtype=np.int64), 1
    for count in counts:
        least = int(count.min())
        span = int(count.max()) - least + 1
        if keys * span < 2**63:
            digit = count.astype(np.int64) - least
        else:
            (key, keys), (digit, span) = _renumber(key, keys), _renumber(count, 2**64)
        key, keys = key * span + digit, keys * span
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
