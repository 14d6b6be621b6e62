"""What happened to each patient of some trials, in order of enrolment."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.bundle import Bundle
from ptw.parts.trials import Slot


class Times(NamedTuple):
    """Each (size,), in gaps between patients: when the response comes, and the next patient."""

    known: Floats
    next_arrival: Floats
    #: When this patient came, if a look may ask.
    arrival: Floats | None = None


class Patient(NamedTuple):
    """What becomes of one patient in each trial."""

    response: Array
    #: Responses that never come; for a time to an event, those that end in a loss.
    lost: Array | None = None
    #: Where they are not fixed.
    times: Times | None = None
    #: The early endpoint: 1 or 0, or −1 if it is missing.
    early: Array | None = None


@dataclass(frozen=True)
class Record(Bundle):
    """Arrays are (patients, trials), unless they say otherwise."""

    #: −1 for a patient who was never enrolled.
    arm: Array
    #: What the rule is told; 0 where `lost`.
    response: Array
    #: Responses that never come, and patients who were never enrolled.
    lost: Array
    #: (patients, covariates, trials)
    levels: Array
    #: (patients, 2, trials): the `Times` of each patient, under a random delay.
    times: Floats | None = None
    #: For censored data: whether each time ended in an event, and the times to analyze if the
    #: rule was told something else.
    event: Array | None = None
    follow_up: Floats | None = None
    #: For times to an event: (patients + 1, trials), when each arrives; None if the timeline says.
    entry: Floats | None = None
    #: In a real trial: who is censored only until the next data come.
    followed: Array | None = None
    #: Each patient's place among `Groups`, and early endpoint, where the design has them.
    group: Array | None = None
    early: Array | None = None

    def patient(self, index: int, owner: Array) -> Patient:
        """One patient, for a batch of reruns."""
        times = None if self.times is None else Times(*self.times[index].take(owner, axis=-1))
        if times and index and self.times is not None:
            times = times._replace(arrival=self.times[index - 1, 1].take(owner))
        if self.entry is not None:
            arrival, following = self.entry[index : index + 2].take(owner, axis=-1)
            times = Times(arrival, following, arrival)
        timed = self.event is not None and self.follow_up is None
        lost = ~self.event[index] if self.event is not None and timed else self.lost[index]
        early = None if self.early is None else self.early[index].take(owner)
        return Patient(self.response[index].take(owner), lost.take(owner), times, early)

    def values(self, heard: Array | None = None) -> Floats:
        """The outcomes to analyze, NaN where unknown: the first `heard` to come, or else all."""
        values = np.where(
            self.lost, np.nan, self.response if self.follow_up is None else self.follow_up
        )
        if heard is None:
            return values
        place = np.cumsum(~self.lost, axis=0)
        if self.times is not None:
            order = np.argsort(np.where(self.lost, np.inf, self.times[:, 0]), axis=0, kind="stable")
            place = np.argsort(order, axis=0) + 1
        return np.where(place <= heard, values, np.nan)

    def censored(self, entry: Floats, now: Floats) -> Record:
        """Times to an event as they stand at `now` (trials,), for patients who came at `entry`."""
        assert self.event is not None
        seen = entry + self.response <= now
        return replace(
            self,
            response=np.where(seen, self.response, np.maximum(now - entry, 0)),
            lost=self.lost | (entry > now),
            event=self.event & seen,
        )


#: Kept where a test, or a time to an event, needs more than the counts.
RECORD = Slot[Record]("record")
