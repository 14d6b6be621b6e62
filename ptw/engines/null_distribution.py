"""The randomization distribution of one real trial: over every allocation, or over a sample."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from ptw.analyses.reruns import ATTEMPTS, Look, Reruns
from ptw.arrays import Array, Floats
from ptw.engines.by_patient import by_patient
from ptw.engines.growth import Growth
from ptw.engines.loop import TrialLoop
from ptw.engines.merging import branch
from ptw.engines.sources.contract import Treated
from ptw.engines.sources.recorded import StatesOfOneTrial
from ptw.outcomes.contract import Outcome
from ptw.parts.counts import Counts, arm_type
from ptw.parts.trials import WEIGHT, Merging, Slot, Trials

#: (patients, size): the arms given, where the statistic needs them.
_ARMS = Slot[Array]("arms", Merging.STATE)
#: (arms, size): the responses' sums in whole numbers, since states merge at 12 digits of a float.
_SUMS = Slot[Array]("sums", Merging.STATE)
#: An exact p-value is given where it takes no more states than this.
_STATES = 150_000


def in_whole_numbers(values: Floats) -> tuple[Array, bool]:
    """Return the values on a scale where sums fit 64 bits, and whether no digit was lost."""
    decimals = [Decimal(repr(value)).normalize() for value in values.tolist()]
    places = max(-int(decimal.as_tuple().exponent) for decimal in decimals)
    whole = [int(decimal.scaleb(places)) for decimal in decimals]
    # A longer number is a rounded one, such as a seventh, and only a tolerance finds its ties.
    typed = all(len(decimal.as_tuple().digits) <= 14 for decimal in decimals)
    if typed and sum(map(abs, whole)) < 2**63:
        return np.array(whole, np.int64), True
    return np.rint(values / np.abs(values).sum() * 2.0**52).astype(np.int64), False


class RealReruns(Reruns):
    """These are reruns of one real trial. Means of decimals are compared with no rounding."""

    @cached_property
    def whole(self) -> tuple[Array | None, bool]:
        """`in_whole_numbers`, where the statistic adds up responses that are not so already."""
        responses = self.record.response[:, 0]
        summed = responses.dtype.kind == "f" and type(self._outcome).add is Outcome.add
        if self.kind != "difference" or self.reads_arms or self.keys.pools() or not summed:
            return None, False
        return in_whole_numbers(responses)

    def _needs_arms(self) -> bool:
        return self.reads_arms or self.whole[1]

    def _sums(self, arms: Array) -> Array:
        """Return each arm's sum (arms, size), from each patient's arm."""
        whole = self.whole[0]
        assert whole is not None
        return np.array([whole @ (arms == arm) for arm in range(len(self.assigned))])

    def statistic(
        self, look: Look, counts: Counts, arms: Array, owner: Array, sums: Array | None = None
    ) -> Floats:
        """What is within the tolerance of the observed value is made equal, or moved out of it."""
        values = super().statistic(look, counts, arms, owner)
        if arms is self.record.arm or not self.whole[1]:
            return values
        real = self._sums(self.record.arm)[:, 0].astype(object)
        heard = self._heard[:, 0].astype(object)
        (control, *treatments), tolerance = self._control_first, self.tolerance[0]
        for row, observed, arm in zip(values, self.observed[-1, :, 0], treatments, strict=True):
            near = np.flatnonzero(np.abs(row - observed) <= 2 * tolerance)
            s = (self._sums(arms[:, near]) if sums is None else sums[:, near]).astype(object)
            n = counts.responses[:, near].astype(object)
            ours = (s[arm] * n[control] - s[control] * n[arm]) * heard[arm] * heard[control]
            theirs = (real[arm] * heard[control] - real[control] * heard[arm]) * n[arm] * n[control]
            row[near] = observed + 3 * tolerance * np.sign((ours - theirs).astype(float))
        return values


@dataclass(frozen=True)
class NullDistribution:
    """This is a statistic over the allocations that the design could have made of one trial."""

    test: Reruns
    #: (treatments, allocations), and the allocations' probabilities.
    values: Floats
    weights: Floats
    #: None if exact. A sample counts the real allocation too, so p is (b + 1)/(B + 1).
    resamples: int | None

    def _p(self, treatment: int, at: Callable[[float], float]) -> float:
        signs, values = self.test.signs(), self.values[treatment - 1]
        tails = [
            self.weights[sign * values >= at(sign) - self.test.tolerance[0]].sum() for sign in signs
        ]
        return float(min(1.0, len(signs) * min(tails)))

    def p_value(self, treatment: int) -> tuple[float, float]:
        """Return the p-value and its Monte Carlo error. Two-sided, it is twice the smaller tail."""
        observed = self.test.observed[-1, treatment - 1, 0]
        if np.isnan(observed):
            return np.nan, np.nan
        p, sides = self._p(treatment, lambda sign: sign * observed), len(self.test.signs())
        return p, 0.0 if self.resamples is None else np.sqrt(p * (sides - p) / self.resamples)

    def smallest_p(self, treatment: int) -> float:
        """Return the p-value of the most extreme allocation."""
        values = self.values[treatment - 1]
        values = values[~np.isnan(values)]
        return self._p(treatment, lambda sign: (sign * values).max()) if len(values) else 1.0


class _EveryAllocation(StatesOfOneTrial):
    """It branches on each patient's arm, and keeps what the test's statistic needs."""

    def __init__(self, loop: TrialLoop, test: RealReruns) -> None:
        super().__init__(loop, test.record)
        self._test = test
        self._growth = Growth(loop.scenario, len(test.record.arm), _STATES)

    def start(self) -> Trials:
        trials = self._loop.start(1)
        trials[WEIGHT] = np.ones(1)
        kept = self._patients if self._test.reads_arms else 0
        trials[_ARMS] = np.zeros((kept, 1), arm_type(self._loop.scenario.arms))
        trials[_SUMS] = np.zeros((self._loop.scenario.arms, 1), np.int64)
        return trials

    def treat(self, trials: Trials, probabilities: Floats) -> Treated:
        self._growth.make_room(probabilities.size, trials.bytes_each())
        trials, arm, _ = branch(trials, probabilities)
        if self._test.reads_arms:
            trials[_ARMS][trials.enrolled] = arm
        if (whole := self._test.whole[0]) is not None:
            trials[_SUMS][arm, np.arange(trials.size)] += whole[trials.enrolled]
        return self._with_hidden_draws(trials, arm.astype(trials[_ARMS].dtype))

    def settle(self, trials: Trials) -> Trials:
        trials = super().settle(trials)
        self._growth.add(trials.size)
        return trials


def exact_distribution(test: RealReruns, loop: TrialLoop) -> NullDistribution:
    """Follow every allocation, with equal states merged. It may raise `TooLarge`."""
    source = _EveryAllocation(loop, test)
    trials = by_patient(loop, source, source.start())
    if test.keys.conditional:
        trials = trials.take(np.flatnonzero((trials.assigned == test.assigned).all(axis=0)))
    owner, weights = np.zeros(trials.size, np.intp), trials[WEIGHT]
    values = test.statistic(
        None, loop.calendar.final_counts(trials), trials[_ARMS], owner, trials[_SUMS]
    )
    return NullDistribution(test, values, weights / weights.sum(), None)


def sampled_distribution(test: Reruns, resamples: int) -> NullDistribution:
    """The real allocation and `resamples` reruns; fewer, if a condition is too seldom met."""
    only, values, found = np.zeros(1, np.intp), [test.observed[-1]], 0
    for start in range(0, resamples * ATTEMPTS, resamples):
        statistics, counted = test.resample(only, only, range(start, start + resamples))
        values.append(statistics[-1, :, 0][:, counted[0]][:, : resamples - found])
        found += values[-1].shape[1]
        if found == resamples:
            break
    return NullDistribution(test, np.hstack(values), np.full(found + 1, 1 / (found + 1)), found)
