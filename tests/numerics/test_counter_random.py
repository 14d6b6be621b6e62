"""Counter-based variates against SciPy's distributions, and the quick routes that judge draws."""

import numpy as np
import pytest
from scipy import special, stats

from ptw.numerics.counter_random import CounterRandom
from ptw.numerics.student import t_as_z
from ptw.numerics.survival import compare_survival

SIZE = 100_000
#: No correct sampler fails one of these tests at this level but once in thousands of seeds.
LEVEL = 1e-5


def generator(trials=range(100), draws=range(1000)):
    return CounterRandom.for_draws([1, 2], np.array(trials), draws)


def fits(counts, distribution):
    cuts = np.unique(distribution.ppf([1e-3, 1e-2, *np.linspace(0.05, 0.95, 19), 0.99, 0.999]))
    cuts = cuts[cuts < distribution.support()[1]]
    expected = np.diff([0, *distribution.cdf(cuts), 1]) * len(counts)
    observed = np.bincount(np.searchsorted(cuts, counts), minlength=len(expected))
    return stats.chisquare(observed, expected).pvalue > LEVEL


@pytest.mark.parametrize("shape", [0.05, 0.5, 1, 1.5, 20, 1e6])
def test_gamma(shape):
    assert fits(generator().gamma(np.full(SIZE, shape)), stats.gamma(shape))


@pytest.mark.parametrize(
    ("tries", "chance"),
    [(1, 0.3), (7, 0.9), (400, 0.5), (401, 0.5), (1900, 0.8), (10**6, 2e-6), (10**6, 0.37)],
)
def test_binomial(tries, chance):
    counts = generator().binomial(np.full(SIZE, tries), np.array(chance))
    assert fits(counts, stats.binom(tries, chance))


def test_small_binomials_invert_their_distribution_into_the_tails():
    tries = np.arange(SIZE) % 50
    chance = np.geomspace(1e-4, 0.5, SIZE)
    uniform = generator().spawn().uniform((SIZE,))
    assert (generator().binomial(tries, chance) == stats.binom.ppf(uniform, tries, chance)).all()


def test_certain_binomials():
    tries = np.array([[0], [5000], [5000]]) * np.ones(SIZE, int)
    counts = generator().binomial(tries, np.array([[0.5], [0], [1]]))
    assert (counts == [[0], [0], [5000]]).all()


@pytest.mark.parametrize("alpha", [(0.5, 7.5, 2.5), (1e-4, 3e-4, 2e-4)])
def test_each_category_of_a_dirichlet_multinomial_is_beta_binomial(alpha):
    random = generator()
    weights = random.dirichlet_weights(np.array(alpha)[:, None] * np.ones(SIZE))
    counts = random.multinomial(np.full(SIZE, 40), weights)
    for own, a in zip(counts, alpha, strict=True):
        assert fits(own, stats.betabinom(40, a, sum(alpha) - a))


def test_rows_calls_draws_and_trials_are_uncorrelated():
    random = generator()
    first, second = random.normal((2, SIZE))
    others = [second, random.normal((SIZE,)), np.roll(first, 1), np.roll(first, 1000)]
    assert abs(np.corrcoef(first, others)[0, 1:]).max() < 4.5 / SIZE**0.5


def test_a_column_depends_on_no_other():
    def drawn(random, tries):
        first = random.binomial(tries, np.array(0.4))
        return first + random.gamma(tries / 7)

    tries = np.arange(120) ** 2
    together = drawn(generator(range(3), range(40)), tries)
    assert (drawn(generator([0], range(5, 9)), tries[5:9]) == together[5:9]).all()
    assert (drawn(generator([2], range(40)), tries[80:]) == together[80:]).all()


def test_the_series_for_t_has_students_p_value():
    df, t = np.meshgrid([1, 4.5, 14, 15, 23.7, 80, 400, 1e5], np.linspace(-12, 12, 97))
    exact = np.copysign(special.ndtri(stats.t.sf(abs(t), df)), t)
    assert t_as_z(t, df) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("patients", [1, 2, 9, 37, 128, 300, 1025])
@pytest.mark.parametrize("own_entries", [False, True])
def test_the_sorting_network_gives_the_bits_of_the_plain_log_rank(patients, own_entries):
    random = np.random.default_rng(patients)
    shape = (patients, 67)
    arm = random.integers(-1, 3, shape).astype(np.int8)
    entry = random.integers(0, 40, shape if own_entries else (patients, 1)) / 10
    time = np.where(random.random(shape) < 0.05, np.inf, random.integers(0, 30, shape) / 10)
    now = np.append(random.integers(10, 60, 66) / 10, np.inf)
    data = (arm, entry, time, random.random(shape) < 0.8, now, 3, 0.2)
    assert np.array_equal(compare_survival(*data)[:3], compare_survival(*data, fit=True)[:3])
