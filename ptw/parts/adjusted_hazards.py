"""Controls adjusted for period, for times to an event, by Cox's model over all the arms.

Each treatment gets the controls' events and time at risk that would give the model's hazard ratio
and standard error. So a posterior of constant hazards can take them, as one of means can take the
counts of `adjusted.py`.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from ptw.numerics.regression.design import Effects
from ptw.parts.cells import summed
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.regression import Terms, cox_regression

if TYPE_CHECKING:
    from ptw.numerics.survival import SurvivalComparison


@dataclass
class AdjustedHazards(Data):
    """These data answer for each hazard ratio from the model that is adjusted for period."""

    adjusted: Effects | None = None

    def compared(self, log_ratio: float = 0.0, *, fit: bool = False) -> SurvivalComparison:
        """Return the score that has the model's Wald statistic as its z."""
        from ptw.numerics.survival import SurvivalComparison

        assert self.adjusted is not None
        estimate, variance = self.adjusted.estimate, self.adjusted.variance
        events = np.rint(self.counts.responses[1:] + self.counts.responses[0]).astype(np.int32)
        score = (log_ratio - estimate) / variance
        return SurvivalComparison(score, 1 / variance, events, estimate, np.sqrt(variance))


def adjusted_hazards(data: Data) -> list[Data]:
    """Return each treatment's data. Where the model is undefined, its counts are concurrent."""
    cells = data.cells
    assert cells.enrolling is not None
    baselines = np.arange(cells.strata) if cells.strata > 1 else None
    fit = cox_regression(data, Terms(periods=True, baselines=baselines))
    shared = {field.name: getattr(data, field.name) for field in fields(Data) if field.init}
    whole = AdjustedHazards(**shared, adjusted=fit)
    by_period = cells.by_period()
    views: list[Data] = []
    for arm, (log_ratio, variance) in enumerate(zip(fit.estimate, fit.variance, strict=True), 1):
        events = data.counts.responses * 1.0
        at_risk = data.counts.total.copy()
        own_events = np.maximum(events[arm], 1)
        # No controls are worth more than all the events of the other arms.
        others = np.maximum(events.sum(axis=0) - events[arm], 1)
        effective = 1 / np.maximum(variance - 1 / own_events, 1 / others)
        exposure = effective * np.exp(log_ratio) * at_risk[arm] / own_events
        undefined = np.isnan(log_ratio)
        concurrent = cells.enrolling[arm]
        events[0] = np.where(undefined, summed(by_period.responses[0] * concurrent), effective)
        at_risk[0] = np.where(undefined, summed(by_period.total[0] * concurrent), exposure)
        counts = Counts(events, at_risk, data.counts.squares)
        views.append(replace(whole, counts=counts, controls="all", divided=None))
    return views
