"""The times of patients whom the plan fixes: those of a delay that is the same for all."""

from functools import cached_property

import numpy as np

from ptw.arrays import Floats
from ptw.parts.record import PatientTimes
from ptw.parts.timeline import Timeline


class PlannedTimes:
    """Under Poisson accrual these are means: no arrival is drawn where only the order matters."""

    def __init__(self, timeline: Timeline, wait: float) -> None:
        """Each response comes so many patients after its own."""
        self._timeline = timeline
        self._wait = wait

    @cached_property
    def arrival(self) -> Floats:
        """(patients + 1,)"""
        return np.asarray(self._timeline.mean_arrival(np.arange(1.0, self._timeline.patients + 2)))

    @cached_property
    def known(self) -> Floats:
        """(patients,)"""
        numbers = np.arange(1.0, self._timeline.patients + 1)
        return np.asarray(self._timeline.mean_arrival(numbers + self._wait))

    def of(self, number: int) -> PatientTimes:
        """Return the times of a patient, counted from 1."""
        arrival, following = self.arrival[number - 1 : number + 1].tolist()
        return PatientTimes(arrival, float(self.known[number - 1]), following)
