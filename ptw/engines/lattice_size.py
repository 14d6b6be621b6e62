"""Foreseeing the memory and work of a pass over the lattice."""

import numpy as np

from ptw import limits
from ptw.arrays import Array
from ptw.engines.allocation import Allocation
from ptw.engines.growth import TooLarge
from ptw.parts.counts import Counts
from ptw.parts.trials import Trials
from ptw.scenario.counted import looks_of, stages
from ptw.scenario.scenario import Scenario

#: The cost of judging a state, or summing up a finished one, in steps of one state by one patient.
_JUDGED = 15
#: What a block costs beside its states, in such steps and in states' memory.
_BLOCK = 300


def trials_at(assigned: Array, won: Array, enrolled: int) -> Trials:
    """Return a batch with these counts, and no memory."""
    trials = Trials(0, 0, True)
    trials.size, trials.assigned = assigned.shape[1], assigned
    trials.enrolled = trials.heard = enrolled
    trials.levels = np.zeros((0, trials.size), np.int8)
    trials.know(Counts(assigned, won, won))
    return trials


def forecast(scenario: Scenario, bytes_each: int = 16, most: float = np.inf) -> dict[int, float]:
    """Return the most work at each step, by the patients enrolled.

    Raise `TooLarge` as soon as a limit is passed, or the work passes `most`.
    """
    allocation = Allocation(scenario)
    rule = allocation.rule
    stopping, looks = scenario.stopping, looks_of(scenario)
    work = {}
    done = 0.0
    fits = 0  # the patients that are known to fit
    notes = 1 + 2 * len(stopping.names) if stopping and "note" in stopping.actions else 1
    # By the first arm's patients: whether that can be, and the histories at the latest look.
    reached, histories, since = np.ones(1, bool), np.ones(1), 0
    for enrolled, more in stages(scenario):
        first = np.arange(enrolled + 1)
        blocks = reached * _widened(histories, enrolled - since)
        states = notes * float(blocks @ ((first + 1.0) * (enrolled - first + 1) + _BLOCK))
        if (
            states * bytes_each > limits.LATTICE_BYTES
            or done + _JUDGED * states > limits.LATTICE_STEPS
            or done > most
            or enrolled > limits.LATTICE_PATIENTS
        ):
            raise TooLarge(fits)
        judged = _JUDGED if enrolled in looks or not more else 0
        work[enrolled] = states * (judged + (1 if more < 2 else (more + 8) ** 2 / 16))
        done, fits = done + work[enrolled], enrolled
        if stopping and stopping.memory and enrolled in looks:
            histories, since = blocks, enrolled
        if more == 1 and (enrolled < scenario.design.burn_in or not rule.adaptive):
            assigned = np.array([first, enrolled - first], np.int32)
            trials = trials_at(assigned, np.zeros_like(assigned), enrolled)
            rule.recall(trials)
            allocation.start(trials)
            goes = (allocation.probabilities(trials) > 0) & reached
            reached = np.append(False, goes[0]) | np.append(goes[1], False)
        else:
            reached = _widened(reached * 1.0, more) > 0
    return work


def _widened(counts: Array, by: int) -> Array:
    """Return, for each place, the sum of the counts from which so many more patients reach it."""
    sums = np.cumsum(np.append(counts, np.zeros(by)))
    return np.asarray(sums - np.append(np.zeros(by + 1), sums)[: len(sums)])
