"""Tails, the effective dose and the power of a new trial, against closed forms and plain draws."""

import numpy as np
import pytest
from scipy import stats

from ptw.numerics.beta import BetaPosterior
from ptw.numerics.dirichlet import DirichletPosterior
from ptw.numerics.gamma import GammaPosterior
from ptw.numerics.normal import NormalPosterior

DRAWS = 200_000
Z = stats.norm.isf(0.025)
UTILITIES = np.array([0, 0.2, 0.9, 1.5])
ALPHA = np.array([[5, 1, 0.5, 3], [3, 2, 0.5, 4], [2, 6, 0.5, 9], [1, 3, 2.5, 4]])


def column(*values):
    return np.array(values, float)[:, None]


def family(name):
    """Return a posterior of four arms, draws (arms, draws) of its values, and of its predictors."""
    random = np.random.default_rng(1)
    if name == "beta":
        a, b = column(3.5, 0.5, 6, 9), column(9.5, 4.5, 7, 8)
        values = random.beta(a, b, (4, DRAWS))
        return BetaPosterior(a, b), values, np.log(values / (1 - values))
    if name == "normal":
        mean, variance = column(0.2, 0.1, 0.7, 0.6), column(0.1, 0.2, 0.05, 0.3)
        values = random.normal(mean, np.sqrt(variance), (4, DRAWS))
        return NormalPosterior(mean, variance), values, values
    if name == "dirichlet":
        values = np.array([random.dirichlet(arm, DRAWS) @ UTILITIES for arm in ALPHA.T])
        return DirichletPosterior(ALPHA[..., None], UTILITIES), values, values
    sign = 1 if name == "gamma" else -1
    shape, rate = column(9, 1, 6, 14), column(8, 2, 9, 13)
    values = -sign * np.log(random.gamma(shape, 1 / rate, (4, DRAWS)))
    return GammaPosterior(shape, rate, sign), values, values


every_family = pytest.mark.parametrize("name", ["beta", "normal", "dirichlet", "gamma", "recovery"])
#: This is 4.5 times the greatest error of a share of the draws.
CHANCE = 4.5 * 0.5 / DRAWS**0.5


@every_family
def test_the_tails_at_a_fixed_value(name):
    posterior, values, _ = family(name)
    assert posterior.above(0.4)[:, 0] == pytest.approx((values > 0.4).mean(axis=1), abs=CHANCE)
    assert posterior.below(0.4) == pytest.approx(1 - posterior.above(0.4), abs=1e-5)


@pytest.mark.parametrize("counts", [(0.5, 0.5), (1, 40), (30, 22), (5000, 7400), (900, 100)])
def test_a_dirichlet_of_two_categories_has_the_tail_of_a_beta(counts):
    posterior = DirichletPosterior(np.reshape(counts, (2, 1, 1)), [1, 0])
    assert posterior.above(0.4)[0, 0] == pytest.approx(stats.beta(*counts).sf(0.4), abs=1e-5)


@every_family
@pytest.mark.parametrize("closed", [None, 2])
def test_the_effective_dose(name, closed):
    posterior, _, predictors = family(name)
    doses = (0, 30, 10, 20)
    rising = [arm for arm in (2, 3, 1) if arm != closed]
    effects = predictors[rising] - predictors[0]
    greatest = effects.max(axis=0)
    lowest = np.where(
        greatest > 0, (effects >= 0.8 * greatest).argmax(axis=0), effects.argmax(axis=0)
    )
    expected = np.bincount(np.take(rising, lowest), minlength=4) / DRAWS
    found = posterior.ed(0.8, doses, np.arange(4)[:, None] != closed)[:, 0]
    assert found == pytest.approx(expected, abs=CHANCE + (0.01 if name == "dirichlet" else 0.003))
    assert found.sum() == pytest.approx(1)


@every_family
def test_another_control(name):
    posterior, values, _ = family(name)
    found = posterior.with_control(np.array([2])).better(0.05)[[0, 2], 0]
    assert found == pytest.approx((values[[1, 3]] - values[2] > 0.05).mean(axis=1), abs=CHANCE)


@every_family
def test_the_power_at_a_known_standard_error(name):
    posterior, values, _ = family(name)
    expected = stats.norm.cdf((values[1:] - values[0]) / 0.1 - Z).mean(axis=1)
    slack = 0.005 if name == "dirichlet" else 0
    assert posterior.power(np.array([0.1]), Z)[:, 0] == pytest.approx(expected, abs=CHANCE + slack)


@pytest.mark.parametrize("error", [2, 0.17, 0.01])
def test_the_power_for_normal_means_has_a_closed_form(error):
    posterior = NormalPosterior(column(0, 0.4), column(0.048, 0.02))
    expected = stats.norm.cdf((0.4 - Z * error) / np.sqrt(error**2 + 0.068))
    assert posterior.power(np.array([error]), Z)[0, 0] == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize(("a", "b", "size"), [((7, 12), (15, 10), 300), ((1, 3), (11, 9), 2000)])
def test_the_power_for_rates_agrees_with_a_double_integral(a, b, size):
    def error(control, treatment):
        return np.sqrt(2 * (control * (1 - control) + treatment * (1 - treatment)) / size)

    rates = (np.arange(1500) + 0.5) / 1500
    densities = stats.beta.pdf(rates, column(*a), column(*b))
    powers = stats.norm.cdf((rates - rates[:, None]) / error(rates[:, None], rates) - Z)
    expected = densities[0] @ powers @ densities[1] / 1500**2
    found = BetaPosterior(column(*a), column(*b)).power(error, Z)
    assert found[0, 0] == pytest.approx(expected, abs=1e-4)


def test_an_arm_with_no_posterior_gives_no_number():
    posterior = GammaPosterior(column(3, 0, 2), column(5, 4, 6))
    assert np.isnan(posterior.above(0)[:, 0]).tolist() == [False, True, False]
    assert np.isnan(posterior.power(np.array([0.1]), Z)[:, 0]).tolist() == [True, False]
    assert np.isnan(posterior.ed(0.9, (0, 1, 2))[1:]).all()
    assert posterior.ed(0.9, (0, 1, 2), column(1, 0, 1) > 0)[:, 0].tolist() == [0, 0, 1]
