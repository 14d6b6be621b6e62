"""Finished trials, as the engines hand them to the metrics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.allocation import ACTIVE
from ptw.engines.counts import Counts
from ptw.engines.course import Course
from ptw.engines.record import Record
from ptw.rules.contract import Trials


class Way(IntEnum):
    """How a trial stands after a look."""

    UNDECIDED = 0
    SUCCESS = 1
    FUTILITY = 2


class Verdict(NamedTuple):
    #: (size,), of `Way`
    way: Array
    #: (arms, size): where decided, the highest score wins.
    scores: Floats
    #: (arms − 1, size): the treatments declared different from the control.
    declared: Array


@dataclass(frozen=True)
class Ended:
    """Arrays by name, with the trial axis last.

    Always: `enrolled`, `assigned`, the final `responses`, `total` and `squares`, and `guesses`
    (summed over patients). Where the scenario has them: `unseen` (successes among dropouts),
    `regret` (when patients differ), `duration` (random delay), `means` and `best` (a prior), the
    `Verdict`'s fields, `active`, and the `Record`'s. Simulation adds `number`, and enumeration
    `weight`.
    """

    arrays: dict[str, Array]
    #: Test statistics already computed, since planning judges the same trials at many levels.
    evidence: dict[object, Array] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    @property
    def counts(self) -> Counts:
        return Counts(*(self[name] for name in Counts._fields))

    @property
    def still_open(self) -> Array:
        """Where the looks left a treatment to the final analysis: not stopped, and not dropped."""
        undecided: Array = self["way"] == Way.UNDECIDED
        return undecided & self[ACTIVE][1:] if ACTIVE in self else undecided

    @property
    def record(self) -> Record:
        return record_in(self.arrays)

    @staticmethod
    def of(course: Course, trials: Trials, verdict: Verdict | None, columns: Array | None) -> Ended:
        """The given trials, or all, as they stand."""
        arrays = {"assigned": trials.assigned, **course.final(trials)._asdict()}
        for name, array in (trials.state | trials.cache).items():
            if name in _KEPT or name.startswith("record."):
                arrays[name] = array
        arrays |= verdict._asdict() if verdict else {}
        if columns is not None:
            arrays = {name: array.take(columns, axis=-1) for name, array in arrays.items()}
        size = arrays["assigned"].shape[1]
        return Ended(arrays | {"enrolled": np.full(size, trials.enrolled)})

    @staticmethod
    def joined(parts: Sequence[Ended]) -> Ended:
        if len(parts) == 1:
            return parts[0]
        return Ended({n: np.concatenate([p[n] for p in parts], axis=-1) for n in parts[0].arrays})


_KEPT = {"number", "weight", "guesses", "unseen", "regret", "duration", "means", ACTIVE}


def record_in(arrays: dict[str, Array]) -> Record:
    """The record that a simulation keeps among its arrays."""
    prefix = "record."
    return Record(**{n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)})
