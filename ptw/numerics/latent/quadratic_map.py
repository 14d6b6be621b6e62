"""The quadratic function of standard normals that has one node's first three cumulants.

The `fit`, `plan` and `work` are those of `draws.JointDraws`. The lanes are points.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.lanes import LANES, if_less, load, read, store
from ptw.numerics.latent.gaussian import packed_place

#: Above this rank, only squares of the normals are used, and no products of two.
FULL_RANK = 9
#: One call draws so many sets of lanes, since a call with so many arrays is itself slow.
SETS = 8


@kernel
def prepare(fit: Any, plan: Any, work: Any, group: int, node: int, lane: int) -> None:
    """Write one trial's means, Cholesky's factor, and the multiples of each feature in a node.

    The features are the normals, and then the products of pairs of them, less their means.
    """
    (first, column, value), (means, covariances, thirds, _), _ = fit
    basis, pairs, _ = plan
    (center, factor, table), (reach, shared), _ = work
    rank, size = reach.shape
    features = table.shape[1]

    # `reach` becomes the covariance of each normal with each coefficient.
    for row in range(rank):
        center[row] = 0.0
        for other in range(size):
            reach[row, other] = 0.0
        for place in range(size):
            entry = basis[node, row, place]
            if entry != 0:
                center[row] += entry * means[group, node, place, lane]
                for other in range(size):
                    packed = packed_place(place, other)
                    reach[row, other] += entry * covariances[group, node, packed, lane]
        variance = 0.0
        for place in range(size):
            variance += reach[row, place] * basis[node, row, place]
        left = variance
        for earlier in range(row):
            entry = 0.0
            for place in range(size):
                entry += reach[earlier, place] * basis[node, row, place]
            factor[row, earlier] = entry
            left -= entry * entry
            for place in range(size):
                reach[row, place] -= entry * reach[earlier, place]
        factor[row, row] = math.sqrt(left) if left > 1e-14 * abs(variance) else 0.0
        inverse = 1 / factor[row, row] if factor[row, row] > 0 else 0.0
        for place in range(size):
            reach[row, place] *= inverse
        for feature in range(features):
            table[row, feature] = 0.0

    for cell in range(thirds.shape[2]):
        third = thirds[group, node, cell, lane]
        if third == 0:
            continue
        for row in range(rank):
            shared[row] = 0.0
            for place in range(first[cell], first[cell + 1]):
                shared[row] += reach[row, column[place]] * value[node, place]
        for pair in range(features - rank):
            shared[rank + pair] = third * shared[pairs[0, pair]] * shared[pairs[1, pair]]
        for row in range(rank):
            entry = shared[row]
            for feature in range(rank, features):
                table[row, feature] += entry * shared[feature]
    for pair in range(features - rank):
        square = pairs[0, pair] == pairs[1, pair]
        shared[rank + pair] = 2.0 if square else 1.0  # the feature's variance
        for row in range(rank):
            share = 1 / 6 if square else 1 / 3
            if rank > FULL_RANK and row != pair:
                share = 1 / 2  # it stands in for the products too
            table[row, rank + pair] = min(max(share * table[row, rank + pair], -0.3), 0.3)

    # The linear part gives up the covariance that the products add.
    for row in range(rank):
        for other in range(rank):
            added = 0.0
            for feature in range(rank, features):
                added += table[row, feature] * table[other, feature] * shared[feature]
            table[row, other] = (1.0 if row == other else 0.0) - added / 2
    for row in range(rank - 1, -1, -1):
        for feature in range(features):
            table[row, feature] *= factor[row, row]
        for earlier in range(row):
            for feature in range(features):
                table[row, feature] += factor[row, earlier] * table[earlier, feature]


@kernel
def draw_sets(
    plan: Any, work: Any, node: int, points: Floats, start: int, end: int, rows: Array
) -> int:
    """Write these rows' values at the points from `start`, and return how many sets of lanes.

    It stops at `end`, or sooner if there is no more room. Each set has the rows in order.
    """
    _, pairs, (first, column, value) = plan
    (center, _, table), _, (features, spanning, values) = work
    rank = len(center)
    sets = min((end - start + LANES - 1) // LANES, SETS)
    for turn in range(sets):
        for row in range(rank):
            store(features, row, read(points, row, start + turn * LANES))
        for pair in range(pairs.shape[1]):
            mean = 1.0 if pairs[0, pair] == pairs[1, pair] else 0.0
            product = load(features, pairs[0, pair]) * load(features, pairs[1, pair])
            store(features, rank + pair, product - mean)
        zero = if_less(load(features, 0), 0.0, 0.0, 0.0)
        for row in range(rank):
            drawn = zero + center[row]
            for feature in range(len(features)):
                drawn = drawn + load(features, feature) * table[row, feature]
            store(spanning, row, drawn)
        for place in range(len(rows)):
            row = rows[place]
            drawn = zero
            # With no sign, an index needs no check for counting from the end.
            for entry in range(np.uint64(first[row]), np.uint64(first[row + 1])):
                drawn = drawn + load(spanning, column[entry]) * value[node, entry]
            store(values, turn * len(rows) + place, drawn)
    return sets
