"""One node's Gaussian posterior, given a Gaussian factor or "site" in place of each cell's data.

A site is exp(shift · η − precision · η² / 2) in its cell's predictor η. Symmetric matrices are
packed by rows of their lower triangle. The kernels work on lanes of trials.
"""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.lanes import if_less, load, store
from ptw.numerics.latent.groups import work_rows
from ptw.numerics.latent.prior import GaussianMixture

#: A cell's predictor has at least this variance, so that even a constant one can be divided by.
_LEAST_VARIANCE = 1e-200


def sparse_rows(rows: Floats) -> tuple[Array, Array, Floats]:
    """Return `first`, `column` and `value`, which list the entries of (nodes, rows, columns).

    Row r has the entries from first[r] to first[r + 1]. Each has a column, and a value in each
    node. Those that are 0 in every node are left out.
    """
    row, column = np.nonzero((rows != 0).any(axis=0))
    first = np.searchsorted(row, np.arange(rows.shape[1] + 1))
    return first, np.array(column, order="C"), np.array(rows[:, row, column], float, order="C")


class CellModel:
    """The prior and the cells' columns, in the form that kernels read."""

    def __init__(
        self, log_weights: Floats, means: Floats, precisions: Floats, columns: Floats
    ) -> None:
        """The log weights include each node's normalizing constant."""
        self.nodes, self.coefficients = means.shape
        self.cells = columns.shape[1]
        self.packed = self.coefficients * (self.coefficients + 1) // 2
        self.log_weights = log_weights
        self.columns = sparse_rows(np.broadcast_to(columns, (self.nodes, *columns.shape[1:])))
        #: The coefficients' means, their packed precision, and the cells' means, by node.
        self.prior = (
            np.array(means, float, order="C"),
            np.array(precisions[:, *np.tril_indices(self.coefficients)], order="C"),
            np.array((columns * means[:, None, :]).sum(axis=2), float, order="C"),
        )

    @classmethod
    def of(cls, prior: GaussianMixture, columns: Floats, flat: int = 0) -> Self:
        """Return the model of columns (nodes or 1, cells, coefficients).

        The first `flat` columns have a flat prior, and `prior` is of the rest.
        """
        log_weights = prior.log_weights + np.linalg.slogdet(prior.precisions)[1] / 2
        means = np.pad(prior.means, [(0, 0), (flat, 0)])
        precisions = np.pad(prior.precisions, [(0, 0), (flat, 0), (flat, 0)])
        return cls(log_weights, means, precisions, np.asarray(columns, float))

    def trials_in(self, *counts: ArrayLike) -> int:
        """Return the number of trials in counts (cells, size). Kernels do not check the shape."""
        size: int = np.shape(counts[0])[-1]
        if any(np.shape(values) != (self.cells, size) for values in counts):
            raise ValueError(f"the counts of {self.cells} cells must all be (cells, size)")
        return size

    def new_sites(self) -> tuple[Floats, ...]:
        """Return room for each site's precision and shift."""
        return work_rows(self.cells, self.cells)

    def new_marginals(self) -> tuple[Floats, ...]:
        """Return room for each cell's mean and variance, and for two vectors of work."""
        return work_rows(self.cells, self.cells, self.coefficients, self.coefficients)


@kernel
def packed_place(row: int, column: int) -> int:
    """Return the place of an entry in a packed symmetric matrix."""
    if row < column:
        return column * (column + 1) // 2 + row
    return row * (row + 1) // 2 + column


@kernel
def cells_with_data(first: Floats, second: Floats, found: Array) -> int:
    """List in `found` the cells in which any lane has a nonzero count, and return how many."""
    count = 0
    for cell in range(len(first)):
        for lane in range(first.shape[1]):
            if first[cell, lane] != 0 or second[cell, lane] != 0:
                found[count] = cell
                count += 1
                break
    return count


