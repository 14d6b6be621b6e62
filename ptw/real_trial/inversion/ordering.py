"""The z for an effect, by which the real trial is ranked among simulated ones."""

from dataclasses import replace
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.restricted_rates import at_difference
from ptw.numerics.survival import compare_survival
from ptw.outcomes.contract import Likelihood, likelihood_of
from ptw.parts.cells import Layout, summed
from ptw.parts.controls import against
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.scenario.scenario import Scenario
from ptw.stopping.decision_state import DecisionState

#: An effect is kept this share of its range away from each end, where nothing would be random.
EDGE = 1e-4


class Ordering:
    """An ordering compares each treatment with its own controls, within any strata.

    Arrays are (treatments, size), with NaN where there are too few responses.
    """

    estimate: Floats

    def z(self, effects: Floats | float) -> Floats:
        """Return the z for a true effect, which is one for all treatments or one for each."""
        raise NotImplementedError

    def effect_at(self, row: int, z: float) -> float:
        """Return the effect at which a treatment has this z, in the first trial."""
        raise NotImplementedError

    def leaders(self, state: DecisionState | None) -> Array:
        """Return (size,) the row of each trial's winner, or else of its highest z at no effect."""
        z = self.z(0.0)
        highest = np.where(np.isnan(z), -np.inf, z).argmax(axis=0)
        if state is None:
            return np.asarray(highest)
        scores = state.scores[1:]
        has_winner = (scores > -np.inf).any(axis=0)
        return np.asarray(np.where(has_winner, scores.argmax(axis=0), highest))


class _ByScore(Ordering):
    """The z is Farrington and Manning's, for a difference in proportions."""

    def __init__(self, layout: Layout, data: Data) -> None:
        #: Each is (strata, treatments, size).
        self._rates, self._control_rates, self._sizes, self._control_sizes = against(
            data, partial(_proportions, layout)
        )
        self._weights = _weights(self._sizes, self._control_sizes)
        self.estimate = _over_strata(self._weights, self._rates - self._control_rates)

    def z(self, effects: Floats | float) -> Floats:
        each = np.broadcast_to(effects, len(self.estimate))
        return np.array([self._z_of(row, float(effect)) for row, effect in enumerate(each)])

    def _z_of(self, row: int, effect: float) -> Floats:
        sizes, control_sizes = self._sizes[:, row], self._control_sizes[:, row]
        observed = self._rates[:, row], self._control_rates[:, row]
        rates, control_rates = at_difference(*observed, control_sizes / sizes, effect)
        variances = (
            rates * (1 - rates) / sizes + control_rates * (1 - control_rates) / control_sizes
        )
        variance = _over_strata(self._weights[:, row] ** 2, variances)
        return np.asarray((self.estimate[row] - effect) / np.sqrt(np.maximum(variance, 1e-12)))

    def effect_at(self, row: int, z: float) -> float:
        from scipy.optimize import brentq

        def excess(effect: float) -> float:
            return float(self._z_of(row, effect)[0]) - z

        widest = 1 - EDGE
        if excess(widest) >= 0:
            return 1.0
        if excess(-widest) <= 0:
            return -1.0
        return float(brentq(excess, -widest, widest, xtol=1e-9))


class _ByError(Ordering):
    """The z is the estimate less the effect, over its standard error."""

    def __init__(self, estimate: Floats, error: Floats) -> None:
        self.estimate = estimate
        self._error = error

    def z(self, effects: Floats | float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):  # equal responses have no error
            return np.asarray((self.estimate - np.reshape(effects, (-1, 1))) / self._error)

    def effect_at(self, row: int, z: float) -> float:
        return float(self.estimate[row, 0] - z * self._error[row, 0])


def ordering_of(scenario: Scenario, data: Data) -> Ordering:
    """Return the ordering of finished trials that suits their outcome."""
    data = with_unadjusted_controls(data)
    layout = strata_of(scenario)
    likelihood = likelihood_of(scenario.outcome)
    if likelihood is Likelihood.BINOMIAL:
        return _ByScore(layout, data)
    if likelihood is Likelihood.EXPONENTIAL:
        time_sign = scenario.outcome.time_sign
        return _ByError(*against(data, partial(_log_hazard_ratios, time_sign, layout)))
    return _ByError(*against(data, partial(_differences, layout)))


