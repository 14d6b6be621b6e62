"""Responses on their way: each is handed over just before the first patient who may use it."""

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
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
from ptw.parts.record import Times
from ptw.parts.trials import NO_RESPONSE, Merging, Slot, Trials

# A queue's entry is one integer, so that comparing two orders them by time, then by patient.
# From the top: the time, in ticks; the patient's number; the arm; a binary response.
_TIME, _PATIENT, _ARM = 26, 6, 1
_PATIENT_MASK, _ARM_MASK = 2**20 - 1, 31
# A gap's ticks. The last is past any trial's end, even in a real one's two ranks a patient.
TICKS, _LAST_TICK = 2.0**16, 2.0**37 - 1

_ARMS = Slot[Array]("waiting.arms", Merging.STATE)
_RESPONSES = Slot[Array]("waiting.responses", Merging.STATE)
_QUEUE = Slot[Array]("waiting.queue", Merging.STATE)
_LENGTH = Slot[Array]("waiting.length", Merging.STATE)


class Due(NamedTuple):
    """One response for each trial, or none where the arm is −1."""

    arm: Array
    response: Array
    #: When it comes, in gaps between patients: one time for all, or the entries of those `listed`.
    at: float | Array
    #: The trials that have one, if these are listed already.
    listed: Array | None = None
    #: Whose it is, from 0, if the same in all.
    patient: int = 0

    def who(self) -> int | Array:
        if isinstance(self.at, float):
            return self.patient
        return np.where(self.arm >= 0, self.at >> _PATIENT & _PATIENT_MASK, 0)

    def time(self) -> Floats | float:
        """−∞ in a trial that is not listed."""
        if self.listed is None or isinstance(self.at, float):
            return self.at
        time = np.full(len(self.arm), -np.inf)
        time[self.listed] = ((self.at[self.listed] >> _TIME) - 1) / TICKS
        return time


class ByPatients:
    """Each response waits for the same number of further patients, and perhaps part of a gap."""

    def __init__(self, wait: float, patients: int, kind: type) -> None:
        self._wait, self._lag, self._kind = float(wait), int(wait), kind
        self._places = min(self._lag, patients)

    def start(self, trials: Trials) -> None:
        if self._lag:
            trials[_ARMS] = np.full((self._places, trials.size), NO_RESPONSE, np.int8)
            trials[_RESPONSES] = np.zeros((self._places, trials.size), self._kind)

    def exchange(
        self, trials: Trials, arm: Array, response: Array, times: Times | None, drain: bool = False
    ) -> Iterator[Due]:
        """Take the last patient's response, and give those now due, or with `drain` all."""
        heard = trials.enrolled - self._lag
        if not self._lag:
            yield Due(arm, response, heard + self._wait, patient=heard - 1)
            return
        arms, responses = trials[_ARMS], trials[_RESPONSES]
        due = trials.scratch("due.arm", 0, np.int8), trials.scratch("due.response", 0, self._kind)
        _swap(arms, responses, trials.enrolled % self._places, arm, response, *due)
        if heard > 0:
            yield Due(*due, heard + self._wait, patient=heard - 1)
        if drain:
            yield from self.rest(trials)

    def rest(self, trials: Trials) -> Iterator[Due]:
        """All that are left, when no patient is to come."""
        if not self._lag:
            return
        arms, responses = trials[_ARMS], trials[_RESPONSES]
        for patient in range(max(trials.enrolled - self._lag, 0) + 1, trials.enrolled + 1):
            place = patient % self._places
            yield Due(arms[place], responses[place], patient + self._wait, patient=patient - 1)
        arms[:], responses[:] = NO_RESPONSE, 0  # so that finished states merge


@kernel
def _swap(
    arms: Array,
    responses: Array,
    place: int,
    arm: Array,
    response: Array,
    due_arm: Array,
    due_response: Array,
) -> None:
    for trial in range(len(arm)):
        due_arm[trial], arms[place, trial] = arms[place, trial], arm[trial]
    for trial in range(len(arm)):
        due_response[trial], responses[place, trial] = responses[place, trial], response[trial]


