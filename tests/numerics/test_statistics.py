"""Test statistics, against SciPy."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ptw.numerics.statistics import (
    distinct,
    fisher,
    mann_whitney_counts,
    rank_statistic,
    snap_ties,
)


def mann_whitney_z(x, y):
    test = stats.mannwhitneyu(
        x, y, alternative="greater", use_continuity=False, method="asymptotic"
    )
    return stats.norm.isf(test.pvalue)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_fisher(alternative):
    tables = [
        (n1, s1, n0, s0)
        for n1, n0 in [(1, 1), (6, 6), (3, 9), (11, 1)]
        for s1, s0 in itertools.product(range(n1 + 1), range(n0 + 1))
    ]
    tables += [(10000, 7100, 10000, 7000), (300, 300, 300, 0), (3, 0, 20000, 19000)]
    tables += [(5000, 0, 5000, 5000)]
    expected = [
        stats.fisher_exact([[s1, n1 - s1], [s0, n0 - s0]], alternative).pvalue
        for n1, s1, n0, s0 in tables
    ]
    assert_allclose(fisher(*np.transpose(tables), alternative), expected, rtol=1e-9)
    assert np.isnan(fisher([0, 4], [0, 2], [4, 0], [2, 0], alternative)).all()


def test_mann_whitney_from_counts():
    expected = mann_whitney_z([1] * 56 + [0] * 13, [1] * 17 + [0] * 14)
    assert mann_whitney_counts([13, 56], [14, 17]) == pytest.approx(expected)
    large = np.array([[8000, 12000], [12000, 8000]], dtype=np.int16)
    assert mann_whitney_counts(*large) == pytest.approx(0.2 * np.sqrt(39999))


def test_mann_whitney_from_ordered_categories():
    z = mann_whitney_counts([1, 2, 4, 5, 5, 3], [3, 4, 5, 4, 3, 1])
    assert z == pytest.approx(1.80414, abs=5e-6)
    one, control = np.random.default_rng(1).integers(100, size=(2, 5, 8), dtype=np.int8)
    expected = [
        mann_whitney_z(np.repeat(range(5), x), np.repeat(range(5), y))
        for x, y in zip(one.T, control.T, strict=True)
    ]
    assert_allclose(mann_whitney_counts(one, control), expected, rtol=1e-6)
    assert np.isnan(mann_whitney_counts([[0, 0, 0], [0, 0, 3]], [[0, 2, 0], [0, 1, 4]])).all()


@pytest.mark.parametrize("treatment", [1, 2])
@pytest.mark.parametrize("censoring", [True, False])
def test_rank_statistics_with_ties_gaps_and_a_third_arm(treatment, censoring):
    random = np.random.default_rng(1)
    values = random.exponential(size=(45, 3))
    values[:, 1:] = np.ceil(3 * values[:, 1:])
    values[:, :2][random.random((45, 2)) < 0.15] = np.nan
    events = random.random(values.shape) < (0.7 if censoring else 1)
    owner = np.array([2, 0, 0, 1, 0] + [1] * 600 + [2])
    arms = random.integers(3, size=(45, len(owner)), dtype=np.int8)
    data = (arms, values, events if censoring else None, owner, treatment)
    mann_whitney, log_rank = (
        rank_statistic("mann-whitney", *data),
        rank_statistic("log-rank", *data),
    )
    for column in [0, 1, 2, 3, 4, 5, 260, 261, 604, 605]:
        value, event = values[:, owner[column]], events[:, owner[column]]
        groups = [(arms[:, column] == arm) & ~np.isnan(value) for arm in (treatment, 0)]
        assert mann_whitney[column] == pytest.approx(mann_whitney_z(*(value[g] for g in groups)))
        times = (stats.CensoredData.right_censored(value[g], ~event[g]) for g in groups)
        assert log_rank[column] == pytest.approx(-stats.logrank(*times).statistic)


@pytest.mark.parametrize("kind", ["mann-whitney", "log-rank"])
def test_rank_statistics_that_do_not_exist(kind):
    arms = np.array([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 1, 1], [0, 2, 0, 2]], dtype=np.int8).T
    values = np.array([[1, 2, 3, 4], [5, 5, 5, 5], [np.nan] * 4]).T
    z = rank_statistic(kind, arms, values, None, np.array([0, 1, 2, 0]), 1)
    assert z[0] > 0
    assert np.isnan(z[1:]).all()


def both_rank_statistics(arms, values, events):
    data = (arms[:, None].astype(np.int8), values[:, None], events[:, None], np.array([0]), 1)
    return [rank_statistic(kind, *data)[0] for kind in ("mann-whitney", "log-rank")]


def both_by_scipy(arms, values, events):
    groups = [arms == 1, arms == 0]
    times = (stats.CensoredData.right_censored(values[g], ~events[g]) for g in groups)
    return [mann_whitney_z(*(values[g] for g in groups)), -stats.logrank(*times).statistic]


@pytest.mark.parametrize("origin", [0, 2020, 46000])
@pytest.mark.parametrize("unit", [1e-6, 1, 24])
def test_times_that_differ_by_rounding_alone_are_tied(origin, unit):
    random = np.random.default_rng(2)
    arms, events = random.integers(2, size=60), random.random(60) < 0.7
    start, tenths = random.integers(300, size=60), random.integers(1, 8, size=60)
    times = ((origin + (start + tenths) / 10) - (origin + start / 10)) * unit
    assert len(set(times)) > len(set(tenths)) == len(set(snap_ties(times)))
    assert_allclose(both_rank_statistics(arms, times, events), both_by_scipy(arms, tenths, events))


def test_real_differences_survive_beside_much_larger_values():
    random = np.random.default_rng(3)
    values = np.outer(10.0 ** np.arange(-6, 7), 1 + 1e-8 * np.arange(4)).ravel()
    values = np.append(values, [0, 1e9, 1e9 + 0.001, 1e12, 1e12 + 1])
    arms, events = random.integers(2, size=len(values)), random.random(len(values)) < 0.7
    assert_allclose(both_rank_statistics(arms, values, events), both_by_scipy(arms, values, events))


def test_snap_ties_keeps_order_gaps_and_infinities():
    values = [0.1 + 0.2, np.nan, np.inf, -0.3, 0.3, -np.inf, -0.1 - 0.2, np.inf, 0]
    expected = [0.3, np.nan, np.inf, -0.1 - 0.2, 0.3, -np.inf, -0.1 - 0.2, np.inf, 0]
    assert_array_equal(snap_ties(values), expected)
    assert snap_ties([]).shape == (0,)


@pytest.mark.parametrize("scale", [1, 1000, 2**61])
def test_distinct_calls_once_on_the_distinct_rows(scale):
    counts = np.random.default_rng(1).integers(-2, 3, (3, 400)) * scale
    calls = []

    def echo(*rows):
        calls.append(len(rows[0]))
        return np.array(rows)

    assert_array_equal(distinct(echo, *counts), counts)
    assert calls == [np.unique(counts, axis=1).shape[1]]
    assert distinct(np.add, *counts[:2, :0]).shape == (0,)
