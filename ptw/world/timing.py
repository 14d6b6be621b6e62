"""When patients arrive and responses come. Time is counted in mean gaps between patients."""

import numpy as np

from ptw.arrays import Array, Floats
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay


class Timing:
    """Random or per-treatment delays."""

    def __init__(self, scenario: Scenario) -> None:
        delay, accrual = scenario.trial.delay, scenario.trial.accrual
        assert isinstance(delay, Delay)
        self._delay, self._rate, self._poisson = delay, accrual.rate, accrual.process == "poisson"
        # Rounded, so that a response due with a patient's arrival ties with it exactly.
        self._means = np.round(np.array(delay.mean) * accrual.rate, 9)

    def gap(self, uniform: Floats) -> Floats | float:
        return -np.log(uniform) if self._poisson else 1.0

    def wait(self, arm: Array, uniform: Floats) -> Floats:
        delay = self._delay
        mean = self._means[arm] if len(self._means) > 1 else self._means
        if delay.distribution == "exponential":
            return np.log(uniform) * -mean
        if delay.distribution == "uniform":
            half_width = mean if delay.half_width is None else delay.half_width * self._rate
            return mean + half_width * (2 * uniform - 1)
        if delay.distribution == "lognormal":
            from scipy.special import ndtri

            ratio = 1.0 if delay.sd is None else delay.sd * self._rate / np.maximum(mean, 1e-100)
            spread = np.log1p(ratio**2)
            waits: Floats = mean * np.exp(np.sqrt(spread) * ndtri(uniform) - spread / 2)
            return waits
        return mean


def mean_duration(scenario: Scenario, enrolled: Array) -> Floats:
    """The expected time to the last response, under a delay that is the same for all.

    The trial opens at 0. It lasts at least until its last patient arrives; the last response
    that comes is the last patient's, or with dropout that of the j-th before.
    """
    delay, rate, dropout = scenario.trial.delay, scenario.trial.accrual.rate, scenario.trial.dropout
    wait = delay.mean[0] * rate if isinstance(delay, Delay) else delay
    if not dropout:
        return (enrolled + wait) / rate
    before = np.arange(enrolled.max())
    overruns = np.cumsum((1 - dropout) * dropout**before * np.maximum(wait - before, 0))
    durations: Floats = (enrolled + overruns[enrolled - 1]) / rate
    return durations
