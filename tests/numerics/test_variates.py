import numpy as np
import pytest
from scipy import special, stats

from ptw.numerics.variates import normal, shared_out, successes


def test_normal_quantiles_are_scipys_over_all_that_a_stream_gives():
    tail = np.geomspace(2.0**-33, 0.5, 5001)
    uniform = np.concatenate([tail, 1 - tail, [0.075, 0.925], np.linspace(0.001, 0.999, 999)])
    np.testing.assert_allclose(normal(uniform.copy()), special.ndtri(uniform), 1e-14, 1e-16)


class Given:
    def __init__(self, uniform):
        self.random = lambda _: uniform


@pytest.mark.parametrize(
    "shape", [(0.3,), (0.0,), (1.0,), (0.001,), (1, 1), (0.01, 0.02), (40.5, 90.5), (0.5, 900)]
)
@pytest.mark.parametrize("span", [(0, 0), (0, 3), (7, 7), (120, 161), (399, 400)])
def test_successes_invert_their_distribution(shape, span):
    random = np.random.default_rng(1)
    tries, uniform = random.integers(span[0], span[1] + 1, 300), random.random(300)
    found = successes(Given(uniform), tries, *shape)
    law = (stats.binom if len(shape) == 1 else stats.betabinom)(tries, *shape)
    assert (law.cdf(found - 1) <= uniform).all()
    assert (uniform < law.cdf(found)).all()


@pytest.mark.parametrize("shape", [(0.3,), (2, 5)])
def test_very_many_tries_are_sampled_too(shape):
    found = successes(np.random.default_rng(1), np.full(2000, 10**6), *shape)
    law = stats.binom(10**6, *shape) if len(shape) == 1 else stats.beta(*shape, scale=10**6)
    assert stats.kstest(found, law.cdf).pvalue > 1e-4


@pytest.mark.parametrize("shares", [(0.2, 0.3, 0.5), (0, 0.1, 0.9, 0), (1, 0), (0, 1)])
def test_patients_are_shared_out_as_by_the_multinomial(shares):
    counts = shared_out(np.random.default_rng(1), 30, np.array(shares, float), 20_000)
    assert (counts.sum(axis=0) == 30).all()
    for found, share in zip(counts, shares, strict=True):
        variance = 30 * share * (1 - share)
        assert abs(found.mean() - 30 * share) <= 4 * np.sqrt(variance / 20_000)
        assert abs(found.var() - variance) <= 5 * variance * np.sqrt(2 / 20_000)
