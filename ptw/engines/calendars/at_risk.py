"""The store for times to an event: it keeps the events and the time at risk up to date."""

from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.engines.cell_counter import CellCounter
from ptw.parts.bundle import Bundle
from ptw.parts.record import Record
from ptw.parts.timeline import Timeline
from ptw.parts.trials import Slot, Trials

#: The place of the latest patient, when time passes with none.
_NOBODY = -1


@dataclass(frozen=True)
class _Lists(Bundle):
    """The patients at risk, in linked lists by the slice of time in which each will leave."""

    #: (arms × cells, size)
    at_risk: Array
    #: (slices, size), and (patients, size): a list's first patient, and the next; from 1.
    first: Array
    following: Array
    #: (patients, size): whether any of the patient's follow-up has been reported.
    reporting: Array


class AtRisk:
    """It brings `trials.responses` and `trials.total`, or a rule's cells, up to each arrival."""

    def __init__(
        self, timeline: Timeline, arms: int, cells: CellCounter | None = None, stage: int = 1
    ) -> None:
        """Any `cells` are those of the rule of that `stage`."""
        self._timeline = timeline
        self._arms = arms
        self._cells = cells
        self._lists = Slot[_Lists](f"at risk {stage}")
        #: (patients, size): each patient's row in the counts of the cells.
        self._rows = Slot[Array](f"at risk rows {stage}")

    def start(self, trials: Trials) -> None:
        patients, size = self._timeline.patients, trials.size
        kind = np.uint16 if patients < 2**16 else np.uint32
        rows = self._arms * (self._cells.layout.cells if self._cells else 1)
        trials[self._lists] = _Lists(
            np.zeros((rows, size), np.int32),
            np.zeros((int(self._timeline.most_expected) + 3, size), kind),
            np.zeros((patients, size), kind),
            np.zeros((patients, size), bool),
        )
        if self._cells:
            trials[self._rows] = np.zeros((patients, size), np.int16)

    def advance(self, trials: Trials, record: Record, entry: Floats) -> None:
        """List the latest patient, and bring the counts up to the next one's arrival."""
        place = trials.enrolled - 1
        if self._cells:
            layout = self._cells.layout
            rows = trials[self._rows]
            rows[place] = record.arm[place].astype(np.int16) * layout.cells
            rows[place] += layout.stratum(trials.levels).astype(np.int16)
        self._pass(trials, record, entry, entry[place : place + 2], place)

    def pass_time(self, trials: Trials, record: Record, gap: Floats) -> None:
        """Bring the counts from one time to another (2, size), with no new patient."""
        assert record.entry is not None
        self._pass(trials, record, record.entry, gap, _NOBODY)

    def _pass(self, trials: Trials, record: Record, entry: Floats, gap: Floats, place: int) -> None:
        assert record.event is not None
        rows, events, exposure = record.arm, trials.responses, trials.total
        if self._cells:
            counts = self._cells.known(trials)
            rows = trials[self._rows]
            events = counts.responses.reshape(-1, trials.size)
            exposure = counts.total.reshape(-1, trials.size)
        lists = trials[self._lists]
        reported = entry if record.reported is None else record.reported
        _advance(
            place, rows, gap, reported, record.response, record.event, self._timeline.pace,
            lists.at_risk, lists.first, lists.following, lists.reporting, events, exposure,
        )  # fmt: skip
        if self._cells:
            trials.responses[:] = events.reshape(self._arms, -1, trials.size).sum(axis=1)
            trials.total[:] = exposure.reshape(self._arms, -1, trials.size).sum(axis=1)


@kernel
def _advance(
    place: int, rows: Array, gap: Floats, reported: Floats, time: Floats, event: Array,
    pace: float, at_risk: Array, first: Array, following: Array, reporting: Array, events: Array,
    exposure: Floats,
) -> None:  # fmt: skip
    """A patient is listed under the time of joining those at risk, and then that of leaving."""
    last_slice = len(first) - 1
    own = gap.shape[1] > 1  # or else all the trials share one column of times
    for trial in range(0 if place == _NOBODY else rows.shape[1]):
        start = reported[place, trial * own]
        joins = reporting[place, trial] = start <= gap[0, trial * own]
        piece = int(min((start + time[place, trial] if joins else start) * pace, last_slice))
        following[place, trial] = first[piece, trial]
        first[piece, trial] = place + 1
        at_risk[rows[place, trial], trial] += joins
    for row in range(len(at_risk)):
        for trial in range(rows.shape[1]):
            length = gap[1, trial * own] - gap[0, trial * own]
            exposure[row, trial] += at_risk[row, trial] * length
    # Those who joined or left during the gap were just credited with none of it, or with all.
    for trial in range(rows.shape[1]):
        before, now = gap[0, trial * own], gap[1, trial * own]
        for piece in range(
            int(min(before * pace, last_slice)), int(min(now * pace, last_slice)) + 1
        ):
            listed = np.int64(first[piece, trial])
            first[piece, trial] = 0
            while listed:
                patient = listed - 1
                listed = np.int64(following[patient, trial])
                start, row = reported[patient, trial * own], rows[patient, trial]
                leaves, next_piece = start + time[patient, trial], piece
                if not reporting[patient, trial] and start < now:
                    reporting[patient, trial] = True
                    at_risk[row, trial] += 1
                    exposure[row, trial] += now - start
                    next_piece = int(min(leaves * pace, last_slice))
                if leaves < now:
                    at_risk[row, trial] -= 1
                    events[row, trial] += event[patient, trial]
                    exposure[row, trial] -= now - leaves
                else:
                    following[patient, trial] = first[next_piece, trial]
                    first[next_piece, trial] = patient + 1
