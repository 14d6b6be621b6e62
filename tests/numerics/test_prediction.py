"""Predictive probabilities, against the full grid of future results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ptw.numerics import prediction
from ptw.numerics.beta import prob_better
from ptw.numerics.prediction import beta_binomial, predictive_success


def by_grid(a1, b1, a0, b0, more1, more0, threshold, margin):
    s1, s0 = np.arange(more1 + 1)[:, None], np.arange(more0 + 1)
    met = prob_better(a1 + s1, b1 + more1 - s1, a0 + s0, b0 + more0 - s0, margin) >= threshold
    return (stats.betabinom.pmf(s1, more1, a1, b1) * stats.betabinom.pmf(s0, more0, a0, b0))[
        met
    ].sum()


def interim_tables(prior):
    """Few arm sizes, so that many tables share a boundary."""
    random = np.random.default_rng(1)
    n = random.choice([0, 9, 14], (2, 40))
    (s1, s0), more = random.integers(n + 1), random.choice([14, 19], 40) - n
    return s1 + prior, n[0] - s1 + prior, s0 + 2 * prior, n[1] - s0 + prior, *more


@pytest.mark.parametrize(
    ("a", "b", "patients"),
    [(0.5, 0.5, 0), (0.001, 0.001, 50), (0.5, 30.5, 400), (30.5, 0.5, 400), (7e3, 3e3, 30000)],
)
def test_beta_binomial(a, b, patients):
    expected = stats.betabinom.pmf(np.arange(patients + 1), patients, a, b)
    assert_allclose(beta_binomial(a, b, patients), expected, rtol=1e-8, atol=1e-280)


def test_worked_example():
    found = predictive_success(56.5, 13.5, 17.5, 14.5, 20, 20, 0.975)
    assert found == pytest.approx(0.968193, abs=1e-6)


@pytest.mark.parametrize(
    ("prior", "threshold", "margin"),
    [(0.5, 0.975, 0), (1, 0.31, 0), (0.1, 0.9, 0.1), (1 / 3, 0.8, -0.15), (0.001, 0.95, 0)],
)
def test_the_boundary_gives_the_grid_s_sum(prior, threshold, margin):
    tables = interim_tables(prior)
    expected = [by_grid(*table, threshold, margin) for table in zip(*tables, strict=True)]
    assert_allclose(predictive_success(*tables, threshold, margin), expected, rtol=0, atol=1e-9)


def test_a_table_does_not_depend_on_its_company(monkeypatch):
    tables = interim_tables(0.1)
    alone = [predictive_success(*table, 0.9) for table in zip(*tables, strict=True)]
    assert_array_equal(predictive_success(*tables, 0.9), alone)
    monkeypatch.setattr(prediction, "_POINTS", 100)
    assert_array_equal(predictive_success(*tables, 0.9), alone)


def test_a_long_future_from_uniform_priors():
    # Every pair of counts is equally likely, and the treatment leads in all below the diagonal.
    more = 20000
    found = predictive_success(1, 1, 1, 1, more, more, 0.5)
    assert found == pytest.approx((more + 2) / (2 * (more + 1)), abs=1e-12)


def test_settled_trials_and_empty_calls():
    assert_array_equal(
        predictive_success([90, 10], [10, 90], 50, 50, [[0], [3]], 3, 0.9), [[1, 0]] * 2
    )
    assert predictive_success([], 1, 1, 1, 5, 5, 0.9).shape == (0,)
