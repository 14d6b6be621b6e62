"""When patients arrive, and when a trial of times to an event ends."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel


@dataclass(frozen=True)
class Timeline:
    """A timeline is the plan of accrual, and of a trial's end."""

    patients: int
    #: Patients per unit of time, and the times at which each rate after the first begins.
    rates: tuple[float, ...] = (1.0,)
    changes: tuple[float, ...] = ()
    poisson: bool = False
    #: The trial ends so long after its last patient, or at so many events, whichever is first.
    follow_up: float | None = None
    events: int | None = None
    #: No patient is followed for longer than this after entry.
    max_follow_up: float = math.inf

    @property
    def even(self) -> bool:
        return not (self.poisson or self.changes)

    @cached_property
    def _bends(self) -> list[tuple[float, float, float]]:
        """Each change of rate has the patients expected by then, a pause, and a change of gap."""
        bends, count, gap = [], 0.0, 0.0
        for start, end, rate in zip(
            (0.0, *self.changes), (*self.changes, math.inf), self.rates, strict=True
        ):
            bends.append((count, 0.0, 1 / rate - gap) if rate else (count, end - start, 0.0))
            count, gap = count + rate * (end - start), 1 / rate if rate else gap
        return bends

    def arrival(self, count: Any) -> Any:
        """Return the time by which `count` patients are expected."""
        if not self.changes:
            return count / self.rates[0]
        if isinstance(count, np.ndarray) and count.ndim == 1:
            return _bent(np.ascontiguousarray(count, float), np.array(self._bends))
        return sum(
            np.maximum(count - at, 0) * bend + pause * (count > at + 1e-9)
            for at, pause, bend in self._bends
        )

    def expected(self, time: Any) -> Any:
        """Return the patients expected by a time."""
        spans = zip((0.0, *self.changes), (*self.changes, math.inf), self.rates, strict=True)
        return sum(rate * (np.clip(time, start, end) - start) for start, end, rate in spans)

    def mean_arrival(self, patient: Any) -> Any:
        """Return when this patient arrives, on average."""
        if not (self.poisson and self.changes):
            return self.arrival(patient)
        from scipy.special import gammaincc

        return sum(
            bend * patient * gammaincc(patient + 1, at)
            + (pause - bend * at) * gammaincc(patient, at)
            for at, pause, bend in self._bends
        )

    @cached_property
    def pace(self) -> float:
        """This is the mean rate of accrual over the whole trial."""
        return float(self.patients / self.arrival(self.patients) if self.changes else self.rates[0])

    @cached_property
    def entry(self) -> Floats:
        """These are the arrivals (patients + 1, 1), unless they are random."""
        return np.asarray(self.arrival(np.arange(1.0, self.patients + 2)))[:, None]

    @property
    def most_expected(self) -> float:
        """The last patient has come by this count, in all but one trial in a trillion."""
        return self.patients + (8 * math.sqrt(self.patients) + 20) * self.poisson

    @property
    def limits_follow_up(self) -> bool:
        return self.max_follow_up < math.inf

    def within_follow_up(self, time: Floats, event: Array) -> tuple[Floats, Array]:
        """Censor at `max_follow_up`: return each patient's time, and whether an event ends it."""
        if not self.limits_follow_up:
            return time, event
        return np.minimum(time, self.max_follow_up), event & (time <= self.max_follow_up)

    def end(self, entry: Floats, time: Floats, event: Array) -> Floats:
        """Return when each trial of these patients ends: at the latest, with its last event."""
        end: Floats = np.zeros(time.shape[1]) + entry.max(axis=0)
        if self.follow_up is None:
            # A patient who is cured would be at risk for ever, and is not waited for.
            leaving = (entry + time).max(axis=0, where=np.isfinite(time), initial=0)
            end = np.maximum(end, leaving)
        if self.events and self.events <= len(time):
            reached = nth_time(entry, time, event, np.arange(len(end)), self.events)
            return np.minimum(end + (self.follow_up or 0), reached)
        return end + (self.follow_up or 0)

    @cached_property
    def _ended(self) -> tuple[Floats, Floats]:
        """This is a table of `share_ended`, on log scales."""
        last = self.entry[-2, 0]
        watched = (self.follow_up or 0) + last - self.entry[: -1 : max(self.patients // 2000, 1), 0]
        watched = np.minimum(watched, self.max_follow_up)
        logs = np.linspace(-12, 8, 1001) - np.log(watched.max() + 1 / self.pace)
        shares = -np.expm1(-np.exp(logs)[:, None] * watched).mean(axis=1)
        return logs, np.log(np.maximum(shares, 1e-300))

    def share_ended(self, hazard: Floats) -> Floats:
        """Return the share of patients who have left, at this hazard, by the end of follow-up."""
        return np.asarray(np.exp(np.interp(np.log(hazard), *self._ended)))

    def words(self) -> str:
        later = zip(self.rates[1:], self.changes, strict=True)
        said = f"Patients arrive {'at random (Poisson)' if self.poisson else 'evenly'}, "
        said += f"{self.rates[0]:g} per unit of time"
        said += "".join(f", then {rate:g} from time {time:g}" for rate, time in later) + "."
        if self.limits_follow_up:
            said += f" Each is followed for at most {self.max_follow_up:g}."
        ends = []
        if self.follow_up is not None:
            ends.append(f"{self.follow_up:g} after the last patient")
        if self.events:
            ends.append(f"at {self.events:,} events")
        if len(ends) > 1:
            return f"{said} The trial ends {' or '.join(ends)}, whichever is first."
        return f"{said} The trial ends {ends[0]}." if ends else said


def event_times(entry: Floats, time: Floats, event: Array) -> Floats:
    """Return the calendar time of each event, or infinity for a patient who is lost."""
    return np.where(event, entry + time, np.inf)


def nth_time(entry: Floats, time: Floats, event: Array, columns: Array, nth: int) -> Floats:
    """Return when each of these trials has had so many events."""
    times = np.empty((len(columns), len(time)))
    _gather(entry, time, event, columns, times)
    times.partition(nth - 1, axis=1)
    return times[:, nth - 1].copy()


@kernel
def _bent(count: Floats, bends: Floats) -> Floats:
    """Compute `Timeline.arrival` in one pass for each change of rate."""
    times = np.zeros(len(count))
    for at, pause, bend in bends:
        for i in range(len(count)):
            times[i] += max(count[i] - at, 0.0) * bend + pause * (count[i] > at + 1e-9)
    return times


@kernel
def _gather(entry: Floats, time: Floats, event: Array, columns: Array, out: Floats) -> None:
    own = entry.shape[1] > 1
    for start in range(0, len(time), 8):  # a cache line of each trial at a time
        for i, trial in enumerate(columns):
            for patient in range(start, min(start + 8, len(time))):
                leaves = entry[patient, trial * own] + time[patient, trial]
                out[i, patient] = leaves if event[patient, trial] else np.inf
