"""A statistic of some trials, as observed and under reruns of their design."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.rerun_strata import StratifiedPatients
from ptw.numerics.statistics import mann_whitney_counts, rank_statistic
from ptw.outcomes.contract import Outcome
from ptw.parts.counts import Counts, without
from ptw.parts.data import Design
from ptw.parts.pooled import pooled_arms, pooled_counts
from ptw.parts.record import Record

#: The patients enrolled at an interim look, or None for the final analysis.
Look = int | None

#: A conditional test gives up after this many reruns for each one that it needs.
ATTEMPTS = 200
#: The numbers of the random streams that are set aside for one trial's reruns.
_STREAMS_EACH = np.uint64(2**33)


class Reruns:
    """It holds the patients of some trials fixed, and allocates them again by their design."""

    def __init__(
        self,
        kind: str,
        keys: Any,
        outcome: Outcome,
        design: Design,
        record: Record,
        looks: Sequence[Look] = (None,),
        control: int = 0,
        time_sign: int | None = None,
        strata: Array | None = None,
    ) -> None:
        """Take the `kind` of statistic and the test's `keys`. `time_sign` replaces the outcome's.

        The statistic is stratified if each patient's stratum is given, as (patients, trials).
        """
        self.kind = kind
        self.keys = keys
        self.record = record
        self._longer = time_sign or outcome.time_sign
        self._outcome = outcome
        self._design = design
        self._looks = looks
        arms = len(outcome.arms)
        self._control_first = np.array(sorted(range(arms), key=lambda arm: arm != control))
        in_categories = record.event is None and outcome.categories(outcome.start(1)) is not None
        uses_ranks = kind == "log-rank" or (kind == "mann-whitney" and not in_categories)
        #: Whether the statistic needs each patient's arm, and not just the counts.
        self.reads_arms = uses_ranks or strata is not None
        self._seen = {look: design.seen(record, look) for look in looks}
        self._values = {look: self._analyzed(seen) for look, seen in self._seen.items()}
        self._stratified = None if strata is None else self._sorted_by_stratum(strata)
        self._kept = (looks[-1] or len(record.arm)) if self._needs_arms() else 0
        self._width = design.width(self._kept)
        counts = [self._counts(seen) for seen in self._seen.values()]
        self._heard = counts[-1].responses
        owner = np.arange(record.arm.shape[1])
        #: (looks, treatments, trials)
        self.observed = np.array([
            self.statistic(look, counted, record.arm, owner)
            for look, counted in zip(looks, counts, strict=True)
        ])  # fmt: skip
        self.assigned = np.array([(record.arm == k).sum(axis=0) for k in range(arms)])
        #: (trials,): statistics this close are tied, whatever order they were summed in.
        self.tolerance = self._tolerance(counts[-1], in_categories)

    def _needs_arms(self) -> bool:
        return self.reads_arms

    def _analyzed(self, seen: Record) -> Floats:
        """Return the values that the statistic takes from each patient; NaN where there is none."""
        values = seen.values()
        if self.kind != "difference" or not self.reads_arms:
            return values
        # The outcome's own counting turns a category into its utility.
        alone = self._outcome.start(values.size)
        self._outcome.add(alone, np.zeros(values.size, np.int8), seen.response.ravel(), None)
        return np.where(np.isnan(values), np.nan, alone.total[0].reshape(values.shape))

    def _sorted_by_stratum(self, strata: Array) -> dict[Look, StratifiedPatients]:
        return {
            look: StratifiedPatients(
                self.kind, values, self._seen[look].event, strata[: len(values)]
            )
            for look, values in self._values.items()
        }

    def _tolerance(self, counts: Counts, in_categories: bool) -> Floats:
        if self.kind != "difference":
            return np.full(self.record.arm.shape[1], 1e-9)
        epsilon = np.finfo(float).eps
        if self._stratified:
            sizes = np.nan_to_num(np.abs(self._values[self._looks[-1]]))
            return np.asarray(8 * epsilon * len(sizes) * sizes.max(axis=0))
        if in_categories:
            return np.asarray(1e-12 * np.sqrt((counts.squares * 1.0).max(axis=0)))
        # This is the most that rounding can part two equal differences.
        return np.asarray(2 * epsilon * np.abs(self.record.response).sum(axis=0))

    def _counts(self, seen: Record) -> Counts:
        counts = self._outcome.start(seen.arm.shape[1])
        if not self.reads_arms:
            for arm, response in zip(without(seen.arm, seen.lost), seen.response, strict=True):
                self._outcome.add(counts, arm, response, None)
        return counts

    def statistic(self, look: Look, counts: Counts, arms: Array, owner: Array) -> Floats:
        """Return (treatments, size): each treatment against the control; NaN where undefined."""
        if self.reads_arms:
            return self._of_patients(look, arms, owner)
        control, *treatments = self._control_first
        if self.keys.pools():
            counts = pooled_counts(counts.viewed(lambda rows: rows[..., self._control_first, :]))
            control = 0
            treatments = [1] * len(treatments)
        if self.kind == "successes":
            return np.asarray(counts.total[treatments] * 1.0)
        if self.kind == "difference":
            means = counts.means()
            return np.asarray(means[treatments] - means[control])
        categories = self._outcome.categories(counts)
        assert categories is not None
        return np.array(
            [mann_whitney_counts(categories[:, arm], categories[:, control]) for arm in treatments]
        )

    def _of_patients(self, look: Look, arms: Array, owner: Array) -> Floats:
        order = self._control_first
        values = self._values[look]
        events = self._seen[look].event
        arms = arms[: len(values)]
        if order[0]:
            arms = np.argsort(order).astype(arms.dtype)[arms]
        sign = 1 if events is None else self._longer
        treatments = list(range(1, len(order)))
        if self.keys.pools():
            arms = pooled_arms(arms)
            treatments = [1] * len(treatments)
        if self._stratified:
            patients = self._stratified[look]
            return sign * np.array([patients.statistic(arms, owner, arm) for arm in treatments])
        # Only the trials in this batch are passed, since the kernel sorts every one.
        present, owner = np.unique(owner, return_inverse=True)
        values = values.take(present, axis=1)
        events = None if events is None else events.take(present, axis=1)
        return sign * np.array(
            [rank_statistic(self.kind, arms, values, events, owner, arm) for arm in treatments]
        )

    def resample(self, trials: Array, numbers: Array, reruns: range) -> tuple[Floats, Array]:
        """Rerun the given trials, which have these numbers in the simulation.

        Return the statistics (looks, treatments, trials, reruns), and which reruns count
        (trials, reruns): all, or in a conditional test those with the observed arm sizes.
        """
        owner = np.repeat(trials, len(reruns))
        rerun = np.tile(np.arange(reruns.start, reruns.stop, dtype=np.uint64), len(trials))
        streams = numbers[owner].astype(np.uint64) * _STREAMS_EACH + rerun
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
        """Return the directions in which the statistic counts as extreme."""
        return np.array(self.keys.signs(), float)

    def rejects(self, numbers: Array, tail: float, resamples: int, *, stop_at: int = 0) -> Array:
        """Return (signs, treatments, trials): whether (b + 1)/(B + 1) <= tail at the last look.

        A trial is rerun only until it is certain not to reject. With `stop_at`, the test ends
        after about that many reruns, and the answer is whether it still could reject.
        """
        signs = self.signs()[:, None, None]
        least_extreme = signs * self.observed[-1] - self.tolerance
        beyond = np.where(np.isnan(least_extreme), resamples + 1, 0)
        drawn = np.zeros(len(numbers), int)
        attempts = resamples * (ATTEMPTS if self.keys.conditional else 1)
        start = 0
        while start < (stop_at or attempts):
            possible = beyond + 1 <= tail * (resamples + 1) + 1e-9
            open_trials = np.flatnonzero(possible.any(axis=(0, 1)) & (drawn < resamples))
            if not len(open_trials):
                break
            reruns = range(start, min(start + min(max(32, start // 2), 1024), attempts))
            statistics, counted = self.resample(open_trials, numbers, reruns)
            if self.keys.conditional:
                counted &= drawn[open_trials, None] + counted.cumsum(axis=1) <= resamples
            extreme = signs[..., None] * statistics[-1] >= least_extreme[..., open_trials, None]
            beyond[..., open_trials] += (extreme & counted).sum(axis=-1)
            drawn[open_trials] += counted.sum(axis=1)
            start = reruns.stop
        rejected: Array = beyond + 1 <= tail * ((resamples if stop_at else drawn) + 1) + 1e-9
        return rejected
