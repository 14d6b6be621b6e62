"""Predict future responses, and whether they will make the trial a success."""

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.beta import prob_better

# Boundary points that are held in memory at once.
_POINTS = 4_000_000


def beta_binomial(a: float, b: float, patients: int) -> Floats:
    """The probabilities of 0 to `patients` successes, when the success rate is Beta(a, b)."""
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
) -> Floats:
    """The probability that P(φ1 − φ0 > margin) >= threshold after more1 and more0 more responses.

    The first six broadcast. Success needs a least number of successes on the treatment, which
    rises with those on the control. Tables that end with the same arm sizes share that boundary.
    """
    tables = np.array(np.broadcast_arrays(a1, b1, a0, b0, more1, more0), dtype=float)
    shape = tables.shape[1:]
    betas, more = tables.reshape(6, -1)[:4], tables.reshape(6, -1)[4:].astype(np.int64)
    # Split each parameter into a count and a rest in (0, 1]. Rounding finds the same rest for a
    # prior such as 0.1, whatever count it was added to.
    counts = np.maximum(np.ceil(betas.round(10)) - 1, 0).astype(np.int64)
    rests = np.where(counts > 0, (betas - counts).round(10), betas)
    finals = np.concatenate([rests, counts[0::2] + counts[1::2] + more])
    order = np.lexsort(finals)
    chance = np.empty(len(order))
    size = max(1, _POINTS // (int(finals[5].max(initial=0)) + 1))
    for start in range(0, len(order), size):
        part = order[start : start + size]
        successes, future = counts[0::2].take(part, axis=1), more.take(part, axis=1)
        needed, first = _boundaries(finals[:, part], successes, future, threshold, margin)
        chance[part] = _prob_reaching(betas.take(part, axis=1), future, successes[0], needed, first)
    return chance.reshape(shape)


def _boundaries(
    finals: Floats, successes: Array, more: Array, threshold: float, margin: float
) -> tuple[Array, Array]:
    """The treatment's successes that are needed, and where each table's run of them starts.

    A table's run has one entry for each number of further successes on the control. `finals` is
    sorted, so the tables that share a boundary are adjacent.
    """
    opens = np.append(True, (finals[:, 1:] != finals[:, :-1]).any(axis=0))
    heads, group_of_table = np.flatnonzero(opens), np.cumsum(opens) - 1
    least1, least0 = np.minimum.reduceat(successes, heads, axis=1)
    past1, past0 = np.maximum.reduceat(successes + more, heads, axis=1) + 1
    lengths = past0 - least0
    offsets = np.cumsum(lengths) - lengths
    group_of_point = np.repeat(np.arange(len(heads)), lengths)
    place = np.arange(len(group_of_point)) - offsets[group_of_point] + 1
    strides = place & -place
    needed = np.zeros(len(place), dtype=np.int64)
    # Coarse to fine: the two neighbors of a point bracket it, so most need one or two posteriors.
    for power in reversed(range(int(lengths.max()).bit_length())):
        stride = 1 << power
        points = np.flatnonzero(strides == stride)
        group, at = group_of_point[points], place[points]
        low = np.where(at > stride, needed.take(points - stride, mode="clip"), least1[group])
        above = needed.take(points + stride, mode="clip")
        high = np.where(at + stride <= lengths[group], above, past1[group])
        while len(unsettled := np.flatnonzero(low < high)):
            a1, b1, a0, b0, n1, n0 = finals[:, heads[group[unsettled]]]
            s1 = (low[unsettled] + high[unsettled]) // 2
            s0 = least0[group[unsettled]] + at[unsettled] - 1
            met = prob_better(a1 + s1, b1 + (n1 - s1), a0 + s0, b0 + (n0 - s0), margin) >= threshold
            high[unsettled[met]] = s1[met]
            low[unsettled[~met]] = s1[~met] + 1
        needed[points] = low
    return needed, (offsets - least0)[group_of_table] + successes[1]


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
    chance = np.empty(len(first))
    for i in range(len(first)):
        at_least, control = np.empty(more[0, i] + 1), np.empty(more[1, i] + 1)
        _fill_beta_binomial(betas[0, i], betas[1, i], at_least)
        _fill_beta_binomial(betas[2, i], betas[3, i], control)
        for k in range(more[0, i] - 1, -1, -1):
            at_least[k] += at_least[k + 1]
        reached, total = 0.0, 0.0
        for k in range(len(control)):
            short = max(needed[first[i] + k] - successes1[i], 0)
            if short < len(at_least):
                reached += control[k] * at_least[short]
            total += control[k] * at_least[0]
        chance[i] = reached / total  # a certain success is exactly 1
    return chance
