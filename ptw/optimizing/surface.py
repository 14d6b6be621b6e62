"""A smooth surface through the noisy figures of many candidates.

Each column of figures is a Gaussian process (Rasmussen and Williams 2006): a quadratic in the
parameters, plus smooth departures from it, plus a jaggedness of each point's own. The sizes of the
last two are chosen from a few by their marginal likelihood. Every candidate then lends strength to
its neighbors, so a few thousand trials of each are enough.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from ptw.arrays import Array, Floats
from ptw.optimizing.candidates import Candidate, figures_of_all
from ptw.optimizing.goals import Goals
from ptw.optimizing.grid import ParameterGrid
from ptw.optimizing.scales import FigureScale

#: The lengths over which departures change, where each parameter runs from −1 to 1.
_LENGTHS = (0.7, 1.5)
#: The SDs of the departures and of the jaggedness, as shares of the SD of the figures.
_DEPARTURES = (0.03, 0.12, 0.5)
_JAGGEDNESS = (0.003, 0.03, 0.15)
#: A figure far from where the answer lies gets this share of that distance as a further error.
#: So the surface need not bend to follow designs that are plainly bad.
_SLACK = 0.04


class _Kernels(NamedTuple):
    """These are the parts of the covariance between two sets of points."""

    quadratic: Floats
    #: By length.
    smooth: dict[float, Floats]
    same: Array

    @staticmethod
    def between(one: Floats, other: Floats) -> "_Kernels":
        products = one @ other.T
        squares = (one**2).sum(axis=1)[:, None] + (other**2).sum(axis=1) - 2 * products
        smooth = {length: np.exp(squares / (-2 * length**2)) for length in _LENGTHS}
        return _Kernels((1 + products) ** 2, smooth, squares < 1e-12)

    def covariance(self, length: float, departure: float, jaggedness: float) -> Floats:
        return self.quadratic + departure**2 * self.smooth[length] + jaggedness**2 * self.same


class _ColumnFit:
    """This is the process of one column, on its own scale."""

    def __init__(self, kernels: _Kernels, values: Floats, errors: Floats) -> None:
        self._mean = float(values.mean())
        self.spread = max(float(values.std()), float(np.median(errors)), 1e-9)
        standard = (values - self._mean) / self.spread
        noise = np.diag((errors / self.spread) ** 2 + 1e-8)
        best = -np.inf
        for sizes in itertools.product(_LENGTHS, _DEPARTURES, _JAGGEDNESS):
            factor = np.linalg.cholesky(kernels.covariance(*sizes) + noise)
            weights = cho_solve((factor, True), standard, check_finite=False)
            likelihood = -standard @ weights / 2 - np.log(factor.diagonal()).sum()
            if likelihood > best:
                best = likelihood
                self._sizes = sizes
                self._factor = factor
                self._weights = weights

    def means(self, kernels: _Kernels) -> Floats:
        standard = kernels.covariance(*self._sizes) @ self._weights
        return np.asarray(self._mean + self.spread * standard)

    def sds(self, kernels: _Kernels, coordinates: Floats) -> Floats:
        _, departure, jaggedness = self._sizes
        prior = (1 + (coordinates**2).sum(axis=1)) ** 2 + departure**2 + jaggedness**2
        covariance = kernels.covariance(*self._sizes).T
        explained = solve_triangular(self._factor, covariance, lower=True, check_finite=False)
        return np.asarray(self.spread * np.sqrt(np.maximum(prior - (explained**2).sum(axis=0), 0)))


class Surface:
    """A surface predicts every column at any points, on scales on which lower is better."""

    def __init__(self, grid: ParameterGrid, goals: Goals, candidates: Sequence[Candidate]) -> None:
        self._grid = grid
        self._signs = goals.signs
        self._coordinates = grid.coordinates(np.array([one.point for one in candidates]))
        kernels = _Kernels.between(self._coordinates, self._coordinates)
        figures = figures_of_all(candidates).T
        errors = np.array([candidate.errors for candidate in candidates]).T
        trials = np.array([candidate.trials for candidate in candidates], float).T
        self._scales = list(map(FigureScale.of, figures, goals.limits))
        self.limits = self.scaled(goals.limits)
        self._fits = []
        unit_errors = []
        for column, (scale, (_, runs)) in enumerate(zip(self._scales, goals.columns, strict=True)):
            count = trials[runs].mean(axis=0)
            values = goals.signs[column] * scale.scaled(figures[column], count)
            noise = scale.errors(figures[column], errors[column], count)
            distances = abs(values - (self.limits[column] if column else values.min()))
            self._fits.append(_ColumnFit(kernels, values, np.hypot(noise, _SLACK * distances)))
            nearest = np.argsort(distances, kind="stable")[: max(len(values) // 5, 1)]
            unit_errors.append(np.median((noise * np.sqrt(count))[nearest]))
        #: Each column's Monte Carlo error near its limit, for a run of one trial.
        self.unit_errors = np.array(unit_errors)
        self.spreads = np.array([fit.spread for fit in self._fits])

    def scaled(self, figures: Floats) -> Floats:
        """Return a row of figures on the surface's scales."""
        pairs = zip(self._scales, figures, strict=True)
        return np.asarray(self._signs * [scale.scaled(figure) for scale, figure in pairs])

    def objective(self, mean: float) -> float:
        """Return a predicted objective on its own scale."""
        return float(self._scales[0].unscaled(self._signs[0] * mean))

    def means(self, points: Array) -> Floats:
        """Return the predictions, (points, columns)."""
        kernels = _Kernels.between(self._grid.coordinates(points), self._coordinates)
        return np.array([fit.means(kernels) for fit in self._fits]).T

    def means_and_sds(self, points: Array) -> tuple[Floats, Floats]:
        """Return the predictions and their errors, each (points, columns)."""
        coordinates = self._grid.coordinates(points)
        kernels = _Kernels.between(coordinates, self._coordinates)
        means = [fit.means(kernels) for fit in self._fits]
        sds = [fit.sds(kernels, coordinates) for fit in self._fits]
        return np.array(means).T, np.array(sds).T
