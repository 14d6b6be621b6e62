"""Counting each arm's patients and responses, as the rule and the final analysis see them."""

from dataclasses import replace

import numpy as np

from ptw.arrays import Array, zeros
from ptw.parts.counts import Counts, count, count_in_bytes
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.scenario import Scenario

#: The counts once every response that will come has come.
_FINAL = Slot[Counts]("final", Merging.STATE)
#: (2, arms, size): patients and successes that are not yet added to the counts.
_RECENT = Slot[Array]("recent")
#: A signed byte holds this many.
_BYTE = 127


class ArmCounter:
    """An arm counter keeps `trials.assigned`, `trials.known` and the final counts."""

    def __init__(
        self, scenario: Scenario, *, at_once: bool, all_respond: bool, read_early: bool = True
    ) -> None:
        """Count a trial whose responses are all known `at_once`, or else come later.

        Unless someone may `read_early`, late responses are added to the final counts alone.
        """
        self._scenario = scenario
        self._outcome = scenario.outcome
        self._at_once = at_once
        self._all_respond = all_respond
        self._keeps_known = at_once or read_early

    def start(self, trials: Trials) -> None:
        # Where every patient responds, one array counts both the patients and their responses.
        known = self._outcome.start(trials.size)
        if self._at_once:
            known = replace(known, responses=trials.assigned)
        else:
            final = self._outcome.start(trials.size)
            if self._all_respond:
                final = replace(final, responses=trials.assigned)
            trials[_FINAL] = final
        trials.know(known)

    def final(self, trials: Trials) -> Counts:
        """Return the counts once every response that will come has come."""
        return trials.known if self._at_once else trials[_FINAL]

    def add_patient(self, trials: Trials, arm: Array, responding: Array, response: Array) -> None:
        """Count a patient in each trial. `responding` is the arm, or −1 for a dropout."""
        count(trials.assigned, arm)
        if not self._at_once:
            self._outcome.add(trials[_FINAL], responding, response, trials.assigned)

    def make_known(self, trials: Trials, arm: Array, response: Array) -> None:
        """Count a response in each trial, or none where `arm` is −1."""
        if self._keeps_known:
            self._outcome.add(trials.known, arm, response, trials.assigned)


class ByteCounter(ArmCounter):
    """Where nobody reads the counts before the end, it counts in bytes, which is quicker."""

    def start(self, trials: Trials) -> None:
        super().start(trials)
        trials[_RECENT] = zeros((2, self._scenario.arms, trials.size), np.int8)

    def add_patient(self, trials: Trials, arm: Array, responding: Array, response: Array) -> None:
        recent = trials[_RECENT]
        count_in_bytes(recent, arm, response)
        if trials.enrolled % _BYTE == 0 or trials.enrolled == self._scenario.patients:
            trials.assigned += recent[0]
            self.final(trials).total[:] += recent[1]
            recent[:] = 0

    def make_known(self, trials: Trials, arm: Array, response: Array) -> None:
        """Do nothing, since the response was counted with its patient."""
