"""The store for responses that each have their own time: a sorted queue in each trial.

Times are rounded to ticks, so that a response that is due with a patient's arrival ties with it
whatever the rounding of either. Such a response comes after that patient. Responses in one tick
come in the order of their patients.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.engines.calendars.pending import DueResponse, PendingStore
from ptw.engines.observers import Who
from ptw.numerics.unrolled import (
    Columns,
    Table,
    Value,
    columns,
    larger,
    loop,
    smaller,
    unrolled,
    where,
)
from ptw.parts.counts import arm_type
from ptw.parts.trials import NO_RESPONSE, Merging, Slot, Trials

# An entry is one integer, so that comparing two orders them by time, then by patient.
# From the top bits down: the tick, the patient's number, the arm, and a binary response.
_TICK_SHIFT, _PATIENT_SHIFT, _ARM_SHIFT = 26, 6, 1
_ARM_MASK = 31
#: With more arms than that holds, the patient's number gives the arm so many of its bits.
_MORE_ARM_BITS = 3
#: In a simulation, the mean gap between patients has so many ticks.
TICKS_IN_A_GAP = 2.0**16
#: In a real trial, all its time has so many.
TICKS_IN_A_SPAN = 2.0**31
#: It is past any trial's end. The first tick is 1, since an entry of 0 is an empty place.
LAST_TICK = 2.0**37 - 1

_QUEUE = Slot[Array]("pending.queue", Merging.STATE)
_LENGTH = Slot[Array]("pending.length", Merging.STATE)
#: (patients, size): responses that are not binary wait beside the queue.
_VALUES = Slot[Array]("pending.values", Merging.STATE)


def in_ticks(time: Floats, ticks_per_unit: float) -> Array:
    return np.floor(np.minimum(time * ticks_per_unit + 1.5, LAST_TICK))


def on_ticks(time: Floats, ticks_per_unit: float) -> Floats:
    """Round times to their ticks, so that comparing them gives the order of a queue."""
    return np.where(np.isinf(time), time, (in_ticks(time, ticks_per_unit) - 1) / ticks_per_unit)


class TimeQueue(PendingStore):
    """Each trial keeps its queue sorted, latest first."""

    def __init__(
        self,
        patients: int,
        arms: int,
        kind: type,
        ticks_per_unit: float,
        *,
        traced: bool,
        binary: bool,
    ) -> None:
        """Unless `traced`, nobody asks whose a response is or when it comes, which saves time."""
        self._kind = kind
        self._ticks_per_unit = float(ticks_per_unit)
        self._traced = traced
        self._values = 0 if binary else patients
        self._arm_type = arm_type(arms)
        self._more_arm_bits = _MORE_ARM_BITS if arms > _ARM_MASK + 1 else 0
        self._patient_shift = _PATIENT_SHIFT + self._more_arm_bits

    def start(self, trials: Trials) -> None:
        trials[_QUEUE] = zeros((16, trials.size), np.int64)
        trials[_LENGTH] = np.zeros(trials.size, np.int32)
        trials[_VALUES] = np.zeros((self._values, trials.size))

    def exchange(
        self, trials: Trials, arm: Array, response: Array, known: Floats | float,
        until: Floats | float,
    ) -> Iterator[DueResponse]:  # fmt: skip
        if self._values:
            trials[_VALUES][trials.enrolled - 1] = response
        return self._hand_over(self._insert(trials, arm, response, known, until))

    def release(self, trials: Trials, until: Floats | float) -> Iterator[DueResponse]:
        nobody: Array = np.full(trials.size, NO_RESPONSE, self._arm_type)
        return self._hand_over(self._insert(trials, nobody, nobody, 0.0, until))

    def exchange_counting(
        self, trials: Trials, arm: Array, response: Array, known: Floats | float,
        until: Floats | float, room: Callable[[], Floats],
    ) -> Iterator[DueResponse]:  # fmt: skip
        """Do as `exchange`, where a response need only be added to the known counts.

        Each trial has `room` for so many that bring no look, or for all if that is empty. They are
        counted here in one call, and only the one after them is handed over.
        """
        if self._values:
            trials[_VALUES][trials.enrolled - 1] = response
        work = self._insert(trials, arm, response, known, until)
        *_, listed, due_arm, due_response, entries = work
        squares = trials.squares[:0] if trials.squares is trials.total else trials.squares
        counts = trials.heard, trials.responses, trials.total, squares
        while found := _count_due(*counts, room(), work):
            yield DueResponse(due_arm, due_response, entries, listed[:found])

    def who(self, due: DueResponse) -> Who:
        patient = (due.key & 2**_TICK_SHIFT - 1) >> self._patient_shift
        return np.where(due.arm >= 0, patient, 0)

    def time(self, due: DueResponse) -> Floats | float:
        ticks = np.asarray(due.key)[due.listed] >> _TICK_SHIFT
        time = np.full(len(due.arm), -np.inf)
        time[due.listed] = (ticks - 1) / self._ticks_per_unit
        return time

    @staticmethod
    def _hand_over(work: tuple[Any, ...]) -> Iterator[DueResponse]:
        *_, listed, arm, response, entries = work
        found = -1
        while found := _pop(found, work):
            yield DueResponse(arm, response, entries, listed[:found])

    def _insert(
        self, trials: Trials, arm: Array, response: Array, known: Floats | float,
        until: Floats | float,
    ) -> tuple[Any, ...]:  # fmt: skip
        """Queue the latest patient's response, and return the arrays that `_pop` works on."""
        length = trials[_LENGTH]
        if length.max() == len(trials[_QUEUE]):
            trials[_QUEUE] = np.pad(trials[_QUEUE], ((0, len(trials[_QUEUE]) // 2), (0, 0)))
        due = trials.scratch("queue.due", 0, np.int32)
        entries = trials.scratch("queue.entries", 0, np.int64)
        known, until = (_for_each_trial(time, trials.size) for time in (known, until))
        patient = max(trials.enrolled - 1, 0) << self._more_arm_bits
        _insert(
            trials[_QUEUE], length, due, patient, known, until,
            np.ascontiguousarray(arm), response == 1, self._ticks_per_unit,
        )  # fmt: skip
        return (
            trials[_QUEUE],
            length,
            due,
            trials[_VALUES],
            self._patient_shift,
            trials.scratch("queue.listed", 0, np.uint32),
            trials.scratch("due.arm", 0, self._arm_type),
            trials.scratch("due.response", 0, self._kind),
            entries if self._traced else entries[:0],
        )


def _for_each_trial(time: Floats | float, size: int) -> Floats:
    return np.ascontiguousarray(time) if isinstance(time, np.ndarray) else np.full(size, time)


def least_entry(time: Value, ticks_per_unit: Value) -> Value:
    """Return the least entry that a response at this time can have."""
    return smaller(time * ticks_per_unit + 1.5, LAST_TICK).whole() << _TICK_SHIFT


def entry_of(least: Value, patient: Value, arm: Value, success: Value) -> Value:
    return least | patient << _PATIENT_SHIFT | arm << _ARM_SHIFT | success.whole()


def unpacked(entry: Value, arms: int) -> tuple[list[Value], Value]:
    """Return whether an entry is of each arm, and whether it is a success."""
    arm_bits = entry & _ARM_MASK << _ARM_SHIFT
    return [arm_bits.equals(arm << _ARM_SHIFT) for arm in range(arms)], entry & 1 > 0


def sort_in(queue: Table, some: Columns, depth: Value, entry: Value, until: Value) -> Value:
    """Put each entry in its place among the first `depth`, and count those that outlast `until`."""
    scan = SimpleNamespace(carried=entry, left=entry & 0)
    for place in loop(depth, scan):
        held = queue[place, some]
        queue[place, some] = kept = larger(held, scan.carried)
        scan.carried = smaller(held, scan.carried)
        scan.left = where(kept >= until, scan.left + 1, scan.left)
    queue[depth, some] = scan.carried
    return where(scan.carried >= until, scan.left + 1, scan.left)


@unrolled
def _insert_each(
    queue: Table, length: Table, due: Table, patient: Value, known: Table, until: Table,
    arm: Table, success: Table, ticks_per_unit: Value,
) -> None:  # fmt: skip
    for some in columns(queue):
        comes = arm[some] >= 0
        depth = length[some].across(larger)
        entry = entry_of(
            least_entry(known[some], ticks_per_unit), patient, arm[some], success[some]
        )
        limit = least_entry(until[some], ticks_per_unit)
        left = sort_in(queue, some, depth, where(comes, entry, 0), limit)
        length[some] += comes.whole()
        due[some] = length[some] - left


@kernel
def _insert(*arguments: Any) -> None:
    """Queue each trial's new response, and count those that are now due."""
    _insert_each(*arguments)


@kernel
def _pop(listed_before: Any, work: tuple[Any, ...]) -> int:
    """Hand over the earliest response of each trial that has one due, and list those trials.

    Only the trials listed by the last round can have another; −1 starts with all.
    """
    queue, length, due, values, patient_shift, listed, arm, response, entries = work
    for trial in range(len(arm)):
        arm[trial] = NO_RESPONSE
    found = 0
    for i in range(len(arm) if listed_before < 0 else listed_before):
        one = np.uint32(i) if listed_before < 0 else listed[i]
        listed[np.uint32(found)] = one
        found += due[one] > 0  # a branch here could not be predicted
    for i in range(found):
        one = listed[i]
        place = np.uint32(length[one] - 1)
        entry = queue[place, one]
        queue[place, one] = 0
        length[one] = place
        due[one] -= 1
        arm[one] = (entry & (1 << patient_shift) - 1) >> _ARM_SHIFT
        response[one] = entry & 1
        if len(entries):
            entries[one] = entry
        if len(values):
            response[one] = values[(entry & (1 << _TICK_SHIFT) - 1) >> patient_shift, one]
    return found


@kernel
def _count_due(
    heard: Any, responses: Array, total: Array, squares: Array, room: Floats, work: Any
) -> int:
    """Count the responses that there is `room` for, or all if it is empty; then `_pop` the next."""
    due = work[2]
    listed, arm, response = work[5:8]
    later = np.empty(len(room), np.int32)
    everyone = np.int64(-1)  # a plain −1 would compile `_pop` twice
    for trial in range(len(room)):
        now = np.int32(min(max(room[trial], 0.0), due[trial]))
        later[trial] = due[trial] - now
        due[trial] = now
    found = _pop(everyone, work)
    while found:
        for i in range(found):
            one = listed[i]
            on, value = np.uint8(arm[one]), response[one]
            heard[one] += 1
            responses[on, one] += 1
            total[on, one] += value
            if len(squares):
                squares[on, one] += value * value
        found = _pop(found, work)
    for trial in range(len(room)):
        due[trial] = later[trial]
        found |= later[trial]
    return _pop(everyone, work) if found else 0
