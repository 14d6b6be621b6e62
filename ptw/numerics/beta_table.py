"""P(best) of many beta posteriors after every response, from a table that all trials share.

On one grid, P(k is best) is the sum of (f/F of arm k) times the product of every arm's F. Those two
curves depend on the arm's counts alone, and most counts recur, so each pair is computed once. All
terms are positive, so a tiny probability keeps its relative accuracy.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.beta import BetaPosterior, log_height
from ptw.numerics.beta_tracker import MOST_TRACKED_ARMS, BetaTracker, Memory
from ptw.numerics.lanes import LANES, if_less, load, store, total

#: The table is emptied when it is full, which costs time but changes no figure.
_BYTES = 40 * 2**20
#: The grid is even in v, and leaves out a mass of about exp(−_DEPTH).
_STEP = 0.2
_DEPTH = 28.0
#: Rows of the grid: log p, log(1 − p), p, and the log of the node's weight in log odds.
_LOG_P, _LOG_Q, _P, _LOG_WEIGHT = range(4)


def _grid(most: float, least: float) -> Floats:
    """Return a grid for parameters that are at least `least`, and sum to at most `most` in all.

    p is sin² of an angle, in which every posterior of n patients has the SD 1/(2√n). The angle is
    even in the middle, and nears its ends doubly exponentially.
    """
    span = 3.7 * _STEP * math.sqrt(most) + 2
    beyond = math.log(_DEPTH / 2 / min(least, 1))
    count = LANES * math.ceil((span + 2 * beyond) / _STEP / LANES)
    span = count * _STEP - 2 * beyond
    v = (np.arange(count) + 0.5) * _STEP - beyond
    v = np.array([v, span - v])
    inner = v - np.exp(-v)
    lengths = np.logaddexp(0, inner)
    slopes = (1 + np.exp(-v)) / (1 + np.exp(-inner))
    sines = np.sin(np.pi / 2 * lengths / lengths.sum(axis=0))
    weights = np.pi * _STEP * (slopes * lengths[::-1]).sum(axis=0) / lengths.sum(axis=0) ** 2
    logs = np.where(sines < 0.7, np.log(sines**2), np.log1p(-(np.minimum(sines[::-1], 0.8) ** 2)))
    return np.array([*logs, sines[0] ** 2, np.log(weights / sines.prod(axis=0))])


@lru_cache(maxsize=2)
def _table(most: float, least: float) -> tuple[Floats, Floats, Floats, Array]:
    """Return the grid, the curves, each hash slot's a, b and first row, and the places used."""
    grid = _grid(most, least)
    places = _BYTES // grid[:2].nbytes
    curves = zeros((places * grid[:2].size // LANES, LANES))
    slots = np.zeros((2 ** math.ceil(math.log2(2 * places)), 3))
    return grid.reshape(-1, LANES), curves, slots, np.zeros(1, np.intp)


def tracker(a: Floats, b: Floats, patients: int) -> BetaTracker | BetaTable | None:
    """Return the quickest way to follow P(best), or None if that is to integrate each time.

    A recurrence doubles its cost with each arm, and long trials share few counts in a table.
    """
    table = BetaTable(a, b, patients)
    if len(a) > (6 if patients <= 500 else MOST_TRACKED_ARMS) and table.suits():
        return table
    return BetaTracker(a, b) if len(a) <= MOST_TRACKED_ARMS else None


class BetaTable:
    """A table answers as `BetaTracker` does, for trials of at most so many `patients`."""

    remembers = False

    def __init__(self, a: ArrayLike, b: ArrayLike, patients: int) -> None:
        self.a, self.b = np.array(a, dtype=float)[:, None], np.array(b, dtype=float)[:, None]
        self._most = patients + float((self.a + self.b).sum())
        self._least = float(np.min([self.a, self.b]))

    def suits(self) -> bool:
        """Say whether the grid is short enough to be quick, and its ends do not underflow."""
        return self._most <= 5_000 and self._least >= 0.1

    def start(self, size: int) -> Memory:
        return {}

    def observe(self, *_: object) -> None:
        """Do nothing, since the table needs only the counts."""

    def log_best(
        self, memory: Memory, successes: Array, responses: Array, open: Array | None = None
    ) -> Floats:
        """Return log P(best) (arms, size), which is −inf for closed arms."""
        a = self.a + successes
        b = self.b + (responses - successes)
        open = np.ones(a.shape, bool) if open is None else np.ascontiguousarray(open)
        best = np.zeros(a.shape)
        table = _table(self._most, self._least)
        _fill(a, b, open, *table, np.empty(len(a), np.intp), best)
        with np.errstate(divide="ignore"):
            logs = np.log(best)
        beyond = (open & (logs < -500)).any(axis=0) | (responses.sum(axis=0) > self._most)
        if len(rest := np.flatnonzero(beyond)):
            logs[:, rest] = BetaPosterior(a[:, rest], b[:, rest]).log_best(open[:, rest])
        return logs


@kernel
def _tabulate(a: float, b: float, grid: Floats, curves: Floats, start: int) -> None:
    """Fill rows of `curves` from `start` with log F, and then with f/F times the nodes' weights."""
    rows = len(grid) // 4
    both = a + b
    level = log_height(a, b) - a * math.log(a / both) - b * math.log(b / both)
    for row in range(rows):
        log_p, log_q = load(grid, _LOG_P * rows + row), load(grid, _LOG_Q * rows + row)
        log_density = a * log_p + b * log_q + level
        p = load(grid, _P * rows + row)
        # The shorter tail over the density is a continued fraction, as in `beta.log_sides`.
        middle = (a + 1) / (both + 2)
        own = if_less(p, middle, a, b)
        x = if_less(p, middle, p, math.exp(log_q))
        top = bottom = last_bottom = gap = 1.0 + 0.0 * p
        last_top = 0.0 * p
        m = 0.0
        while total(if_less(abs(gap), 1e-14 * abs(top * last_bottom), 0.0, 1.0)) > 0:
            twice = own + 2 * m
            share = x / (twice * (twice + 1.0) * (twice + 2.0))
            odd = (own + m) * (-both - m) * (twice + 2.0) * share
            even = (m + 1) * (both - m - 1 - own) * twice * share
            last_top, last_bottom = top + odd * last_top, bottom + odd * last_bottom
            top = last_top + even * top
            bottom = last_bottom + even * bottom
            m += 1
            unit = 1.0 / bottom
            top = top * unit
            last_top = last_top * unit
            last_bottom = last_bottom * unit
            gap = max(abs(gap * (odd * even) * (unit * unit)), 1e-100)
            bottom = bottom * unit
        short = log_density + math.log(top / (bottom * own))
        log_below = if_less(p, middle, short, math.log(max(1.0 - math.exp(short), 1e-300)))
        ratio = log_density - log_below + load(grid, _LOG_WEIGHT * rows + row)
        store(curves, start + row, log_below)
        store(curves, start + rows + row, if_less(ratio, -600.0, 0.0, math.exp(ratio)))


@kernel
def _find_slot(slots: Floats, a: float, b: float) -> int:
    """Return the hash slot that holds these parameters, or else the empty one where they belong."""
    last = len(slots) - 1  # the length is a power of two, so `& last` wraps round
    slot = int(a * 40503.0 + b * 9973.0) & last
    while slots[slot, 0] > 0 and (slots[slot, 0] != a or slots[slot, 1] != b):
        slot = (slot + 1) & last
    return slot


@kernel
def _fill(
    all_a: Floats, all_b: Floats, open: Array, grid: Floats, curves: Floats, slots: Floats,
    used: Array, starts: Array, best: Floats,
) -> None:  # fmt: skip
    """Fill in P(best), and tabulate any counts that are new.

    The first rows of `curves` are spare, and hold the product of the arms' F.
    """
    arms = len(all_a)
    rows = len(grid) // 4
    for trial in range(all_a.shape[1]):
        if (used[0] + arms + 1) * 2 * rows > len(curves):
            slots.fill(0.0)
            used[0] = 0
        for k in range(arms):
            a, b = all_a[k, trial], all_b[k, trial]
            slot = _find_slot(slots, a, b)
            if slots[slot, 0] == 0:
                used[0] += 1
                _tabulate(a, b, grid, curves, used[0] * 2 * rows)
                slots[slot, 0] = a
                slots[slot, 1] = b
                slots[slot, 2] = used[0] * 2 * rows
            starts[k] = int(slots[slot, 2])
        for row in range(rows):
            logs = 0.0 * load(grid, 0)
            for k in range(arms):
                if open[k, trial]:
                    logs = logs + load(curves, starts[k] + row)
            store(curves, row, if_less(logs, -600.0, 0.0, math.exp(logs)))
        for k in range(arms):
            if open[k, trial]:
                terms = load(curves, 0) * load(curves, starts[k] + rows)
                for row in range(1, rows):
                    terms = terms + load(curves, row) * load(curves, starts[k] + rows + row)
                best[k, trial] = total(terms)
