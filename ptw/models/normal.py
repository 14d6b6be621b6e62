"""The model of normal responses, with a flat prior and the estimated SD taken as known."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.contract import PosteriorDraw, ResponseModel, Uniforms, on_arm
from ptw.models.future import Future
from ptw.models.prior import AnalysisPrior
from ptw.outcomes.contract import Likelihood
from ptw.parts.cells import Cells, summed
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.record import Record

if TYPE_CHECKING:
    from ptw.numerics.counter_random import CounterRandom
    from ptw.numerics.normal import NormalPosterior


@dataclass(frozen=True)
class NormalDraw(PosteriorDraw):
    #: Each is (arms, size).
    mean: Floats
    sd: Floats

    def respond(self, arm: Array, luck: Floats) -> Array:
        from scipy.special import ndtri

        return np.asarray(on_arm(self.mean, arm) + on_arm(self.sd, arm) * ndtri(luck))


class NormalModel(ResponseModel):
    """Each arm's mean has a normal posterior, once the arm has two responses."""

    name = "flat"
    likelihood = Likelihood.NORMAL

    def _read_prior(self, default: float) -> AnalysisPrior:
        if self.keys.prior is not None:
            raise BadKey("prior", f"{self.outcome.name} outcomes get a flat prior; remove it")
        return AnalysisPrior(separate_variances=self.keys.variance == "separate")

    def words(self) -> str:
        variance = "s²/n, with s² pooled over the arms"
        if self.prior.separate_variances:
            variance = "its own s²/(n − 1)"
        return f"a normal posterior about each arm's mean, whose variance is {variance}"

    def _response_variance(self, counts: Counts) -> Floats:
        """Return the variance (arms, size) of one response, or NaN until it can be estimated."""
        if self.prior.separate_variances:
            variance = counts.squared_deviations() / np.maximum(counts.responses - 1, 1)
        else:
            variance = counts.pooled_variance()
        return np.where((variance > 0) & (counts.responses > 1), variance, np.nan)

    def _updated(self, counts: Counts) -> tuple[Floats, Floats]:
        """Return the posterior's mean and variance, each (arms, size)."""
        n = np.maximum(counts.responses, 1)
        divisor = n - 1 if self.prior.separate_variances else n
        return counts.total / n, self._response_variance(counts) / divisor

    def fit(self, cells: Cells) -> NormalPosterior:
        from ptw.numerics.normal import NormalPosterior

        return NormalPosterior(*self._updated(cells.by_arm()))

    def posterior_means(self, cells: Cells) -> Floats:
        return cells.by_arm().means()

    def draw(self, cells: Cells, uniforms: Uniforms) -> NormalDraw | None:
        from scipy.special import ndtri

        counts = cells.by_arm()
        mean, variance = self._updated(counts)
        if np.isnan(variance).any():
            return None
        z = np.array([ndtri(uniforms()) for _ in mean])
        sd = np.sqrt(self._response_variance(counts))
        return NormalDraw(mean + np.sqrt(variance) * z, np.repeat(sd, z.shape[1], axis=1))

    def predictive_parameters(self, counts: Counts) -> Floats:
        """Return the mean, its posterior SD, and the SD of a response within a stratum."""
        on_arm = summed(counts.responses)
        deviations = summed(counts.squared_deviations())
        degrees_of_freedom = summed(np.maximum(counts.responses - 1, 0))
        divisor = np.where(counts.responses > 0, counts.responses, np.nan)
        if self.prior.separate_variances:
            variance = deviations / np.maximum(degrees_of_freedom, 1)
            divisor *= np.where(on_arm > 1, 1 - 1 / np.maximum(on_arm, 1), np.nan)[:, None]
        else:
            variance = sum(deviations) / np.maximum(sum(degrees_of_freedom), 1)
        variance = np.where((variance > 0) & (on_arm > 1), variance, np.nan)[:, None]
        spreads = np.sqrt(np.broadcast_arrays(variance / divisor, variance))
        return np.array([counts.means(), *spreads])

    def _draw_counts(self, parameters: Floats, more: Array, random: CounterRandom) -> Counts:
        """Draw the new responses' total, and their chi-squared sum of squares about their mean."""
        mean, error, sd = parameters[:, :, None]
        n = more.astype(float)
        if more.shape[1] == 1:  # one variate can then stand for the truth and the responses
            spread = np.sqrt(n * (n * error * error + sd * sd))
        else:
            mean = mean + error * random.normal(mean.shape)
            spread = np.sqrt(n) * sd
        total = n * mean + spread * random.normal(more.shape)
        deviations = 2 * sd * sd * random.gamma((n - 1) / 2)
        return Counts(more, total, total * total / np.maximum(n, 1) + deviations)

    def posterior_predictive(
        self, data: Data, parameters: Floats, future: Future, random: CounterRandom
    ) -> Data:
        if not future.by_patient:
            return super().posterior_predictive(data, parameters, future, random)
        from ptw.numerics.future_patients import add_measurements

        more = future.responses_to_come(data, random)
        mean, error, sd = future.each_draw(parameters)
        truth = mean + error * random.normal(mean.shape)
        rows = int(future.capacity.max())
        arm, cell, value = (future.each_draw(array) for array in _known_first(data, rows))
        add_measurements(more, truth, sd, random.normal(value.shape), arm, cell, value)

        zeros = np.zeros(more.shape)
        counts = Counts(np.zeros(more.shape, np.int32), zeros, zeros.copy())
        row = arm.astype(np.intp) * more[0, ..., 0].size + cell
        counts.add_at((row * random.size + np.arange(random.size)).ravel(), value.ravel())
        no_covariates = np.zeros((rows, 0, random.size), np.int8)
        record = Record(arm, value, arm < 0, no_covariates, cell=cell)
        return future.final_data(data, future.final_cells(data, counts), record)


def _known_first(data: Data, rows: int) -> tuple[Array, Array, Floats]:
    """Return the arm, cell and value (rows, size) of each response known, and then empty rows."""
    record = data.patients()
    values = data.values()
    known = ~np.isnan(values) & (np.arange(len(values))[:, None] < data.assigned.sum(axis=0))
    places = (known.cumsum(axis=0)[known] - 1, np.nonzero(known)[1])
    arm = np.full((rows, data.size), -1, record.arm.dtype)
    cell = np.zeros(arm.shape, np.int16)
    value = np.zeros(arm.shape)
    arm[places] = record.arm[known]
    value[places] = values[known]
    if data.divided is not None and record.cell is not None:
        cell[places] = record.cell[known]
    return arm, cell, value
