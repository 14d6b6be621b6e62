"""Exact predictive probabilities for two arms of binary responses.

An arm's future successes are beta-binomial. The probability that a criterion is met at the end is
a sum over the final two-by-two tables. A criterion is costly to judge, so states that end with the
same arm sizes share one table of it. If it is rising, only the boundary of that table is found.

The treatment is arm 1 and the control is arm 0. Pairs of rows have the treatment first.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.beta import prob_better
from ptw.numerics.scales import Scale
from ptw.numerics.ties import bound_with_tolerance

#: The most boundary points that are held in memory at once.
_POINTS = 4_000_000

#: It says whether a trial succeeds, from the final a and b of the treatment and then the control.
BetaCriterion = Callable[[Floats, Floats, Floats, Floats], Array]


def beta_binomial(a: float, b: float, patients: int) -> Floats:
    """Return the probabilities of 0 to `patients` successes, if the rate is Beta(a, b)."""
    pmf = np.empty(patients + 1)
    _fill_beta_binomial(float(a), float(b), pmf)
    return pmf


def predictive_success(
    a1: ArrayLike,
    b1: ArrayLike,
    a0: ArrayLike,
    b0: ArrayLike,
    more1: ArrayLike,
    more0: ArrayLike,
    threshold: float,
    margin: float = 0.0,
    scale: Scale = Scale.OUTCOME,
) -> Floats:
    """Return the chance that P(φ1 − φ0 > margin) reaches the threshold after more responses."""

    def met(a1: Floats, b1: Floats, a0: Floats, b0: Floats) -> Array:
        chance = prob_better(a1, b1, a0, b0, margin, scale)
        return np.asarray(chance >= bound_with_tolerance(threshold))

    return prob_met(a1, b1, a0, b0, more0, more1, met, rising=True)


def prob_met(
    a1: ArrayLike,
    b1: ArrayLike,
    a0: ArrayLike,
    b0: ArrayLike,
    more0: ArrayLike,
    more1: ArrayLike,
    met: BetaCriterion,
    *,
    rising: bool,
) -> Floats:
    """Return the predictive probability of a criterion. The first six arguments broadcast.

    Tables that end with the same arm sizes share the work. If `rising`, success needs a least
    number of successes on the treatment, which rises with those on the control, and only that
    boundary is found.
    """
    tables = np.array(np.broadcast_arrays(a1, b1, a0, b0, more1, more0), dtype=float)
    shape = tables.shape[1:]
    betas = tables.reshape(6, -1)[:4]
    more = tables.reshape(6, -1)[4:].astype(np.int64)
    # Split each parameter into a count and a rest in (0, 1]. Rounding finds the same rest for a
    # prior such as 0.1, whatever count it was added to.
    counts = np.maximum(np.ceil(betas.round(10)) - 1, 0).astype(np.int64)
    rests = np.where(counts > 0, (betas - counts).round(10), betas)
    finals = np.concatenate([rests, counts[0::2] + counts[1::2] + more])
    order = np.lexsort(finals)
    chance = np.empty(len(order))
    summed = _by_boundary if rising else _by_table
    size = max(1, _POINTS // (int(finals[5].max(initial=0)) + 1))
    for start in range(0, len(order), size):
        part = order[start : start + size]
        successes = counts[0::2].take(part, axis=1)
        future = more.take(part, axis=1)
        groups = _Groups(finals[:, part], successes, future)
        chance[part] = summed(groups, betas.take(part, axis=1), successes, future, met)
    return chance.reshape(shape)


class _Groups:
    """A group's tables end with the same arm sizes. `finals` is sorted, so they are adjacent."""

    def __init__(self, finals: Floats, successes: Array, more: Array) -> None:
        opens = np.append(True, (finals[:, 1:] != finals[:, :-1]).any(axis=0))
        #: Each group's first table, and each table's group.
        self.heads = np.flatnonzero(opens)
        self.of_table = np.cumsum(opens) - 1
        self._finals = finals[:, self.heads]
        #: (2, groups): the fewest final successes on each arm, and one past the most.
        self.least = np.minimum.reduceat(successes, self.heads, axis=1)
        self.past = np.maximum.reduceat(successes + more, self.heads, axis=1) + 1

    def judge(self, met: BetaCriterion, group: Array | int, s1: Array, s0: Array) -> Array:
        """Say whether the criterion is met with these final successes on the two arms."""
        a1, b1, a0, b0, n1, n0 = self._finals[:, group]
        return met(a1 + s1, b1 + (n1 - s1), a0 + s0, b0 + (n0 - s0))


