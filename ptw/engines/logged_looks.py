"""The looks of a real trial that keeps a log, placed among its patients and responses.

The design's clock brings no look then. Each is held at a time of its own, and the file's times are
moved just enough that it comes after what it saw, and before all that it did not.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.chronicle import Chronicle, just_after
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.record import Record
from ptw.stopping.look import DecisionState, Reading

#: Times to an event are rounded to nine decimals, so a smaller step could be lost.
_LEAST_STEP = 4e-9


class Minutes(Protocol):
    """The minutes are what the log says was read and decided at one look."""

    @property
    def has_figures(self) -> bool:
        """Whether they hold the look's figures. Those that a user typed may not."""

    def readings(self) -> tuple[list[Reading], list[Reading]]:
        """Return the quantities that the decisions came to, and those that they did not."""

    def recall(self, state: DecisionState) -> None:
        """Write into the state's memory what the stopping rule kept of this look."""

    def advised(self, before: DecisionState) -> DecisionState:
        """Return the state that the design advised."""

    def done(self, before: DecisionState) -> DecisionState:
        """Return the state with which the trial went on."""


@dataclass(frozen=True)
class LoggedLook:
    """This is a look in the log, or the one that is to be added to it."""

    patients: int
    #: The "responses" or "events" that it saw, and its "time" if that is shown.
    clock: Mapping[str, float]
    #: When its data were taken; None if the file or the log has no times.
    time: float | None
    #: By endpoint: (patients,), whose value it did not see. For one left out, the times tell.
    unseen: Mapping[str, Array]
    #: None if it is to be judged now.
    minutes: Minutes | None = None
    #: The names, or the actions, of the decisions that the committee did not follow.
    overruled: tuple[str, ...] = ()
    #: The probabilities that were held from then on, where the looks bring the updates.
    issued: Floats | None = None
    date: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class LoggedLooks:
    """These are all the looks that a trial with a log has held."""

    interims: Sequence[LoggedLook] = ()
    final: LoggedLook | None = None

    @property
    def issued(self) -> dict[int, Floats]:
        looks = enumerate(self.interims)
        return {number: look.issued for number, look in looks if look.issued is not None}


def placed(
    looks: Sequence[LoggedLook], record: Record, chronicle: Chronicle
) -> tuple[Floats, Record, Chronicle]:
    """Return the time of each look, and the record and the chronicle with their times moved."""
    step = max(2 * just_after(0.0, chronicle.span), _LEAST_STEP)
    room = (2 * len(looks) + 2) * step
    arrivals = chronicle.arrivals.copy()
    times = np.zeros(len(looks))
    latest = 0.0
    for number, look in enumerate(looks):
        latest = max(latest, _time_of(look, chronicle, room))
        times[number] = latest + (2 * number + 1) * step
        later = arrivals[look.patients :]
        np.maximum(later, times[number] + step, out=later)
    cutoff = max(chronicle.cutoff, latest) + room
    moved = replace(chronicle, arrivals=arrivals, cutoff=cutoff)

    def with_moved_times(name: str, own: Record) -> Record:
        if own.entry is not None:
            shift = (arrivals - chronicle.arrivals)[:, None]
            entry = own.entry + np.append(shift, [[cutoff - chronicle.cutoff]], axis=0)
            reported = None if own.reported is None else own.reported + shift
            return replace(own, entry=entry, reported=reported)
        if own.times is None:
            return own
        known = chronicle.known if name == PRIMARY else own.times[:, 1, 0]
        known = _as_seen(known, own, name, looks, times, step, arrivals)
        return replace(own, times=replace(moved, known=known).times())

    others = {name: with_moved_times(name, own) for name, own in (record.endpoints or {}).items()}
    known = arrivals
    if record.entry is None:
        known = _as_seen(chronicle.known, record, PRIMARY, looks, times, step, arrivals)
    record = replace(with_moved_times(PRIMARY, record), endpoints=others or None)
    return times, record, replace(moved, known=known)


def _time_of(look: LoggedLook, chronicle: Chronicle, room: float) -> float:
    """Return a time for the look, from its last patient's arrival to the next patient's."""
    arrivals = chronicle.arrivals
    patients = min(look.patients, len(arrivals))
    last = float(arrivals[patients - 1])
    following = float(arrivals[patients]) if patients < len(arrivals) else np.inf
    if look.time is not None:
        return min(max(look.time, last), following)
    return max(min(following, chronicle.cutoff) - room, last)


def _as_seen(
    known: Floats, record: Record, name: str, looks: Sequence[LoggedLook], times: Floats,
    step: float, arrivals: Floats,
) -> Floats:  # fmt: skip
    """Return when each value was known: before the looks that saw it, and after the others."""
    known = np.maximum(known, arrivals)
    has_value = ~record.lost[:, 0]
    for look, time in zip(looks, times, strict=True):
        if name not in look.unseen:
            continue
        unseen = look.unseen[name][: len(known)]
        own, valued = known[: len(unseen)], has_value[: len(unseen)]
        np.minimum(own, time - step / 2, out=own, where=valued & ~unseen)
        np.maximum(own, time + step, out=own, where=valued & unseen)
    return np.maximum(known, arrivals)
