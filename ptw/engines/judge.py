"""The final analysis of finished trials: each treatment against the control."""

from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.counts import Counts
from ptw.engines.course import Course
from ptw.engines.ended import Ended
from ptw.engines.rerandomize import NESTED_RESAMPLES, Rerandomization
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Analysis


class Judgement(NamedTuple):
    """Each (treatments, size). An undefined test does not reject."""

    rejected: Array
    undefined: Array | None


def judge(scenario: Scenario, ended: Ended) -> Judgement | None:
    """What the stopping rule declared, and the analysis of the trials that it left open."""
    analysis, stopping = scenario.trial.analysis, scenario.trial.stopping
    if analysis is None:
        return Judgement(ended["declared"], None) if stopping and stopping.declares else None
    if stopping and stopping.rule == "spending":
        observed = Rerandomization(Course(scenario), ended.record).observed[-1]
        return Judgement(ended["declared"], np.isnan(observed))
    rejected, undefined = _test(scenario, analysis, ended)
    if stopping and stopping.bayesian:
        still_open = ended.still_open
        return Judgement(ended["declared"] | (rejected & still_open), undefined & still_open)
    return Judgement(rejected, undefined)


def _test(scenario: Scenario, analysis: Analysis, ended: Ended) -> tuple[Array, Array]:
    if analysis.test == "randomization":
        test = Rerandomization(Course(scenario), ended.record)
        resamples = analysis.resamples or NESTED_RESAMPLES
        rejected = test.rejects(ended["number"], analysis.tail(), resamples).max(axis=0)
        return rejected, np.isnan(test.observed[-1])
    kind = (analysis.test, analysis.alternative, analysis.prior, analysis.margin)
    if kind not in ended.evidence:
        ended.evidence[kind] = _evidence(scenario, analysis, ended)
    found = ended.evidence[kind]
    return found >= bar(analysis), np.isnan(found)


def bar(analysis: Analysis) -> float:
    """The least `_evidence` that rejects."""
    if analysis.test == "fisher":
        return -analysis.alpha * (1 + 1e-9)  # a p-value of exactly alpha may round above it
    if analysis.test == "bayes":
        return 1 - analysis.tail()
    return analysis.critical or -NormalDist().inv_cdf(max(analysis.tail(), 1e-300))


def _evidence(scenario: Scenario, analysis: Analysis, ended: Ended) -> Floats:
    """(treatments, size): z toward the alternative, a posterior probability, or −p (Fisher)."""
    from ptw.numerics import statistics

    rows = []
    for arm in range(1, scenario.arms):
        one, control = ended.counts.of(arm), ended.counts.of(0)
        table = (one.responses, one.total, control.responses, control.total)
        if analysis.test == "fisher":
            fisher = partial(statistics.fisher, alternative=analysis.alternative)
            rows.append(-statistics.distinct(fisher, *table))
        elif analysis.test == "bayes":
            sides = {"greater": [table], "less": [table[2:] + table[:2]]}
            tables = sides.get(analysis.alternative, sides["greater"] + sides["less"])
            better = partial(_prob_better, analysis, analysis.margin)
            rows.append(np.max([statistics.distinct(better, *side) for side in tables], axis=0))
        else:
            z = _z(scenario, analysis, ended, arm)
            rows.append({"greater": z, "less": -z}.get(analysis.alternative, np.abs(z)))
    return np.array(rows)


def _z(scenario: Scenario, analysis: Analysis, ended: Ended, arm: int) -> Floats:
    from ptw.numerics import statistics

    one, control = ended.counts.of(arm), ended.counts.of(0)
    if analysis.test == "wald":
        difference, error = statistics.wald(*one, *control, scenario.binary)
        return difference / error
    if scenario.binary:
        return statistics.mann_whitney_binary(*one[:2], *control[:2])
    record, own = ended.record, np.arange(len(one.total))
    return statistics.rank_statistic("mann-whitney", record.arm, record.values(), None, own, arm)


def _prob_better(
    analysis: Analysis, margin: Floats | float, n1: Array, s1: Array, n0: Array, s0: Array
) -> Floats:
    from ptw.numerics.beta import prob_better

    a, b = analysis.prior
    return prob_better(a + s1, b + (n1 - s1), a + s0, b + (n0 - s0), margin)


def limit_errors(
    scenario: Scenario, analysis: Analysis, one: Counts, control: Counts, truth: Floats
) -> tuple[Array, Array]:
    """(size,): whether the lower limit is above the true difference, and the upper below it."""
    from ptw.numerics import statistics

    if analysis.test == "wald":
        difference, error = statistics.wald(*one, *control, scenario.binary)
        z = (difference - truth) / error
        return z > bar(analysis), z < -bar(analysis)
    table = (one.responses, one.total, control.responses, control.total)
    if np.ptp(truth) == 0:
        above = statistics.distinct(partial(_prob_better, analysis, float(truth[0])), *table)
    else:
        above = _prob_better(analysis, truth, *table)
    return 1 - above < analysis.tail(), above < analysis.tail()
