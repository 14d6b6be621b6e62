"""When patients arrive and responses come. Time is counted in mean gaps between patients."""

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay

_ROOT_HALF, _LOG_TWO = np.sqrt(0.5).view(np.int64), np.log(2)
_SERIES = tuple(2 / power for power in range(19, 0, -2))


class Timing:
    """Random or per-treatment delays."""

    def __init__(self, scenario: Scenario) -> None:
        delay, accrual = scenario.trial.delay, scenario.trial.accrual
        self._delay = (
            delay if isinstance(delay, Delay) else Delay(distribution="fixed", mean=(0.0,))
        )
        self._rate, self._poisson = accrual.rate, accrual.process == "poisson"
        # Rounded, so that a response due with a patient's arrival ties with it exactly.
        self._means = np.round(np.array(scenario.waits) * accrual.rate, 9)
        self._alike = not np.ptp(self._means)

    def gap(self, uniform: Floats) -> Floats | float:
        """The time to the next patient. It uses up `uniform`."""
        return exponential(uniform) if self._poisson else 1.0

    def wait(self, arm: Array, uniform: Floats) -> Floats:
        """The time to the response, written over `uniform`."""
        delay = self._delay
        mean = self._means[0] if self._alike else self._means.take(arm)
        if delay.distribution == "exponential":
            np.multiply(exponential(uniform), mean, out=uniform)
        elif delay.distribution == "uniform":
            half_width = mean if delay.half_width is None else delay.half_width * self._rate
            uniform[:] = np.maximum(mean + half_width * (2 * uniform - 1), 0)
        elif delay.distribution == "lognormal":
            from scipy.special import ndtri

            ratio = 1.0 if delay.sd is None else delay.sd * self._rate / np.maximum(mean, 1e-100)
            spread = np.log1p(ratio**2)
            uniform[:] = mean * np.exp(np.sqrt(spread) * ndtri(uniform) - spread / 2)
        else:
            uniform[:] = mean
        return uniform


@kernel
def exponential(uniform: Floats) -> Floats:
    """Write −log over each number in (0, 1). NumPy's log vectorizes only with AVX-512.

    With the number as m · 2^e and m near 1, log m is the series of 2 artanh((m − 1) / (m + 1)).
    """
    for i in range(len(uniform)):
        bits = np.float64(uniform[i]).view(np.int64)
        e = np.int32((bits - _ROOT_HALF) >> 32) >> 20
        m = np.int64(bits - (e << 52)).view(np.float64)
        ratio, series = (m - 1) / (m + 1), 0.0
        for coefficient in _SERIES:
            series = series * (ratio * ratio) + coefficient
        uniform[i] = -(e * _LOG_TWO + ratio * series)
    return uniform


def mean_duration(scenario: Scenario, enrolled: Array) -> Floats:
    """The expected time to the last response, under a delay that is the same for all.

    The trial opens at 0. It lasts at least until its last patient arrives; the last response
    that comes is the last patient's, or with dropout that of the j-th before. Where dropout
    differs by treatment, the least is taken: the error is a fraction of one gap.
    """
    wait, rate, dropout = scenario.mean_wait, scenario.trial.accrual.rate, min(scenario.losses)
    if not dropout:
        return (enrolled + wait) / rate
    before = np.arange(enrolled.max())
    overruns = np.cumsum((1 - dropout) * dropout**before * np.maximum(wait - before, 0))
    durations: Floats = (enrolled + overruns[enrolled - 1]) / rate
    return durations
