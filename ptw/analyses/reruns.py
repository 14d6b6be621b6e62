"""A statistic of some trials, as observed and under reruns of their design."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ptw.analyses.mann_whitney import from_categories
from ptw.arrays import Array, Floats
from ptw.numerics.statistics import rank_statistic
from ptw.outcomes.contract import Outcome
from ptw.parts.counts import Counts
from ptw.parts.data import Design
from ptw.parts.record import Record

#: The patients enrolled at an interim look, or None for the final analysis.
Look = int | None

#: A conditional test gives up after this many reruns for each one that it needs.
ATTEMPTS = 200


class Reruns:
    def __init__(
        self,
        kind: str,
        keys: Any,
        outcome: Outcome,
        design: Design,
        record: Record,
        looks: Sequence[Look] = (None,),
        control: int = 0,
        longer: int | None = None,
    ) -> None:
        """`kind` is the statistic, and `keys` are the test's. `longer` replaces the outcome's."""
        self._longer = longer or outcome.longer
        self.kind, self.keys, self.record = kind, keys, record
        self._outcome, self._design, self._looks = outcome, design, looks
        arms, owner = len(outcome.arms), np.arange(record.arm.shape[1])
        self._control_first = np.array(sorted(range(arms), key=lambda arm: arm != control))
        counted = record.event is None and outcome.categories(outcome.start(1)) is not None
        self.uses_ranks = kind == "log-rank" or (kind == "mann-whitney" and not counted)
        self._seen = {look: design.seen(record, look) for look in looks}
        self._values = {look: seen.values() for look, seen in self._seen.items()}
        self._kept = (looks[-1] or len(record.arm)) * self._needs_arms()
        self._width = design.width(self._kept)
        counts = [self._counts(seen) for seen in self._seen.values()]
        self._heard = counts[-1].responses
        #: (looks, treatments, trials)
        self.observed = np.array([
            self.statistic(look, counted, record.arm, owner)
            for look, counted in zip(looks, counts, strict=True)
        ])  # fmt: skip
        self.assigned = np.array([(record.arm == k).sum(axis=0) for k in range(arms)])
        #: (trials,): statistics this close are tied, whatever order they were summed in.
        self.tolerance = np.full(len(owner), 1e-9)
        if kind == "difference" and counted:
            self.tolerance = 1e-12 * np.sqrt((counts[-1].squares * 1.0).max(axis=0))
        elif kind == "difference":  # the most that rounding can part two equal differences
            self.tolerance = 2 * np.finfo(float).eps * np.abs(record.response).sum(axis=0)

    def _needs_arms(self) -> bool:
        return self.uses_ranks

    def _counts(self, seen: Record) -> Counts:
        counts = self._outcome.start(seen.arm.shape[1])
        if not self.uses_ranks:
            for arm, response in zip(
                seen.arm | -seen.lost.view(np.int8), seen.response, strict=True
            ):
                self._outcome.add(counts, arm, response, None)
        return counts

    def statistic(self, look: Look, counts: Counts, arms: Array, owner: Array) -> Floats:
        """(treatments, size): each treatment against the control; NaN where undefined."""
        order = self._control_first
        if self.uses_ranks:
            arms = np.argsort(order).astype(np.int8)[arms] if order[0] else arms
            # Only the trials in this batch, since the kernel sorts every one that it is given.
            present, owner = np.unique(owner, return_inverse=True)
            values, events = self._values[look].take(present, axis=1), self._seen[look].event
            sign = 1 if events is None else self._longer
            events = None if events is None else events.take(present, axis=1)
            return sign * np.array([
                rank_statistic(self.kind, arms[: len(values)], values, events, owner, treatment)
                for treatment in range(1, len(order))
            ])  # fmt: skip
        if self.kind == "successes":
            return np.asarray(counts.total[order[1:]] * 1.0)
        if self.kind == "difference":
            means = counts.means()
            return np.asarray(means[order[1:]] - means[order[0]])
        categories = self._outcome.categories(counts)
        assert categories is not None
        return from_categories(categories[:, order])

    def resample(self, trials: Array, numbers: Array, reruns: range) -> tuple[Floats, Array]:
        """The given reruns of the given trials, which have these numbers in the simulation.

        Gives the statistics (looks, treatments, trials, reruns), and which reruns count
        (trials, reruns): all, or in a conditional test those with the observed arm sizes.
        """
        owner = np.repeat(trials, len(reruns))
        rerun = np.tile(np.arange(reruns.start, reruns.stop, dtype=np.uint64), len(trials))
        streams = (numbers[owner].astype(np.uint64) << np.uint64(33)) + rerun
        batches = [
            self._rerun(owner[first : first + self._width], streams[first : first + self._width])
            for first in range(0, len(owner), self._width)
        ]
        statistics, counted = (
            np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True)
        )
        shape = (len(trials), len(reruns))
        return statistics.reshape(*statistics.shape[:2], *shape), counted.reshape(shape)

    def _rerun(self, owner: Array, streams: Array) -> tuple[Floats, Array]:
        looks = self._looks
        counts, arms, assigned = self._design.rerun(self.record, owner, streams, looks, self._kept)
        statistics = [self.statistic(*at, arms, owner) for at in zip(looks, counts, strict=True)]
        counted = (assigned == self.assigned[:, owner]).all(axis=0)
        return np.array(statistics), counted | (not self.keys.conditional)

    def signs(self) -> Floats:
        """The directions in which the statistic counts as extreme."""
        return np.array(self.keys.signs(), float)

    def rejects(self, numbers: Array, tail: float, resamples: int, *, stop_at: int = 0) -> Array:
        """(signs, treatments, trials): whether (b + 1)/(B + 1) <= tail at the last look.

        A trial is rerun only until it is certain not to reject. With `stop_at`, the test ends
        after about that many reruns, and the answer is whether it still could reject.
        """
        signs = self.signs()[:, None, None]
        bars = signs * self.observed[-1] - self.tolerance
        beyond = np.where(np.isnan(bars), resamples + 1, 0)
        drawn = np.zeros(len(numbers), int)
        start, attempts = 0, resamples * (ATTEMPTS if self.keys.conditional else 1)
        while start < (stop_at or attempts):
            possible = beyond + 1 <= tail * (resamples + 1) + 1e-9
            open_trials = np.flatnonzero(possible.any(axis=(0, 1)) & (drawn < resamples))
            if not len(open_trials):
                break
            reruns = range(start, min(start + min(max(32, start // 2), 1024), attempts))
            statistics, counted = self.resample(open_trials, numbers, reruns)
            if self.keys.conditional:
                counted &= drawn[open_trials, None] + counted.cumsum(axis=1) <= resamples
            extreme = signs[..., None] * statistics[-1] >= bars[..., open_trials, None]
            beyond[..., open_trials] += (extreme & counted).sum(axis=-1)
            drawn[open_trials] += counted.sum(axis=1)
            start = reruns.stop
        rejected: Array = beyond + 1 <= tail * ((resamples if stop_at else drawn) + 1) + 1e-9
        return rejected
