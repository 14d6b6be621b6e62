import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from ptw.numerics.beta import BetaPosterior
from ptw.numerics.beta_grid import on_grid
from ptw.numerics.independent import IndependentPosterior
from ptw.numerics.tails import FINE, ROUGH, scaled_tail


@pytest.mark.parametrize("arms", [3, 7, 20])
def test_the_grid_agrees_with_the_other_integrator_whatever_the_batch(arms):
    random, size = np.random.default_rng(0), 1000
    patients = 10 ** (random.uniform(0, 4.3, size) + random.uniform(-0.7, 0, (arms, size)))
    apart = 0.1 * random.random(size) ** 3 * random.standard_normal((arms, size))
    wins = random.binomial(patients.astype(int), (random.beta(0.5, 0.5, size) + apart).clip(0, 1))
    prior = random.choice([0.3, 0.5, 1, 4], size)
    a, b = prior + wins, prior + patients.astype(int) - wins
    open, posterior = random.random(a.shape) < 0.7, BetaPosterior(a, b)
    open[:2] = True
    margin = np.sqrt(posterior.variance).mean(axis=0) * 10 ** random.uniform(-0.5, 1, size)
    best, within = on_grid(a, b, open), on_grid(a, b, open, margin)
    for found, exact, share in (
        (best, IndependentPosterior._best_of_many(posterior, open), 0.5),
        (
            within.sum(axis=0)[None],
            IndependentPosterior._all_equivalent(posterior, open, margin)[None],
            0.2,
        ),
    ):
        suits = ~np.isnan(found[0])
        assert share < suits.mean() < 1
        assert_allclose(found[:, suits], exact[:, suits], rtol=0, atol=1e-10)
    some = [x[..., ::37].copy() for x in (a, b, open, margin)]
    assert_array_equal(on_grid(*some[:3]), best[:, ::37])
    assert_array_equal(on_grid(*some), within[:, ::37])


def test_what_the_grid_leaves_to_others():
    """Columns: a tie of two, a tiny chance, one open arm, an improper arm, one that is closed."""
    a = np.array([[40, 40, 40, 40, 40], [40, 400, 50, np.nan, 50], [9, 9, 9, 45, np.nan]])
    open = np.array([[1, 1, 1, 1, 1], [1, 1, 0, 1, 1], [0, 0, 0, 1, 0]], bool)
    posterior, pair = BetaPosterior(a, 60), BetaPosterior(a[:2], 60).best()
    best = posterior.best(open)
    assert_array_equal(best[:2, :4], np.c_[0.5 * open[:2, 0], pair[:, 1], [1, 0], [np.nan] * 2])
    assert 0 < best[0, 1] < 1e-20
    assert_allclose(best[:, 4], [*pair[:, 4], 0], atol=1e-10)
    for margin, expected in (-0.1, 0), (0, 0), (1, 1), (50, 1), (np.inf, 1):
        assert_array_equal(
            posterior.prob_all_equivalent(margin, open), [*[expected] * 3, np.nan, expected]
        )


def test_the_normal_tail():
    z = np.r_[np.linspace(0, 40, 801), 1e3, 1e9]
    for terms, error in (FINE, 5e-14), (ROUGH, 1e-9):
        plain = getattr(scaled_tail, "py_func", scaled_tail)
        assert_allclose(plain(z, terms), special.erfcx(z / 2**0.5) / 2, rtol=error)
