"""Stores of pending responses: the contract, and the store for a delay that is the same for all."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.engines.observers import Who
from ptw.parts.counts import arm_type
from ptw.parts.trials import NO_RESPONSE, Merging, Slot, Trials
from ptw.scenario.scenario import Scenario

_ARMS = Slot[Array]("pending.arms", Merging.STATE)
_RESPONSES = Slot[Array]("pending.responses", Merging.STATE)


class DueResponse(NamedTuple):
    """One response in each trial, or none where the arm is −1."""

    arm: Array
    response: Array
    #: What the store needs to tell whose it is, and when it comes.
    key: int | Array
    #: The trials that have one, if the store has listed them.
    listed: Array | None = None


class PendingStore:
    """A store hands each response over just before the first patient who may use it."""

    def start(self, trials: Trials) -> None:
        """Put the store's arrays in the batch."""

    def exchange(
        self, trials: Trials, arm: Array, response: Array, known: Floats | float,
        until: Floats | float,
    ) -> Iterator[DueResponse]:  # fmt: skip
        """Take the latest patient's response, and yield those that are known before `until`."""
        raise NotImplementedError

    def release(self, trials: Trials, until: Floats | float) -> Iterator[DueResponse]:
        """Yield the responses that are known before `until`, with no new patient."""
        raise NotImplementedError

    def who(self, due: DueResponse) -> Who:
        raise NotImplementedError

    def time(self, due: DueResponse) -> Floats | float:
        """Return when the response is known, or −∞ in a trial that has none."""
        raise NotImplementedError


class FixedLag(PendingStore):
    """Each response waits for the same number of further patients, in a ring.

    It goes by the count of patients, and so tells `until` only from infinity.
    """

    def __init__(self, scenario: Scenario, kind: type) -> None:
        assert scenario.lag is not None
        self._scenario = scenario
        self._lag = scenario.lag
        self._kind = kind
        self._arm_type = arm_type(scenario.arms)
        self._places = min(self._lag, scenario.patients)

    def start(self, trials: Trials) -> None:
        if self._lag:
            trials[_ARMS] = np.full((self._places, trials.size), NO_RESPONSE, self._arm_type)
            trials[_RESPONSES] = np.zeros((self._places, trials.size), self._kind)

    def exchange(
        self, trials: Trials, arm: Array, response: Array, known: Floats | float,
        until: Floats | float,
    ) -> Iterator[DueResponse]:  # fmt: skip
        patient = trials.enrolled - self._lag - 1
        if not self._lag:
            yield DueResponse(arm, response, patient)
            return
        due_arm = trials.scratch("due.arm", 0, self._arm_type)
        due_response = trials.scratch("due.response", 0, self._kind)
        place = trials.enrolled % self._places
        _swap(trials[_ARMS], trials[_RESPONSES], place, arm, response, due_arm, due_response)
        if patient >= 0:
            yield DueResponse(due_arm, due_response, patient)
        if until == np.inf:
            yield from self.release(trials, until)

    def release(self, trials: Trials, until: Floats | float) -> Iterator[DueResponse]:
        if not self._lag or np.any(until < np.inf):
            return
        arms, responses = trials[_ARMS], trials[_RESPONSES]
        for patient in range(max(trials.enrolled - self._lag, 0), trials.enrolled):
            place = (patient + 1) % self._places
            yield DueResponse(arms[place], responses[place], patient)
        arms[:] = NO_RESPONSE  # so that finished states merge
        responses[:] = 0

    def who(self, due: DueResponse) -> Who:
        return due.key

    def time(self, due: DueResponse) -> Floats | float:
        return float(self._scenario.planned_times.known[due.key])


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
