"""The running count of pairs, against SciPy's Mann–Whitney statistic."""

import numpy as np
import pytest
from scipy import stats

from ptw.numerics.pairing import Ranking, add_responses, start_ranking

DRAWS = {
    "distinct": lambda random, shape: random.normal(size=shape),
    "tied": lambda random, shape: random.integers(-2, 3, shape) * 1.0,
    "constant": lambda random, shape: np.zeros(shape),
    "falling": lambda random, shape: -random.integers(0, 2, shape).cumsum(axis=0) * 1e100,
}


def check_counts(given, values, reorder_at=None):
    """Feed (patients, size) arms and values, and compare the wins half way and at the end."""
    patients, size = given.shape
    ranking = start_ranking(patients, size)
    responses = np.zeros((2, size), np.int32)
    for patient in range(patients):
        if patient == reorder_at:
            order = np.random.default_rng(0).permutation(size)
            ranking = Ranking(*(array.take(order, axis=-1) for array in ranking))
            given, values, responses = (a.take(order, axis=-1) for a in (given, values, responses))
        responses += given[patient] == np.array([[0], [1]])
        add_responses(ranking, responses, given[patient], values[patient])
        if patient + 1 in (patients // 2, patients):
            for trial in range(0, size, 7):
                arms, seen = given[: patient + 1, trial], values[: patient + 1, trial]
                expected = stats.mannwhitneyu(seen[arms == 1], seen[arms == 0], method="asymptotic")
                assert ranking.wins[trial] == expected.statistic
    return ranking


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("patients", [200, 700])
def test_unlike_trials_are_counted_exactly_and_sorted_if_long(kind, missing, patients):
    random = np.random.default_rng(1)
    shape = (patients, 71)
    given = (random.random(shape) < np.linspace(0.05, 0.95, 71)).astype(np.int8)
    given[random.random(shape) < missing] = -1
    values = DRAWS[kind](random, shape)
    values[0] += np.arange(71)
    given[0] = 0
    assert check_counts(given, values).sorted_counts.any(axis=0).all() == (patients == 700)


@pytest.mark.parametrize("kind", ["distinct", "tied"])
@pytest.mark.parametrize("reorder_at", [None, 200])
@pytest.mark.parametrize("patients", [300, 520])
def test_reruns_share_their_comparisons_until_they_are_parted(kind, reorder_at, patients):
    random = np.random.default_rng(2)
    values = DRAWS[kind](random, (patients, 3)).repeat(50, axis=1)
    given = random.integers(0, 2, values.shape).astype(np.int8)
    given[(random.random((patients, 3)) < 0.2).repeat(50, axis=1)] = -1
    ranking = check_counts(given, values, reorder_at)
    assert ranking.sorted_counts.any() == (reorder_at is not None and patients == 520)
