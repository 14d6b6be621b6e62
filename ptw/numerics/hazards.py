"""Times whose cumulative hazard is piecewise linear in a power of time: Weibull, or piecewise."""

from functools import cached_property

import numpy as np

from ptw.arrays import Array, Floats

#: To rank the arms, a cure counts as a time this many times longer than the last change of hazard.
_CURED = 10_000


class Hazards:
    """From `starts[i]` on, arm k's cumulative hazard grows by rates[i, k] × time^shape[k]."""

    def __init__(self, starts: Floats, rates: Floats, shape: Floats) -> None:
        self.rates = rates
        self.shape = shape
        #: (pieces, arms): time^shape, and the cumulative hazard, at each start.
        self._edges = starts[:, None] ** shape
        spent = np.diff(self._edges, axis=0) * rates[:-1]
        self._before = np.vstack([np.zeros(len(shape)), spent.cumsum(axis=0)])
        self._exponential = bool((shape == 1).all())
        #: (arms,): whether the last hazard is 0, so that some patients never have the event.
        self.cures: Array = rates[-1] == 0
        self.last_change = float(starts[-1])

    @cached_property
    def proportional(self) -> bool:
        """Say whether the arms' hazards keep the same ratios at all times."""
        rates = self.rates[self.rates.any(axis=1)]  # while no arm has events, any ratio holds
        if not rates.all():
            return False
        ratios = rates / rates[:, :1]
        return not np.ptp(self.shape) and np.allclose(ratios, ratios[0], rtol=1e-9, atol=0)

    @cached_property
    def first_rates(self) -> Floats:
        """Return each arm's rate in the first piece in which there are events."""
        return np.asarray(self.rates[self.rates.any(axis=1).argmax()])

    @np.errstate(divide="ignore", invalid="ignore")
    def time(self, arm: Array, spent: Floats) -> Floats:
        """Return when each patient's cumulative hazard reaches `spent`; infinity if never."""
        time = spent / self.rates[0].take(arm)
        for edges, before, rates in zip(
            self._edges[1:], self._before[1:], self.rates[1:], strict=True
        ):
            past = spent - before.take(arm)
            time = np.where(past > 0, edges.take(arm) + past / rates.take(arm), time)
        return np.asarray(time if self._exponential else time ** (1 / self.shape).take(arm))

    def mean(self, factor: Floats | float) -> Floats:
        """Return the mean times (arms, size), with every hazard multiplied by `factor` (size,).

        Where an arm `cures`, its mean is infinite, and a finite value that ranks it stands in.
        """
        from scipy.special import gamma, gammaincc

        if not self.rates.all():
            return self._mean_with_pauses(factor)
        power = 1 / self.shape[:, None]
        rates = self.rates[..., None] * factor

        def time_left(rate: Floats, edge: Floats) -> Floats:
            """Return the mean time left at an edge, if that rate went on for ever."""
            x = rate * edge[:, None]
            near, far = np.minimum(x, 500), np.maximum(x, 500)
            tail = np.where(
                x < 500,
                np.exp(near) * gammaincc(power, near) * gamma(power),
                far ** (power - 1) * (1 + (power - 1) / far * (1 + (power - 2) / far)),
            )
            return np.asarray(power * tail / rate**power)

        mean = gamma(1 + power) / rates[0] ** power
        for piece in range(1, len(rates)):
            edge = self._edges[piece]
            alive = np.exp(-self._before[piece][:, None] * factor)
            mean = mean + alive * (
                time_left(rates[piece], edge) - time_left(rates[piece - 1], edge)
            )
        return np.asarray(mean)

    def _mean_with_pauses(self, factor: Floats | float) -> Floats:
        """Add up the time spent in each piece. A hazard of 0 goes only with a shape of 1."""
        from scipy.special import exprel

        rates = self.rates[..., None] * factor
        alive = np.exp(-self._before[..., None] * factor)
        lengths = np.diff(self._edges, axis=0)[..., None]
        within = lengths * exprel(-rates[:-1] * lengths)
        cured = np.full(rates[-1].shape, _CURED * self.last_change)
        after = np.divide(1, rates[-1], out=cured, where=rates[-1] > 0)
        return np.asarray((alive[:-1] * within).sum(axis=0) + alive[-1] * after)

    def chance_seen(self, watched: Floats, loss: Floats) -> Floats:
        """Return each arm's mean chance of an event within the times `watched`.

        The event must come before the patient is lost, which happens at the hazard `loss`.
        """
        times = np.linspace(0, 1, 4001) ** 3 * watched.max()
        powers = times[:, None, None] ** self.shape
        lengths = np.diff(self._edges, axis=0, append=np.inf)
        alive = np.exp(-(np.clip(powers - self._edges, 0, lengths) * self.rates).sum(axis=1))
        not_lost = np.exp(-(times[1:] + times[:-1])[:, None] / 2 * loss)
        seen = np.vstack([0 * self.shape, (-np.diff(alive, axis=0) * not_lost).cumsum(axis=0)])
        return np.array([np.interp(watched, times, arm).mean() for arm in seen.T])
