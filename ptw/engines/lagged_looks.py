"""Looks whose decisions, and whose allocation, take effect only after `[stopping] lag`.

Such a look is put off. Its trials are copied as they stand, and the copy is judged when the lag
has passed. So the look sees nothing of the patients who came meanwhile, whatever the design keeps.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.monitor import DueLook
from ptw.engines.stage_progress import is_after
from ptw.parts.bundle import Bundle, arrays_in
from ptw.parts.trials import Merging, Slot, Trials
from ptw.stopping.decision_state import DECISION_STATE


@dataclass(frozen=True)
class _Waiting(Bundle):
    """This is how each trial of a batch stands to a look that is put off. Arrays are (size,)."""

    #: Its column in the look's copy, and the time of its look: infinite if it does not await it.
    place: Array
    time: Floats


@dataclass(frozen=True)
class _PutOff:
    """This is a look that some trials have come to, with a copy of them as they then stood."""

    number: int
    trials: Trials
    waiting: Slot[_Waiting]


#: The looks that are awaited, in order. Batches may share the list, so it is never changed.
_AWAITED = Slot[list[_PutOff]]("looks put off")


def put_off(due: DueLook, *, together: bool) -> None:
    """Keep what a look is to see.

    If trials of different sizes can hold it `together`, they share one copy of the batch, which
    each writes over as it comes. There are then far fewer looks to hold.
    """
    trials = due.trials
    everyone = np.arange(trials.size)
    columns = everyone if due.columns is None else due.columns
    if not len(columns):
        return
    awaited = trials.get(_AWAITED) or []
    look = next((one for one in awaited if together and one.number == due.number), None)
    if look is None:
        look = _new_look(trials, everyone if together else columns, due.number)
    else:
        _write_over(look.trials, trials[look.waiting].place[columns], trials, columns)
    trials[look.waiting].time[columns] = due.time


def _new_look(trials: Trials, columns: Array, number: int) -> _PutOff:
    """Add a look to those awaited, with a copy of these trials."""
    awaited = trials.get(_AWAITED) or []
    copy = trials.take(columns)
    copy.slots.pop(_AWAITED, None)
    for earlier in awaited:
        del copy.slots[earlier.waiting]
    names = (f"look put off {serial}" for serial in itertools.count())
    slot = Slot[_Waiting](next(name for name in names if name not in trials.slots), Merging.STATE)
    waiting = _Waiting(np.full(trials.size, -1, np.int32), np.full(trials.size, np.inf))
    waiting.place[columns] = np.arange(len(columns))
    trials[slot] = waiting
    look = _PutOff(number, copy, slot)
    trials[_AWAITED] = sorted([*awaited, look], key=lambda one: one.number)
    return look


def _write_over(copy: Trials, places: Array, trials: Trials, columns: Array) -> None:
    """Bring some trials of a copy up to date, but for a queue that has grown: no look reads it."""
    names = ("assigned", "known", "heard", "levels", "open")
    pairs = [(getattr(copy, name), getattr(trials, name)) for name in names]
    pairs += [(array, trials.state[name]) for name, array in copy.state.items()]
    pairs += [(array, trials.cache[name]) for name, array in copy.cache.items()]
    pairs += [(held, trials.slots.get(slot)) for slot, held in copy.slots.items()]
    for old, new in pairs:
        for ours, theirs in zip(arrays_in(old), arrays_in(new), strict=False):
            if ours.shape[:-1] == theirs.shape[:-1]:
                ours[..., places] = theirs[..., columns]


def taking_effect(
    trials: Trials, lag: float, arrival: Floats | float
) -> Iterator[tuple[DueLook, DueLook]]:
    """Yield each look whose lag has passed before a patient who comes at this time.

    The first of the pair has its trials as they then stood, and the second as they are now. It
    must be held at once, since it may end some trials before their next.
    """
    state = trials[DECISION_STATE]
    still_awaited = []
    for look in trials.get(_AWAITED) or []:
        waiting = trials[look.waiting]
        waiting.time[state.stops_enrolling()] = np.inf
        columns = np.flatnonzero(is_after(arrival, waiting.time + lag))
        if len(columns):
            time = waiting.time[columns]
            waiting.time[columns] = np.inf
            then = DueLook(look.trials.take(waiting.place[columns]), None, look.number, time)
            yield then, DueLook(trials, columns, look.number, time)
        if waiting.time.min() < np.inf:
            still_awaited.append(look)
        else:
            del trials.slots[look.waiting]
    trials[_AWAITED] = still_awaited
