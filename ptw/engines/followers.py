"""What follows each patient beside the counts: a base for the features that few designs use."""

import numpy as np

from ptw.arrays import Array
from ptw.parts.data import Data
from ptw.parts.record import Patient
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.model import Scenario

#: Whose response has come, from 0: one patient in all trials, or (size,).
Who = int | Array


class Follower:
    def start(self, trials: Trials) -> None:
        """Put its arrays in the batch."""

    def enrolled(self, trials: Trials, arm: Array, patient: Patient) -> None:
        """A patient has been counted, and no response has come since."""

    def heard(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        """A response has come in each trial, or none where `arm` is −1."""

    def show(self, trials: Trials, data: Data, final: bool) -> None:
        """Add what it knows to the whole batch's data."""


class Tags:
    """A small number for each patient, kept until the response comes."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        self.slot, lag = Slot[Array](f"{name}.tags", Merging.STATE), scenario.lag
        any_time = lag is None or scenario.incomplete  # a real response may come late
        self._places = scenario.patients if any_time else min((lag or 0) + 1, scenario.patients)

    def start(self, trials: Trials) -> None:
        trials[self.slot] = np.zeros((self._places, trials.size), np.int16)

    def put(self, trials: Trials, tags: Array) -> None:
        """For the latest patient."""
        trials[self.slot][(trials.enrolled - 1) % self._places] = tags

    def pop(self, trials: Trials, who: Who) -> Array:
        tags = trials[self.slot]
        if not isinstance(who, int):
            return np.asarray(np.take_along_axis(tags, who[None], axis=0)[0])
        found: Array = tags[who % self._places].copy()
        tags[who % self._places] = 0  # so that states that differ only in it merge
        return found


def flat(array: Array, axes: int = 1) -> Array:
    """A view with so many axes of groups folded into the trials: group g's are g × size on."""
    return array.reshape(*array.shape[: -axes - 1], -1)


def stratum_of(trials: Trials, covariates: tuple[int, ...], levels: tuple[int, ...]) -> Array:
    """(size,): the latest patient's combination of these covariates' levels."""
    stratum = np.zeros(trials.size, np.intp)
    for covariate in covariates:
        stratum = stratum * levels[covariate] + trials.levels[covariate]
    return stratum
