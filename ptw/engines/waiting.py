"""Responses on their way: each is handed over just before the first patient who may use it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.parts.record import Times
from ptw.parts.trials import NO_RESPONSE, Merging, Slot, Trials

# A queue's entry is one integer, so that comparing two orders them by time, then by patient.
# From the top: the time, in ticks; the patient's number; the arm; a binary response.
_TIME, _PATIENT, _ARM = 26, 6, 1
_PATIENT_MASK, _ARM_MASK = 2**20 - 1, 31
# A gap's ticks. The last is past any trial's end, even in a real one's two ranks a patient.
TICKS, _LAST_TICK = 2.0**16, 2.0**37 - 1
#: Places in a queue that one pass over the trials deals with. Queues grow by multiples of it.
_PASS = 4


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
        self._kind, self._told = kind, told
        self._numbers = 0 if kind is np.int8 else patients  # numeric responses wait beside it

    def start(self, trials: Trials) -> None:
        trials[_QUEUE] = zeros((16, trials.size), np.int64)  # 0 is empty
        trials[_LENGTH] = np.zeros(trials.size, np.int32)
        trials[_RESPONSES] = np.zeros((self._numbers, trials.size))

    def exchange(
        self, trials: Trials, arm: Array, response: Array, times: Times | None, drain: bool = False
    ) -> Iterator[Due]:
        assert times is not None
        patient, scratch = trials.enrolled - 1, trials.scratch
        length, numbers = trials[_LENGTH], trials[_RESPONSES]
        if self._numbers:
            numbers[patient] = response
        depth = (int(length.max()) // _PASS + 1) * _PASS
        if depth > len(trials[_QUEUE]):
            trials[_QUEUE] = np.pad(trials[_QUEUE], ((0, depth // 2 // _PASS * _PASS), (0, 0)))
        queue, work = trials[_QUEUE][:depth], scratch("queue.work", 3, np.int64)
        until = np.full(trials.size, np.inf) if drain else times.next_arrival
        _insert(queue, length, times.known, until, patient, arm, response, work)
        asked, (entries, _, due) = scratch("queue.asked", dtype=np.uint32), work
        arm, response = scratch("due.arm", dtype=np.int8), scratch("due.response", dtype=self._kind)
        found, entries = -1, entries if self._told else entries[:0]
        while found := _pop(queue, length, due, numbers, asked, found, arm, response, entries):
            yield Due(arm, response, entries, asked[:found])

    def rest(self, trials: Trials) -> Iterator[Due]:
        """All that are left, when no patient is to come."""
        none, never = np.full(trials.size, NO_RESPONSE, np.int8), np.zeros(trials.size)
        last = trials[_RESPONSES][trials.enrolled - 1] if self._numbers else none
        return self.exchange(trials, none, last, Times(never, never), drain=True)


@kernel
def _insert(
    queue: Array,
    length: Array,
    known: Floats,
    now: Floats,
    patient: int,
    arm: Array,
    response: Array,
    work: Array,
) -> None:
    """Put each trial's new entry in its place, and count in `work[2]` the entries now due."""
    entry, limit, due = work[0], work[1], work[2]
    for trial in range(len(arm)):
        tick = np.int64(min(known[trial] * TICKS + 1, _LAST_TICK))
        key = tick << _TIME | patient << _PATIENT | arm[trial] << _ARM | (response[trial] == 1)
        entry[trial] = key if arm[trial] >= 0 else 0
        length[trial] += arm[trial] >= 0
    for trial in range(len(arm)):
        limit[trial] = np.int64(min(now[trial] * TICKS + 1, _LAST_TICK)) << _TIME
        due[trial] = length[trial]
    for first in range(0, len(queue), _PASS):
        rows = queue[first:]
        for trial in range(len(arm)):
            carried, until, early = entry[trial], limit[trial], due[trial]
            for place in range(_PASS):
                held = rows[place, trial]
                kept, carried = max(held, carried), min(held, carried)
                rows[place, trial] = kept
                early -= kept >= until
            entry[trial], due[trial] = carried, early


@kernel
def _pop(
    queue: Array,
    length: Array,
    due: Array,
    numbers: Floats,
    asked: Array,
    before: int,
    arm: Array,
    response: Array,
    entries: Array,
) -> int:
    """Hand over the earliest response of each trial that has one due, and list those in `asked`.

    Only the `before` trials listed by the last round can have another; −1 starts with all.
    """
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
