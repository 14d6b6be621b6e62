"""Estimates for each arm, and for each treatment against the control."""

import math
from collections.abc import Sequence

import numpy as np

from ptw.arrays import Floats
from ptw.data import TrialData
from ptw.numerics import statistics
from ptw.numerics.beta import prob_best, prob_better
from ptw.numerics.contrasts import beta_interval, contrast, prob_between
from ptw.real_trial.findings import Findings, Row
from ptw.real_trial.request import read_statement

_TESTS = {
    "fisher": "Fisher exact",
    "wald": "Wald",
    "welch": "Welch t",
    "mann-whitney": "Mann–Whitney",
    "log-rank": "log-rank",
}


def add_counts(found: Findings) -> None:
    counts = {"patients": found.patients}
    if found.kind == "binary":
        counts["successes"] = found.total
    elif found.data and found.data.event is not None:
        counts["events"] = np.bincount(found.data.arm, found.data.event, len(found.names))
    for metric, values in (counts | {"pending": found.patients - found.responses}).items():
        found.rows += [
            Row(metric, name, int(n)) for name, n in zip(found.names, values, strict=True)
        ]


def add_posteriors(found: Findings, statements: Sequence[str]) -> None:
    posteriors, control = found.posteriors, found.posteriors[found.control]
    for arm, posterior in enumerate(posteriors):
        found.add("success", arm, *map(float, beta_interval(*posterior, found.level)))
    for arm, chance in enumerate(prob_best(*np.array(posteriors).T[:, :, None])[:, 0]):
        found.add("prob_best", arm, chance)
    for arm in found.treatments:
        found.add("prob_better", arm, float(prob_better(*posteriors[arm], *control, found.margin)))
    for kind in ("difference", "ratio", "odds_ratio"):
        for arm in found.treatments:
            found.add(kind, arm, *contrast(kind, posteriors[arm], control, found.level))
    for statement in statements:
        ranges = read_statement(statement, found.names).items()
        chances = (prob_between(*posteriors[k], low, max(low, high)) for k, (low, high) in ranges)
        found.rows.append(Row("joint", statement.strip(), math.prod(map(float, chances))))


def _known(data: TrialData, arm: int) -> Floats:
    sample: Floats = data.response[(data.arm == arm) & ~np.isnan(data.response)]
    return sample


def _mean(sample: Floats) -> float:
    return float(sample.mean()) if len(sample) else math.nan


def _welch(*samples: Floats) -> tuple[float, float]:
    """The standard error of a mean, or of a difference of two, and its degrees of freedom."""
    if min(map(len, samples)) < 2 or not any(np.ptp(sample) for sample in samples):
        return math.nan, math.nan
    variances = np.array([sample.var(ddof=1) / len(sample) for sample in samples])
    freedom = np.array([len(sample) - 1 for sample in samples])
    return math.sqrt(variances.sum()), 1 / ((variances / variances.sum()) ** 2 / freedom).sum()


def add_means(found: Findings, data: TrialData) -> None:
    """Student's interval for each mean, and Welch's for each difference."""
    from scipy.special import stdtrit

    def add(metric: str, arm: int, estimate: float, *samples: Floats) -> None:
        error, freedom = _welch(*samples)
        reach = stdtrit(freedom, (1 + found.level) / 2) * error
        found.add(metric, arm, estimate, estimate - reach, estimate + reach)

    samples = [_known(data, arm) for arm in range(len(found.names))]
    for arm, sample in enumerate(samples):
        add("mean", arm, _mean(sample), sample)
    for arm in found.treatments:
        one, control = samples[arm], samples[found.control]
        add("difference", arm, _mean(one) - _mean(control), one, control)


def add_ordinary_tests(found: Findings, test: str, alternative: str) -> None:
    """The p-values that take no account of how patients were allocated."""
    from scipy.special import stdtr

    data = found.data
    assert data is not None
    for arm in found.treatments:
        one, control = _known(data, arm), _known(data, found.control)
        if test == "fisher":
            p = statistics.fisher(len(one), one.sum(), len(control), control.sum(), alternative)
        else:
            z = _z(test, data, arm, found.control)
            toward = {"greater": z, "less": -z}.get(alternative, abs(z))
            p = stdtr(_welch(one, control)[1] if test == "welch" else math.inf, -toward)
            p *= 2 if alternative == "two-sided" else 1
        found.add("ordinary_p_value", arm, float(p))
    found.methods["ordinary_p_value"] = f"{_TESTS[test]} test, {sidedness(alternative)}"


def _z(test: str, data: TrialData, arm: int, control: int) -> float:
    if test in ("mann-whitney", "log-rank"):
        pair = np.select([data.arm == control, data.arm == arm], [0, 1], 2).astype(np.int8)
        events = None if data.event is None else data.event[:, None]
        values, only = data.response[:, None], np.zeros(1, np.intp)
        return float(statistics.rank_statistic(test, pair[:, None], values, events, only, 1)[0])
    one, other = _known(data, arm), _known(data, control)
    if data.kind != "binary":
        return (_mean(one) - _mean(other)) / _welch(one, other)[0]
    won, other_won = one.sum(), other.sum()
    difference, error = statistics.wald(len(one), won, won, len(other), other_won, other_won, True)
    return float(difference / error)


def sidedness(alternative: str) -> str:
    return alternative if alternative == "two-sided" else f"one-sided ({alternative})"
