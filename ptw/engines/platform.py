"""Arms that open late, or close when they are full."""

from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.followers import Follower
from ptw.parts.bundle import Bundle
from ptw.parts.record import Patient
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.model import Scenario
from ptw.stopping.look import DECISION_STATE, DecisionState


@dataclass(frozen=True)
class Lives(Bundle):
    """Each (arms, size), and 0 for an arm that has not opened."""

    #: The trial's patients before the arm opened, and when it last could take one.
    patients_before: Array
    patients_until: Array
    #: The times of those two, and of the last look at which it was in the running.
    opened: Floats
    closed: Floats
    decided: Floats


LIVES = Slot[Lives]("lives", Merging.STATE)


class Platform(Follower):
    """`trials.open` has the arms that take patients. A full arm takes none, but is still judged."""

    def __init__(self, scenario: Scenario) -> None:
        self._plan, self._first = scenario.platform, scenario.treatments.first

    def start(self, trials: Trials) -> None:
        decision_state, shape = trials[DECISION_STATE], trials.assigned.shape
        decision_state.waiting[:] = self._plan.late[:, None]
        decision_state.open[:] = ~decision_state.waiting
        trials.open = decision_state.open.copy()
        counts, times = np.zeros((2, *shape), np.int32), np.zeros((3, *shape))
        trials[LIVES] = Lives(*counts, *times)

    def enrolled(self, trials: Trials, arm: Array, patient: Patient) -> None:
        assert trials.open is not None
        np.copyto(trials[LIVES].patients_until, trials.enrolled, where=trials.open)
        trials.open &= trials.assigned < self._plan.most[:, None]

    def looked(
        self, trials: Trials, columns: Array | None, judged: Array, now: Floats | float
    ) -> None:
        """Some trials, or all, have held a look, with the arms `judged` in the running."""
        decided, where = trials[LIVES].decided, slice(None) if columns is None else columns
        decided[:, where] = np.where(judged, now, decided[:, where])

    def advance(self, trials: Trials, now: Floats | float, following: Floats | float) -> Array:
        """Open the arms that are due before the patient who comes at `following`.

        Gives the running trials in which no treatment is left to take a patient.
        """
        decision_state, lives, plan = trials[DECISION_STATE], trials[LIVES], self._plan
        assert trials.open is not None
        np.copyto(lives.closed, now, where=lives.patients_until == trials.enrolled)
        trials.open &= decision_state.open
        if decision_state.waiting.any() and trials.enrolled < plan.patients:
            self._open(trials, decision_state, lives, now, following)
        idle = ~(trials.open | decision_state.waiting)[self._first :].any(axis=0)
        return np.flatnonzero(idle & ~decision_state.over)

    def _open(
        self, trials: Trials, decision_state: DecisionState, lives: Lives, now: Floats | float,
        following: Floats | float,
    ) -> None:  # fmt: skip
        plan, enrolling = self._plan, trials.open
        assert enrolling is not None
        gone = ~(enrolling | decision_state.waiting)
        on_time = np.round(following, 9) >= plan.at_time[:, None]
        due = on_time | (trials.enrolled >= plan.at_patients[:, None])
        due = due | (gone[plan.after] & (plan.after >= 0)[:, None]) | ~enrolling.any(axis=0)
        due &= decision_state.waiting & ~decision_state.over
        decision_state.waiting[:] &= ~due
        decision_state.open[:] |= due
        enrolling |= due
        np.copyto(lives.patients_before, trials.enrolled, where=due)
        np.copyto(lives.patients_until, trials.enrolled, where=due)
        for times in (lives.opened, lives.closed):
            np.copyto(times, np.where(on_time, plan.at_time[:, None], now), where=due)
