"""Posterior probabilities and intervals, against closed forms, SciPy and a published example."""

from fractions import Fraction
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special

from ptw.numerics.beta import prob_best, prob_better
from ptw.numerics.contrasts import beta_interval, contrast, prob_between
from ptw.numerics.scales import Scale

# Lecoutre and ElQasyr's example: 56/69 against 17/31, with Jeffreys priors.
TREATMENT, CONTROL = (56.5, 13.5), (17.5, 14.5)


def extreme(*shape):
    return 10 ** np.random.default_rng(1).uniform(-3, 6, shape)


def exact_better(a1, b1, a0, b0):
    """For whole parameters, the probability is a hypergeometric tail (Altham's identity)."""
    n1, n0, successes = a1 + b1 - 1, a0 + b0 - 1, a1 + a0 - 1
    ways = sum(comb(n1, k) * comb(n0, successes - k) for k in range(a1))
    return float(Fraction(ways, comb(n1 + n0, successes)))


def test_worked_example():
    assert prob_better(*TREATMENT, *CONTROL) == pytest.approx(0.996421, abs=1e-6)
    joint = prob_between(*CONTROL, 0, 0.712) * prob_between(*TREATMENT, 0.708, 1)
    assert joint == pytest.approx(0.949707, abs=1e-6)
    for kind, limits in {
        "difference": (0.068305, 0.452912),
        "ratio": (1.098896, 2.178066),
        "odds_ratio": (1.410015, 9.071423),
    }.items():
        assert contrast(kind, TREATMENT, CONTROL, 0.95)[1:] == pytest.approx(limits, abs=1e-6)


def test_ecmo():
    assert prob_better(12, 1, 1, 2) == pytest.approx(90 / 91, abs=1e-14)


@pytest.mark.parametrize(
    "table",
    [
        (1, 2, 2, 1),
        (1, 301, 301, 1),
        (31, 1, 1, 5),
        (1, 20001, 1, 4),
        (2, 3, 15000, 5000),
        (200, 800, 600, 400),
        (300, 9700, 330, 9670),
    ],
)
def test_small_tails_keep_their_relative_accuracy(table):
    assert_allclose(prob_better(*table), exact_better(*table), rtol=1e-10)


def test_the_series_and_the_quadrature_agree_on_close_arms():
    a1, b1, a0 = extreme(3, 300)
    b0 = np.clip(1.001 * a0 * b1 / a1, 1e-3, 1e6)
    for scale in (Scale.PREDICTOR, Scale.LOG_SUCCESS, Scale.LOG_FAILURE):
        panels = prob_better(a1, b1, a0, b0, 0.0, scale)
        assert_allclose(prob_better(a1, b1, a0, b0), panels, rtol=0, atol=2e-9)


@pytest.mark.parametrize("margin", [1e-9, 0.01, 0.3, 0.999])
def test_margins_and_ratios_against_a_uniform_arm(margin):
    a, b = extreme(2, 200)
    mean, rest = a / (a + b), 1 - margin
    beyond = rest * special.betaincc(b, a, margin) - mean * special.betaincc(b, a + 1, margin)
    assert_allclose(prob_better(1, 1, a, b, margin), beyond, rtol=0, atol=2e-9)
    assert_allclose(prob_better(b, a, 1, 1, margin), beyond, rtol=0, atol=2e-9)
    assert_allclose(prob_better(a, b, 1, 1, -margin), 1 - beyond, rtol=0, atol=2e-9)
    above = special.betainc(a, b, margin) - mean / margin * special.betainc(a + 1, b, margin)
    found = prob_better(1, 1, a, b, -np.log(margin), Scale.LOG_SUCCESS)
    assert_allclose(found, above, rtol=0, atol=2e-9)


