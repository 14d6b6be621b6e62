"""Looks whose decisions, and whose allocation, take effect only after `[stopping] lag`.

Such a look is put off. Its trials are copied as they stand, and the copy is judged when the lag
has passed. So the look sees nothing of the patients who came meanwhile, whatever the design keeps.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.monitor import DueLook
from ptw.engines.stage_progress import is_after
from ptw.parts.trials import Merging, Slot, Trials
from ptw.stopping.decision_state import DECISION_STATE


@dataclass(frozen=True)
class _PutOff:
    """This is a look that some trials have come to."""

    #: It tells this from the others that are awaited, since trials may come to a look apart.
    serial: int
    number: int
    #: Those trials as they then stood, and the time of the look in each.
    trials: Trials
    time: Floats
    #: (size,) in the batch: each trial's column in that copy, or −1 if it does not await it.
    places: Slot[Array]


#: The looks that are awaited, earliest first. Batches may share the list, so it is never changed.
_AWAITED = Slot[list[_PutOff]]("looks put off")


def put_off(due: DueLook) -> None:
    """Keep what a look is to see."""
    trials = due.trials
    columns = np.arange(trials.size) if due.columns is None else due.columns
    if not len(columns):
        return
    awaited = trials.get(_AWAITED) or []
    copy = trials.take(columns)
    copy.slots.pop(_AWAITED, None)
    for earlier in awaited:
        del copy.slots[earlier.places]
    serial = awaited[-1].serial + 1 if awaited else 0
    places = Slot[Array](f"look put off {serial}", Merging.STATE)
    trials[places] = np.full(trials.size, -1, np.int32)
    trials[places][columns] = np.arange(len(columns))
    time = np.zeros(len(columns)) + due.time
    trials[_AWAITED] = [*awaited, _PutOff(serial, due.number, copy, time, places)]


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
        places = trials[look.places]
        places[state.stops_enrolling()] = -1
        columns = np.flatnonzero(places >= 0)
        arrives = arrival[columns] if isinstance(arrival, np.ndarray) else arrival
        columns = columns[is_after(arrives, look.time[places[columns]] + lag)]
        if len(columns):
            own = places[columns]
            places[columns] = -1
            then = DueLook(look.trials.take(own), None, look.number, look.time[own])
            yield then, DueLook(trials, columns, look.number, look.time[own])
        if (places >= 0).any():
            still_awaited.append(look)
        else:
            del trials.slots[look.places]
    trials[_AWAITED] = still_awaited
