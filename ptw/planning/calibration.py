"""A calibration: the laxest level that holds the type I error, at one size of the trial."""

from typing import NamedTuple

from ptw.arrays import Floats
from ptw.planning.parameters import Parameter
from ptw.planning.search import Search


class Calibration(NamedTuple):
    """A calibration is a finished search over a level."""

    parameter: Parameter
    search: Search
    #: The laxest position that holds the error; if none does, the strictest.
    position: int
    holds: bool

    @property
    def value(self) -> float:
        return self.parameter.value(self.position)

    def position_noise(self) -> tuple[Floats, int, int]:
        """Return how other seeds might have moved the position, and the ends of the slope used."""
        rate = self.search.rate(self.position)
        if not (self.holds and rate.error):
            return 0 * rate.noise, self.position, self.position
        low, high = self.search.interval_for_slope(self.position, float(rate.noise.std()))
        return -rate.noise / self.search.slope(low, high), low, high

    def monte_carlo_error(self) -> float:
        """Return the SD of the value over seeds."""
        noise, _, _ = self.position_noise()
        return float(noise.std()) * self.parameter.step(self.position)

    def notes(self) -> list[str]:
        """Say what else moved with the level, and whether the search ran to an end of its range."""
        key = self.parameter.key
        notes = []
        if self.parameter.bound and (also_moved := self.parameter.bound.words(self.value)):
            notes.append(also_moved)
        if not self.holds:
            notes.append(
                f"No value of {key} holds the type I error, since other claims or too few "
                "stops leave it too high; the strictest was used."
            )
        elif self.position == self.parameter.positions[0]:
            notes.append(f"The type I error is held even at the laxest {key} allowed.")
        return notes
