"""How many responses or events a trial can expect by a given time, found without simulating it.

These figures are rough, and serve warnings only: they take the arms to share the patients in
fixed proportions, and leave out trends and covariates.
"""

from collections.abc import Hashable
from functools import cache, cached_property
from statistics import NormalDist

import numpy as np

from ptw.arrays import Floats
from ptw.parts.timeline import Timeline
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay

#: Equally likely quantiles, which stand for the distribution of a wait.
_QUANTILES = (np.arange(2000) + 0.5) / 2000
#: Patients who enter at about the same time are taken together, in so many groups.
_GROUPS = 50
_GROUP_MIDDLES = (np.arange(_GROUPS) + 0.5) / _GROUPS
#: A sweep keeps the curves of at most so many truths, which bounds their memory.
_CURVES_KEPT = 200

#: For each arm: rising waits, and the chance of a response within none, and within each.
_Curves = list[tuple[Floats, Floats]]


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
    of_several_rules = scenario.stages and scenario.stage is None
    if of_several_rules or scenario.rule.adaptive or scenario.rule.is_plugin():
        return None
    return scenario.make_rule().limit()


class Foresight:
    """It is a scenario's expected course. For times to an event, it needs the true hazards."""

    def __init__(self, timeline: Timeline, curves: _Curves) -> None:
        self._timeline = timeline
        self._curves = curves
        self._responses: dict[tuple[str, float], float] = {}

    def _chances(self, enrolled: float, time: float) -> Floats:
        """Return (arms, groups): the chance that one of the first patients has responded."""
        watched = time - self._timeline.arrival(0.5 + enrolled * _GROUP_MIDDLES)
        watched = np.minimum(watched, self._timeline.max_follow_up)
        return np.array([known[waits.searchsorted(watched)] for waits, known in self._curves])

    def enrolled(self, clock: str, point: float) -> float:
        """Give the patients enrolled at a look that goes by patients or by time."""
        if clock == "patients":
            return point
        return min(float(self._timeline.expected(point)), self._timeline.patients)

    def responses(self, clock: str, point: float) -> float:
        """Give the responses, or events, known at such a look, with equal arms."""
        if (clock, point) not in self._responses:
            enrolled = self.enrolled(clock, point)
            time = self._timeline.arrival(point + 0.5) if clock == "patients" else point
            self._responses[clock, point] = float(enrolled * self._chances(enrolled, time).mean())
        return self._responses[clock, point]

    @cached_property
    def _final_chances(self) -> Floats:
        timeline = self._timeline
        follow_up = np.inf if timeline.follow_up is None else timeline.follow_up
        return self._chances(timeline.patients, timeline.arrival(timeline.patients) + follow_up)

    @cached_property
    def fewest_expected_events(self) -> float:
        """The events expected by the end if every patient were on the arm that has fewest."""
        # A group that is dealt out whole may be short of its share, by less than one patient.
        chances = self._final_chances
        return float(self._timeline.patients * chances.mean(axis=1).min() - len(chances))

    def events(self, shares: Floats | None) -> Floats:
        """Return (patients + 1,): the chance of each number of events, if none ends the trial.

        The arms have these `shares` of the patients, or else equal ones.
        """
        patients = self._timeline.patients
        if shares is None:
            shares = np.full(len(self._curves), 1 / len(self._curves))
        # The patients are dealt out whole, to the arms and to the groups within them.
        edges = np.round(np.repeat(shares / _GROUPS, _GROUPS).cumsum() * patients)
        sizes = np.diff(edges, prepend=0).astype(int)
        roots = np.exp(-2j * np.pi * np.arange((patients + 1) // 2 + 1) / (patients + 1))
        generating = np.ones(len(roots), complex)
        for chance, size in zip(self._final_chances.ravel(), sizes, strict=True):
            generating *= (1 - chance + chance * roots) ** size
        return np.asarray(np.fft.irfft(generating, patients + 1).clip(0))


class Foresights:
    """It gives one `Foresight` to all the scenarios of a sweep that have the same course."""

    def __init__(self) -> None:
        self._curves: dict[Hashable, _Curves] = {}
        self._foresights: dict[Hashable, Foresight] = {}

    def of(self, scenario: Scenario) -> Foresight:
        delay = scenario.trial.delay
        hazards = scenario.trial.treatments.model_dump_json() if scenario.censored else None
        law = delay.model_dump_json() if isinstance(delay, Delay) else None
        waiting = (hazards, law, scenario.waits, scenario.losses)
        course = (waiting, scenario.timeline)
        if course not in self._foresights:
            if len(self._curves) >= _CURVES_KEPT:
                self._curves.clear()
                self._foresights.clear()
            if waiting not in self._curves:
                self._curves[waiting] = _known_after(scenario)
            self._foresights[course] = Foresight(scenario.timeline, self._curves[waiting])
        return self._foresights[course]


def _known_after(scenario: Scenario) -> _Curves:
    curves = []
    for arm, loss in enumerate(scenario.losses):
        if scenario.censored:
            arms = np.full(len(_QUANTILES), arm)
            times = scenario.outcome.respond(arms, np.zeros(len(arms)), 0.0, _QUANTILES.copy())
            waits = np.sort(times[np.isfinite(times)])
            kept = np.exp(-loss * waits)
        else:
            waits = _delays(scenario.trial.delay, scenario.waits[arm])
            kept = np.full(len(waits), 1 - loss)
        curves.append((waits, np.append(0.0, kept.cumsum() / len(_QUANTILES))))
    return curves
