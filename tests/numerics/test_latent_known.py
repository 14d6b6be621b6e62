"""Thirteen posteriors, whose values come from importance sampling with exact weights."""

import latent_examples as examples
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import binom

from ptw.numerics.latent.linear import LinearSolver
from ptw.numerics.latent.logistic import LogisticSolver
from ptw.numerics.latent.ordinal import OrdinalSolver
from ptw.numerics.latent.poisson import PoissonSolver
from ptw.numerics.scales import Scale


def numbers(text):
    return np.array(text.split(), float)


def ratios(text):
    """The numerators and the denominators, each as the cells of one trial."""
    return numbers(text.replace("/", " ")).reshape(-1, 2).T[..., None]


def logistic(model, data):
    return LogisticSolver(model.prior, model.columns).fit(*ratios(data)).posterior(model.rows)


def digits(text):
    return [int(digit) for digit in text]


def covariate_and_periods():
    factors = map(digits, ("00110011220022", "01010101010101", "22221111110000"))
    data = "3/12 5/11 6/13 7/10 2/10 4/10 5/11 6/10 0/10 4/11 4/12 6/12 5/12 7/13"
    return logistic(examples.regression(*factors), data)


def time_machine():
    model = examples.time_machine(digits("01010120120202"), digits("55443332221100"), error=0.36)
    return logistic(model, "3/14 6/15 2/15 7/14 4/10 4/10 5/11 3/11 6/10 6/10 6/15 8/14 7/14 10/15")


def subgroups():
    return logistic(examples.subgroups(), "3/15 5/18 0/10 6/14 8/16 9/18 3/11 5/13")


def first_order_ndlm():
    return logistic(examples.ndlm(), "3/24 2/12 4/14 5/13 8/16 7/15 6/12")


def second_order_ndlm():
    return logistic(examples.ndlm(order=2), "2/20 0/10 3/12 6/15 7/14 8/16 5/12")


def emax():
    return logistic(examples.emax(), "4/22 5/15 7/16 7/15 9/18")


def three_domains():
    return logistic(examples.factorial(), "2/14 6/15 3/13 8/16 0/12 5/14 4/15 9/15")


def proportional_odds():
    model = examples.without_intercept(4)
    counts = numbers("5 4 6 3 4 2 1  2 3 4 5 4 3 3  1 0 3 4 5 5 4  4 5 3 4 0 3 1").reshape(4, 7)
    solver = OrdinalSolver(model.prior, model.columns, np.ones(7))
    return solver.fit(counts.T[..., None]).posterior(model.rows)


def piecewise_exponential():
    model = examples.hazards()
    data = ratios("9/130 6/88 3/61 4/152 4/121 2/95 7/139 3/101 0/44")
    return PoissonSolver(model.prior, model.columns).fit(*data).posterior(model.rows)


def linear_regression():
    model = examples.regression(digits("001122"), digits("010101"), variance=100)
    means, patients = ratios("0.12/6 0.85/5 0.95/5 1.62/7 0.41/6 1.38/5")
    fit = LinearSolver(model.prior, model.columns, 1, 1).fit(patients, means, 0 * means + 33.4 / 6)
    return fit.posterior(model.rows)


def robust_mixture():
    covariances = [np.diag([sd, 2.5, 2.5]) ** 2 for sd in (0.3, 2)]
    model = examples.example(covariances, np.eye(3), None, np.log([0.8, 0.2]), [-1.1, 0, 0])
    return logistic(model, "3/12 14/24 9/22")


def power_prior():
    return logistic(examples.example(examples.VAGUE * np.eye(3), np.eye(3)), "17.5/72 11/24 8/22")


