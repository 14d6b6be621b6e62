"""The mean, SD, skewness and kurtosis of linear predictors in each node, and their tails."""

import math
from typing import Any

import numpy as np

from ptw.arrays import Floats, kernel, zeros
from ptw.numerics.lanes import LANES, if_less, load, store
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.gaussian import packed_place, quadratic_form
from ptw.numerics.latent.groups import work_rows
from ptw.numerics.latent.shapes import normal_score

#: These are the fields of `describe`. The kurtosis is the excess over a normal's.
MEAN, SD, SKEW, KURTOSIS, COSKEWS = range(5)
#: A constant has this variance, so that its fourth cumulant can be divided by the square.
LEAST_VARIANCE = 1e-100


def by_node(nodes: FittedNodes, rows: Floats) -> Floats:
    """Return rows (nodes or 1, ...) with a copy for each node, as kernels take them."""
    return np.array(np.broadcast_to(rows, (nodes.weights.shape[1], *rows.shape[1:])), order="C")


def describe(nodes: FittedNodes, rows: Floats, partners: Floats | None = None) -> Floats:
    """Return the fields of each linear predictor, as (groups, nodes, rows, fields, LANES).

    From `COSKEWS` on there is a field for each of the `partners`, which are predictors too. It is
    the joint cumulant of the row, twice, and that partner, over the row's variance.
    """
    partners = by_node(nodes, rows[:, :0] if partners is None else partners)
    _, count, coefficients = partners.shape
    described = zeros((*nodes.weights.shape[:2], rows.shape[1], COSKEWS + count, LANES))
    work = (*work_rows(coefficients, coefficients), zeros((count, coefficients, LANES)))
    _describe(nodes.columns, nodes.moments, by_node(nodes, rows), partners, described, work)
    return described


def scores_above(described: Floats, thresholds: Floats) -> Floats:
    """Return Φ⁻¹ of the chance that each predictor is above its threshold (groups, rows, LANES).

    The result is (groups, nodes, rows, LANES).
    """
    scores = zeros((*described.shape[:3], LANES))
    _scores_above(described, np.ascontiguousarray(thresholds), scores)
    return scores


@kernel
def project(row: Floats, mean: Floats, covariance: Floats, reach: Floats) -> Any:
    """Return a predictor's mean and variance, and write its covariance with each coefficient."""
    zero = if_less(load(mean, 0), 0.0, 0.0, 0.0)
    center = variance = zero
    for other in range(len(row)):
        store(reach, other, zero)
    for column in range(len(row)):
        if row[column] != 0:
            center = center + load(mean, column) * row[column]
            for other in range(len(row)):
                entry = load(covariance, packed_place(column, other))
                store(reach, other, load(reach, other) + entry * row[column])
    for column in range(len(row)):
        if row[column] != 0:
            variance = variance + load(reach, column) * row[column]
    return center, max(variance, LEAST_VARIANCE)


@kernel
def skew_and_kurtosis(
    columns: Any, moments: Any, group: int, node: int, variance: Any, reach: Floats, pull: Floats
) -> Any:
    """Return the skewness and kurtosis of the predictor that `project` gave.

    The product of `pull` with another predictor's `reach` is then the joint cumulant of this one,
    twice, and that one.
    """
    first, column, value = columns
    thirds = moments[2][group, node]
    fourths = moments[3][group, node]
    third = fourth = 0.0 * variance
    for row in range(len(pull)):
        store(pull, row, 0.0)
    if len(thirds) == 0:
        return third, fourth
    for cell in range(len(thirds)):
        shared = 0.0 * variance
        for entry in range(first[cell], first[cell + 1]):
            shared = shared + load(reach, column[entry]) * value[node, entry]
        square = shared * shared
        fourth = fourth + load(fourths, cell) * square * square
        square = square * load(thirds, cell)
        third = third + square * shared
        for entry in range(first[cell], first[cell + 1]):
            store(pull, column[entry], load(pull, column[entry]) + square * value[node, entry])
    fourth = fourth + 3.0 * quadratic_form(moments[1][group, node], pull)
    return third / (variance * math.sqrt(variance)), fourth / (variance * variance)


@kernel
def _describe(
    columns: Any, moments: Any, rows: Floats, partners: Floats, described: Floats, work: Any
) -> None:
    reach, pull, reaches = work
    place = 0
    for group in range(len(described)):
        for node in range(len(rows)):
            mean = moments[0][group, node]
            covariance = moments[1][group, node]
            for partner in range(len(reaches)):
                project(partners[node, partner], mean, covariance, reaches[partner])
            for row in range(rows.shape[1]):
                center, variance = project(rows[node, row], mean, covariance, reach)
                shape = skew_and_kurtosis(columns, moments, group, node, variance, reach, pull)
                store(described, place + MEAN, center)
                store(described, place + SD, math.sqrt(variance))
                store(described, place + SKEW, shape[0])
                store(described, place + KURTOSIS, shape[1])
                precision = 1.0 / variance
                for partner in range(len(reaches)):
                    joint = 0.0 * variance
                    for column in range(len(pull)):
                        shared = load(reaches, partner * len(pull) + column)
                        joint = joint + load(pull, column) * shared
                    store(described, place + COSKEWS + partner, joint * precision)
                place += described.shape[3]


@kernel
def _scores_above(described: Floats, thresholds: Floats, scores: Floats) -> None:
    groups, nodes, rows, _ = scores.shape
    place = 0
    for group in range(groups):
        for _ in range(nodes):
            for row in range(rows):
                start = place * described.shape[3]
                excess = load(described, start + MEAN) - load(thresholds, group * rows + row)
                score = normal_score(
                    excess / load(described, start + SD),
                    0.0 - load(described, start + SKEW),
                    load(described, start + KURTOSIS),
                )
                store(scores, place, score)
                place += 1