@pytest.mark.parametrize(
    ("treatment", "control"),
    [
        ((0.5, 10.5), (0.5, 12.5)),
        ((10.5, 0.5), (0.5, 3.5)),
        ((2.5, 1.5), (14000.5, 6000.5)),
        ((7100.5, 2900.5), (7000.5, 3000.5)),
    ],
)
@pytest.mark.parametrize(
    ("kind", "bound"),
    [
        ("difference", lambda p, x: p + x),
        ("ratio", lambda p, x: p * x),
        ("odds_ratio", lambda p, x: p * x / (1 - p + p * x)),
    ],
)
def test_contrasts_leave_the_stated_tails(treatment, control, kind, bound):
    def below(x):
        def given(logit):
            u = special.expit(logit)
            limit = np.clip(bound(special.betaincinv(*control, u), x), 0, 1)
            return special.betainc(*treatment, limit) * u * (1 - u)

        logits = np.linspace(-20, 20, 8001)
        return integrate.trapezoid(given(logits), logits)

    estimate, lower, upper = contrast(kind, treatment, control, 0.9)
    # The tolerance is the grid's, at the corner where the limit is clipped.
    assert (below(lower), below(upper)) == pytest.approx((0.05, 0.95), abs=2e-5)
    if kind == "difference":
        assert estimate == pytest.approx(treatment[0] / sum(treatment) - control[0] / sum(control))
    else:
        assert below(estimate) == pytest.approx(0.5, abs=2e-5)


def test_contrasts_of_uniform_arms_have_closed_forms():
    limit = 1 - np.sqrt(0.05)
    assert contrast("difference", (1, 1), (1, 1), 0.95) == pytest.approx((0, -limit, limit), 1e-9)
    assert contrast("ratio", (1, 1), (1, 1), 0.95) == pytest.approx((1, 0.05, 20), 1e-9)


def test_a_ratio_beyond_float64_is_zero_or_infinite():
    assert contrast("ratio", (0.001, 10), (0.001, 10), 0.95) == pytest.approx((1, 0, np.inf))


def test_edges():
    assert_array_equal(prob_better(3, 4, 3, 4, [-2, -1, 0, 1, 2]), [1, 1, 0.5, 0, 0])
    assert np.isnan(prob_better([0, -1, np.nan, np.inf], 1, 1, 1, [[0], [0.1]])).all()
    assert prob_better([], 1, 1, 1).shape == (0,)
    assert prob_best(np.ones((3, 0)), 1).shape == (3, 0)


@pytest.mark.parametrize("arms", [2, 3, 20])
def test_best_of_power_laws_and_of_equal_arms(arms):
    a = extreme(arms, 6)
    assert_allclose(prob_best(a, 1), a / a.sum(axis=0), rtol=1e-8)
    a, b = extreme(2, 1, 20).repeat(arms, axis=1)
    assert_allclose(prob_best(a, b), 1 / arms, rtol=1e-8)


def test_a_hopeless_arm_keeps_its_relative_accuracy():
    # The higher of Beta(100, 1) and Beta(200, 1) is Beta(300, 1).
    best = prob_best([[3], [100], [200]], [[250], [1], [1]])
    assert_allclose(best[:, 0], [exact_better(3, 250, 300, 1), 1 / 3, 2 / 3], rtol=1e-8)


def test_a_table_does_not_depend_on_its_company():
    tables = np.vstack([extreme(4, 12), np.resize([0, 0.1, -0.2], 12)])
    assert_array_equal(prob_better(*tables), [prob_better(*table) for table in tables.T])
    a, b = extreme(2, 4, 5)
    assert_array_equal(prob_best(a, b).T, [prob_best(a[:, i], b[:, i]) for i in range(5)])


def test_one_arm():
    assert beta_interval(4, 1, 0.9) == pytest.approx((0.8, 0.05**0.25, 0.95**0.25))
    assert_allclose(prob_between(1, 100, 0.5, 0.6), 0.5**100 - 0.4**100)
    assert_allclose(prob_between(100, 1, 0.4, 0.5), 0.5**100 - 0.4**100)
    assert_array_equal(prob_between(2, 3, [-np.inf, 0.6], [np.inf, 0.4]), [1, 0])
