"""What happened to each patient of some trials, in order of enrolment."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.counts import Counts
from ptw.engines.waiting import Times


@dataclass(frozen=True)
class Record:
    """Arrays are (patients, trials), unless they say otherwise."""

    arm: Array
    #: What the rule is told; 0 where `lost`.
    response: Array
    #: Responses that never come, and patients who were never enrolled.
    lost: Array
    #: (patients, covariates, trials)
    levels: Array
    #: (patients, 2, trials): the `Times` of each patient, under a random delay.
    times: Floats | None = None
    #: For censored data: the times that are analyzed, and whether each ended in an event.
    follow_up: Floats | None = None
    event: Array | None = None

    def take(self, trials: Array) -> Record:
        arrays = (getattr(self, field.name) for field in fields(self))
        return Record(*(None if a is None else a.take(trials, axis=-1) for a in arrays))  # type: ignore[arg-type]

    def patient(self, index: int, owner: Array) -> tuple[Array, Array, Times | None]:
        """One patient's response, whether it is lost, and times, for a batch of reruns."""
        times = None if self.times is None else Times(*self.times[index].take(owner, axis=-1))
        return self.response[index].take(owner), self.lost[index].take(owner), times

    def values(self, enrolled: int | None = None, lag: int | None = 0) -> Floats:
        """The outcomes to analyze, NaN where unknown: at a look, or else in the end."""
        values = self.response if self.follow_up is None else self.follow_up
        values = np.where(self.lost, np.nan, values)[:enrolled]
        if enrolled is not None and self.times is not None:
            values[self.times[:enrolled, 0] >= self.times[enrolled - 1, 1]] = np.nan
        elif enrolled is not None:
            values[max(enrolled - (lag or 0), 0) :] = np.nan
        return values

    def counts(self, values: Floats, arms: int) -> Counts:
        """The counts of `values`, by the arms that were really assigned."""
        on = [(self.arm[: len(values)] == arm) & ~np.isnan(values) for arm in range(arms)]
        sums = (np.array([np.where(m, values**p, 0).sum(axis=0) for m in on]) for p in range(3))
        return Counts(*sums)
