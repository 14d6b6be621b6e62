"""Finding the effect at which the real trial's tail has a given size.

The effects that are tried are those at which the real z is a multiple of `STEP`. The tail is then
nearly normal in that z, so its probit is interpolated. Only the steps near an answer are simulated.
"""

import math
from statistics import NormalDist

import numpy as np

from ptw.arrays import Floats
from ptw.real_trial.inversion.tails import Tail

STEP = 0.5
#: No effect is tried beyond so many steps from the estimate.
FARTHEST = 16
#: A share is found only if so many trials are expected on each side of it.
FEWEST_IN_A_TAIL = 4

_probit = NormalDist().inv_cdf


class TailCurve:
    """The curve holds the tail at each step that has been simulated. It falls as z rises."""

    def __init__(self, lean: float = 0.0) -> None:
        """`lean` is how far the simulated z is expected to lie above a standard normal one."""
        self._lean = lean
        self.tails: dict[int, Tail] = {}

    def wanted(self, share: float) -> set[int]:
        """Return the steps to simulate next, until two neighbors have this share between them."""
        if not self.tails:
            nearest = round((self._lean - _probit(share)) / STEP)
            nearest = min(max(nearest, 1 - FARTHEST), FARTHEST - 1)
            return {nearest - 1, nearest, nearest + 1}
        if not self._resolves(share):
            return set()
        place = self._place(_probit(share))
        steps = sorted(self.tails)
        if place == math.inf:
            return {min(steps[-1] + further, FARTHEST) for further in (1, 2)} - set(steps)
        if place == -math.inf:
            return {max(steps[0] - further, -FARTHEST) for further in (1, 2)} - set(steps)
        return {math.floor(place), math.ceil(place)} - set(steps)

    def z_at(self, share: float) -> float:
        """Return the real z at which the tail has this share.

        It is infinite if the share lies beyond the last step, and NaN if trials are too few.
        """
        return STEP * self._place(_probit(share)) if self._resolves(share) else math.nan

    def error_of_median(self) -> float:
        """Return the Monte Carlo error of the z at which the tail is a half."""
        place = self._place(0.0)
        if not math.isfinite(place):
            return 0.0
        steps, probits = self._falling_probits()
        after = min(max(int(steps.searchsorted(place)), 1), len(steps) - 1)
        slope = (probits[after - 1] - probits[after]) / (steps[after] - steps[after - 1]) / STEP
        error_of_probit = math.sqrt(math.pi / 2 / self._fewest_trials)
        return float(min(error_of_probit / slope, STEP)) if slope else STEP

    @property
    def _fewest_trials(self) -> int:
        return min(tail.trials for tail in self.tails.values())

    def _resolves(self, share: float) -> bool:
        return round(self._fewest_trials * min(share, 1 - share), 6) >= FEWEST_IN_A_TAIL

    def _falling_probits(self) -> tuple[Floats, Floats]:
        """Return the steps and their probits, with any rise that chance has made smoothed out."""
        steps = sorted(self.tails)
        probits = np.array([_probit(self.tails[step].share) for step in steps])
        at_most = np.minimum.accumulate(probits)
        at_least = np.maximum.accumulate(probits[::-1])[::-1]
        return np.array(steps, float), (at_most + at_least) / 2

    def _place(self, probit: float) -> float:
        steps, probits = self._falling_probits()
        return float(np.interp(-probit, -probits, steps, left=-math.inf, right=math.inf))
