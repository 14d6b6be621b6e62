"""What happened to each patient of some trials, in order of enrolment."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.bundle import Bundle
from ptw.parts.trials import Slot


class PatientTimes(NamedTuple):
    """Calendar times: each is an array with an entry for each trial, or one number for all."""

    arrival: Any
    #: When the response is known, or is missed. A time to an event is reported from then on.
    known: Any
    next_arrival: Any


class Patient(NamedTuple):
    """What becomes of one patient in each trial."""

    response: Array
    #: Responses that never come; for a time to an event, those that end in a loss.
    lost: Array | None = None
    #: None where the plan fixes them.
    times: PatientTimes | None = None
    #: The same patient on each other endpoint, by its name.
    endpoints: dict[str, Patient] | None = None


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
    #: (patients, 3, trials): each patient's `PatientTimes`, unless the plan fixes them.
    times: Floats | None = None
    #: For censored data: whether each time ended in an event, and the times to analyze if the
    #: rule was told something else.
    event: Array | None = None
    follow_up: Floats | None = None
    #: For times to an event: (patients + 1, trials), when each arrives; None if the timeline says.
    entry: Floats | None = None
    #: Under a reporting delay: when each patient's follow-up begins to be reported.
    reported: Floats | None = None
    #: In a real trial: who is censored only until the next data come.
    followed: Array | None = None
    #: Each patient's cell in the analysis, where the design has them.
    cell: Array | None = None
    #: The same patients on each other endpoint, where the design is to be replayed or rerun.
    endpoints: dict[str, Record] | None = None

    def patient(self, index: int, owner: Array) -> Patient:
        """Return one patient, for a batch whose columns are the trials `owner` of the record."""
        times = None
        if self.entry is not None:
            arrival, following = self.entry[index : index + 2].take(owner, axis=-1)
            known = arrival if self.reported is None else self.reported[index].take(owner)
            times = PatientTimes(arrival, known, following)
        elif self.times is not None:
            times = PatientTimes(*self.times[index].take(owner, axis=-1))
        lost = self.lost[index]
        if self.event is not None and self.follow_up is None:  # the rule is told the times
            lost = ~self.event[index]
        others = None
        if self.endpoints:
            others = {name: own.patient(index, owner) for name, own in self.endpoints.items()}
        return Patient(self.response[index].take(owner), lost.take(owner), times, others)

    def values(self, known: Array | None = None) -> Floats:
        """Return the outcomes to analyze: the first `known` to come, or all. The rest are NaN."""
        outcomes = self.response if self.follow_up is None else self.follow_up
        values = np.where(self.lost, np.nan, outcomes)
        if known is None:
            return values
        if self.times is None:
            rank = np.cumsum(~self.lost, axis=0)
        else:
            comes = np.where(self.lost, np.inf, PatientTimes(*self.times.swapaxes(0, 1)).known)
            rank = np.argsort(np.argsort(comes, axis=0, kind="stable"), axis=0) + 1
        return np.where(rank <= known, values, np.nan)

    def censored(self, entry: Floats, now: Floats) -> Record:
        """Return times to an event as they stand `now` (trials,), given each patient's `entry`."""
        assert self.event is not None
        seen = entry + self.response <= now
        return replace(
            self,
            response=np.where(seen, self.response, np.maximum(now - entry, 0)),
            lost=self.lost | (entry > now),
            event=self.event & seen,
        )


#: It is kept where a test, or a time to an event, needs more than the counts.
RECORD = Slot[Record]("record")
