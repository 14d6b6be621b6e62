"""The inversion for one treatment: which hypotheses it needs, and what their tails give."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats
from ptw.real_trial.inversion.curve import FARTHEST, STEP, TailCurve
from ptw.real_trial.inversion.fitted_arms import FittedArms
from ptw.real_trial.inversion.tails import Hypothesis

#: About how far the highest of several z's lies above a single one. It only starts the search.
_LEADERS_LEAN = 0.5


class Others(Enum):
    """These are the places where the other treatments may be put."""

    AT_ESTIMATES = auto()
    AT_THE_EFFECT = auto()
    NO_BETTER = auto()


class Solution(NamedTuple):
    """A solution has a treatment's adjusted effect and its limits. Any may be NaN."""

    estimate: float
    lower: float
    upper: float
    #: The Monte Carlo error of the estimate.
    error: float


class TreatmentInversion:
    """It holds one treatment's curves, while they are simulated."""

    def __init__(self, arms: FittedArms, row: int, is_leader: bool, level: float) -> None:
        self._arms = arms
        self.row = row
        #: Whether it leads several treatments, and so is ranked among simulated leaders.
        self.is_leader = is_leader
        #: Where the others are for the p-value and the lower limit, and for the other figures.
        self.others_below = Others.AT_THE_EFFECT if is_leader else Others.AT_ESTIMATES
        self.others_above = Others.NO_BETTER if is_leader else Others.AT_ESTIMATES
        lean = _LEADERS_LEAN if is_leader else 0.0
        self.curves = {others: TailCurve(lean) for others in (self.others_below, self.others_above)}
        self._tail = (1 - level) / 2

    def effects(self, effect: float, others: Others) -> Floats:
        """Return every treatment's effect, when this one has that."""
        effects = self._arms.other_effects(self.row, effect)
        if others is Others.AT_THE_EFFECT:
            return np.full(len(effects), effect)
        return np.minimum(effects, effect) if others is Others.NO_BETTER else effects

    def hypothesis(self, effect: float, others: Others) -> Hypothesis:
        arms = self._arms
        effect = arms.inside(effect)
        truth = arms.true_values(arms.control(self.row, effect), self.effects(effect, others))
        observed = float(arms.ordering.z(effect)[self.row, 0])
        return Hypothesis(truth, None if self.is_leader else self.row, observed)

    def wanted(self) -> dict[tuple[Others, int], Hypothesis]:
        """Return the hypotheses to simulate next, by curve and step. At the end there are none."""
        sought = (
            (self.others_below, self._tail),
            (self.others_above, 0.5),
            (self.others_above, 1 - self._tail),
        )
        return {
            (others, step): self.hypothesis(self._arms.effect_at(self.row, STEP * step), others)
            for others, share in sought
            for step in sorted(self.curves[others].wanted(share))
        }

    def solution(self) -> Solution:
        below, above = self.curves[self.others_below], self.curves[self.others_above]
        median = above.z_at(0.5)
        error = above.error_of_median()
        return Solution(
            estimate=self._effect_at(median),
            lower=self._effect_at(below.z_at(self._tail)),
            upper=self._effect_at(above.z_at(1 - self._tail)),
            error=(self._effect_at(median - error) - self._effect_at(median + error)) / 2,
        )

    def _effect_at(self, z: float) -> float:
        """Beyond the last step, the effect is known only if that step is the end of its range."""
        if math.isnan(z):
            return math.nan
        if math.isfinite(z):
            return self._arms.effect_at(self.row, z)
        last = self._arms.effect_at(self.row, math.copysign(STEP * FARTHEST, z))
        return last if abs(last) == self._arms.widest else math.nan
