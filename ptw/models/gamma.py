"""The conjugate model of times to an event, which takes each arm's hazard to be constant."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.contract import Model, PosteriorDraw, Uniforms, on_arm
from ptw.models.future import Future
from ptw.models.prior import AnalysisPrior, conjugate_prior
from ptw.outcomes.contract import Likelihood
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.record import Record

if TYPE_CHECKING:
    from ptw.numerics.counter_random import CounterRandom
    from ptw.numerics.future_patients import TimesSoFar
    from ptw.numerics.gamma import GammaPosterior

#: A drawn hazard is at least this, so that every time is finite.
_LEAST_HAZARD = 1e-100


@dataclass(frozen=True)
class GammaDraw(PosteriorDraw):
    #: (arms, size)
    hazard: Floats

    def respond(self, arm: Array, luck: Floats) -> Array:
        return np.asarray(-np.log(luck) / on_arm(self.hazard, arm))


class GammaModel(Model):
    """Each arm's hazard has its own gamma prior, which by default is flat in the log hazard."""

    name = "gamma"
    likelihood = Likelihood.EXPONENTIAL

    def _read_prior(self, default: float) -> AnalysisPrior:
        form = "a gamma's shape and rate, as in [1, 12]"
        return conjugate_prior(self.keys, self.outcome, (0.0, 0.0), form)

    def words(self) -> str:
        priors = self.outcome.arms.words(
            f"Gamma(shape {shape:g}, rate {rate:g})" if shape else "that is flat on the log scale"
            for shape, rate in self.prior.parameters
        )
        return f"the prior {priors} for each arm's hazard, taken to be constant"

    @property
    def misfit(self) -> str | None:
        if not self.outcome.hazard_varies:
            return None
        return (
            "the posterior takes each hazard to be constant, and here it is not, so its limits "
            "are of a ratio of event rates, not of the hazard ratio"
        )

    def _updated(self, counts: Counts) -> tuple[Floats, Floats]:
        """Return the posterior's shape and rate, which gain the events and the time at risk."""
        shape, rate = np.array(self.prior.parameters).T[..., None]
        return shape + counts.responses, rate + counts.total

    def fit(self, cells: Cells) -> GammaPosterior:
        from ptw.numerics.gamma import GammaPosterior

        return GammaPosterior(*self._updated(cells.by_arm()), self.outcome.time_sign)

    def posterior_means(self, cells: Cells) -> Floats:
        shape, rate = self._updated(cells.by_arm())
        proper_rate = np.where(shape * rate > 0, rate, np.nan)
        return np.asarray(self.outcome.effect_sign * shape / proper_rate)

    def draw(self, cells: Cells, uniforms: Uniforms) -> GammaDraw | None:
        from scipy.special import gammaincinv

        shapes, rates = self._updated(cells.by_arm())
        if not (shapes * rates > 0).all():
            return None
        hazard = np.array([gammaincinv(shape, uniforms()) for shape in shapes]) / rates
        return GammaDraw(np.maximum(hazard, _LEAST_HAZARD))

    def predictive_parameters(self, counts: Counts) -> Floats:
        """Return the posterior's shape and rate."""
        prior = np.array(self.prior.parameters).T[..., None, None] / counts.total.shape[1]
        parameters = prior + np.array([counts.responses, counts.total])
        return np.where((parameters > 0).all(axis=0), parameters, np.nan)

    def posterior_predictive(
        self, data: Data, parameters: Floats, future: Future, random: CounterRandom
    ) -> Data:
        """Draw each arm's hazard, then a further time for each patient at risk or to come."""
        from ptw.numerics.future_patients import count_by_arm, draw_times

        assert data.now is not None
        shape, rate = future.each_draw(parameters)
        hazard = np.maximum(random.gamma(shape) / rate, _LEAST_HAZARD)
        loss = future.loss[:, None, None]
        rows = max(future.timeline.patients, int(future.capacity.max()))
        past = _times_so_far(data)
        times = draw_times(past, future.coming, hazard, loss, rows, data.cells.periods, random)
        time, event = future.timeline.within_follow_up(times.time, times.event)
        times = times._replace(time=time, event=event)
        entry = _final_entries(data, future, rows, random)
        if future.waits.any():
            entry = entry + _reporting_delays(data, future, times.arm)
        end = future.timeline.end(entry, times.time, times.event)
        end = np.maximum(end, future.each_draw(data.now))

        assigned, events, exposure = count_by_arm(times, entry, end, len(hazard))
        no_covariates = np.zeros((rows, 0, random.size), np.int8)
        record = Record(
            times.arm,
            times.time,
            times.arm < 0,
            no_covariates,
            event=times.event,
            entry=entry,
            cell=times.cell,
        )
        counts = Counts(events, exposure, exposure)
        final = Data(counts, assigned, future.each_draw(data.open), now=end, record=record)
        if data.divided is not None:
            final.divided = future.final_cells(data, counts)
            final.controls = data.controls
            final.censor_at(end)
        return final


