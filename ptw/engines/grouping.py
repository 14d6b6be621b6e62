"""Counting patients by period and stratum for the analysis, and by level for the metrics."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ptw.arrays import Array
from ptw.engines.followers import Follower, Tags, Who, flat, stratum_of
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.groups import Groups
from ptw.parts.record import RECORD, Patient
from ptw.parts.trials import Merging, Slot, Trials
from ptw.scenario.model import Scenario

#: With every response that will come.
GROUPS = Slot[Groups]("groups", Merging.STATE)
_KNOWN = Slot[Counts]("groups.known", Merging.STATE)
#: (size,)
_PERIOD = Slot[Array]("period", Merging.STATE)
#: (levels of the covariates reported, arms, size): the patients.
BY_LEVEL = Slot[Array]("by level", Merging.STATE)


class Grouping(Follower):
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._outcome = scenario, scenario.outcome
        self._covariates, self._levels = scenario.test_strata, scenario.setting.levels
        periods = 2 * scenario.arms if scenario.controls != "all" else 1
        self._shape = (periods, math.prod(self._levels[c] for c in self._covariates))
        self._counted = not scenario.censored
        #: None if nobody looks at responses before they are all in.
        self._tags = Tags("groups", scenario) if self._counted and scenario.stopping else None

    def _empty(self, size: int) -> Counts:
        counts = self._outcome.start(math.prod(self._shape) * size)
        return counts.map(lambda array: array.reshape(*array.shape[:-1], *self._shape, size).copy())

    def start(self, trials: Trials) -> None:
        size, enrolling = (
            trials.size,
            np.zeros((len(trials.assigned), self._shape[0], trials.size), bool),
        )
        enrolling[:, 0] = True if trials.open is None else trials.open
        counts = self._empty(size) if self._counted else None
        trials[GROUPS] = Groups(counts, enrolling, np.zeros((*self._shape, size), np.int32))
        trials[_PERIOD] = np.zeros(size, np.intp)
        if self._tags:
            self._tags.start(trials)
            trials[_KNOWN] = self._empty(size)

    def enrolled(self, trials: Trials, arm: Array, patient: Patient) -> None:
        groups, period = trials[GROUPS], trials[_PERIOD]
        if self._shape[0] > 1 and trials.open is not None:
            before = flat(groups.enrolling)[:, _cells(period)]
            changed = np.flatnonzero((before != trials.open).any(axis=0))
            period[changed] = np.minimum(period[changed] + 1, self._shape[0] - 1)
            groups.enrolling[:, period[changed], changed] = trials.open[:, changed]
        group = period * self._shape[1] + stratum_of(trials, self._covariates, self._levels)
        flat(groups.patients, 2)[_cells(group)] += 1
        if (record := trials.get(RECORD)) and record.group is not None:
            record.group[trials.enrolled - 1] = group
        if self._tags:
            self._tags.put(trials, group)
        if groups.counts:
            heard = arm if patient.lost is None else arm | -patient.lost.view(np.int8)
            self._add(groups.counts, group, heard, patient.response)

    def heard(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        if self._tags:
            self._add(trials[_KNOWN], self._tags.pop(trials, who).astype(np.intp), arm, response)

    def _add(self, counts: Counts, group: Array, arm: Array, response: Array) -> None:
        columns, cells = _cells(group), counts.map(lambda a: flat(a, 2))
        run = isinstance(columns, slice)
        own = cells.map(lambda a: a[..., columns].copy() if run else a.take(columns, axis=-1))
        self._outcome.add(own, arm, response, None)
        cells.put(columns, own)

    def show(self, trials: Trials, data: Data, final: bool) -> None:
        data.groups, data.controls = trials[GROUPS], self._scenario.controls
        if self._tags and not final:
            data.groups = replace(data.groups, counts=trials[_KNOWN])


def _cells(group: Array) -> Any:
    """Each trial's place in a `flat` array: a slice, which is quicker, if all are in one group."""
    size, first = len(group), int(group[0])
    if (group == first).all():
        return slice(first * size, (first + 1) * size)
    return group * size + np.arange(size)


class ByLevel(Follower):
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def start(self, trials: Trials) -> None:
        rows = len(self._scenario.reported_levels)
        trials[BY_LEVEL] = np.zeros((rows, *trials.assigned.shape), np.int32)

    def enrolled(self, trials: Trials, arm: Array, patient: Patient) -> None:
        on = arm == np.arange(len(trials.assigned))[:, None]
        trials[BY_LEVEL] += at_levels(self._scenario, trials)[:, None] & on


def at_levels(scenario: Scenario, trials: Trials) -> Array:
    """(levels reported, size): whether the latest patient is of each."""
    return np.array([trials.levels[c] == level for c, level in scenario.reported_levels.values()])
