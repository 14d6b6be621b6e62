"""Least squares, from each cell's number of responses, their sum and their sum of squares."""

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.regression.design import Effects, Indicators
from ptw.numerics.regression.newton import add_cell, factorize, predictor, solve, write_effects

#: A residual sum of squares below this share of the responses' own squares is rounding error.
_ROUNDING = 1e-14


def fit_linear(
    design: Indicators, responses: Array, total: Floats, squares: Floats, joint: bool = False
) -> Effects:
    """Fit each trial's cells, (cells, size). An effect is undefined if no residual varies."""
    effects = Effects.undefined(design.treatments, responses.shape[1], joint)
    responses, total, squares = (
        np.ascontiguousarray(array.T, float) for array in (responses, total, squares)
    )
    _fit(design.columns, design.width, responses, total, squares, *effects)
    effects.estimate[:, np.isnan(effects.dispersion)] = np.nan
    effects.variance[:] *= effects.dispersion
    effects.covariance[:] *= effects.dispersion
    return effects


@kernel
def _fit(
    columns: Array,
    width: int,
    responses: Floats,
    total: Floats,
    squares: Floats,
    estimate: Floats,
    variance: Floats,
    covariance: Floats,
    dispersion: Floats,
    degrees_of_freedom: Floats,
) -> None:
    coefficients = np.empty(width)
    information = np.empty((width, width))
    for trial in range(len(responses)):
        coefficients[:] = 0
        information[:] = 0
        patients = all_squares = residual_squares = 0.0
        for cell in range(len(columns)):
            count = responses[trial, cell]
            if count:
                add_cell(columns, cell, total[trial, cell], count, coefficients, information)
                patients += count
                all_squares += squares[trial, cell]
        left = patients - factorize(information)
        solve(information, coefficients)
        for cell in range(len(columns)):
            count = responses[trial, cell]
            if count:
                mean = total[trial, cell] / count
                residual_squares += squares[trial, cell] - count * mean * mean
                residual_squares += count * (mean - predictor(columns, cell, coefficients)) ** 2
        varies = left > 0 and residual_squares > _ROUNDING * all_squares
        dispersion[trial] = residual_squares / left if varies else np.nan
        degrees_of_freedom[trial] = max(left, 1)
        write_effects(information, coefficients, trial, estimate, variance, covariance)