@kernel
def _invert(matrix: Floats, size: int, column: Floats) -> Any:
    """Invert a packed matrix in place by Gauss and Jordan's sweeps, and return its log determinant.

    That is NaN in a lane where the matrix is not positive definite.
    """
    log_determinant = if_less(load(matrix, 0), 0.0, 0.0, 0.0)
    for swept in range(size):
        for row in range(size):
            store(column, row, load(matrix, packed_place(row, swept)))
        pivot = load(column, swept)
        log_determinant = log_determinant + if_less(0.0 - pivot, 0.0, math.log(pivot), math.nan)
        inverse = 1.0 / pivot
        place = 0
        for row in range(size):
            factor = load(column, row) * inverse
            for other in range(row + 1):
                store(matrix, place, load(matrix, place) - factor * load(column, other))
                place += 1
        for row in range(size):
            store(matrix, packed_place(row, swept), load(column, row) * inverse)
        store(matrix, packed_place(swept, swept), 0.0 - inverse)
    for place in range(len(matrix)):
        store(matrix, place, 0.0 - load(matrix, place))
    return log_determinant


@kernel
def combine(
    columns: Any,
    prior: Any,
    node: int,
    cells: Array,
    sites: Any,
    mean: Floats,
    covariance: Floats,
    marginals: Any,
) -> Any:
    """Multiply a node's prior by the sites of `cells`, and write the result and its marginals.

    Return the log of the prior's density over the result's, at the result's mean, but for the
    prior's normalizing constant. With the log likelihood there, that is Laplace's evidence.
    """
    first, column, value = columns
    prior_mean, prior_precision, prior_cell_mean = prior
    precision, shift = sites
    cell_mean, cell_variance, pull, move = marginals
    size = len(mean)

    for place in range(len(covariance)):
        store(covariance, place, prior_precision[node, place])
    for row in range(size):
        store(pull, row, 0.0)
    for cell in cells:
        weight = load(precision, cell)
        slope = load(shift, cell) - weight * prior_cell_mean[node, cell]
        for entry in range(first[cell], first[cell + 1]):
            row = column[entry]
            store(pull, row, load(pull, row) + slope * value[node, entry])
            weighted = weight * value[node, entry]
            for other in range(first[cell], entry + 1):
                place = row * (row + 1) // 2 + column[other]
                store(covariance, place, load(covariance, place) + weighted * value[node, other])
    log_determinant = _invert(covariance, size, move)

    zero = if_less(log_determinant, 0.0, 0.0, 0.0)
    penalty = zero
    for row in range(size):
        moved = zero
        for other in range(size):
            moved = moved + load(covariance, packed_place(row, other)) * load(pull, other)
        store(move, row, moved)
        store(mean, row, moved + prior_mean[node, row])
        start = row * (row + 1) // 2
        product = moved * (0.5 * prior_precision[node, start + row])
        for other in range(row):
            product = product + load(move, other) * prior_precision[node, start + other]
        penalty = penalty + moved * product

    for cell in cells:
        center = zero
        variance = zero
        for entry in range(first[cell], first[cell + 1]):
            row = column[entry]
            start = row * (row + 1) // 2
            center = center + load(mean, row) * value[node, entry]
            product = load(covariance, start + row) * (0.5 * value[node, entry])
            for other in range(first[cell], entry):
                product = product + load(covariance, start + column[other]) * value[node, other]
            variance = variance + product * (2.0 * value[node, entry])
        store(cell_mean, cell, center)
        store(cell_variance, cell, max(variance, _LEAST_VARIANCE))
    return 0.0 - penalty - 0.5 * log_determinant


@kernel
def quadratic_form(covariance: Floats, vector: Floats) -> Any:
    """Return vectorᵀ · covariance · vector."""
    total = 0.0 * load(vector, 0)
    for row in range(len(vector)):
        start = row * (row + 1) // 2
        product = 0.5 * load(covariance, start + row) * load(vector, row)
        for other in range(row):
            product = product + load(covariance, start + other) * load(vector, other)
        total = total + product * load(vector, row)
    return 2.0 * total
