"""Responses on their way: each is handed over just before the first patient who may use it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.rules.contract import NO_RESPONSE, Trials

_PATIENT_BITS = np.uint64(2**20 - 1)  # room for every patient's number


class Times(NamedTuple):
    """Each (size,), and positive: when this patient's response comes, and the next patient."""

    known: Floats
    next_arrival: Floats


class ByPatients:
    """Each response waits for the same number of further patients."""

    def __init__(self, lag: int, kind: type) -> None:
        self._lag, self._kind = lag, kind

    def start(self, trials: Trials) -> None:
        if self._lag:
            shape = (self._lag + 1, trials.size)
            trials.state["waiting.arm"] = np.full(shape, NO_RESPONSE, np.int8)
            trials.state["waiting.response"] = np.zeros(shape, self._kind)

    def exchange(
        self, trials: Trials, arm: Array, response: Array, times: Times | None
    ) -> Iterator[tuple[Array, Array]]:
        """Take the last patient's response, and give those now due."""
        if not self._lag:
            yield arm, response
            return
        arms, responses = trials.state["waiting.arm"], trials.state["waiting.response"]
        new, due = trials.enrolled % len(arms), (trials.enrolled + 1) % len(arms)
        arms[new], responses[new] = arm, response
        if trials.enrolled > self._lag:
            yield arms[due], responses[due]
            arms[due], responses[due] = NO_RESPONSE, 0  # so that states merge


class ByTime:
    """Each response has its own time. Each trial keeps its queue sorted, latest first.

    An entry is a time's bits with the patient's number in the lowest ones, so that one integer
    comparison orders by time, then by patient.
    """

    def __init__(self, patients: int, kind: type) -> None:
        self._patients, self._kind = patients, kind

    def start(self, trials: Trials) -> None:
        trials.state["waiting.queue"] = np.zeros((16, trials.size), np.uint64)
        trials.state["waiting.length"] = np.zeros(trials.size, np.int32)
        trials.state["waiting.arm"] = np.zeros((self._patients, trials.size), np.int8)
        trials.state["waiting.response"] = np.zeros((self._patients, trials.size), self._kind)

    def exchange(
        self, trials: Trials, arm: Array, response: Array, times: Times | None
    ) -> Iterator[tuple[Array, Array]]:
        assert times is not None
        state, patient = trials.state, trials.enrolled - 1
        arms, responses = state["waiting.arm"], state["waiting.response"]
        arms[patient], responses[patient] = arm, response
        length = state["waiting.length"]
        depth = int(length.max()) + 1
        if depth > len(state["waiting.queue"]):
            state["waiting.queue"] = np.pad(state["waiting.queue"], ((0, depth // 2), (0, 0)))
        queue = state["waiting.queue"]
        _insert(queue, depth, length, times.known.view(np.uint64).copy(), patient, arm)
        now = times.next_arrival.view(np.uint64)
        due_arm = trials.scratch("due.arm", dtype=np.int8)
        due_response = trials.scratch("due.response", dtype=self._kind)
        # Each round asks only the trials that had a response in the round before.
        asked = np.arange(trials.size, dtype=np.uint32)
        while found := _pop(queue, length, now, arms, responses, asked, due_arm, due_response):
            asked = asked[:found]
            yield due_arm, due_response


@kernel
def _insert(
    queue: Array, depth: int, length: Array, entry: Array, patient: int, arm: Array
) -> None:
    for trial in range(len(arm)):
        coming = arm[trial] >= 0
        key = (entry[trial] & ~_PATIENT_BITS) | np.uint64(patient)
        entry[trial] = key if coming else np.uint64(0)
        length[trial] += coming
    for place in range(depth):
        row = queue[place]
        for trial in range(len(arm)):
            held, carried = row[trial], entry[trial]
            row[trial], entry[trial] = max(held, carried), min(held, carried)


@kernel
def _pop(
    queue: Array,
    length: Array,
    now: Array,
    arms: Array,
    responses: Array,
    asked: Array,
    arm: Array,
    response: Array,
) -> int:
    """Hand over each trial's earliest response, if it is due; gather those trials in `asked`."""
    for trial in range(len(arm)):
        arm[trial] = NO_RESPONSE
    found = 0
    for i in range(len(asked)):  # no branch: which trials are due cannot be predicted
        trial = asked[i]
        first = queue[np.uint32(max(length[trial] - 1, 0)), trial]
        asked[np.uint32(found)] = trial
        found += first - np.uint64(1) < (now[trial] & ~_PATIENT_BITS) - np.uint64(1)  # 0 is empty
    for i in range(found):
        trial = asked[i]
        place = np.uint32(length[trial] - 1)
        patient = queue[place, trial] & _PATIENT_BITS
        arm[trial], response[trial] = arms[patient, trial], responses[patient, trial]
        queue[place, trial], length[trial] = 0, place
    return found