def strata_of(scenario: Scenario) -> Layout:
    """Return the strata within which the primary is compared: the test's, or else the model's."""
    if scenario.primary:
        return Layout()
    if scenario.model and not scenario.test_strata:
        return scenario.layout(scenario.model.layout.covariates)
    return scenario.layout(scenario.test_strata)


def with_unadjusted_controls(data: Data) -> Data:
    """Take concurrent controls in place of adjusted ones, since both hold under a drift."""
    return replace(data, controls="concurrent") if data.controls == "adjusted" else data


def by_stratum(layout: Layout, data: Data) -> Counts:
    """Return the counts (strata, arms, size)."""
    if layout.strata == 1:
        return data.counts.viewed(lambda array: array[..., None, :, :])
    by_model = data.modelled.counts if data.modelled and data.cells.strata == 1 else None
    cells = by_model or data.cells.counts
    return cells.viewed(lambda array: summed(array.swapaxes(-3, -2)).swapaxes(-3, -2))


def sample_variances(counts: Counts) -> tuple[Floats, Floats]:
    """Return the variances within strata: each arm's (arms, size), and the pooled one (size,).

    An arm that has too few responses for its own gets the pooled one.
    """
    squares = np.asarray(sum(counts.squared_deviations()))
    freedom = np.maximum(counts.responses - 1, 0).sum(axis=0)
    pooled = sum(squares) / np.maximum(freedom.sum(axis=0), 1)
    return np.where(freedom > 0, squares / np.maximum(freedom, 1), pooled), pooled


def _sizes(counts: Counts) -> Floats:
    return np.where(counts.responses > 0, counts.responses, np.nan)


def _weights(sizes: Floats, control_sizes: Floats) -> Floats:
    """Return Mantel and Haenszel's weights of the strata. They are NaN if none has both arms."""
    weights = np.nan_to_num(sizes * control_sizes / (sizes + control_sizes))
    total = sum(weights)
    return np.asarray(weights / np.where(total > 0, total, np.nan))


def _over_strata(weights: Floats, values: Floats) -> Floats:
    """Sum over the first axis, in one order whatever the batch, without the strata of no weight."""
    return np.asarray(sum(np.where(weights == 0, 0.0, weights * values)))


def _proportions(layout: Layout, data: Data) -> Floats:
    counts = by_stratum(layout, data)
    sizes = _sizes(counts)
    rates = counts.total / sizes
    return np.array(np.broadcast_arrays(rates[:, 1:], rates[:, :1], sizes[:, 1:], sizes[:, :1]))


def _differences(layout: Layout, data: Data) -> Floats:
    """Return the differences in means, and Welch's standard errors."""
    counts = by_stratum(layout, data)
    means, sizes = counts.means(), _sizes(counts)
    variances = sample_variances(counts)[0] / sizes
    weights = _weights(sizes[:, 1:], sizes[:, :1])
    variance = _over_strata(weights**2, variances[:, 1:] + variances[:, :1])
    return np.array([_over_strata(weights, means[:, 1:] - means[:, :1]), np.sqrt(variance)])


def _log_hazard_ratios(time_sign: int, layout: Layout, data: Data) -> Floats:
    """Return Cox's estimates and their errors, or Peto's where Cox's are infinite."""
    record = data.patients()
    assert record.event is not None and data.now is not None
    stratum = layout.stratum(record.levels.swapaxes(0, 1)) if layout.strata > 1 else None
    follow_up = (record.arm, data.entries(), record.response, record.event, data.now)
    found = compare_survival(*follow_up, len(data.assigned), fit=True, stratum=stratum)
    variance = np.where(found.variance > 0, found.variance, np.nan)
    by_peto = [time_sign * found.score / variance, variance**-0.5]
    by_cox = [-time_sign * found.log_ratio, found.error]
    return np.where(np.isnan(found.log_ratio), by_peto, by_cox)
