"""The quick ways with a second binary endpoint agree with the plain ones."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from ptw.numerics.beta import BetaPosterior
from ptw.numerics.binary_copula import binary_copula, fill_responses


@pytest.mark.parametrize("correlation", [-1, -0.3, 0, 0.5, 0.999, 1])
def test_binary_responses_are_those_of_the_gaussian_copula(correlation):
    chances, size = (0.0, 0.003, 0.25, 0.9, 1.0), 200_003
    random = np.random.default_rng(1)
    arm = random.integers(len(chances), size=size, dtype=np.int8)
    shared, own = (random.integers(2**32, size=(2, size)) + 0.5) / 2**32
    response = np.empty(size, np.int8)
    fill_responses(arm, shared, own, response, *binary_copula(chances, correlation))
    mixed = correlation * ndtri(shared) + np.sqrt(1 - correlation**2) * ndtri(own)
    np.testing.assert_array_equal(response, ndtr(mixed) < np.take(chances, arm))


@pytest.mark.parametrize(("least", "most"), [(0.01, 1e5), (0.2, 10), (0.5, 200)])
def test_the_bracket_under_a_margin_is_twice_as_wide_as_it_need_be(least, most):
    random, size = np.random.default_rng(2), 5_000
    posterior = BetaPosterior(*np.exp(random.uniform(np.log(least), np.log(most), (2, 2, size))))
    spread = np.sqrt(posterior.variance.sum(axis=0))
    margin = posterior.mean[1] - posterior.mean[0] + random.normal(0, 2.5, size) * spread
    exact = posterior.better(margin)[0]
    low, high = posterior._bracket_closely(margin)
    assert (abs(exact - (low + high) / 2) < (high - low) / 4).all()
    for bound in (0.05, 0.8):
        np.testing.assert_array_equal(posterior.better(margin, bound)[0] > bound, exact > bound)
