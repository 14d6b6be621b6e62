import math

import numba
import numpy as np
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from ptw.numerics.beta import BetaPosterior
from ptw.numerics.lanes import LANES, load, store
from ptw.numerics.shortcuts import bracket_all_equivalent, bracket_best


def test_brackets_hold_the_truth():
    random = np.random.default_rng(0)
    for arms in 2, 4:
        a, b = 10 ** random.uniform(-1, 3.5, (2, 1, 4000)) * random.uniform(0.1, 1, (arms, 4000))
        posterior = BetaPosterior(a + random.gamma(a), b + random.gamma(b))
        given = *posterior._summary(), np.ones(a.shape, bool)
        margin = 4 * np.sqrt(posterior.variance.max(axis=0)) * random.random(4000)
        for (low, high), true in (
            (bracket_best(*given), posterior.best()),
            (bracket_all_equivalent(*given, margin), posterior.prob_all_equivalent(margin)),
        ):
            assert (low <= true).all() and (true <= high + 1e-12).all()
            settled = (low > 0.975) | (high < 0.975)
            assert settled[..., np.minimum(a, b).min(axis=0) > 100].mean() > 0.8


def test_the_constants_in_steins_bound():
    def slope(w, z):
        """The derivative of the solution of Stein's equation."""
        side = 1 if w <= z else -1
        mills = math.sqrt(math.pi / 2) * special.erfcx(-side * w / math.sqrt(2))
        return special.ndtr(-side * z) * (side + w * mills)

    for z in np.arange(0, 8, 0.5):
        halves = (-12, z), (z, z + 12)
        square = sum(
            integrate.quad(lambda w, z: slope(w, z) ** 2 * math.exp(-w * w / 2), *ends, (z,))[0]
            for ends in halves
        )
        assert square / math.sqrt(2 * math.pi) < 0.11 * math.exp(-z * z / 2)
        assert slope(z, z) ** 2 + slope(z + 1e-9, z) ** 2 < 1


def test_a_betas_roughness():
    law = stats.beta(2.5, 7)
    kernel, square = (law.expect(lambda x, k=k: (x * (1 - x) / 9.5) ** k) for k in (1, 2))
    assert_allclose(BetaPosterior([[2.5]], [[7]])._summary()[2], square - kernel**2, rtol=1e-6)


def test_exp_and_log_in_lanes():
    @numba.njit
    def both(powers, logs):
        for row in range(len(logs)):
            store(powers, row, math.exp(load(powers, row)))
            store(logs, row, math.log(load(logs, row)))

    x = np.random.default_rng(0).uniform(-1, 1, (300, LANES)) ** 5 * 700
    powers, logs = x.copy(), np.exp(x)
    both(powers, logs)
    assert_allclose(powers, np.exp(x), rtol=1e-15)
    assert_allclose(logs, np.log(np.exp(x)), rtol=1e-15)
