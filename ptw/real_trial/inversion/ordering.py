"""The z for an effect, by which the real trial is ranked among simulated ones."""

from dataclasses import replace
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.restricted_rates import at_difference
from ptw.outcomes.contract import Likelihood, Outcome, likelihood_of
from ptw.parts.controls import against
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.stopping.decision_state import DecisionState

#: An effect is kept this share of its range away from each end, where nothing would be random.
EDGE = 1e-4


class Ordering:
    """An ordering compares each treatment with its own controls, in a batch of finished trials.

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

    def __init__(self, data: Data) -> None:
        self._rate, self._control_rate, self._size, self._control_size = against(data, _proportions)
        self.estimate = self._rate - self._control_rate

    def z(self, effects: Floats | float) -> Floats:
        each = np.broadcast_to(effects, len(self.estimate))
        return np.array([self._z_of(row, float(effect)) for row, effect in enumerate(each)])

    def _z_of(self, row: int, effect: float) -> Floats:
        size, control_size = self._size[row], self._control_size[row]
        ratio = control_size / size
        rate, control_rate = at_difference(self._rate[row], self._control_rate[row], ratio, effect)
        variance = rate * (1 - rate) / size + control_rate * (1 - control_rate) / control_size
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


def ordering_of(outcome: Outcome, data: Data) -> Ordering:
    """Return the ordering of finished trials that suits their outcome."""
    data = with_unadjusted_controls(data)
    likelihood = likelihood_of(outcome)
    if likelihood is Likelihood.BINOMIAL:
        return _ByScore(data)
    if likelihood is Likelihood.EXPONENTIAL:
        return _ByError(*against(data, partial(_log_hazard_ratios, outcome.time_sign)))
    return _ByError(*against(data, _differences))


def with_unadjusted_controls(data: Data) -> Data:
    """Take concurrent controls in place of adjusted ones, since both hold under a drift."""
    return replace(data, controls="concurrent") if data.controls == "adjusted" else data


def sample_variances(counts: Counts) -> Floats:
    """Return (arms, size): each arm's own variance, or the pooled one if it has one response."""
    own = counts.squared_deviations() / np.maximum(counts.responses - 1, 1)
    return np.where(counts.responses > 1, own, counts.pooled_variance())


def _sizes(counts: Counts) -> Floats:
    return np.where(counts.responses > 0, counts.responses, np.nan)


def _proportions(data: Data) -> Floats:
    sizes = _sizes(data.counts)
    rates = data.counts.total / sizes
    return np.array(np.broadcast_arrays(rates[1:], rates[0], sizes[1:], sizes[0]))


def _differences(data: Data) -> Floats:
    """Return the differences in means, and Welch's standard errors."""
    means = data.counts.means()
    variances = sample_variances(data.counts) / _sizes(data.counts)
    return np.array([means[1:] - means[0], np.sqrt(variances[1:] + variances[0])])


def _log_hazard_ratios(time_sign: int, data: Data) -> Floats:
    """Return Cox's estimates and their errors, or Peto's where Cox's are infinite."""
    found = data.compared(fit=True)
    variance = np.where(found.variance > 0, found.variance, np.nan)
    by_peto = [time_sign * found.score / variance, variance**-0.5]
    by_cox = [-time_sign * found.log_ratio, found.error]
    return np.where(np.isnan(found.log_ratio), by_peto, by_cox)
