"""P(best) among a few arms, by Genz's transform of the chance that every difference is positive.

In each node, the differences are taken to be jointly normal, with each one shifted so that its own
tail is the corrected one. The lanes are the points of the integral.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.lanes import LANES, load, read, store, total
from ptw.numerics.latent.cumulants import SD, describe, scores_above
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.points import uniform_points
from ptw.numerics.latent.shapes import normal_chance, normal_quantile

#: An arm's nodes share about so many points, by the most that each could add to its chance.
_POINTS = 1024
#: A difference whose normal score is above this is certain to be positive.
_CERTAIN = 5.0
#: A node is left out of an arm's chance if it could add only this share of what another could.
_NEGLIGIBLE = 1e-4
#: A difference with less of its variance left than this is fixed by those before it.
_SINGULAR = 1e-8


def log_highest(nodes: FittedNodes, rows: Floats, open: Array) -> Floats:
    """Return the log chance (rows, size) that each open row is the highest, before scaling to 1."""
    arms = rows.shape[1]
    later, earlier = np.tril_indices(arms, -1)
    pair = np.zeros((arms, arms), np.intp)
    pair[later, earlier] = pair[earlier, later] = np.arange(len(later))
    described = describe(nodes, rows[:, later] - rows[:, earlier])
    scores = scores_above(described, np.zeros((len(described), len(later), LANES)))
    logs = np.full(open.shape, -np.inf)
    work = (
        np.zeros(arms, np.intp),
        np.zeros(nodes.weights.shape[1]),
        np.zeros((2, arms)),
        np.zeros((2, arms, arms)),
        np.zeros(arms, np.intp),
        zeros((arms, LANES)),
    )
    points = uniform_points(arms, 4 * _POINTS)
    _log_highest(nodes.weights, described, scores, pair, open, points, logs, work)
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
    correlations, factor = matrices[0], matrices[1]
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

            chance = 0.0
            start = 0
            for node in range(len(bounds)):
                if bounds[node] <= _NEGLIGIBLE * largest:
                    continue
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
                    for column in range(row):
                        apart = described[group, node, pair[rivals[row], rivals[column]], SD, lane]
                        twice = sds[row] ** 2 + sds[column] ** 2 - apart**2
                        correlation = min(max(twice / (2 * sds[row] * sds[column]), -1.0), 1.0)
                        correlations[row, column] = correlations[column, row] = correlation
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
            logs[arm, trial] = math.log(max(chance, 1e-305))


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
