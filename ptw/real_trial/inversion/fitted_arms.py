"""The true values at which a design is simulated: the real trial's, given some effects."""

import math
from typing import Any, NamedTuple

import numpy as np

from ptw.arrays import Floats
from ptw.numerics.restricted_rates import at_difference
from ptw.outcomes.contract import Likelihood, likelihood_of
from ptw.outcomes.survival import Period
from ptw.parts.controls import views
from ptw.parts.data import Data
from ptw.real_trial.inversion.covariate_effects import FittedCovariates, known_patients
from ptw.real_trial.inversion.ordering import (
    EDGE,
    by_stratum,
    ordering_of,
    sample_variances,
    strata_of,
    with_unadjusted_controls,
)
from ptw.scenario.scenario import Scenario

#: The control's hazard has a constant piece for each so many events, up to so many pieces.
_EVENTS_IN_A_PIECE = 25
_MOST_PIECES = 5


class TrueValues(NamedTuple):
    """These are an outcome's keys, and each treatment's true effect under them."""

    keys: Any
    effects: Floats


class FittedArms:
    """The arms of one real trial, fitted on one endpoint.

    A treatment goes by its row, from 0. The control's value is on the scale of the effects.
    """

    #: No effect is further than this from 0.
    widest = math.inf

    def __init__(self, scenario: Scenario, data: Data) -> None:
        self._outcome = scenario.outcome
        self.covariate_effects = FittedCovariates(scenario, data)
        self._counts = data.counts
        #: For each treatment, the counts of the patients in its comparison with the control.
        self._compared = [view.counts for view in views(with_unadjusted_controls(data))]
        self.ordering = ordering_of(scenario, data)
        self.estimates: Floats = self.ordering.estimate[:, 0]

    def control(self, row: int, effect: float) -> float:
        """Return the control's likeliest value if a treatment has this effect, from those arms."""
        raise NotImplementedError

    def true_values(self, control: float, effects: Floats) -> TrueValues:
        """Return the truth with this control, and with these effects or the nearest possible."""
        raise NotImplementedError

    def can_compare(self, row: int) -> bool:
        """Say whether a treatment has an estimate, and a z that tells one effect from another."""
        return bool(self.ordering.effect_at(row, 1.0) < self.ordering.effect_at(row, -1.0))

    def effect_at(self, row: int, z: float) -> float:
        """Return the possible effect at which a treatment's z is nearest to this."""
        return min(max(self.ordering.effect_at(row, z), -self.widest), self.widest)

    def inside(self, effect: float) -> float:
        """Move an effect off the end of its range."""
        widest = self.widest * (1 - EDGE)
        return min(max(effect, -widest), widest)

    def other_effects(self, row: int, effect: float) -> Floats:
        """Return every effect, if one treatment has this and the others stay at their estimates.

        A treatment that has no estimate is taken to be like the control.
        """
        estimate = self.inside(float(self.estimates[row]))
        control_moves_by = self.control(row, effect) - self.control(row, estimate)
        effects = np.nan_to_num(self.estimates - control_moves_by)
        effects[row] = effect
        return np.asarray(effects)

    def as_estimated(self) -> TrueValues | None:
        """Return the truth with every arm at its estimate, or None if nothing can be compared."""
        known = np.flatnonzero(~np.isnan(self.estimates))
        if not len(known):
            return None
        row = int(known[0])
        control = self.control(row, self.inside(float(self.estimates[row])))
        return self.true_values(control, np.nan_to_num(self.estimates))

    def _keys_with(self, **by_arm: Any) -> Any:
        """Return the outcome's keys with some replaced. A list has each arm, the control first."""
        arms = self._outcome.arms
        changes = {
            key: arms.as_listed(value) if isinstance(value, list) else value
            for key, value in by_arm.items()
        }
        return self._outcome.keys.model_copy(update=changes | {"names": arms.listed})


class _FittedProportions(FittedArms):
    widest = 1.0

    def control(self, row: int, effect: float) -> float:
        counts = self._compared[row]
        rates = counts.means()
        ratio = counts.responses[0] / counts.responses[row + 1]
        return float(at_difference(rates[row + 1], rates[0], ratio, effect)[1][0])

    def true_values(self, control: float, effects: Floats) -> TrueValues:
        success = np.append(control, control + effects).clip(0, 1)
        unshifted = self.covariate_effects.unshifted(success)
        on_files_scale = unshifted if self._outcome.sign > 0 else 1 - unshifted
        keys = self._outcome.at(tuple(on_files_scale.tolist()))
        return TrueValues(keys, success[1:] - success[0])


class _FittedMeans(FittedArms):
    """Responses are normal, and each arm keeps its own SD."""

    def __init__(self, scenario: Scenario, data: Data) -> None:
        super().__init__(scenario, data)
        own, pooled = sample_variances(by_stratum(strata_of(scenario), data))
        self._variances: Floats = np.where(own > 0, own, np.maximum(pooled, 1e-18))[:, 0]

    def control(self, row: int, effect: float) -> float:
        counts = self._compared[row]
        pair = [0, row + 1]
        precisions = counts.responses[pair, 0] / self._variances[pair]
        return float(np.average(counts.means()[pair, 0] - [0, effect], weights=precisions))

    def true_values(self, control: float, effects: Floats) -> TrueValues:
        means = self._outcome.sign * np.append(control, control + effects)
        sds = np.sqrt(self._variances)
        keys = self._keys_with(mean=means.tolist(), difference=None, sd=sds.tolist())
        return TrueValues(keys, effects)


