"""With whole α, a mean utility's density is the B-spline with each utility as a knot α times."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, interpolate

from ptw.numerics.dirichlet import DirichletPosterior

UTILITIES = np.array([0, 0.2, 0.5, 0.7, 0.9, 1])
CONTROL, TREATMENT = [3, 4, 5, 4, 3, 1], [1, 2, 4, 5, 5, 3]


def posterior(*counts, utilities=UTILITIES, prior=1):
    return DirichletPosterior(prior + np.array(counts).T[..., None], utilities)


def test_worked_example():
    found = posterior(CONTROL, TREATMENT)
    assert_allclose(found.mean[:, 0], [0.50385, 0.64231], atol=5e-6)
    assert_allclose(found.variance[:, 0] ** 0.5, [0.06304, 0.05900], atol=5e-6)
    assert found.better() == pytest.approx(0.94385, abs=5e-6)


@pytest.mark.parametrize(
    ("counts", "tolerance"),
    [
        ([CONTROL, TREATMENT, [2, 2, 1, 0, 4, 1]], 1e-6),
        ([[0] * 6, [0, 1, 0, 0, 0, 1], [1, 0, 0, 0, 0, 0]], 1e-6),
        ([[0, 0, 9, 1, 0, 0], [0, 0, 7, 5, 0, 1], [0, 1, 8, 0, 0, 0]], 1e-4),
    ],
)
def test_against_splines(counts, tolerance):
    x, steps = np.linspace(0, 1, 2001), 200
    knots = (UTILITIES.repeat(np.add(row, 1)) for row in counts)
    density = np.array([interpolate.BSpline.basis_element(t)(x) * (len(t) - 1) for t in knots])
    cdf = integrate.cumulative_simpson(density, x=x, initial=0)
    ahead = np.pad(cdf, ((0, 0), (0, steps)), "edge")[:, steps:]

    def check(found, integrands):
        assert_allclose(found[:, 0], integrate.simpson(integrands, x=x), rtol=0, atol=tolerance)

    def others(factor):
        return density * np.roll(factor, 1, axis=0) * np.roll(factor, 2, axis=0)

    found = posterior(*counts, utilities=50 * UTILITIES - 7)  # so a margin of 5 is 200 steps
    check(found.best(), others(cdf))
    check(np.exp(found.log_best()), others(cdf))
    check(found.worst(), others(1 - cdf))
    check(found.better(5), density[0] * (1 - ahead[1:]))
    check(found.worse(-5), density[0] * ahead[1:])
    check(found.prob_all_equivalent(5)[None], others(ahead - cdf).sum(axis=0)[None])


def test_two_categories_are_a_beta():
    assert posterior([1, 0], [0, 11], utilities=[0, 1]).better() == pytest.approx(90 / 91, 1e-10)


def test_a_lopsided_record_under_a_small_prior():
    counts, random = (
        np.array([[0, 0, 0, 1000, 0, 0], [0, 0, 1, 700, 0, 1]]),
        np.random.default_rng(0),
    )
    control, treatment = (random.dirichlet(row + 1 / 6, 40_000) @ UTILITIES for row in counts)
    drawn = np.mean(treatment > control)
    assert posterior(*counts, prior=1 / 6).better() == pytest.approx(drawn, abs=0.01 + 4 * 0.0025)


def test_ties_and_hopeless_arms():
    tied = posterior(CONTROL, CONTROL)
    assert tied.best()[0] == tied.better() == 0.5
    logs = posterior([90, 9, 0, 0, 0, 0], [0, 0, 0, 0, 9, 90]).log_best()[:, 0]
    assert -np.inf < logs[0] < -50 and logs[1] == pytest.approx(0, abs=1e-6)
