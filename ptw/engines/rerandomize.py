"""The re-randomize engine: a column of the batch is one rerun of the design on fixed patients."""

from collections.abc import Sequence

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.counts import Counts
from ptw.engines.course import Course, known
from ptw.engines.record import Record
from ptw.engines.streams import Purpose, Stream
from ptw.scenario.schema import Analysis

#: The patients enrolled at an interim look, or None for the final analysis.
Look = int | None

#: Reruns for each simulated trial, unless the scenario says otherwise.
NESTED_RESAMPLES = 999
#: A conditional test gives up after this many reruns for each one that it needs.
ATTEMPTS = 200
GLOBAL_NULL = (
    "With three or more arms, the randomization test holds its level only if all arms are alike: "
    "a difference elsewhere can make it reject for a treatment that equals the control."
)


class Rerandomization:
    """The test statistic of some trials, as observed and under reruns of their design."""

    def __init__(
        self, course: Course, record: Record, looks: Sequence[Look] = (None,), control: int = 0
    ) -> None:
        self.course, self.record, self._looks = course, record, looks
        scenario = course.scenario
        self._control_first = sorted(range(scenario.arms), key=lambda arm: arm != control)
        assert scenario.trial.analysis is not None
        self.analysis: Analysis = scenario.trial.analysis
        kind = self.analysis.statistic
        plain = scenario.binary and record.follow_up is None
        self.uses_ranks = kind == "log-rank" or (kind == "mann-whitney" and not plain)
        self._values = {look: record.values(look, scenario.lag) for look in looks}
        self._patients = looks[-1] or len(record.arm)
        self._width = course.batch_size(self._patients * self.uses_ranks)
        owner = np.arange(record.arm.shape[1])
        counts = [record.counts(self._values[look], scenario.arms) for look in looks]
        #: (looks, treatments, trials)
        self.observed = np.array([
            self.statistic(look, counted, record.arm, owner)
            for look, counted in zip(looks, counts, strict=True)
        ])  # fmt: skip
        self.assigned = np.array([(record.arm == k).sum(axis=0) for k in range(scenario.arms)])
        #: (trials,): statistics this close are tied, whatever order they were summed in.
        self.tolerance = np.full(len(owner), 1e-9)
        if kind == "difference":
            self.tolerance = 1e-12 * np.abs(record.response[: self._patients]).max(axis=0)

    def statistic(self, look: Look, counts: Counts, arms: Array, owner: Array) -> Floats:
        """(treatments, size): each treatment against the control; NaN where undefined."""
        from ptw.numerics.statistics import mann_whitney_binary, rank_statistic

        kind, order = self.analysis.statistic, self._control_first
        heard, total = counts.responses[order], counts.total[order]
        if self.uses_ranks:
            arms = np.argsort(order).astype(np.int8)[arms] if order[0] else arms
            # Only the trials in this batch, since the kernel sorts every one that it is given.
            present, owner = np.unique(owner, return_inverse=True)
            values, events = self._values[look].take(present, axis=1), self.record.event
            events = None if events is None else events[: len(values)].take(present, axis=1)
            return np.array([
                rank_statistic(kind, arms[: len(values)], values, events, owner, treatment)
                for treatment in range(1, len(heard))
            ])  # fmt: skip
        if kind == "successes":
            return total[1:] * 1.0
        if kind == "mann-whitney":
            return mann_whitney_binary(heard[1:], total[1:], heard[:1], total[:1])
        means = np.divide(total, heard, out=np.full(heard.shape, np.nan), where=heard > 0)
        differences: Floats = means[1:] - means[0]
        return differences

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
        course, record, seed = self.course, self.record, self.course.scenario.seed
        trials = course.start(len(owner))
        trials.cache["number"] = streams
        assignments = Stream(trials, seed, Purpose.RESAMPLE)
        if course.rule.has_hidden_draw:
            hidden_draws = Stream(trials, seed, Purpose.RESAMPLE_HIDDEN)
        arms = np.empty((self._patients * self.uses_ranks, len(owner)), np.int8)
        statistics, hidden = [], None
        for patient in range(self._patients):
            trials.levels = record.levels[patient].take(owner, axis=-1)
            arm = assignments.pick(trials, course.probabilities(trials))
            if course.rule.has_hidden_draw:
                hidden = hidden_draws.pick(trials, course.rule.hidden(trials, arm))
            if self.uses_ranks:
                arms[patient] = arm
            course.enrol(trials, arm, hidden, *record.patient(patient, owner))
            if trials.enrolled in self._values:
                statistics.append(self.statistic(trials.enrolled, known(trials), arms, owner))
        if self._looks[-1] is None:
            statistics.append(self.statistic(None, course.final(trials), arms, owner))
        counted = (trials.assigned == self.assigned[:, owner]).all(axis=0)
        return np.array(statistics), counted | (not self.analysis.conditional)

    def signs(self) -> Floats:
        """The directions in which the statistic counts as extreme."""
        return np.array(self.analysis.signs(), float)

    def rejects(self, numbers: Array, tail: float, resamples: int, *, stop_at: int = 0) -> Array:
        """(signs, treatments, trials): whether (b + 1)/(B + 1) <= tail at the last look.

        A trial is rerun only until it is certain not to reject. With `stop_at`, the test ends
        after about that many reruns, and the answer is whether it still could reject.
        """
        signs = self.signs()[:, None, None]
        bars = signs * self.observed[-1] - self.tolerance
        beyond = np.where(np.isnan(bars), resamples + 1, 0)
        drawn = np.zeros(len(numbers), int)
        start, attempts = 0, resamples * (ATTEMPTS if self.analysis.conditional else 1)
        while start < (stop_at or attempts):
            possible = beyond + 1 <= tail * (resamples + 1) + 1e-9
            open_trials = np.flatnonzero(possible.any(axis=(0, 1)) & (drawn < resamples))
            if not len(open_trials):
                break
            reruns = range(start, min(start + min(max(32, start // 2), 1024), attempts))
            statistics, counted = self.resample(open_trials, numbers, reruns)
            if self.analysis.conditional:
                counted &= drawn[open_trials, None] + counted.cumsum(axis=1) <= resamples
            extreme = signs[..., None] * statistics[-1] >= bars[..., open_trials, None]
            beyond[..., open_trials] += (extreme & counted).sum(axis=-1)
            drawn[open_trials] += counted.sum(axis=1)
            start = reruns.stop
        rejected: Array = beyond + 1 <= tail * ((resamples if stop_at else drawn) + 1) + 1e-9
        return rejected
