"""The conjugate model of times to an event, which takes each arm's hazard to be constant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.contract import Future, Model, PosteriorDraw, Uniforms, on_arm
from ptw.models.prior import AnalysisPrior, conjugate_prior
from ptw.outcomes.contract import Likelihood
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.record import Record
from ptw.parts.timeline import Timeline

if TYPE_CHECKING:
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

        return GammaPosterior(*self._updated(cells.by_arm()), self.outcome.longer)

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

    def posterior_predictive(self, data: Data, future: Future, random: np.random.Generator) -> Data:
        """Draw a hazard for each arm, then a further time for each patient at risk or to come."""
        from ptw.numerics.survival import exposure_at

        assert data.now is not None
        timeline = future.timeline
        arms, draws = future.coming.shape
        entered = data.entries()
        past = data.patients().censored(entered, data.now)
        assert past.event is not None
        still_at_risk = entered + data.patients().response > data.now
        if past.followed is not None:
            still_at_risk |= past.followed
        new_arm = _arms_to_come(future.coming, timeline.patients - len(entered), random)
        new_entry = _entries_to_come(timeline, len(entered), data.now, draws, random)

        def all_patients(old: Array, new: Any) -> Array:
            """Stack the one trial's patients so far on each draw's patients to come."""
            return np.vstack([np.repeat(old, draws, axis=1), np.broadcast_to(new, new_entry.shape)])

        arm = all_patients(past.arm, new_arm).astype(np.int8)
        entry = all_patients(entered, new_entry)
        at_risk = all_patients(still_at_risk, True)

        shape, rate = self._updated(data.counts)
        hazard = random.standard_gamma(shape, (arms, draws)) / np.maximum(rate, 1e-300)
        hazard = np.take_along_axis(np.maximum(hazard, _LEAST_HAZARD), arm.clip(0), axis=0)
        # An event and a loss compete, and the first is an event in proportion to its hazard.
        either = hazard + future.loss[arm.clip(0), 0]
        further = at_risk * random.standard_exponential(arm.shape) / either
        time = all_patients(past.response, 0.0) + further
        ends_in_event = random.random(arm.shape) * either < hazard
        event = np.where(at_risk, ends_in_event, all_patients(past.event, False)) & (arm >= 0)

        end = np.maximum(timeline.end(entry, time, event), data.now)
        events, exposure = exposure_at(arm, entry, time, event, end, arms)
        assigned = np.array([((arm == k) & (entry <= end)).sum(axis=0) for k in range(arms)])
        no_covariates = np.zeros((len(arm), 0, draws))
        record = Record(arm, time, arm < 0, no_covariates, event=event, entry=entry)
        open = np.repeat(data.open, draws, axis=1)
        return Data(Counts(events, exposure, exposure), assigned, open, now=end, record=record)


def _arms_to_come(coming: Array, patients: int, random: np.random.Generator) -> Array:
    """Return the arms (patients, draws) in random order, and −1 for any beyond those `coming`."""
    arm: Array = (np.arange(patients)[:, None, None] >= coming.cumsum(axis=0)).sum(axis=1)
    placed = int(coming[:, 0].sum())
    arm[:placed] = random.permuted(arm[:placed], axis=0)
    arm[placed:] = -1
    return arm


def _entries_to_come(
    timeline: Timeline, enrolled: int, now: Floats, draws: int, random: np.random.Generator
) -> Floats:
    """Return the times of entry (patients, draws) of those who are not yet enrolled."""
    entry = np.repeat(timeline.entry[enrolled:-1], draws, axis=1)
    if timeline.poisson:
        gaps = random.standard_exponential(entry.shape).cumsum(axis=0)
        entry = timeline.arrival(timeline.expected(now) + gaps)
    return entry
