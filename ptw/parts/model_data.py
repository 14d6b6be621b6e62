"""What a model that the arms share is fitted to, with the fits already made of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ptw.arrays import Array
from ptw.parts.bundle import Bundle
from ptw.parts.counts import Counts


@dataclass(frozen=True)
class ModelData(Bundle):
    """These are the cells of some trials at one moment.

    Trials that are taken from it share its list of `fits`. So the decisions and the rule, which
    ask about fewer and fewer of a look's trials, all read one fit.
    """

    #: (arms, periods, groups, size). A group is a stratum or, for times to an event, one interval
    #: of time in a stratum. The periods are in the order in which they came.
    counts: Counts
    #: (periods, size): the patients enrolled in each period.
    patients: Array
    #: (size,): each trial's place among those that were first gathered here.
    places: Array
    #: (size,): for a test, which takes the first arm for the control, an arm that was promoted.
    control: Array | None = None
    #: Each fit so far, after the places of its trials.
    fits: list[tuple[Array, Any]] = field(default_factory=list)

    @property
    def latest(self) -> Array:
        """Return (size,): the period of the latest patient."""
        periods = np.arange(len(self.patients))[:, None]
        return np.asarray((periods * (self.patients > 0)).max(axis=0))
