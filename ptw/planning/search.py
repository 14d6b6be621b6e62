"""The first setting of a knob at which a noisy, mostly rising quantity reaches its target."""

import bisect
import math
from collections.abc import Callable

from ptw.planning.knobs import Knob, probit
from ptw.planning.rates import SAFETY, Rate

#: The search goes on down until this many in a row fall short, and looks as far up for dips.
WINDOW = 5
#: A simulated search ends within this many errors of its target, or this far along the axis.
_NEAR, _NARROW = 0.15, 0.002
#: A slope is taken over this many errors on each side: past the noise, but still local.
_REACH = 3


class Search:
    """`sign` is +1 for a rate that must reach the target, and −1 for one that must stay within."""

    def __init__(self, rate: Callable[[int], Rate], target: float, sign: int, knob: Knob) -> None:
        self._rate, self._target, self._sign = rate, target, sign
        self._span, self._axis = knob.span, knob.axis
        self._seen: dict[int, Rate] = {}

    def rate(self, at: int) -> Rate:
        if at not in self._seen:
            self._seen[at] = self._rate(at)
        return self._seen[at]

    def margin(self, at: int) -> float:
        rate = self.rate(at)
        return self._sign * (rate.value - self._target) - SAFETY * rate.error

    def _gap(self, at: int) -> float:
        """The margin on a scale where it is nearly straight along the axis."""
        beyond = self._sign * (self.margin(at) - _NEAR / 2 * self.rate(at).error)
        return self._sign * (probit(self._target + beyond) - probit(self._target))

    def _at(self, place: float) -> int:
        span = self._span
        return span[min(bisect.bisect_left(span, place, key=self._axis), len(span) - 1)]

    def _near(self, at: int) -> bool:
        return 0 <= self.margin(at) < _NEAR * self.rate(at).error

    def crossing(self, start: int) -> int | None:
        """A number that just reaches the target; None if none that was met does."""
        axis, here = self._axis, min(max(start, self._span[0]), self._span[-1])
        way, slope, boldness = (1 if self.margin(here) < 0 else -1), 1.0, 1
        while not self._near(here):
            if here + way not in self._span:
                return None if way > 0 else here
            step = abs(self._gap(here)) / max(slope, 1e-9)
            step = min(max(step, _NARROW * boldness**2), 1.5 * boldness)
            there = way * max(way * self._at(axis(here) + way * step), way * here + 1)
            if (self.margin(there) < 0) != (way > 0):
                return self._narrowed(*sorted((here, there)))
            slope = (self._gap(there) - self._gap(here)) / (axis(there) - axis(here))
            here, boldness = there, 2 * boldness
        return here

    def _narrowed(self, low: int, high: int) -> int:
        axis, slow = self._axis, 0
        while high - low > 1 and not self._near(high):
            width, under, over = axis(high) - axis(low), self._gap(low), self._gap(high)
            if width < _NARROW and self.rate(high).error:
                break
            share = under / (under - over) if slow < 2 and under < over else 0.5
            at = min(max(self._at(axis(low) + share * width), low + 1), high - 1)
            low, high = (low, at) if self.margin(at) >= 0 else (at, high)
            slow = slow + 1 if axis(high) - axis(low) > 0.51 * width else 0  # it can creep
        return high

    def smallest(self, crossing: int) -> int:
        """Power is a sawtooth in a discrete trial's size, so an earlier tooth may reach it too."""
        at = crossing
        while at - 1 in self._span and crossing - at < WINDOW:
            at -= 1
            crossing = at if self.margin(at) >= 0 else crossing
        return crossing

    def dips(self, answer: int) -> list[int]:
        after = (at for at in range(answer + 1, answer + WINDOW + 1) if at in self._span)
        return [at for at in after if self.rate(at).value < self._target]

    def best(self) -> int:
        return max(sorted(self._seen), key=self.margin)

    def around(self, answer: int, error: float) -> tuple[int, int]:
        """Two numbers, one on each side, at which the rate is a few `error`s from the answer's."""
        value, place = self.rate(answer).value, self._axis(answer)
        width = abs(probit(value + _REACH * error) - probit(value - _REACH * error)) / 2
        for _ in range(5):
            low = max(min(self._at(place - width), answer - 1), self._span[0])
            high = min(max(self._at(place + width), answer + 1), self._span[-1])
            rise = self._sign * (self.rate(high).value - self.rate(low).value) / error
            if rise >= _REACH * 4 / 3 and (rise <= _REACH * 3 or high - low <= 2):
                break
            width *= 2 * _REACH / max(rise, 1.5)
        return low, high

    def slope(self, low: int, high: int) -> float:
        """Infinite where the rate shows none, since noise then does not decide the answer."""
        rise = self.rate(high).value - self.rate(low).value
        return rise / (high - low) if rise else math.inf
