"""Linear regression on cells of measurements, with the residual variance integrated out.

Given that variance, each node is conjugate. So each node of the prior becomes several, at the
points of a rule for the variance that is centered on each trial's own data.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.lanes import LANES, if_equal, if_less, load, store, total
from ptw.numerics.latent.fit import LatentFit
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.gaussian import CellModel, cells_with_data, combine
from ptw.numerics.latent.groups import grouped, ungrouped
from ptw.numerics.latent.measures import Link
from ptw.numerics.latent.prior import GaussianMixture
from ptw.numerics.latent.sites import hermite_rule

_RULE = hermite_rule(6)
_MOST_STEPS = 50


class LinearSolver:
    """A cell's predictor is its mean, and all responses have one variance about their cell's."""

    def __init__(self, prior: GaussianMixture, columns: Floats, a: float, b: float) -> None:
        """The columns are (nodes or 1, cells, coefficients). The variance is inverse gamma."""
        self._model = CellModel.of(prior, columns)
        self._a = a
        self._b = b

    def fit(self, patients: ArrayLike, means: ArrayLike, squares: ArrayLike) -> LatentFit:
        """Fit each cell's size, mean and squares about that mean: (cells, size).

        A cell may be empty, and its mean and squares are then not read.
        """
        model = self._model
        size = model.trials_in(patients, means, squares)
        sizes = grouped(patients)
        averages = np.where(sizes == 0, 0.0, grouped(means))
        within = np.where(sizes == 0, 0.0, grouped(squares)).sum(axis=1, keepdims=True)
        count = sizes.sum(axis=1, keepdims=True)
        overall = (sizes * averages).sum(axis=1, keepdims=True) / np.where(count > 0, count, 1)
        between = (sizes * (averages - overall) ** 2).sum(axis=1, keepdims=True)
        gamma = np.concatenate([self._a + count / 2, self._b + within / 2, between / 2], axis=1)

        points = _RULE.shape[1]
        fields = (model.coefficients, model.packed, 0, 0, 3)
        *moments, verdicts = (
            zeros((len(sizes), model.nodes * points, count, LANES)) for count in fields
        )
        _fit_groups(
            model.columns,
            model.prior,
            (sizes, averages, gamma),
            (moments[0], moments[1], verdicts),
            model.new_sites(),
            model.new_marginals(),
            _RULE,
            np.zeros(model.cells, np.intp),
        )
        log_weights = verdicts[:, :, 0] + np.repeat(model.log_weights, points)[:, None]
        unsettled = verdicts[:, :, 1] > 0
        nodes = FittedNodes.weighed(size, model.columns, log_weights, unsettled, tuple(moments))
        return LatentFit(nodes, Link(), ungrouped(verdicts[:, :, 2], size), points)


@kernel
def _fit_groups(
    columns: Any,
    prior: Any,
    data: Any,
    results: Any,
    sites: Any,
    marginals: Any,
    rule: Floats,
    found: Array,
) -> None:
    """Fit each group and node. Its verdict is its log evidence, 1 if unsettled, and its SD."""
    all_sizes, all_averages, gamma = data
    means, covariances, verdicts = results
    points = rule.shape[1]
    for group in range(len(means)):
        sizes = all_sizes[group]
        averages = all_averages[group]
        cells = found[: cells_with_data(sizes, sizes, found)]
        shape = load(gamma[group], 0)
        rate = load(gamma[group], 1)
        for node in range(means.shape[1] // points):
            # The residual precision is nearly gamma, with the shape that the fit leaves free.
            center = shape / (rate + load(gamma[group], 2))
            free = shape
            active = if_less(shape, 0.0, 1.0, 1.0)
            mean = means[group, node * points]
            covariance = covariances[group, node * points]
            for _ in range(_MOST_STEPS):
                _set_sites(sizes, averages, cells, center, sites)
                combine(columns, prior, node, cells, sites, mean, covariance, marginals)
                misfit, leverage = _residuals(sizes, averages, cells, marginals)
                left = max(shape - 0.5 * center * leverage, 1e-3 * shape)
                better = left / (rate + 0.5 * misfit)
                change = math.log(better / center)
                free = if_equal(active, 1.0, left, free)
                center = if_equal(active, 1.0, better, center)
                active = if_less(change * change * free, 0.01, 0.0, active)
                if total(active) == 0:
                    break

            width = 1.0 / math.sqrt(max(free, 0.5))
            for point in range(points):
                z = rule[0, point]
                # This series takes a normal variable to the log of a gamma one.
                y = width * z
                precision = center * math.exp(y * (1.0 - y * (1 / 6 - y * (1 / 36))))
                stretch = width * (1.0 - y * (1 / 3 - y * (1 / 12)))
                place = node * points + point
                mean = means[group, place]
                covariance = covariances[group, place]
                _set_sites(sizes, averages, cells, precision, sites)
                volume = combine(columns, prior, node, cells, sites, mean, covariance, marginals)
                misfit, _ = _residuals(sizes, averages, cells, marginals)
                log_density = shape * math.log(precision) - precision * (rate + 0.5 * misfit)
                log_weight = math.log(stretch * rule[1, point]) + 0.5 * z * z
                verdict = verdicts[group, place]
                store(verdict, 0, volume + log_density + log_weight)
                store(verdict, 1, active)
                store(verdict, 2, 1.0 / math.sqrt(precision))


@kernel
def _set_sites(sizes: Floats, averages: Floats, cells: Array, precision: Any, sites: Any) -> None:
    """Set each cell's site to its likelihood, given the precision of one response."""
    for cell in cells:
        weight = precision * load(sizes, cell)
        store(sites[0], cell, weight)
        store(sites[1], cell, weight * load(averages, cell))


@kernel
def _residuals(sizes: Floats, averages: Floats, cells: Array, marginals: Any) -> Any:
    """Sum over patients the squared error of their cell's fitted mean, and its variance."""
    misfit = leverage = 0.0 * load(sizes, 0)
    for cell in cells:
        error = load(averages, cell) - load(marginals[0], cell)
        misfit = misfit + load(sizes, cell) * error * error
        leverage = leverage + load(sizes, cell) * load(marginals[1], cell)
    return misfit, leverage
