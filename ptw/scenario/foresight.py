"""How many responses or events a trial can expect by a given time, found without simulating it.

These figures are rough, and serve warnings only: they take the arms to share the patients in
fixed proportions, and leave out trends and covariates.
"""

from functools import cache, cached_property
from statistics import NormalDist

import numpy as np

from ptw.arrays import Floats
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay

#: Equally likely quantiles, which stand for the distribution of a wait.
_QUANTILES = (np.arange(2000) + 0.5) / 2000
#: Patients who enter at about the same time are taken together, in so many groups.
_GROUPS = 50


@cache
def _normal_quantiles() -> Floats:
    return np.array([NormalDist().inv_cdf(share) for share in _QUANTILES])


def _delays(delay: int | Delay, mean: float) -> Floats:
    """Give the quantiles of one arm's delay, in rising order."""
    if not isinstance(delay, Delay) or delay.distribution == "fixed" or not mean:
        return np.full(len(_QUANTILES), mean)
    if delay.distribution == "exponential":
        return np.asarray(-mean * np.log1p(-_QUANTILES))
    if delay.distribution == "uniform":
        half_width = mean if delay.half_width is None else delay.half_width
        return np.asarray(mean + half_width * (2 * _QUANTILES - 1))
    ratio = 1.0 if delay.sd is None else delay.sd / max(mean, 1e-100)
    variance = np.log1p(ratio**2)
    return np.asarray(mean * np.exp(np.sqrt(variance) * _normal_quantiles() - variance / 2))


def fixed_shares(scenario: Scenario) -> Floats | None:
    """Give each arm's long-run share under a rule that reads no response; None under any other."""
    if scenario.rule.adaptive or scenario.rule.is_plugin():
        return None
    return scenario.make_rule().limit()


class Foresight:
    """A scenario's expected course. For times to an event, it needs the true hazards."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._timeline = scenario, scenario.timeline

    @cached_property
    def _known_after(self) -> list[tuple[Floats, Floats]]:
        """For each arm: rising waits, and the chance of a response within none, and within each."""
        scenario, curves = self._scenario, []
        for arm, loss in enumerate(scenario.losses):
            if scenario.censored:
                arms, luck = np.full(len(_QUANTILES), arm), _QUANTILES.copy()
                waits = np.sort(scenario.outcome.respond(arms, np.zeros(len(luck)), 0.0, luck))
                waits = waits[np.isfinite(waits)]
                kept = np.exp(-loss * waits)
            else:
                waits = _delays(scenario.trial.delay, scenario.waits[arm])
                kept = np.full(len(waits), 1 - loss)
            curves.append((waits, np.append(0.0, kept.cumsum() / len(_QUANTILES))))
        return curves

    def _chances(self, enrolled: float, time: float) -> Floats:
        """(arms, groups): the chance that one of the first patients has a response by this time."""
        patients = 0.5 + enrolled * (np.arange(_GROUPS) + 0.5) / _GROUPS
        watched = time - self._timeline.arrival(patients)
        return np.array([known[waits.searchsorted(watched)] for waits, known in self._known_after])

    def enrolled(self, clock: str, point: float) -> float:
        """Give the patients enrolled at a look that goes by patients or by time."""
        if clock == "patients":
            return point
        return min(float(self._timeline.expected(point)), self._scenario.patients)

    def responses(self, clock: str, point: float) -> float:
        """Give the responses, or events, known at such a look, with equal arms."""
        enrolled = self.enrolled(clock, point)
        time = self._timeline.arrival(point + 0.5) if clock == "patients" else point
        return float(enrolled * self._chances(enrolled, time).mean())

    def events(self) -> Floats:
        """(patients + 1,): the chance of each number of events, if no number ends the trial."""
        scenario, timeline = self._scenario, self._timeline
        follow_up = np.inf if timeline.follow_up is None else timeline.follow_up
        chances = self._chances(scenario.patients, timeline.arrival(scenario.patients) + follow_up)
        shares = fixed_shares(scenario)
        shares = np.full(scenario.arms, 1 / scenario.arms) if shares is None else shares
        # The patients are dealt out whole, to the arms and to the groups within them.
        edges = np.round(np.repeat(shares / _GROUPS, _GROUPS).cumsum() * scenario.patients)
        sizes = np.diff(edges, prepend=0).astype(int)
        size = scenario.patients + 1
        roots = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
        generating = np.ones(len(roots), complex)
        for chance, patients in zip(chances.ravel(), sizes, strict=True):
            generating *= (1 - chance + chance * roots) ** patients
        return np.asarray(np.fft.irfft(generating, size).clip(0))
