"""Estimates for each arm, and for each treatment against the control."""

import math
from collections.abc import Sequence

import numpy as np

from ptw.analysis.findings import Findings, Row
from ptw.analysis.request import read_statement
from ptw.data import TrialData
from ptw.inference.beta import prob_best, prob_better
from ptw.inference.contrasts import beta_interval, contrast, prob_between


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


def add_means(found: Findings, data: TrialData) -> None:
    """Student's interval for each mean, and Welch's for each difference."""
    from scipy.special import stdtrit

    def add(metric: str, arm: int, estimate: float, variances: dict[int, float]) -> None:
        variance, reach = sum(variances.values()), math.nan
        if variance > 0:
            freedom = variance**2 / sum(
                v**2 / (found.responses[k] - 1) for k, v in variances.items()
            )
            reach = stdtrit(freedom, (1 + found.level) / 2) * math.sqrt(variance)
        found.add(metric, arm, estimate, estimate - reach, estimate + reach)

    samples = [
        data.response[(data.arm == k) & ~np.isnan(data.response)] for k in range(len(found.names))
    ]
    means = [sample.mean() if len(sample) else math.nan for sample in samples]
    spread = [
        sample.var(ddof=1) / len(sample) if len(sample) > 1 else math.nan for sample in samples
    ]
    for arm, mean in enumerate(means):
        add("mean", arm, mean, {arm: spread[arm]})
    for arm in found.treatments:
        pair = {k: spread[k] for k in (arm, found.control)}
        add("difference", arm, means[arm] - means[found.control], pair)


def add_ordinary_tests(found: Findings, test: str, alternative: str) -> None:
    """The p-values that take no account of how patients were allocated."""
    from ptw.inference import statistics

    data = found.data
    assert data is not None
    known = ~np.isnan(data.response)
    for arm in found.treatments:
        one, control = (data.response[known & (data.arm == k)] for k in (arm, found.control))
        if test == "fisher":
            table = (np.array([n]) for y in (one, control) for n in (len(y), int(y.sum())))
            found.add("ordinary_p_value", arm, statistics.fisher(*table, alternative)[0])
            continue
        if test == "wald":
            centre = 0 if found.kind == "binary" or not len(one) else one[0]  # keeps squares exact
            sums = (np.array([((y - centre) ** p).sum()]) for y in (one, control) for p in range(3))
            difference, error = statistics.wald(*sums, found.kind == "binary")
            z = (difference / error)[0]
        else:
            pair = np.select([data.arm == found.control, data.arm == arm], [0, 1], 2).astype(
                np.int8
            )
            events = None if data.event is None else data.event[:, None]
            values, only = data.response[:, None], np.zeros(1, np.intp)
            z = statistics.rank_statistic(test, pair[:, None], values, events, only, 1)[0]
        toward = {"greater": z, "less": -z}.get(alternative, abs(z))
        sides = 2 if alternative == "two-sided" else 1
        found.add("ordinary_p_value", arm, sides * math.erfc(toward / math.sqrt(2)) / 2)
    names = {"fisher": "Fisher exact", "wald": "Wald", "mann-whitney": "Mann–Whitney"}
    found.methods["ordinary_p_value"] = f"{names.get(test, test)} test, {sidedness(alternative)}"


def sidedness(alternative: str) -> str:
    return alternative if alternative == "two-sided" else f"one-sided ({alternative})"
