"""When a real trial's patients came, and when each response was known."""

from dataclasses import dataclass, replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.calendars.time_queue import TICKS_IN_A_SPAN, on_ticks


def just_after(time: float, span: float) -> float:
    """Return the first moment that a calendar of this span surely tells from the time."""
    return time + 2 * span / TICKS_IN_A_SPAN


@dataclass(frozen=True)
class Chronicle:
    #: (patients,): when each came.
    arrivals: Floats
    #: (patients,): when each response came or was given up for lost; infinite if it is pending.
    known: Floats
    #: When the data were taken, as far as the next patient's arrival goes.
    now: float
    #: The design has seen only the responses that were known before this time.
    cutoff: float
    #: A time that is longer than the trial can last.
    span: float

    @property
    def pending(self) -> Array:
        """(patients,): whose response is still to come."""
        return np.asarray(np.isinf(self.known))

    def until_next_patient(self) -> "Chronicle":
        """Return it with the cutoff at which one more patient would have come, at the same pace."""
        gaps = np.diff(self.arrivals)
        gap = float(gaps.mean()) if len(gaps) else 0.0
        return replace(self, cutoff=float(self.arrivals[-1]) + gap)

    def times(self) -> Floats:
        """Return them as `Record.times`."""
        following = np.append(self.arrivals[1:], self.cutoff)
        times = np.array([self.arrivals, self.known, following]).T[:, :, None]
        return on_ticks(times, TICKS_IN_A_SPAN / self.span)