class ByTime:
    """Each response has its own time. Each trial keeps its queue sorted, latest first."""

    def __init__(self, patients: int, kind: type, told: bool = True) -> None:
        """Unless `told`, a `Due` does not say when it comes or whose it is, which saves time."""
        self._kind, self.told = kind, told
        self._numbers = 0 if kind is np.int8 else patients  # numeric responses wait beside it

    def start(self, trials: Trials) -> None:
        trials[_QUEUE] = zeros((16, trials.size), np.int64)  # 0 is empty
        trials[_LENGTH] = np.zeros(trials.size, np.int32)
        trials[_RESPONSES] = np.zeros((self._numbers, trials.size))

    def exchange(
        self, trials: Trials, arm: Array, response: Array, times: Times | None, drain: bool = False
    ) -> Iterator[Due]:
        work, found = self._put(trials, arm, response, times, drain), -1
        *_, asked, arm, response, entries = work
        while found := _pop(found, work):
            yield Due(arm, response, entries, asked[:found])

    def count(
        self, trials: Trials, arm: Array, response: Array, times: Times | None, drain: bool,
        room: Callable[[], Floats],
    ) -> Iterator[Due]:  # fmt: skip
        """`exchange`, where responses need only be added to the known counts.

        Each trial has `room` for so many that bring no look; only the next one is handed over.
        """
        squares = trials.squares[:0] if trials.squares is trials.total else trials.squares
        work = self._put(trials, arm, response, times, drain)
        *_, asked, arm, response, entries = work
        counts = trials.heard, trials.responses, trials.total, squares
        while found := _count_due(*counts, room(), work):
            yield Due(arm, response, entries, asked[:found])

    def _put(
        self, trials: Trials, arm: Array, response: Array, times: Times | None, drain: bool
    ) -> tuple[Array, ...]:
        """Queue the last patient's response. Gives the arrays that `_pop` works on."""
        assert times is not None
        patient, scratch = trials.enrolled - 1, trials.scratch
        length, numbers = trials[_LENGTH], trials[_RESPONSES]
        if self._numbers:
            numbers[patient] = response
        if length.max() == len(trials[_QUEUE]):
            trials[_QUEUE] = np.pad(trials[_QUEUE], ((0, len(trials[_QUEUE]) // 2), (0, 0)))
        until = np.full(trials.size, np.inf) if drain else times.next_arrival
        due, entries = scratch("queue.due", 0, np.int32), scratch("queue.entries", 0, np.int64)
        given = map(np.ascontiguousarray, (times.known, until, arm, response == 1))
        _insert(trials[_QUEUE], length, due, patient, *given)
        return (
            trials[_QUEUE], length, due, numbers, scratch("queue.asked", 0, np.uint32),
            scratch("due.arm", 0, np.int8), scratch("due.response", 0, self._kind),
            entries if self.told else entries[:0],
        )  # fmt: skip

    def rest(self, trials: Trials) -> Iterator[Due]:
        """All that are left, when no patient is to come."""
        none, never = np.full(trials.size, NO_RESPONSE, np.int8), np.zeros(trials.size)
        last = trials[_RESPONSES][trials.enrolled - 1] if self._numbers else none
        return self.exchange(trials, none, last, Times(never, never), drain=True)


def tick(time: Value) -> Value:
    """The least entry of that time."""
    return smaller(time * TICKS + 1.0, _LAST_TICK).whole() << _TIME


def entry_of(known: Value, patient: Value, arm: Value, success: Value) -> Value:
    return tick(known) | patient << _PATIENT | arm << _ARM | success.whole()


def unpacked(entry: Value, arms: int) -> tuple[list[Value], Value]:
    """Whether it is of each arm, and whether a success."""
    return [(entry & _ARM_MASK << _ARM).equals(k << _ARM) for k in range(arms)], entry & 1 > 0


def sort_in(queue: Table, some: Columns, depth: Value, entry: Value, until: Value) -> Value:
    """Put each entry in its place among the first `depth`. Gives how many wait past `until`."""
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
    arm: Table, won: Table,
) -> None:  # fmt: skip
    for some in columns(queue):
        comes, depth = arm[some] >= 0, length[some].across(larger)
        entry = entry_of(known[some], patient, arm[some], won[some])
        left = sort_in(queue, some, depth, where(comes, entry, 0), tick(until[some]))
        length[some] += comes.whole()
        due[some] = length[some] - left


@kernel
def _insert(*arguments: Any) -> None:
    """Queue each trial's new response, and count those that are now due."""
    _insert_each(*arguments)


@kernel
def _pop(before: Any, work: tuple[Array, ...]) -> int:
    """Hand over the earliest response of each trial that has one due, and list those in `asked`.

    Only the `before` trials listed by the last round can have another; −1 starts with all.
    """
    queue, length, due, numbers, asked, arm, response, entries = work
    for trial in range(len(arm)):
        arm[trial] = NO_RESPONSE
    found = 0
    for i in range(len(arm) if before < 0 else before):  # no branch: it could not be predicted
        one = np.uint32(i) if before < 0 else asked[i]
        asked[np.uint32(found)] = one
        found += due[one] > 0
    for i in range(found):
        one = asked[i]
        place = np.uint32(length[one] - 1)
        entry = queue[place, one]
        queue[place, one], length[one], due[one] = 0, place, due[one] - 1
        arm[one], response[one] = entry >> _ARM & _ARM_MASK, entry & 1
        if len(entries):
            entries[one] = entry
        if len(numbers):
            response[one] = numbers[entry >> _PATIENT & _PATIENT_MASK, one]
    return found


@kernel
def _count_due(
    heard: Any, responses: Array, total: Array, squares: Array, room: Floats, work: Any
) -> int:
    """Count those that there is `room` for, or all if it is empty; then `_pop` the next."""
    due, (asked, arm, response) = work[2], work[4:7]
    later, first = np.empty(len(room), np.int32), np.int64(-1)  # a plain −1 would compile twice
    for trial in range(len(room)):
        now = np.int32(min(max(room[trial], 0.0), due[trial]))
        due[trial], later[trial] = now, due[trial] - now
    found = _pop(first, work)
    while found:
        for i in range(found):
            one = asked[i]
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
    return _pop(first, work) if found else 0
