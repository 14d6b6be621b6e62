import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from ptw.numerics.beta import BetaPosterior
from ptw.numerics.beta_grid import best_on_grid
from ptw.numerics.posterior import Posterior
from ptw.numerics.tails import FINE, ROUGH, scaled_tail


@pytest.mark.parametrize("arms", [3, 7, 20])
def test_the_grid_agrees_with_the_other_integrator_whatever_the_batch(arms):
    random, size = np.random.default_rng(0), 1500
    patients = 10 ** (random.uniform(0, 4.3, size) + random.uniform(-0.7, 0, (arms, size)))
    wins = random.binomial(patients.astype(int), random.beta(0.5, 0.5, size))
    prior = random.choice([0.3, 0.5, 1, 4], size)
    a, b = prior + wins, prior + patients.astype(int) - wins
    open = random.random(a.shape) < 0.8
    open[:3] = True
    found = best_on_grid(a, b, open)
    suits = ~np.isnan(found[0])
    assert 0.5 < suits.mean() < 1
    exact = Posterior._many(BetaPosterior(a, b), open)
    assert_allclose(found[:, suits], exact[:, suits], rtol=0, atol=1e-10)
    assert_array_equal(best_on_grid(*(x[:, ::37].copy() for x in (a, b, open))), found[:, ::37])


def test_the_normal_tail():
    z = np.r_[np.linspace(0, 40, 801), 1e3, 1e9]
    for terms, error in (FINE, 5e-14), (ROUGH, 1e-9):
        plain = getattr(scaled_tail, "py_func", scaled_tail)
        assert_allclose(plain(z, terms), special.erfcx(z / 2**0.5) / 2, rtol=error)
