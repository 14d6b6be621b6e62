"""The posterior from which a prediction draws the responses to come.

It follows the analysis. If that is stratified, each stratum has a posterior of its own. If each
treatment has its own controls, concurrent or adjusted, it is predicted from those.
"""

from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.contract import Model
from ptw.parts.bundle import Bundle
from ptw.parts.cells import summed
from ptw.parts.controls import views
from ptw.parts.counts import Counts
from ptw.parts.data import Data


@dataclass(frozen=True)
class PredictiveBasis(Bundle):
    """A basis is a posterior of every arm, from which some arms' chances are predicted."""

    #: (parameters, arms, strata, size). An arm with no posterior has another arm's.
    parameters: Floats
    #: (arms, size): whether the arm has a posterior of its own.
    has_posterior: Array
    #: (arms, size): whether the arm's chance is predicted from this basis.
    serves: Array


def predictive_bases(model: Model, data: Data, *, stratified: bool) -> list[PredictiveBasis]:
    """Return one basis for all the arms, or one for each treatment if it has its own controls."""
    if data.divided is None or data.controls == "all":
        by_stratum = _over_periods(data.cells.counts) if stratified else None
        return [_basis(model, data, data.counts, by_stratum, np.ones(data.open.shape, bool))]
    bases = []
    for row, view in enumerate(views(data)):
        by_stratum = None
        if data.controls == "adjusted":
            by_arm = _at_the_level_of(row, views(data))
        else:
            by_arm = _with_control(data.counts, view.counts)
        if stratified and data.controls != "adjusted":
            controls = _over_periods(view.cells.counts)
            by_stratum = _with_control(_over_periods(data.cells.counts), controls, axis=-3)
        serves = np.zeros(data.open.shape, bool)
        serves[row + 1] = True
        serves[0] = data.open[1:].argmax(axis=0) == row  # the control goes with the first one open
        bases.append(_basis(model, data, by_arm, by_stratum, serves))
    return bases


def _basis(
    model: Model, data: Data, by_arm: Counts, by_stratum: Counts | None, serves: Array
) -> PredictiveBasis:
    parameters = model.predictive_parameters(by_arm.viewed(lambda array: array[..., None, :]))
    has_posterior = np.asarray(~np.isnan(parameters).any(axis=(0, 2)))
    if not has_posterior.all():
        stand_in = np.take_along_axis(parameters, has_posterior.argmax(axis=0)[None, None, None], 1)
        parameters = np.where(has_posterior[:, None], parameters, stand_in)
    parameters = np.repeat(parameters, data.cells.strata, axis=2)
    if by_stratum is not None:
        own = model.predictive_parameters(by_stratum)
        parameters = np.where(np.isnan(own).any(axis=0), parameters, own)
    return PredictiveBasis(parameters, has_posterior, serves)


def _over_periods(counts: Counts) -> Counts:
    """Return counts (arms, strata, size), from those of the cells."""
    return counts.viewed(lambda array: summed(array.swapaxes(-3, -2)))


def _with_control(counts: Counts, controls: Counts, axis: int = -2) -> Counts:
    """Take the control's counts from `controls`. `axis` is that of the arms."""
    changed = counts.copy()
    for ours, theirs in zip(changed.arrays(), controls.arrays(), strict=True):
        np.moveaxis(ours, axis, 0)[0] = np.moveaxis(theirs, axis, 0)[0]
    return changed


def _at_the_level_of(row: int, adjusted: list[Data]) -> Counts:
    """Return one treatment's adjusted counts, with the others moved to the level of its periods.

    Each other treatment keeps its fitted effect. Left at the level of its own periods, it would
    bring a trend into the regression's later periods.
    """
    counts = adjusted[row].counts
    if adjusted[row].now is not None:
        return _hazards_at_the_level_of(counts, adjusted)
    total = counts.total.copy()
    categories = None if counts.categories is None else counts.categories.copy()
    for other, view in enumerate(adjusted):
        arm = other + 1
        comparable = (counts.responses[0] > 0) & (view.counts.responses[0] > 0)
        n = np.where(comparable, counts.responses[arm], 0)
        ours = n / np.maximum(counts.responses[0], 1e-100)
        theirs = n / np.maximum(view.counts.responses[0], 1e-100)
        total[arm] += ours * counts.total[0] - theirs * view.counts.total[0]
        if categories is not None and view.counts.categories is not None:
            categories[:, arm] += ours * categories[:, 0] - theirs * view.counts.categories[:, 0]
    if counts.squares is counts.total:  # binary responses
        total = total.clip(0, counts.responses)
        return Counts(counts.responses, total, total)
    squares = counts.squared_deviations() + total**2 / np.maximum(counts.responses, 1)
    return Counts(
        counts.responses, total, squares, None if categories is None else categories.clip(0)
    )


def _hazards_at_the_level_of(counts: Counts, adjusted: list[Data]) -> Counts:
    """Do the same for times to an event, where each treatment keeps its hazard ratio."""
    at_risk = counts.total.copy()
    ours = counts.means()[0]
    for arm, view in enumerate(adjusted, 1):
        theirs = view.counts.means()[0]
        at_risk[arm] *= np.divide(ours, theirs, out=np.ones(len(ours)), where=ours * theirs > 0)
    return Counts(counts.responses, at_risk, counts.squares)
