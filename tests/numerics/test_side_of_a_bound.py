"""The sequential test's exact chance of a wrong side, against that of a fixed sample."""

import numpy as np
import pytest
from scipy import stats

from ptw.numerics.sequential import EQUIVALENT_DRAWS, ROUNDS, is_settled


def wrong_side_and_mean_draws(chance, bound):
    """Follow the distribution of the hits through the rounds."""
    masses = np.ones(1)
    hits = np.zeros(1)
    wrong = mean_draws = 0
    for before, draws in zip((0, *ROUNDS), ROUNDS, strict=False):
        if not len(hits):
            break
        more = draws - before
        mean_draws += more * masses.sum()
        masses = np.convolve(masses, stats.binom.pmf(range(more + 1), more, chance))
        hits = hits[0] + np.arange(len(masses))
        settled = is_settled(hits, draws, bound)
        wrong += masses[settled & ((hits <= draws * bound) != (chance <= bound))].sum()
        masses, hits = masses[~settled], hits[~settled]
    assert not len(hits)
    return wrong, mean_draws


@pytest.mark.parametrize("bound", [0.002, 0.01, 0.05, 0.2, 0.5, 0.9, 0.99])
def test_the_side_is_as_sure_as_from_a_fixed_sample(bound):
    error = (bound * (1 - bound) / EQUIVALENT_DRAWS) ** 0.5
    for distance in (-12, -6, -4.5, -4, -3, -2, -1, 1, 2, 3, 4, 4.5, 6, 12):
        chance = bound + distance * error
        if 0 < chance < 1:
            below = stats.binom.cdf(EQUIVALENT_DRAWS * bound, EQUIVALENT_DRAWS, chance)
            fixed = below if distance > 0 else 1 - below
            assert wrong_side_and_mean_draws(chance, bound)[0] <= max(fixed, 2e-5)


def test_a_chance_far_from_the_bound_takes_few_draws():
    assert wrong_side_and_mean_draws(0.7, 0.05)[1] < 12