def _by_table(
    groups: _Groups, betas: Floats, successes: Array, more: Array, met: BetaCriterion
) -> Floats:
    """Judge every final table that a group can reach."""
    chances = []
    for group, tables in enumerate(np.split(np.arange(more.shape[1]), groups.heads[1:])):
        least = groups.least[:, group, None]
        grid = np.indices(groups.past[:, group] - least[:, 0])
        table = groups.judge(met, group, *(grid.reshape(2, -1) + least)).reshape(grid.shape[1:])
        own = (betas, more, successes - least)
        chances.append(_prob_in(table * 1.0, *(array.take(tables, axis=1) for array in own)))
    return np.concatenate(chances)


def _by_boundary(
    groups: _Groups, betas: Floats, successes: Array, more: Array, met: BetaCriterion
) -> Floats:
    """Find the successes that the treatment needs, for each number of them on the control."""
    heads = groups.heads
    least1, least0 = groups.least
    past1, past0 = groups.past
    lengths = past0 - least0
    offsets = np.cumsum(lengths) - lengths
    group_of_point = np.repeat(np.arange(len(heads)), lengths)
    place = np.arange(len(group_of_point)) - offsets[group_of_point] + 1
    strides = _largest_power_of_two_in(place)
    needed = np.zeros(len(place), dtype=np.int64)
    # Coarse to fine: the two neighbors of a point bracket it, so most need one or two posteriors.
    for power in reversed(range(int(lengths.max()).bit_length())):
        stride = 1 << power
        points = np.flatnonzero(strides == stride)
        group = group_of_point[points]
        at = place[points]
        low = np.where(at > stride, needed.take(points - stride, mode="clip"), least1[group])
        above = needed.take(points + stride, mode="clip")
        high = np.where(at + stride <= lengths[group], above, past1[group])
        while len(unsettled := np.flatnonzero(low < high)):
            s1 = (low[unsettled] + high[unsettled]) // 2
            s0 = least0[group[unsettled]] + at[unsettled] - 1
            enough = groups.judge(met, group[unsettled], s1, s0)
            high[unsettled[enough]] = s1[enough]
            low[unsettled[~enough]] = s1[~enough] + 1
        needed[points] = low
    first = (offsets - least0)[groups.of_table] + successes[1]
    return _prob_reaching(betas, more, successes[0], needed, first)


def _largest_power_of_two_in(number: Array) -> Array:
    """Return the largest power of two that divides each number."""
    return np.asarray(number & -number)


@kernel
def _fill_beta_binomial(a: float, b: float, pmf: Floats) -> None:
    """Work outward from the mean, so that nothing overflows."""
    n = len(pmf) - 1
    center = int(n * a / (a + b) + 0.5)
    pmf[center] = total = weight = 1.0
    for k in range(center, n):
        weight *= (n - k) * (a + k) / ((k + 1) * (b + (n - k - 1)))
        pmf[k + 1] = weight = weight if weight > 1e-300 else 0.0
        total += weight
    weight = 1.0
    for k in range(center - 1, -1, -1):
        weight *= (k + 1) * (b + (n - k - 1)) / ((n - k) * (a + k))
        pmf[k] = weight = weight if weight > 1e-300 else 0.0
        total += weight
    for k in range(n + 1):
        pmf[k] /= total


@kernel
def _prob_reaching(
    betas: Floats, more: Array, successes1: Array, needed: Array, first: Array
) -> Floats:
    """Return the chance that the treatment reaches the boundary `needed`, read from `first`."""
    chance = np.empty(len(first))
    for i in range(len(first)):
        at_least = np.empty(more[0, i] + 1)
        control = np.empty(more[1, i] + 1)
        _fill_beta_binomial(betas[0, i], betas[1, i], at_least)
        _fill_beta_binomial(betas[2, i], betas[3, i], control)
        for k in range(more[0, i] - 1, -1, -1):
            at_least[k] += at_least[k + 1]
        reached = total = 0.0
        for k in range(len(control)):
            short = max(needed[first[i] + k] - successes1[i], 0)
            if short < len(at_least):
                reached += control[k] * at_least[short]
            total += control[k] * at_least[0]
        chance[i] = reached / total  # a certain success is exactly 1
    return chance


@kernel
def _prob_in(table: Floats, betas: Floats, more: Array, first: Array) -> Floats:
    """Return the chance of ending where the table is 1, from the row and column `first`."""
    chance = np.empty(more.shape[1])
    for i in range(len(chance)):
        treated = np.empty(more[0, i] + 1)
        control = np.empty(more[1, i] + 1)
        _fill_beta_binomial(betas[0, i], betas[1, i], treated)
        _fill_beta_binomial(betas[2, i], betas[3, i], control)
        sums = np.zeros(len(control))
        whole = 0.0
        for j in range(len(treated)):
            row = table[first[0, i] + j, first[1, i] :]
            weight = treated[j]
            whole += weight
            for k in range(len(control)):
                sums[k] += weight * row[k]
        reached = total = 0.0
        for k in range(len(control)):
            reached += control[k] * sums[k]
            total += control[k] * whole
        chance[i] = reached / total
    return chance
