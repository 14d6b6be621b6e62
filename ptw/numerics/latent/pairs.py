"""What pairs of skewed cells add to the evidence, the covariance and the mean that EP gives.

These are the first terms of Edgeworth's series that EP does not already hold. The cells' `thirds`
and `fourths` are as `FittedNodes` describes them. The kernels work on lanes of trials.
"""

import math
from typing import Any

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.lanes import if_less, load, store
from ptw.numerics.latent.gaussian import packed_place


@kernel
def sum_pairs(
    columns: Any,
    node: int,
    cells: Array,
    covariance: Floats,
    thirds: Floats,
    marginals: Any,
    pairs: Floats,
    cubes: Floats,
) -> Any:
    """Sum what each pair of skewed cells adds to the posterior, and return its log evidence.

    `pairs` gets the square matrix K, where the covariance Σ is to gain Σ (K + Kᵀ) Σ / 2. A cell's
    `cubes` are the other cells' thirds, each times the cube of its covariance with this one.
    """
    first, column, value = columns
    reach, pull = marginals[2], marginals[3]
    size = len(reach)
    zero = if_less(load(covariance, 0), 0.0, 0.0, 0.0)
    log_evidence = zero
    for place in range(len(pairs)):
        store(pairs, place, zero)
    for count in range(len(cells)):
        cell = cells[count]
        for row in range(size):
            shared = zero
            for entry in range(first[cell], first[cell + 1]):
                place = packed_place(row, column[entry])
                shared = shared + load(covariance, place) * value[node, entry]
            store(reach, row, shared)
            store(pull, row, zero)
        own = zero
        third = load(thirds, cell)
        for earlier in range(count):
            other = cells[earlier]
            shared = zero
            for entry in range(first[other], first[other + 1]):
                shared = shared + load(reach, column[entry]) * value[node, entry]
            square = shared * shared
            store(cubes, other, load(cubes, other) + third * square * shared)
            square = square * load(thirds, other)
            own = own + square * shared
            for entry in range(first[other], first[other + 1]):
                row = column[entry]
                store(pull, row, load(pull, row) + square * value[node, entry])
        store(cubes, cell, own)
        log_evidence = log_evidence + own * third * (1 / 6)
        for entry in range(first[cell], first[cell + 1]):
            weight = third * value[node, entry]
            for row in range(size):
                place = column[entry] * size + row
                store(pairs, place, load(pairs, place) + weight * load(pull, row))
    return log_evidence


@kernel
def widen(covariance: Floats, size: int, pairs: Floats, product: Floats) -> None:
    """Add Σ (K + Kᵀ) Σ / 2 to the covariance Σ, where K is `pairs`, which is overwritten."""
    zero = if_less(load(covariance, 0), 0.0, 0.0, 0.0)
    for row in range(size):
        for column in range(size):
            entry = zero
            for inner in range(size):
                both = load(pairs, inner * size + column) + load(pairs, column * size + inner)
                entry = entry + load(covariance, packed_place(row, inner)) * both
            store(product, row * size + column, entry)
    for row in range(size):
        for column in range(row + 1):
            entry = zero
            for inner in range(size):
                right = load(covariance, packed_place(inner, column))
                entry = entry + load(product, row * size + inner) * right
            store(pairs, packed_place(row, column), entry)
    for place in range(len(covariance)):
        store(covariance, place, load(covariance, place) + 0.5 * load(pairs, place))


@kernel
def shift_mean(
    columns: Any, node: int, cells: Array, moments: Any, marginals: Any, cubes: Floats
) -> None:
    """Correct the mean, once the covariance has been widened. The marginals are from before.

    Each cell keeps its skewness and kurtosis, so its thirds and fourths follow its new variance.
    """
    first, column, value = columns
    mean, covariance, thirds, fourths = moments
    old_variance, pull = marginals[1], marginals[3]
    for row in range(len(pull)):
        store(pull, row, 0.0)
    for cell in cells:
        gain = 0.0 - load(old_variance, cell)
        for entry in range(first[cell], first[cell + 1]):
            for other in range(first[cell], first[cell + 1]):
                shared = load(covariance, packed_place(column[entry], column[other]))
                gain = gain + shared * (value[node, entry] * value[node, other])
        force = load(fourths, cell) * load(cubes, cell) * (1 / 6) + 0.5 * load(thirds, cell) * gain
        share = 1.0 / max(1.0 + gain / load(old_variance, cell), 0.5)
        store(thirds, cell, load(thirds, cell) * share * math.sqrt(share))
        store(fourths, cell, load(fourths, cell) * share * share)
        for entry in range(first[cell], first[cell + 1]):
            store(pull, column[entry], load(pull, column[entry]) + force * value[node, entry])
    for row in range(len(pull)):
        moved = load(mean, row)
        for other in range(len(pull)):
            moved = moved + load(covariance, packed_place(row, other)) * load(pull, other)
        store(mean, row, moved)
