"""The first whole number at which a noisy, mostly rising quantity reaches its target."""

import math
from collections.abc import Callable

from ptw.planning.rates import SAFETY, Rate

#: The search goes on down until this many in a row fall short, and looks as far up for dips.
WINDOW = 5


class Search:
    """`sign` is +1 for a rate that must reach the target, and −1 for one that must stay within."""

    def __init__(self, rate: Callable[[int], Rate], target: float, sign: int, span: range) -> None:
        self._rate, self._target, self._sign, self._span = rate, target, sign, span
        self.seen: dict[int, Rate] = {}

    def margin(self, at: int) -> float:
        if at not in self.seen:
            self.seen[at] = self._rate(at)
        value, error = self.seen[at]
        return self._sign * (value - self._target) - SAFETY * error

    def crossing(self, start: int) -> int | None:
        """A number that reaches the target, where the one before does not; None if none was met."""
        first, last = self._span[0], self._span[-1]
        low, high = first - 1, min(max(start, first), last)
        while self.margin(high) < 0:
            if high == last:
                return None
            low, high = high, min(2 * high + 1, last)
        halve = False
        while high - low > 1:
            width, share = high - low, 0.5
            if low >= first and not halve:
                share = self.margin(low) / (self.margin(low) - self.margin(high))
            at = min(max(low + round(share * width), low + 1), high - 1)
            low, high = (low, at) if self.margin(at) >= 0 else (at, high)
            halve = not halve and high - low > width / 2  # interpolation can creep
        return high

    def smallest(self, crossing: int) -> int:
        """Power is a sawtooth in a discrete trial's size, so an earlier tooth may reach it too."""
        at = crossing
        while at - 1 in self._span and crossing - at < WINDOW:
            at -= 1
            crossing = at if self.margin(at) >= 0 else crossing
        return crossing

    def dips(self, answer: int) -> list[int]:
        after = range(answer + 1, answer + WINDOW + 1)
        return [at for at in after if at in self._span and self.margin(at) < 0]

    def best(self) -> int:
        return max(sorted(self.seen), key=self.margin)

    def error(self, answer: int, other_error: float = 0.0) -> float:
        """The answer's Monte Carlo error: the rate's, over its slope to a point well clear."""
        value, own_error = self.seen[answer]
        error = math.hypot(own_error, other_error)
        gaps = [(abs(rate.value - value), abs(at - answer)) for at, rate in self.seen.items()]
        rise, run = min((gap for gap in gaps if gap[0] > 8 * error), default=max(gaps))
        return error * run / rise if rise else 0.0
