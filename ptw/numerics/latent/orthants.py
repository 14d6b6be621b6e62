"""P(best) among a few arms, by Genz's transform of the chance that every difference is positive.

In each node, the differences are taken to be jointly normal. Each is shifted so that its own tail
is the corrected one, and each pair's correlation is moved so that their joint tail is right to
first order in the third cumulants. The lanes are the points of the integral.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.lanes import LANES, load, read, store, total
from ptw.numerics.latent.cumulants import COSKEWS, SD, describe, scores_above
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.points import uniform_points
from ptw.numerics.latent.shapes import normal_chance, normal_quantile

#: An arm's nodes share about so many points, by the most that each could add to its chance.
_POINTS = 1024
#: A difference whose normal score is above this is certain to be positive.
_CERTAIN = 5.0
#: A node is not integrated if it could add only this share of what another could.
_NEGLIGIBLE = 2e-3
#: The differences' cumulants are worked out for so many numbers at a time, which a cache can hold.
_PIECE = 2**18
#: A difference with less of its variance left than this is fixed by those before it.
_SINGULAR = 1e-8


def log_highest(nodes: FittedNodes, rows: Floats, open: Array) -> Floats:
    """Return the log chance (rows, size) that each open row is the highest, before scaling to 1."""
    arms = rows.shape[1]
    later, earlier = np.tril_indices(arms, -1)
    pair = np.zeros((arms, arms), np.intp)
    pair[later, earlier] = pair[earlier, later] = np.arange(len(later))
    differences = rows[:, later] - rows[:, earlier]
    logs = np.full(open.shape, -np.inf)
    work = (
        np.zeros(arms, np.intp),
        np.zeros(nodes.weights.shape[1]),
        np.zeros((2, arms)),
        np.zeros((3, arms, arms)),
        np.zeros(arms, np.intp),
        zeros((arms, LANES)),
    )
    points = uniform_points(arms, 4 * _POINTS)
    each_group = nodes.weights.shape[1] * len(later) * (COSKEWS + arms) * LANES
    for trials, piece in nodes.pieces(max(_PIECE // each_group, 1)):
        described = describe(piece, differences, rows)
        scores = scores_above(described, np.zeros((len(described), len(later), LANES)))
        own = logs[:, trials].copy()
        _log_highest(
            piece.weights, described, scores, pair, open[:, trials].copy(), points, own, work
        )
        logs[:, trials] = own
    return logs


@kernel
def _chance_below(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))


@kernel
def _log_highest(
    weights: Floats,
    described: Floats,
    scores: Floats,
    pair: Array,
    open: Array,
    points: Floats,
    logs: Floats,
    work: Any,
) -> None:
    rivals, bounds, vectors, matrices, order, draws = work
    limits, sds = vectors[0], vectors[1]
    correlations, coskews, factor = matrices[0], matrices[1], matrices[2]
    arms, size = open.shape
    for trial in range(size):
        group, lane = divmod(trial, LANES)
        for arm in range(arms):
            if not open[arm, trial]:
                continue
            # No arm is best more often than it beats its strongest rival.
            largest = 0.0
            for node in range(len(bounds)):
                lowest = math.inf
                for other in range(arms):
                    if other != arm and open[other, trial]:
                        score = scores[group, node, pair[arm, other], lane]
                        lowest = min(lowest, score if arm > other else -score)
                bounds[node] = weights[group, node, lane] * _chance_below(lowest)
                largest = max(largest, bounds[node])

            chance = whole = covered = 0.0
            start = 0
            for node in range(len(bounds)):
                whole += bounds[node]
                if bounds[node] <= _NEGLIGIBLE * largest:
                    continue
                covered += bounds[node]
                count = 0
                for other in range(arms):
                    score = scores[group, node, pair[arm, other], lane]
                    limits[count] = score if arm > other else -score
                    if other != arm and open[other, trial] and limits[count] < _CERTAIN:
                        rivals[count] = other
                        sds[count] = described[group, node, pair[arm, other], SD, lane]
                        count += 1
                if count < 2:
                    chance += bounds[node]
                    continue
                for row in range(count):
                    place = pair[arm, rivals[row]]
                    own = described[group, node, place, COSKEWS + arm, lane]
                    for column in range(count):
                        joint = described[group, node, place, COSKEWS + rivals[column], lane]
                        coskews[row, column] = (joint - own) / sds[column]
                for row in range(count):
                    for column in range(row):
                        apart = described[group, node, pair[rivals[row], rivals[column]], SD, lane]
                        twice = sds[row] ** 2 + sds[column] ** 2 - apart**2
                        correlations[row, column] = correlations[column, row] = _skewed_correlation(
                            twice / (2 * sds[row] * sds[column]),
                            (limits[row], coskews[row, row], coskews[row, column]),
                            (limits[column], coskews[column, column], coskews[column, row]),
                        )
                _factorize(count, limits, correlations, order, factor, sds)

                wanted = bounds[node] * (_POINTS if count > 2 else _POINTS / 4)
                used = LANES
                while used < wanted:
                    used *= 2
                # Each node has its own run of points, so that their errors tend to cancel.
                start = (start + used - 1) // used * used % points.shape[1]
                inside = _integrate(count, limits, order, factor, points, start, used, draws)
                chance += bounds[node] * inside
                start += used
            logs[arm, trial] = math.log(max(chance / max(covered, 1e-305) * whole, 1e-305))


@kernel
def _skewed_correlation(correlation: float, one: Any, other: Any) -> float:
    """Return the correlation at which two normals are under their limits as often as two variables.

    Each variable has its limit's normal score, its skewness, and the standardized joint cumulant of
    itself, twice, and the other. The change is the first term of Edgeworth's series.
    """
    left = 1 - correlation * correlation
    if left < _SINGULAR:
        return 1.0 if correlation > 0 else -1.0
    first = min(max(one[0], -3.0), 3.0)
    second = min(max(other[0], -3.0), 3.0)
    change = (3 * one[2] - correlation * one[1]) * (first - correlation * second)
    change += (3 * other[2] - correlation * other[1]) * (second - correlation * first)
    change = (change / left - correlation * (one[1] * first + other[1] * second)) / 6
    return correlation + min(max(change, -0.45 * left), 0.45 * left)


@kernel
def _factorize(
    count: int, limits: Floats, correlations: Floats, order: Array, factor: Floats, shifts: Floats
) -> None:
    """Write Cholesky's factor, taking next the limit that is least likely given those before.

    `order` gets the limits in that order. The factor's rows stay in the first order.
    """
    for row in range(count):
        order[row] = row
        correlations[row, row] = 1.0
        shifts[row] = 0.0
    for step in range(count):
        chosen = step
        lowest = math.inf
        for place in range(step, count):
            row = order[place]
            left = max(correlations[row, row], _SINGULAR)
            limit = (limits[row] - shifts[row]) / math.sqrt(left)
            if limit < lowest:
                chosen = place
                lowest = limit
        pivot = order[chosen]
        order[chosen] = order[step]
        order[step] = pivot
        left = correlations[pivot, pivot]
        factor[pivot, step] = math.sqrt(max(left, _SINGULAR))
        inverse = 1 / factor[pivot, step] if left > _SINGULAR else 0.0
        # This is near the mean of a standard normal that is cut off at `lowest`.
        expected = (lowest - math.sqrt(lowest * lowest + 2.5)) / 2
        for place in range(step + 1, count):
            row = order[place]
            entry = correlations[row, pivot]
            for earlier in range(step):
                entry -= factor[row, earlier] * factor[pivot, earlier]
            entry *= inverse
            factor[row, step] = entry
            correlations[row, row] -= entry * entry
            shifts[row] += entry * expected


@kernel
def _integrate(
    count: int,
    limits: Floats,
    order: Array,
    factor: Floats,
    points: Floats,
    start: int,
    used: int,
    draws: Floats,
) -> float:
    """Return the chance that all are under their limits, given that the first in order is."""
    first = _chance_below(limits[order[0]])
    inside = 0.0
    for block in range(start, start + used, LANES):
        zero = 0.0 * read(points, 0, block)
        chance = zero + first
        product = zero + 1.0
        for step in range(1, count):
            # Folding each coordinate makes the error of a short run of points second order.
            folded = 1.0 - abs(2.0 * read(points, step - 1, block) - 1.0)
            store(draws, step - 1, normal_quantile(folded * chance))
            row = order[step]
            limit = zero + limits[row]
            for earlier in range(step):
                limit = limit - load(draws, earlier) * factor[row, earlier]
            chance = normal_chance(limit * (1 / factor[row, step]))
            product = product * chance
        inside += total(product)
    return inside / used
