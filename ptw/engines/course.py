"""The course of a batch of trials under one design: the steps that every engine shares."""

import numpy as np

from ptw.arrays import Array, zeros
from ptw.engines.allocation import ACTIVE, Allocation
from ptw.engines.counts import Counts, add_response, count, count_in_bytes, count_listed
from ptw.engines.waiting import ByPatients, ByTime, Times
from ptw.rules.contract import Trials
from ptw.scenario.model import Scenario

#: Trials in a batch: many, to spread Python's cost per step, but few enough to stay near the
#: processor's cache. Not powers of two: rows that far apart evict each other from it.
_MOST, _LEAST, _CACHE_BYTES = 20_000, 4_000, 2_500_000
_MEMORY_BYTES = 48 * 2**20


class Course:
    """Keeps the counts, holds responses back until they are known, and tells the rule."""

    def __init__(self, scenario: Scenario, *, to_the_end: bool = False) -> None:
        """`to_the_end` promises that the engine reads no counts before the last patient."""
        self.scenario = scenario
        self.rule = scenario.make_rule()
        self.probabilities = Allocation(scenario, self.rule).probabilities
        #: The type of a response.
        self.kind: type = np.int8 if scenario.binary else np.float64
        stopping, lag = scenario.trial.stopping, scenario.lag
        self._immediate = scenario.immediate
        self._dropping = bool(stopping and stopping.drop)
        read = bool(stopping) or self.rule.reads_counts
        plain = scenario.binary and not (scenario.design.burn_in or scenario.loses_responses)
        self._counts_late = to_the_end and plain and not read
        self._keeps_known = read or (self._immediate and not self._counts_late)
        self._in_step = lag is not None and not scenario.loses_responses
        self._waiting: ByPatients | ByTime | None = None  # None if nobody uses a response early
        if not self._immediate and (stopping or self.rule.adaptive):
            if lag is None:
                self._waiting = ByTime(scenario.patients, self.kind)
            elif lag < scenario.patients:
                self._waiting = ByPatients(lag, self.kind)

    def start(self, size: int) -> Trials:
        scenario = self.scenario
        trials = Trials(scenario.arms, size, scenario.binary)
        if self._immediate:
            trials.responses = trials.assigned
        else:
            state, lost = trials.state, scenario.loses_responses
            state["final.responses"] = trials.assigned.copy() if lost else trials.assigned
            state["final.total"] = total = trials.total.copy()
            state["final.squares"] = total if scenario.binary else total.copy()
        if not self._in_step:
            trials.heard = np.zeros(size, np.int32)
        if self._counts_late:
            trials.cache["recent"] = zeros((2, scenario.arms, size), np.int8)
        if self._dropping:
            trials.state[ACTIVE] = np.ones((scenario.arms, size), bool)
        if self._waiting:
            self._waiting.start(trials)
        self.rule.start(trials)
        return trials

    def batch_size(self, more_bytes: int = 0) -> int:
        """How many trials fit in a batch, if the engine keeps `more_bytes` for each."""
        each = self.start(1).bytes_each()
        quickest = min(max(_CACHE_BYTES // each // 80 * 80, _LEAST), _MOST)
        if isinstance(self._waiting, ByTime):
            each += 24 * int(min(self.scenario.mean_wait + 20, self.scenario.patients))  # it grows
        return max(1, min(quickest, _MEMORY_BYTES // (each + more_bytes)))

    def enrol(
        self,
        trials: Trials,
        arm: Array,
        hidden: Array | None,
        response: Array,
        lost: Array | None = None,
        times: Times | None = None,
    ) -> None:
        """Assign one patient in each trial, and go on to just before the next patient.

        `lost` marks the responses that never come. `times` is needed under a random delay.
        """
        trials.enrolled += 1
        if self._counts_late:
            self._count_late(trials, arm, response)
        else:
            count(trials.assigned, arm)
        self.rule.assign(trials, arm, hidden)
        if lost is not None and self.scenario.loses_responses:
            arm, response = arm | -lost.view(np.int8), response * ~lost
        if not (self._immediate or self._counts_late):
            add_response(self.final(trials), arm, response, trials.assigned)
        if self._immediate:
            self.tell(trials, arm, response)
        elif self._waiting:
            for due in self._waiting.exchange(trials, arm, response, times):
                self.tell(trials, *due)

    def _count_late(self, trials: Trials, arm: Array, response: Array) -> None:
        """Count in bytes, which is quicker, and add them up before they overflow."""
        recent = trials.cache["recent"]
        count_in_bytes(recent, arm, response)
        if trials.enrolled % 127 == 0 or trials.enrolled == self.scenario.patients:
            trials.assigned += recent[0]
            self.final(trials).total[:] += recent[1]
            recent[:] = 0

    def tell(
        self, trials: Trials, arm: Array, response: Array, listed: Array | None = None
    ) -> None:
        """Make one response a trial known, or none where `arm` is −1."""
        if self._keeps_known:
            add_response(trials, arm, response, trials.assigned)
        if isinstance(trials.heard, int):
            trials.heard += 1
        else:
            trials.reporting = (
                np.flatnonzero(arm >= 0).astype(np.uint32) if listed is None else listed
            )
            count_listed(trials.heard, trials.reporting)
        self.rule.observe(trials, arm, response)

    def final(self, trials: Trials) -> Counts:
        """The counts once every response that will come has come."""
        if self._immediate:
            return known(trials)
        return Counts(*(trials.state[f"final.{name}"] for name in Counts._fields))


def known(trials: Trials) -> Counts:
    """The counts of the responses known so far."""
    return Counts(trials.responses, trials.total, trials.squares)