def _times_so_far(data: Data) -> TimesSoFar:
    from ptw.numerics.future_patients import TimesSoFar

    assert data.now is not None
    record = data.patients()
    entered = data.entries()
    seen = record.censored(entered, data.now)
    at_risk = entered + record.response > data.now
    if record.followed is not None:
        at_risk |= record.followed
    cell = stratum = np.zeros(at_risk.shape, np.int16)
    if data.divided is not None:
        cell = np.ascontiguousarray(record.cell, np.int16)
        stratum = cell % data.cells.strata
    return TimesSoFar(
        data.assigned.sum(axis=0, dtype=np.intp),
        np.ascontiguousarray(record.arm, np.int8),
        cell,
        stratum,
        np.ascontiguousarray(seen.response, float),
        np.ascontiguousarray(seen.event, bool),
        np.ascontiguousarray(at_risk),
    )


def _reporting_delays(data: Data, future: Future, arm: Array) -> Floats:
    """Return the delay (rows, columns) of each patient to come, and 0 for those so far."""
    row = np.minimum(np.arange(len(arm))[:, None], future.capacity - 1)
    to_come = future.each_draw(row >= data.assigned.sum(axis=0))
    waits = np.append(future.waits, future.waits.min())  # the last is for the arm −1
    return np.where(to_come, waits[arm], 0.0)


def _final_entries(data: Data, future: Future, rows: int, random: CounterRandom) -> Floats:
    """Return each patient's time of entry: (rows, columns), or (rows, 1) if the plan fixes it.

    Those so far have any reporting delay added. Rows for which there is no room repeat the last.
    """
    timeline = future.timeline
    record = data.patients()
    if record.entry is None and record.reported is None and (future.capacity == rows).all():
        return timeline.entry[:rows]
    enrolled = data.assigned.sum(axis=0)
    row = np.minimum(np.arange(rows)[:, None], future.capacity - 1)
    so_far = np.broadcast_to(data.entries(), (len(data.entries()), data.size))
    past = np.take_along_axis(so_far, np.minimum(row, enrolled - 1), axis=0)
    if not timeline.poisson:
        planned = timeline.entry[:, 0].take(row, mode="clip")
        return future.each_draw(np.where(row < enrolled, past, planned))

    to_come = (np.arange(rows)[:, None] >= enrolled) & (np.arange(rows)[:, None] < future.capacity)
    gaps = random.exponential((rows, random.size)).reshape(rows, data.size, -1)
    gaps *= to_come[..., None]
    gaps[0] += timeline.expected(data.now)[:, None]
    for before, following in pairwise(gaps):  # `cumsum` down the columns is several times slower
        following += before
    entry = timeline.arrival(gaps)
    np.copyto(entry, past[..., None], where=(row < enrolled)[..., None])
    return np.asarray(entry.reshape(rows, -1))
