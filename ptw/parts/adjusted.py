"""Controls adjusted for period, by least squares on arm and period over all the arms.

Each treatment gets the controls that would give the regression's estimate and standard error:
their mean is the treatment's less its fitted effect, and their number is the effective one. So any
test or posterior of means can take them. If the analysis has strata, each stratum of each period
counts as a period of its own.
"""

from collections.abc import Iterator

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.cells import Cells, summed
from ptw.parts.counts import Counts

#: It keeps the equations solvable when no period links an arm to the others.
_RIDGE = 1e-10
#: A fitted share this near 0 or 1 is exactly that, or the ridge would pass for a variance.
_NOISE = 1e-8


def _by_period(cells: Cells) -> Counts:
    """Return the counts (arms, periods × strata, size)."""
    return cells.counts.viewed(lambda array: array.reshape(*array.shape[:-3], -1, array.shape[-1]))


def _as_shares(fitted: Floats) -> Floats:
    return np.where(fitted < _NOISE, 0.0, np.where(fitted > 1 - _NOISE, 1.0, fitted))


def _covariance_of_effects(responses: Floats) -> Floats:
    """Return (treatments, treatments, size), in units of one response's variance."""
    share_of_period = responses / np.maximum(responses.sum(axis=0), 1)
    # The normal equations of the arms' effects, once the periods' are eliminated.
    equations = -summed(responses[:, None] * share_of_period)
    equations[np.diag_indices(len(responses))] += responses.sum(axis=1) + _RIDGE
    return np.asarray(np.linalg.inv(equations[1:, 1:].transpose(2, 0, 1)).transpose(1, 2, 0))


def covariance_of_controls(cells: Cells) -> Floats:
    """Return the covariance of the treatments' adjusted control means, in the same units.

    It is that of the effects, less the variance of each treatment's own mean.
    """
    responses = _by_period(cells).responses * 1.0
    covariance = _covariance_of_effects(responses)
    covariance[np.diag_indices(len(covariance))] -= 1 / np.maximum(responses[1:].sum(axis=1), 1)
    return covariance


def adjusted_counts(cells: Cells, by_arm: Counts) -> Iterator[Counts]:
    """Yield, for each treatment, the arms' counts with its own adjusted controls."""
    by_period = _by_period(cells)
    responses = by_period.responses * 1.0
    share_of_period = responses / np.maximum(responses.sum(axis=0), 1)
    on_arm = responses.sum(axis=1)
    on_treatment = np.maximum(on_arm[1:], 1)

    covariance = _covariance_of_effects(responses)

    def control_means(sums: Array) -> Floats:
        """Return (treatments, size): each treatment's mean, less its fitted effect."""
        residuals = summed(sums - share_of_period * sum(sums))[1:]
        return np.asarray(summed(sums)[1:] / on_treatment - summed(covariance * residuals))

    from_controls = np.einsum("kkt->kt", covariance) - 1 / on_treatment
    estimable = (on_arm[1:] > 0) & (from_controls < 1e6)
    effective = np.where(estimable, 1 / np.maximum(from_controls, 1e-9), 0)
    degrees_of_freedom = np.maximum(on_arm - (responses > 0).sum(axis=1), 1)
    variance_within = summed(by_period.squared_deviations()) / degrees_of_freedom
    means = control_means(by_period.total)
    binary = by_arm.total.dtype.kind == "i"
    if binary:
        means = _as_shares(means)
    category_shares = None
    if by_period.categories is not None:
        category_shares = np.array([control_means(one) for one in by_period.categories])
        category_shares[category_shares < _NOISE] = 0

    for row, controls in enumerate(effective):
        count = on_arm.copy()
        count[0] = controls
        total = by_arm.total * 1.0
        total[0] = controls * means[row]
        squares = total**2 / np.maximum(count, 1) + variance_within * np.maximum(count - 1, 0)
        categories = None
        if category_shares is not None and by_arm.categories is not None:
            categories = by_arm.categories * 1.0
            categories[:, 0] = controls * category_shares[:, row]
        yield Counts(count, total, total if binary else squares, categories)
