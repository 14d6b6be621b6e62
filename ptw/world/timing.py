"""When patients arrive and responses come. Time is counted in mean gaps between patients."""

from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.variates import exponential, normal
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay


class Timing:
    """Random or per-treatment delays."""

    def __init__(self, scenario: Scenario) -> None:
        delay, self._timeline = scenario.trial.delay, scenario.timeline
        self._delay = (
            delay if isinstance(delay, Delay) else Delay(distribution="fixed", mean=(0.0,))
        )
        self._rate, self._poisson = self._timeline.pace, self._timeline.poisson
        # Rounded, so that a response due with a patient's arrival ties with it exactly.
        self._means = np.round(np.array(scenario.waits) * self._rate, 9)
        self._alike = not np.ptp(self._means)

    def gap(self, uniform: Floats) -> Floats | float:
        """The time to the next patient. It uses up `uniform`."""
        return exponential(uniform) if self._poisson else 1.0

    def arrival(self, count: Floats) -> Floats:
        """When so many gaps have passed, if each were as long as the rate at that time makes it."""
        if not self._timeline.changes:
            return count
        return np.asarray(np.round(self._timeline.arrival(count) * self._rate, 9))

    def terms(self) -> tuple[int, int, tuple[float, ...], tuple[float, ...]] | None:
        """Whether gaps are exponential, and whether x is, or else uniform on ±1; and by arm the a
        and b of a wait a + b x. None if the times are not of that form."""
        delay, means = self._delay, self._means
        if self._timeline.changes or delay.distribution == "lognormal":
            return None
        skewed = delay.distribution == "exponential"
        scales = means if skewed else self._half_width(means) + 0 * means
        return int(self._poisson), int(skewed), tuple(means * (not skewed)), tuple(scales)

    def _half_width(self, mean: Any) -> Any:
        delay = self._delay
        if delay.distribution == "fixed":
            return 0.0
        return mean if delay.half_width is None else delay.half_width * self._rate

    def wait(self, arm: Array, uniform: Floats) -> Floats:
        """The time to the response, written over `uniform`."""
        delay = self._delay
        mean = self._means[0] if self._alike else self._means.take(arm)
        if delay.distribution == "exponential":
            np.multiply(exponential(uniform), mean, out=uniform)
        elif delay.distribution == "uniform":
            uniform[:] = np.maximum(mean + self._half_width(mean) * (2 * uniform - 1), 0)
        elif delay.distribution == "lognormal":
            ratio = 1.0 if delay.sd is None else delay.sd * self._rate / np.maximum(mean, 1e-100)
            spread = np.log1p(ratio**2)
            uniform[:] = mean * np.exp(np.sqrt(spread) * normal(uniform) - spread / 2)
        else:
            uniform[:] = mean
        return uniform


def mean_duration(scenario: Scenario, enrolled: Array) -> Floats:
    """The expected time to the last response, under a delay that is the same for all.

    The trial opens at 0. It lasts at least until its last patient arrives; the last response
    that comes is the last patient's, or with dropout that of the j-th before. Where dropout
    differs by treatment, the least is taken: the error is a fraction of one gap.
    """
    wait, dropout, timeline = scenario.mean_wait, min(scenario.losses), scenario.timeline
    if not dropout:
        return np.asarray(timeline.mean_arrival(enrolled + wait))
    before = np.arange(enrolled.max())
    overruns = np.cumsum((1 - dropout) * dropout**before * np.maximum(wait - before, 0))
    return np.asarray(timeline.mean_arrival(enrolled + overruns[enrolled - 1]))
