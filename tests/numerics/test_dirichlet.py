"""With whole α, a mean utility's density is the B-spline with each utility as a knot α times."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, interpolate

from ptw.numerics.dirichlet import DirichletPosterior
from ptw.numerics.independent import IndependentPosterior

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


def test_arms_that_are_symmetric_about_one_utility_tie():
    found = posterior([3, 1, 3], [2, 9, 2], utilities=[0, 1, 2])
    assert found.better() == pytest.approx(0.5, abs=1e-9)  # as `ties.bound_with_tolerance` allows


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


def inverted_cdf(alpha, low, high):
    """X ≤ x when Σ (utility − x) G ≤ 0 for independent gammas. Invert that sum's transform."""

    def cdf(points):
        t = np.exp(np.arange(-32, 8, 0.04))[:, None, None]
        distances = UTILITIES - points[:, None]
        transform = np.exp(-np.log(1 - 1j * t * distances) @ alpha)
        return 0.5 - 0.04 * transform.imag.sum(axis=0) / np.pi

    return np.polynomial.Chebyshev.interpolate(cdf, 60, [low, high])


def slow_best(alphas, shifts):
    """P(best) of the mean utilities plus `shifts`, with no use of the series or the grid."""
    x = np.linspace(-0.2, 1.2, 7001)
    cdfs, densities = [], []
    for alpha, shift in zip(alphas, shifts, strict=True):
        mean = alpha @ UTILITIES / alpha.sum()
        sd = np.sqrt(alpha @ (UTILITIES - mean) ** 2 / alpha.sum() / (alpha.sum() + 1))
        low, high = max(mean - 8 * sd, 0), min(mean + 8 * sd, 1)
        cdf = inverted_cdf(alpha, low, high)
        inside = (x - shift).clip(low, high)
        cdfs.append(cdf(inside))
        densities.append(np.where(inside == x - shift, cdf.deriv()(inside), 0))
    others = [np.delete(cdfs, arm, axis=0).prod(axis=0) for arm in range(len(alphas))]
    return integrate.simpson(np.multiply(densities, others), x=x)


@pytest.mark.parametrize("prior", [1, 0.5])
@pytest.mark.parametrize("patients", [(12, 15), (10, 390), (200, 200), (5000, 4000), (30, 90, 300)])
def test_against_the_inverted_transform(patients, prior):
    random = np.random.default_rng(sum(patients))
    counts = np.array([random.multinomial(n, [0.1, 0.15, 0.2, 0.25, 0.2, 0.1]) for n in patients])
    # A large arm probes a small one's density, where the series errs most, at a single point.
    tolerance = 1e-6 if patients != (10, 390) else {1: 1e-5, 0.5: 1e-4}[prior]
    found = posterior(*counts, prior=prior)
    expected = slow_best(counts + prior, np.zeros(len(counts)))
    assert_allclose(found.best()[:, 0], expected, rtol=0, atol=tolerance)
    assert_allclose(np.exp(found.log_best()[:, 0]), expected, rtol=0, atol=tolerance)
    for margin in 0.02, -0.1:
        expected = slow_best(counts[:2] + prior, [margin, 0])[1]
        assert found.better(margin)[0, 0] == pytest.approx(expected, abs=tolerance)


def varied_alpha(arms, size):
    """Trials from no patients to thousands, many with empty categories."""
    random = np.random.default_rng(arms)
    patients = (10 ** random.uniform(-0.5, 3.5, (arms, size))).astype(int)
    counts = random.multinomial(patients, random.dirichlet(np.ones(6), size))
    return np.moveaxis(counts, 2, 0) + random.choice([0.5, 1], size)


@pytest.mark.parametrize("arms", [2, 3, 6])
def test_the_grid_takes_most_trials_and_agrees_with_quadrature(arms):
    found = DirichletPosterior(varied_alpha(arms, 300), UTILITIES)
    open = np.random.default_rng(0).random((arms, 300)) < 0.7
    open[-2:] = True
    assert np.isfinite(found._on_grid(open, np.zeros(300))).mean() > 0.8
    assert_allclose(
        found.best(open), IndependentPosterior._best_of_many(found, open), rtol=0, atol=1e-6
    )


def test_a_trial_does_not_depend_on_its_batch():
    alpha = varied_alpha(2, 2100)
    margins = np.resize([0, 0.05, -0.2, 0, 1.5, -np.inf, 0], 2100)
    together = DirichletPosterior(alpha, UTILITIES)
    better, logs = together.better(margins), together.log_best()
    assert_allclose(better[0], IndependentPosterior._exceeds(together, margins), rtol=0, atol=2e-7)
    for trial in range(0, 2100, 41):
        alone = DirichletPosterior(alpha[..., [trial]], UTILITIES)
        assert alone.better(margins[trial]) == better[0, trial]
        assert (alone.log_best()[:, 0] == logs[:, trial]).all()
