"""Dunnett's test, against known critical values, SciPy and plain integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

from ptw.numerics.dunnett import dunnett_p, dunnett_rejects


def first_p(z, loadings, degrees_of_freedom=np.inf, sides=1):
    loadings = np.array(loadings, dtype=float)[:, None]
    return dunnett_p(np.full(loadings.shape, z), loadings, np.array([degrees_of_freedom]), sides)[
        0, 0
    ]


@pytest.mark.parametrize(
    ("degrees_of_freedom", "expected"),
    [(np.inf, [2.2121, 2.3490, 2.4418]), (20, [2.3788, 2.5405, 2.6513])],
)
def test_critical_values(degrees_of_freedom, expected):
    found = [
        optimize.brentq(lambda z, k=k: first_p(z, [0.5**0.5] * k, degrees_of_freedom) - 0.025, 1, 4)
        for k in (2, 3, 4)
    ]
    assert_allclose(found, expected, atol=5.1e-5, rtol=0)


@pytest.mark.parametrize(("sides", "alternative"), [(1, "greater"), (2, "two-sided")])
def test_against_scipy(sides, alternative):
    random = np.random.default_rng(1)
    n = np.array([4, 9, 30])
    samples = [random.normal(mean, size=size) for mean, size in zip([-1, 0.5, 1], n, strict=True)]
    theirs = stats.dunnett(*samples, control=random.normal(size=6), alternative=alternative)
    p = dunnett_p(theirs.statistic[:, None], np.sqrt(n / (n + 6))[:, None], n.sum() + 2, sides)
    assert_allclose(p[:, 0], theirs.pvalue, atol=2e-3)  # SciPy's integral is randomized


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(
    "loadings", [[0.7] * 3, [0.02, 0.5, 0.9999], [0.99, 0.995], [0.8] * 20, [0.3, 0.95, 0.95]]
)
def test_against_a_fine_grid_even_far_in_the_tail(loadings, sides):
    x, step = np.linspace(-20, 20, 8001, retstep=True)
    means, sd = np.outer(x, loadings), np.sqrt(1 - np.square(loadings))
    for z in [-1, 0.3, 2.3, 5, 12][sides - 1 :]:
        each = special.ndtr((means - z) / sd) + (sides - 1) * special.ndtr((-means - z) / sd)
        anyone = -np.expm1(np.log1p(-np.minimum(each, 1 - 1e-16)).sum(axis=1))
        expected = step * stats.norm.pdf(x) @ anyone
        assert first_p(z, loadings, sides=sides) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("degrees_of_freedom", [1, 3, 17.5, 400])
@pytest.mark.parametrize(("z", "sides"), [(-1, 1), (2.5, 1), (2.5, 2), (9, 1)])
def test_an_estimated_sd_mixes_the_normal_case(degrees_of_freedom, z, sides):
    loadings, sd = [0.5, 0.7, 0.9], stats.chi(degrees_of_freedom, scale=degrees_of_freedom**-0.5)
    s = np.linspace(1e-12, min(sd.isf(1e-10), 14 / abs(z)), 601)
    normal = dunnett_p(np.tile(z * s, (3, 1)), np.outer(loadings, s * 0 + 1), np.inf, sides)[0]
    expected = integrate.simpson(normal * sd.pdf(s), x=s)
    assert first_p(z, loadings, degrees_of_freedom, sides) == pytest.approx(
        expected, rel=2e-6, abs=0
    )


def test_limits():
    single = stats.norm.sf(2)
    assert first_p(2, [0, 0, 0]) == pytest.approx(1 - (1 - single) ** 3)
    assert first_p(2, [1, 1, 1]) == pytest.approx(single)
    assert first_p(2, [1, 0]) == pytest.approx(1 - (1 - single) ** 2)
    assert first_p(-2, [0.6], 7, sides=2) == pytest.approx(2 * stats.t.sf(2, 7))
    for degrees_of_freedom in 5, np.inf:
        assert [first_p(z, [0.7, 0.7], degrees_of_freedom) for z in (-np.inf, np.inf)] == [1, 0]


def test_a_treatment_outside_the_family():
    z, loadings = np.full((3, 2), 2.0), np.full((3, 2), 0.7)
    z[1, 0] = loadings[1, 1] = np.nan
    pair = first_p(2, [0.7, 0.7])
    assert_array_equal(dunnett_p(z, loadings, np.inf), [[pair] * 2, [np.nan] * 2, [pair] * 2])


@pytest.mark.parametrize("sides", [1, 2])
def test_rejections_are_those_of_the_p_values(sides):
    random = np.random.default_rng(2)
    z, loadings = random.normal(1.5, 1.5, (4, 300)), random.random((4, 300)) ** 0.3
    loadings[random.random(z.shape) < 0.2] = np.nan
    degrees_of_freedom = random.choice([8, 100, np.inf], 300)
    expected = dunnett_p(z, loadings, degrees_of_freedom, sides) <= 0.05
    assert_array_equal(dunnett_rejects(z, loadings, degrees_of_freedom, 0.05, sides), expected)
