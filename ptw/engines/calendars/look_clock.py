"""Telling which look each trial is due, from the reading of the schedule's clock."""

from collections.abc import Callable, Iterator

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.monitor import DueLook
from ptw.parts.trials import Merging, Slot, Trials
from ptw.stopping.look import DECISION_STATE
from ptw.stopping.schedule import Schedule

#: (size,): the interim looks held so far, where trials do not all hold them together.
_HELD = Slot[Array]("looks held", Merging.STATE)

#: It gives the time at which some trials reached a point of the schedule.
TimeOfPoint = Callable[[Array, float], Floats | float]


class LookClock:
    """The clock counts patients, responses or events, or it tells the time."""

    def __init__(self, schedule: Schedule, rounded: Callable[[Floats], Array]) -> None:
        """Two times are the same moment if `rounded` makes them equal."""
        self._schedule = schedule
        self.counts = schedule.clock
        self._rounded = rounded
        self._points = np.append(schedule.points, np.inf)
        self._moments = rounded(self._points) if self.counts == "time" else self._points

    def start(self, trials: Trials) -> None:
        if self.counts != "patients":
            trials[_HELD] = np.zeros(trials.size, np.int32)

    def is_point(self, reading: int) -> bool:
        return bool(self._points[self._points.searchsorted(reading)] == reading)

    def after_patient(self, trials: Trials, time: Floats | float) -> DueLook:
        """Return the look that is due with so many patients enrolled, which `is_point`."""
        number = int(self._points.searchsorted(trials.enrolled))
        columns = None if self._schedule.continuous else _running(trials)
        return DueLook(trials, columns, number, of_columns(time, columns))

    def reached(
        self, trials: Trials, reading: Array | int, time_of: TimeOfPoint
    ) -> Iterator[DueLook]:
        """Yield the looks that so many responses, or events, have reached."""
        return self._due(trials, lambda held: self._points[held] <= reading, time_of)

    def before(self, trials: Trials, time: Floats | float) -> Iterator[DueLook]:
        """Yield the looks that are set for an earlier time."""
        moment = self._rounded(np.asarray(time))
        return self._due(trials, lambda held: self._moments[held] < moment, lambda _, at: at)

    def _due(
        self, trials: Trials, has_come: Callable[[Array], Array], time_of: TimeOfPoint
    ) -> Iterator[DueLook]:
        held, over = trials[_HELD], trials[DECISION_STATE].over
        while len(due := np.flatnonzero(has_come(held) & ~over)):
            number = int(held[due].min())
            due = due[held[due] == number]
            held[due] += 1
            yield DueLook(trials, due, number, time_of(due, self._points[number]))

    def to_next_look(self, trials: Trials, reading: Array | Floats) -> Floats:
        """Return how far each trial's next look is beyond its reading of the clock."""
        ahead = self._points.take(trials[_HELD]) - reading
        return np.where(trials[DECISION_STATE].over, np.inf, ahead)

    def last_look(
        self, trials: Trials, time: Floats | float, columns: Array | None = None
    ) -> DueLook:
        """Return the last look of these trials, or of all, but for those that are over."""
        if columns is None:
            columns = _running(trials)
        else:
            columns = columns[~trials[DECISION_STATE].over[columns]]
        return DueLook(trials, columns, len(self._schedule), of_columns(time, columns))


def of_columns(time: Floats | float, columns: Array | None) -> Floats | float:
    """Take some trials' times from the batch's, unless one time stands for all."""
    return time[columns] if columns is not None and isinstance(time, np.ndarray) else time


def _running(trials: Trials) -> Array | None:
    """Return the trials that are not over, or None for all."""
    over = trials[DECISION_STATE].over
    return np.flatnonzero(~over) if over.any() else None