#: Each row has an effect's mean and SD, P(effect > 0), P(effect > 0.3), P(best), and perhaps the
#: chance of a difference in probability over 0.1.
KNOWN = {
    covariate_and_periods: """
        1.1124 0.4423 0.9946 0.9683 0.9873 0.9406
        -0.1471 0.4408 0.3704 0.1546 0.0080 0.0827""",
    time_machine: """
        0.9261 0.4099 0.9891 0.9384 0.5562
        0.8559 0.3900 0.9864 0.9239 0.4431""",
    subgroups: """
        0.9554 0.5278 0.9724 0.9037 0.3096
        0.8712 0.4936 0.9640 0.8823 0.2363
        0.9815 0.6272 0.9595 0.8856 0.3350
        0.6235 0.5582 0.8735 0.7435 0.1191""",
    first_order_ndlm: """
        0.2155 0.4001 0.7200 0.3804 0.0034 0.1257
        0.5603 0.4998 0.8885 0.6781 0.0114 0.4474
        0.8979 0.5710 0.9616 0.8521 0.0578 0.7297
        1.1844 0.6215 0.9842 0.9264 0.2113 0.8700
        1.2611 0.6309 0.9861 0.9379 0.2664 0.8929
        1.3229 0.6797 0.9837 0.9358 0.4463 0.8913""",
    second_order_ndlm: """
        0.4860 0.3843 0.9201 0.7242 0.0000
        1.0779 0.5718 0.9812 0.9393 0.0007
        1.6247 0.6806 0.9977 0.9892 0.0209
        2.0155 0.7221 0.9996 0.9974 0.1460
        2.2282 0.7206 0.9998 0.9986 0.1987
        2.3336 0.7951 0.9989 0.9961 0.6335""",
    emax: """
        0.6061 0.4538 0.9840 0.6879 0.0000
        0.8776 0.5337 0.9840 0.8724 0.0000
        1.0835 0.5743 0.9840 0.9276 0.0000
        1.2709 0.6183 0.9840 0.9471 0.9840""",
    three_domains: """
        1.4953 0.5175 0.9980 0.9902 0.0232
        0.8267 0.5135 0.9475 0.8527 0.0007
        2.2710 0.6989 0.9995 0.9980 0.4534
        -0.2104 0.5452 0.3580 0.1670 0.0000
        1.3832 0.6780 0.9799 0.9466 0.0123
        0.7712 0.6658 0.8793 0.7633 0.0004
        2.3137 0.7784 0.9991 0.9966 0.5099""",
    proportional_odds: """
        0.6505 0.4730 0.9162 0.7708 0.0629
        1.4357 0.4906 0.9985 0.9903 0.9358
        -0.2969 0.5028 0.2773 0.1172 0.0005""",
    piecewise_exponential: """
        0.8357 0.3945 0.9853 0.9163 0.6736
        0.6308 0.3953 0.9484 0.7988 0.3220""",
    linear_regression: """
        0.7858 0.4561 0.9576 0.8602 0.7891
        0.3975 0.4632 0.8089 0.5853 0.1854""",
    robust_mixture: """
        1.4511 0.5283 0.9967 0.9863 0.8816 0.9745
        0.7370 0.5442 0.9153 0.7947 0.1166 0.6905""",
    power_prior: """
        0.9720 0.4959 0.9750 0.9129 0.7390 0.8462
        0.5737 0.5243 0.8639 0.7026 0.2533 0.5686""",
}
TOLERANCES = (0.002, 0.002, 0.001, 0.001, 0.003, 0.007)


def answers(posterior, open):
    linear = posterior.rescaled(Scale.PREDICTOR)
    found = [linear.effect_mean, linear.effect_sd, linear.better(), linear.better(0.3)]
    return np.array([*found, posterior.best(open)[1:], posterior.better(0.1)])[..., 0]


@pytest.mark.parametrize("model", KNOWN, ids=lambda model: model.__name__)
def test_a_known_posterior(model):
    known = np.array([numbers(row) for row in KNOWN[model].strip().splitlines()]).T
    open = (np.arange(5) > 0)[:, None] if model is subgroups else None
    for found, right, allowed in zip(answers(model(), open), known, TOLERANCES, strict=False):
        assert_allclose(found, right, rtol=0, atol=allowed)


def test_berrys_basket():
    posterior = logistic(examples.berry(), "0/20 1/20 9/35 10/35")
    linear = posterior.rescaled(Scale.PREDICTOR)
    for found, right, allowed in [
        (linear.mean - logit(0.1), "-2.1065 -0.5837 0.9775 1.1031", 0.03),
        (np.sqrt(linear.variance), "3.3684 1.0729 0.3963 0.4016", 0.03),
        (posterior.above(0.1), "0.2050 0.3306 0.9925 0.9972", 0.01),
        (linear.above(logit(0.1) + 0.3), "0.1454 0.2202 0.9569 0.9777", 0.01),
        (posterior.best(), "0.0215 0.0271 0.3821 0.5692", 0.01),
        (posterior.above(0.2), "0.0354 0.0531 0.6608 0.7609", 0.01),
    ]:
        assert_allclose(found[:, 0], numbers(right), rtol=0, atol=allowed)


def test_two_small_arms_have_the_exact_posteriors_power():
    """Every outcome of two arms of 20 is summed on a grid. Laplace's method would give 0.484."""
    successes = np.arange(21)
    control = np.linspace(-14, 14, 701)
    likelihoods = binom.pmf(successes[:, None], 20, expit(control))
    effect = control - control[:, None]
    prior = np.exp(-(control[:, None] ** 2 + effect**2) / (2 * examples.VAGUE))
    better = prior * (np.sign(effect) + 1) / 2
    exact = (likelihoods @ better @ likelihoods.T) / (likelihoods @ prior @ likelihoods.T)

    model = examples.regression(range(2))
    outcomes = np.indices((21, 21)).reshape(2, -1)
    fit = LogisticSolver(model.prior, model.columns).fit(outcomes, np.full(outcomes.shape, 20))
    found = fit.posterior(model.rows).better().reshape(21, 21)
    assert_allclose(found, exact, rtol=0, atol=0.005)
    chances = np.outer(binom.pmf(successes, 20, 0.1), binom.pmf(successes, 20, 0.4))
    assert_allclose([chances[p > 0.975].sum() for p in (found, exact)], 0.575, atol=5e-4)
