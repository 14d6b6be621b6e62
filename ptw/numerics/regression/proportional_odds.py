"""The proportional odds model, of which logistic regression is the case of two categories.

The log odds of lying at or below cut k are c[k] − η. A category between the cuts l and u has the
probability F(u) × (1 − F(l)) × (1 − exp(c[l] − c[u])). So the likelihood is that of a logistic
regression at each cut, on the two categories beside it, with a term for each gap between cuts.
Standard errors are from the observed information.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.regression.design import Effects, Indicators
from ptw.numerics.regression.newton import (
    CONVERGED,
    MOST_STEPS,
    add_cell,
    factorize,
    predictor,
    safe_share,
    solve,
    write_effects,
)


def fit_proportional_odds(design: Indicators, counts: Array, joint: bool = False) -> Effects:
    """Fit each trial's counts (categories, cells, size), from the worst category to the best."""
    effects = Effects.undefined(design.treatments, counts.shape[2], joint)
    cuts = len(counts) - 1
    # The cuts' coefficients go just before the treatments', which must stay last.
    first_cut = design.width - design.treatments
    columns = np.where(design.columns >= first_cut, design.columns + cuts, design.columns)
    by_trial = np.array(counts.T, float, order="C")  # a copy, since the fit rearranges it
    _fit(columns.astype(np.int32), design.width + cuts, first_cut, by_trial, *effects[:3])
    return effects


@kernel
def _fit(
    columns: Array,
    width: int,
    first_cut: int,
    counts: Floats,
    estimate: Floats,
    variance: Floats,
    covariance: Floats,
) -> None:
    coefficients = np.empty(width)
    step = np.empty(width)
    information = np.empty((width, width))
    totals = np.empty(counts.shape[2])
    cut_odds = np.empty(counts.shape[2])
    cells = np.empty(len(columns), np.intp)
    mixed = np.empty((2, width), np.bool_)
    for trial in range(len(counts)):
        own = counts[trial]
        informative = cells[: _list_informative_cells(columns, own, mixed, cells)]
        seen = totals[: _drop_empty_categories(own, informative, totals)]
        if len(seen) < 2:
            continue
        coefficients[:] = 0
        cuts = coefficients[first_cut : first_cut + len(seen) - 1]
        _start_cuts(seen, cuts)
        for steps_taken in range(MOST_STEPS):
            step[:] = 0
            information[:] = 0
            for cut in range(len(cuts)):
                cut_odds[cut] = math.exp(cuts[cut])
            for cell in informative:
                odds = math.exp(predictor(columns, cell, coefficients))
                _add_cuts(
                    columns, cell, own, odds, cut_odds, len(cuts), first_cut, step, information
                )
            _add_gaps(seen, cuts, first_cut, step, information)
            factorize(information)
            length = solve(information, step)
            share = safe_share(step, steps_taken)
            for cut in range(len(cuts) - 1):  # no gap may lose more than three quarters of itself
                closing = step[first_cut + cut] - step[first_cut + cut + 1]
                if closing > 0:
                    share = min(share, 0.75 * (cuts[cut + 1] - cuts[cut]) / closing)
            for i in range(width):
                coefficients[i] += share * step[i]
            if length < CONVERGED:
                write_effects(information, coefficients, trial, estimate, variance, covariance)
                break


@kernel
def _list_informative_cells(columns: Array, counts: Floats, mixed: Array, cells: Array) -> int:
    """List the cells with responses, and count them.

    A column whose responses are all the worst, or all the best, has an infinite coefficient, and
    its cells say nothing of the others. Leaving them out spares the steps that would find that.
    """
    last = counts.shape[1] - 1
    mixed[:] = False
    occupied = 0
    for cell in range(len(columns)):
        responses = 0.0
        for category in range(last + 1):
            responses += counts[cell, category]
        if responses:
            cells[occupied] = cell
            occupied += 1
            for factor in range(columns.shape[1]):
                column = columns[cell, factor]
                if column >= 0:
                    mixed[0, column] |= counts[cell, 0] < responses
                    mixed[1, column] |= counts[cell, last] < responses
    kept = 0
    for place in range(occupied):
        cell = cells[place]
        informative = True
        for factor in range(columns.shape[1]):
            column = columns[cell, factor]
            if column >= 0:
                informative &= mixed[0, column] & mixed[1, column]
        cells[kept] = cell
        kept += informative
    return kept


@kernel
def _drop_empty_categories(counts: Floats, cells: Array, totals: Floats) -> int:
    """Move the categories that have responses to the front, total each, and count them."""
    seen = 0
    for category in range(counts.shape[1]):
        total = 0.0
        for cell in cells:
            counts[cell, seen] = counts[cell, category]
            total += counts[cell, category]
        totals[seen] = total
        seen += total > 0
    return seen


@kernel
def _start_cuts(totals: Floats, cuts: Floats) -> None:
    """Put the cuts where they would be if all the cells were alike."""
    above = below = 0.0
    for total in totals:
        above += total
    for cut in range(len(cuts)):
        below += totals[cut]
        above -= totals[cut]
        cuts[cut] = math.log(below / above)


@kernel
def _add_cuts(
    columns: Array,
    cell: int,
    counts: Floats,
    odds: float,
    cut_odds: Floats,
    cuts: int,
    first_cut: int,
    score: Floats,
    information: Floats,
) -> None:
    """Add one cell's logistic regression at each cut. `odds` is exp(η)."""
    residuals = weights = 0.0
    for cut in range(cuts):
        lower, upper = counts[cell, cut], counts[cell, cut + 1]
        scale = 1 / (odds + cut_odds[cut])
        below, above = cut_odds[cut] * scale, odds * scale
        residual = upper * below - lower * above
        weight = (lower + upper) * below * above
        own = first_cut + cut
        score[own] -= residual
        information[own, own] += weight
        for factor in range(columns.shape[1]):
            column = columns[cell, factor]
            if column >= 0:
                information[max(own, column), min(own, column)] -= weight
        residuals += residual
        weights += weight
    add_cell(columns, cell, residuals, weights, score, information)


@kernel
def _add_gaps(
    totals: Floats, cuts: Floats, first_cut: int, score: Floats, information: Floats
) -> None:
    """Add the terms that keep the cuts apart, one for each category between two cuts."""
    for category in range(1, len(cuts)):
        slope = 1 / math.expm1(cuts[category] - cuts[category - 1])
        weight = totals[category] * slope * (1 + slope)
        upper = first_cut + category
        score[upper] += totals[category] * slope
        score[upper - 1] -= totals[category] * slope
        information[upper, upper] += weight
        information[upper - 1, upper - 1] += weight
        information[upper, upper - 1] -= weight
