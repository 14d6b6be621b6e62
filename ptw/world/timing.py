"""When patients arrive and responses come, where these times are drawn."""

import math
from typing import Any, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.variates import exponential, normal
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay


class LinearTiming(NamedTuple):
    """Timing in a form that a compiled loop can draw: a wait is `bases` + `scales` × x, by arm."""

    rate: Any
    #: Whether the gaps between patients are exponential, and not all alike.
    poisson: Any
    #: Whether x is exponential, and not uniform on ±1.
    exponential: Any
    bases: Any
    scales: Any


class Timing:
    """Arrivals go by a count of the patients expected so far, which each gap adds to."""

    def __init__(self, scenario: Scenario) -> None:
        delay = scenario.trial.delay
        self._delay = delay if isinstance(delay, Delay) else Delay(distribution="fixed", mean=(0,))
        self._timeline = scenario.timeline
        self._means = np.array(scenario.waits)
        #: A delay that is written in patients moves with the rate of accrual.
        self._patients_waited = 0 if isinstance(delay, Delay) else delay
        #: Whether a patient's wait depends on the arm.
        self._differs_by_arm = bool(np.ptp(self._means))
        #: Whether a wait takes a random number.
        self.draws_waits = self._delay.distribution != "fixed"

    def to_gaps(self, uniform: Floats) -> Floats:
        """Write over each uniform number what a patient adds to the count, and return them."""
        if self._timeline.poisson:
            return exponential(uniform)
        uniform[:] = 1
        return uniform

    def arrival(self, count: Floats) -> Floats:
        return np.asarray(self._timeline.arrival(count))

    def known(self, count: Floats, arrival: Floats, arm: Array, uniform: Floats) -> Floats:
        """Return when each patient's response is known. It uses up `uniform`."""
        if self._patients_waited:
            return self.arrival(count + self._patients_waited)
        return np.add(arrival, self.wait(arm, uniform), out=uniform)

    def wait(self, arm: Array, uniform: Floats) -> Floats | float:
        """Return each patient's wait, under a delay that is given in time."""
        delay = self._delay
        mean = self._means.take(arm) if self._differs_by_arm else self._means[0]
        if delay.distribution == "exponential":
            return np.asarray(np.multiply(exponential(uniform), mean, out=uniform))
        if delay.distribution == "uniform":
            return np.asarray(np.maximum(mean + self._half_width(mean) * (2 * uniform - 1), 0))
        if delay.distribution == "lognormal":
            ratio = 1.0 if delay.sd is None else delay.sd / np.maximum(mean, 1e-100)
            variance_of_log = np.log1p(ratio**2)
            logs = np.sqrt(variance_of_log) * normal(uniform) - variance_of_log / 2
            return np.asarray(mean * np.exp(logs))
        return np.asarray(mean)

    def _half_width(self, mean: Any) -> Any:
        delay = self._delay
        if delay.distribution == "fixed":
            return 0.0
        return mean if delay.half_width is None else delay.half_width

    def linear(self) -> LinearTiming | None:
        """Return the timing in the form that a compiled loop takes, if it has that form."""
        delay, means, timeline = self._delay, self._means, self._timeline
        if timeline.changes or delay.distribution == "lognormal" or self._patients_waited:
            return None
        rate, poisson = float(timeline.rates[0]), int(timeline.poisson)
        if delay.distribution == "exponential":
            return LinearTiming(rate, poisson, 1, tuple(0 * means), tuple(means))
        half_widths = np.zeros(len(means)) + self._half_width(means)
        return LinearTiming(rate, poisson, 0, tuple(means), tuple(half_widths))


def mean_duration(scenario: Scenario, enrolled: Array, assigned: Array) -> Floats:
    """Return the expected time to the last response, under a delay that is the same for all.

    The trial opens at 0. It lasts at least until its last patient arrives; the last response
    that comes is the last patient's, or with dropout that of the j-th before. Where dropout
    differs by arm, the last patients are taken to be allocated as the whole trial was.
    """
    wait, losses, timeline = scenario.mean_wait, scenario.losses, scenario.timeline
    if not (any(losses) and wait):
        return np.asarray(timeline.mean_arrival(enrolled + wait))
    dropout: Any = losses[0]
    if len(set(losses)) > 1:
        dropout = sum(loss * n for loss, n in zip(losses, assigned, strict=True)) / enrolled
    overrun, all_lost = np.zeros(1), np.ones(1)
    for before in range(min(math.ceil(wait), int(enrolled.max()))):
        overrun = overrun + (before < enrolled) * all_lost * (1 - dropout) * (wait - before)
        all_lost = all_lost * dropout
        if max(losses) ** before < 1e-17:
            break
    return np.asarray(timeline.mean_arrival(enrolled + overrun))