class _FittedCategories(_FittedMeans):
    """Each arm keeps its own shares of the categories, tilted to the mean utility that it needs."""

    def __init__(self, scenario: Scenario, data: Data) -> None:
        super().__init__(scenario, data)
        assert data.counts.categories is not None
        self._utilities = scenario.outcome.utilities
        self.widest = float(np.ptp(self._utilities))
        # Half a patient is spread over the categories, so that every mean can be reached.
        patients = data.counts.categories[..., 0].T + 0.5 / len(self._utilities)
        self._shares: Floats = patients / patients.sum(axis=1, keepdims=True)
        room = EDGE * self.widest / 4
        self._lowest = float(self._utilities.min()) + room
        self._highest = float(self._utilities.max()) - room
        deviations = self._utilities - (self._shares @ self._utilities)[:, None]
        self._variances = (self._shares * deviations**2).sum(axis=1)

    def control(self, row: int, effect: float) -> float:
        lowest = self._lowest - min(effect, 0)
        highest = self._highest - max(effect, 0)
        return min(max(super().control(row, effect), lowest), highest)

    def true_values(self, control: float, effects: Floats) -> TrueValues:
        means = np.append(control, control + effects).clip(self._lowest, self._highest)
        rows = [self._tilted(*arm) for arm in zip(self._shares, means, strict=True)]
        return TrueValues(self._keys_with(categories=rows, odds_ratio=None), means[1:] - means[0])

    def _tilted(self, shares: Floats, mean: float) -> tuple[float, ...]:
        from scipy.optimize import brentq
        from scipy.special import softmax

        def tilted(slope: float) -> Floats:
            return np.asarray(softmax(np.log(shares) + slope * self._utilities / self.widest))

        steepest = 100 / EDGE
        slope = brentq(lambda at: tilted(at) @ self._utilities - mean, -steepest, steepest)
        at_least = self.covariate_effects.unshifted(tilted(slope)[:0:-1].cumsum()[::-1])
        return tuple((-np.diff(at_least, prepend=1, append=0)).clip(0).tolist())


class _FittedHazards(FittedArms):
    """The hazards are proportional, and constant in pieces that have equal numbers of events.

    The control's value is its log hazard over all the pieces, with the sign of a benefit.
    """

    def __init__(self, scenario: Scenario, data: Data) -> None:
        super().__init__(scenario, data)
        record = known_patients(data)
        assert record.event is not None
        times = record.response[:, 0]
        event_times = times[record.event[:, 0]]
        # With strata there is one piece, as several are slow to simulate in patients who differ.
        self._starts = np.zeros(1)
        if strata_of(scenario).strata == 1:
            self._starts = _starts_of_pieces(event_times)
        #: Each piece's hazard with no shift, over that of all the pieces and patients together.
        self._relative = np.ones(1)
        if not (len(event_times) and times.any()):
            return
        of_arm = self._hazard(np.append(0.0, np.nan_to_num(self.estimates)))[record.arm[:, 0]]
        of_levels = self._hazard(self.covariate_effects.of_patients(record))
        in_piece = (times[:, None] - self._starts).clip(0, np.diff(self._starts, append=np.inf))
        events = np.bincount(self._starts[1:].searchsorted(event_times))
        overall = events.sum() / (of_arm @ times)
        self._relative = events / ((of_arm * of_levels) @ in_piece) / overall

    def _hazard(self, benefit: Any) -> Any:
        return np.exp(-self._outcome.time_sign * benefit)

    def control(self, row: int, effect: float) -> float:
        counts = self._compared[row]
        events = max(counts.responses[0, 0] + counts.responses[row + 1, 0], 0.5)
        at_risk = counts.total[0, 0] + self._hazard(effect) * counts.total[row + 1, 0]
        return -self._outcome.time_sign * math.log(events / at_risk)

    def as_estimated(self) -> TrueValues | None:
        if self._counts.responses.any() or not self._counts.total.any():
            return super().as_estimated()
        # A rare event may not have been seen at all. It is then given half an event.
        control = -self._outcome.time_sign * math.log(0.5 / self._counts.total.sum())
        return self.true_values(control, np.zeros(len(self.estimates)))

    def true_values(self, control: float, effects: Floats) -> TrueValues:
        first, *later = (self._hazard(control) * self._relative).tolist()
        periods = tuple(
            Period.model_construct(start=start, hazard=(hazard,))
            for start, hazard in zip(self._starts[1:].tolist(), later, strict=True)
        )
        keys = self._keys_with(
            hazard=(first,),
            period=periods,
            hazard_ratio=self._hazard(np.append(0.0, effects)).tolist(),
            median=None,
            shape=(1.0,),
            effect_after=None,
        )
        return TrueValues(keys, effects)


def _starts_of_pieces(event_times: Floats) -> Floats:
    """Return 0 and each later start. Every piece has an event, counting one at its very end."""
    pieces = min(len(event_times) // _EVENTS_IN_A_PIECE, _MOST_PIECES)
    if pieces < 2:
        return np.zeros(1)
    cuts = np.quantile(event_times, np.arange(1, pieces) / pieces, method="lower")
    return np.unique(np.append(0.0, cuts[cuts < event_times.max()]))


_BY_LIKELIHOOD: dict[Likelihood, type[FittedArms]] = {
    Likelihood.BINOMIAL: _FittedProportions,
    Likelihood.NORMAL: _FittedMeans,
    Likelihood.MULTINOMIAL: _FittedCategories,
    Likelihood.EXPONENTIAL: _FittedHazards,
}


def fitted_arms(scenario: Scenario, data: Data) -> FittedArms:
    """Fit a built-in outcome to the data of one trial."""
    return _BY_LIKELIHOOD[likelihood_of(scenario.outcome)](scenario, data)
