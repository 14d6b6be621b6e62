"""Stopping rules. Each combines with any allocation rule, and sees only the responses known."""

from functools import partial

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.engines.allocation import ACTIVE
from ptw.engines.counts import Counts
from ptw.engines.course import Course, known
from ptw.engines.ended import Verdict, Way, record_in
from ptw.rules.contract import Trials


class Stopping:
    def __init__(self, course: Course) -> None:
        self.course, self.scenario = course, course.scenario
        assert self.scenario.trial.stopping is not None
        self.keys = self.scenario.trial.stopping
        self._looks = set(self.scenario.looks) if self.keys.looks or self.keys.every else None

    def look(self, trials: Trials) -> Verdict | None:
        """The verdict after the patients enrolled so far; None between looks."""
        if trials.enrolled == self.scenario.patients:
            return self._judge(trials, self.course.final(trials), last=True)
        if self._looks is None or trials.enrolled in self._looks:
            return self._judge(trials, known(trials), last=False)
        return None

    def _judge(self, trials: Trials, counts: Counts, last: bool) -> Verdict:
        raise NotImplementedError

    def _verdict(self, way: Array, scores: Floats, declared: Array | None = None) -> Verdict:
        none = np.zeros((len(scores) - 1, len(way)), bool)
        return Verdict(way.astype(np.int8), scores, none if declared is None else declared)


class _Urn(Stopping):
    """Bather's Example 3: the first treatment to have earned enough balls wins."""

    def _judge(self, trials: Trials, counts: Counts, last: bool) -> Verdict:
        others, failures = self.scenario.arms - 1, counts.responses - counts.total
        parts = counts.total * others + failures.sum(axis=0) - failures  # whole: a ball is `others`
        return self._verdict(parts.max(axis=0) >= self.keys.balls * others, parts * 1.0)


class _Sprt(Stopping):
    """Robbins and Siegmund: stop when mn/(m + n) times the difference in means is far from 0."""

    def _judge(self, trials: Trials, counts: Counts, last: bool) -> Verdict:
        assert self.keys.boundary is not None
        leads = np.empty((2, trials.size))
        _scaled_leads(counts.responses, counts.total, leads)
        return self._verdict(np.abs(leads[0]) >= self.keys.boundary, leads)


@kernel
def _scaled_leads(responses: Array, total: Array, leads: Floats) -> None:
    for trial in range(leads.shape[1]):
        m, n = float(responses[0, trial]), float(responses[1, trial])
        z = (total[0, trial] * n - total[1, trial] * m) / max(m + n, 1.0)
        leads[0, trial], leads[1, trial] = z, -z


class _Bayesian(Stopping):
    """Looks at each treatment's posterior, or predictive, probability of beating the control."""

    def __init__(self, course: Course) -> None:
        super().__init__(course)
        self._prior, self._margin, self._threshold = self.keys.terms(self.scenario.trial.analysis)

    def _judge(self, trials: Trials, counts: Counts, last: bool) -> Verdict:
        keys = self.keys
        active = trials.state.get(ACTIVE, np.ones(counts.total.shape, bool))
        if last and self.scenario.trial.analysis:  # the end is then the analysis's to judge
            return self._verdict(np.zeros(trials.size), np.zeros(active.shape))
        predictive = keys.rule == "predictive"
        chance = self._chances(trials, counts, active, predictive and not last) * active[1:]
        bar = self._threshold if predictive and last else keys.success or np.inf
        declared = chance >= bar
        success, futile = declared.any(axis=0), np.zeros(trials.size, bool)
        if not last:
            if keys.drop:
                active[1:] &= (chance > keys.drop) | success
            futile = ~active[1:].max(axis=0)
            if keys.futility:
                futile |= chance.max(axis=0) <= keys.futility
        way = np.where(success, Way.SUCCESS, futile * Way.FUTILITY)
        return self._verdict(way, np.vstack([2.0 * ~success, chance]), declared)

    def _chances(self, trials: Trials, counts: Counts, active: Array, predict: bool) -> Floats:
        from ptw.numerics.statistics import distinct

        heard, won = counts.responses, counts.total
        more = np.zeros_like(heard)
        if predict:  # the pending, and the patients to come, shared equally by the open arms
            to_come = (self.scenario.patients - trials.enrolled) // active.sum(axis=0)
            more = trials.assigned - heard + to_come
        chance = partial(self._chance, predict)
        return np.array([
            distinct(chance, heard[k], won[k], heard[0], won[0], more[k], more[0])
            for k in range(1, len(heard))
        ])  # fmt: skip

    def _chance(
        self, predict: bool, n1: Array, s1: Array, n0: Array, s0: Array, more1: Array, more0: Array
    ) -> Floats:
        from ptw.numerics.beta import prob_better
        from ptw.numerics.prediction import predictive_success

        a, b = self._prior
        betas = (a + s1, b + (n1 - s1), a + s0, b + (n0 - s0))
        if predict:
            return predictive_success(*betas, more1, more0, self._threshold, self._margin)
        return prob_better(*betas, self._margin)


class _Spending(Stopping):
    """Lan–DeMets error spending, with critical values from the randomization distribution."""

    def _judge(self, trials: Trials, counts: Counts, last: bool) -> Verdict:
        from ptw.engines.sequential import crosses_boundary

        record, numbers = record_in(trials.cache), trials.cache["number"]
        declared, sign = crosses_boundary(self.course, record, numbers, trials.enrolled)
        means = counts.total / np.maximum(counts.responses, 1)
        better = declared & (sign > 0)
        scores = np.where(np.vstack([~better.any(axis=0), better]), means, -np.inf)
        return self._verdict(declared.max(axis=0), scores, declared)


def stopping_of(course: Course) -> Stopping | None:
    keys = course.scenario.trial.stopping
    kinds = {"urn": _Urn, "sprt": _Sprt, "spending": _Spending}
    return kinds.get(keys.rule, _Bayesian)(course) if keys else None
