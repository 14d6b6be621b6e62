"""The search for the first position of a parameter at which a noisy rate meets its target.

The rate's probit is nearly straight in the parameter's `z_scale`. So secant steps on those scales
first bracket the target, and false position then narrows the bracket. A simulated rate meets its
target only if it clears it by `SAFETY` Monte Carlo errors.
"""

import bisect
import math
from collections.abc import Callable

from ptw.planning.parameters import Parameter
from ptw.planning.rate import SAFETY, Rate, probit

#: The search goes on down until this many in a row fall short, and looks as far up for dips.
WINDOW = 5
#: The `sign` of a target: a power must reach its target, and a type I error stay within it.
AT_LEAST = 1
AT_MOST = -1
#: A simulated search ends within this many Monte Carlo errors of its target...
_NEAR_ERRORS = 0.15
#: ...or once its bracket is this narrow on the z scale.
_NARROW_BRACKET = 0.002
#: A slope is taken over this many errors on each side: past the noise, but still local.
_SLOPE_ERRORS = 3


class Search:
    """A search remembers the rate at each position that it has tried."""

    def __init__(
        self, rate_at: Callable[[int], Rate], target: float, sign: int, parameter: Parameter
    ) -> None:
        self._rate_at = rate_at
        self._target = target
        self._sign = sign
        self._positions = parameter.positions
        self._z_scale = parameter.z_scale
        self._tried: dict[int, Rate] = {}

    def rate(self, position: int) -> Rate:
        if position not in self._tried:
            self._tried[position] = self._rate_at(position)
        return self._tried[position]

    def surplus(self, position: int) -> float:
        """Return how far the rate safely clears its target. It is negative if it falls short."""
        rate = self.rate(position)
        return self._sign * (rate.value - self._target) - SAFETY * rate.error

    def crossing(self, start: int) -> int | None:
        """Return a position that just meets the target, or None if none that was tried does."""
        z_scale = self._z_scale
        here = self._clamped(start)
        direction = -1 if self._meets_target(here) else 1
        slope = 1.0
        boldness = 1  # it doubles with each step that fails to bracket the target
        while not self._is_near_target(here):
            if here + direction not in self._positions:
                return None if direction > 0 else here
            step = abs(self._probit_gap(here)) / max(slope, 1e-9)
            step = min(max(step, _NARROW_BRACKET * boldness**2), 1.5 * boldness)
            there = self._position_at(z_scale(here) + direction * step)
            there = max(there, here + 1) if direction > 0 else min(there, here - 1)
            if self._meets_target(there) != self._meets_target(here):
                return self._narrowed(*sorted((here, there)))
            rise = self._probit_gap(there) - self._probit_gap(here)
            slope = rise / (z_scale(there) - z_scale(here))
            here = there
            boldness *= 2
        return here

    def smallest(self, crossing: int) -> int:
        """Look below a crossing for a smaller size, since a discrete trial's power zigzags."""
        smallest = crossing
        position = crossing
        while position - 1 in self._positions and smallest - position < WINDOW:
            position -= 1
            if self._meets_target(position):
                smallest = position
        return smallest

    def dips(self, answer: int) -> list[int]:
        """Return the positions just above the answer at which the rate is below its target."""
        return [
            position
            for position in range(answer + 1, answer + WINDOW + 1)
            if position in self._positions and self.rate(position).value < self._target
        ]

    def best_tried(self) -> int:
        return max(sorted(self._tried), key=self.surplus)

    def interval_for_slope(self, answer: int, error: float) -> tuple[int, int]:
        """Return a position on each side at which the rate is a few `error`s from the answer's."""
        value = self.rate(answer).value
        center = self._z_scale(answer)
        reach = _SLOPE_ERRORS * error
        half_width = abs(probit(value + reach) - probit(value - reach)) / 2
        for _ in range(5):
            low = self._clamped(min(self._position_at(center - half_width), answer - 1))
            high = self._clamped(max(self._position_at(center + half_width), answer + 1))
            rise = self._sign * (self.rate(high).value - self.rate(low).value) / error
            past_noise = rise >= _SLOPE_ERRORS * 4 / 3
            local = rise <= _SLOPE_ERRORS * 3 or high - low <= 2
            if past_noise and local:
                break
            half_width *= 2 * _SLOPE_ERRORS / max(rise, 1.5)
        return low, high

    def slope(self, low: int, high: int) -> float:
        """Return the rise per position. A flat rate gives infinity, as noise moves no answer."""
        rise = self.rate(high).value - self.rate(low).value
        return rise / (high - low) if rise else math.inf

    def _narrowed(self, low: int, high: int) -> int:
        """Narrow a bracket in which `low` falls short and `high` meets the target."""
        z_scale = self._z_scale
        slow_steps = 0  # false position can creep, so bisection takes over after two of these
        while high - low > 1 and not self._is_near_target(high):
            width = z_scale(high) - z_scale(low)
            if width < _NARROW_BRACKET and self.rate(high).error:
                break
            low_gap = self._probit_gap(low)
            high_gap = self._probit_gap(high)
            interpolating = slow_steps < 2 and low_gap < high_gap
            share = low_gap / (low_gap - high_gap) if interpolating else 0.5
            guess = self._position_at(z_scale(low) + share * width)
            guess = min(max(guess, low + 1), high - 1)
            if self._meets_target(guess):
                high = guess
            else:
                low = guess
            halved = z_scale(high) - z_scale(low) <= 0.51 * width
            slow_steps = 0 if halved else slow_steps + 1
        return high

    def _meets_target(self, position: int) -> bool:
        return self.surplus(position) >= 0

    def _is_near_target(self, position: int) -> bool:
        return 0 <= self.surplus(position) < _NEAR_ERRORS * self.rate(position).error

    def _probit_gap(self, position: int) -> float:
        """Return the surplus in probits, measured from the middle of what counts as near."""
        surplus = self.surplus(position) - _NEAR_ERRORS / 2 * self.rate(position).error
        return self._sign * (probit(self._target + self._sign * surplus) - probit(self._target))

    def _position_at(self, z: float) -> int:
        """Return the first position that reaches `z` on the z scale, or else the last."""
        index = bisect.bisect_left(self._positions, z, key=self._z_scale)
        return self._positions[min(index, len(self._positions) - 1)]

    def _clamped(self, position: int) -> int:
        return min(max(position, self._positions[0]), self._positions[-1])
