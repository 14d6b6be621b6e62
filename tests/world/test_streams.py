import numpy as np
import pytest
from scipy import stats

from ptw.parts.trials import NUMBER, Trials
from ptw.world.streams import Purpose, Stream, limits_of, pick


def streams(numbers, seed=7, purpose=Purpose.PATIENT):
    trials = Trials(2, len(numbers), binary=True)
    trials[NUMBER] = np.array(numbers, np.uint64)
    return trials, Stream(trials, seed, purpose)


def test_the_kernel_is_sfc64_bit_for_bit():
    trials, stream = streams(range(70))
    words = trials["stream.PATIENT."].copy()
    halves = np.array([stream.pair(trials) * 2**32 - 0.5 for _ in range(50)]).astype(np.uint64)
    for trial in range(70):
        theirs = np.random.SFC64()
        state = theirs.state
        state["state"]["state"] = np.append(words[:, trial], np.uint64(1))
        theirs.state = state
        ours = halves[:, 0, trial] << np.uint64(32) | halves[:, 1, trial]
        assert (ours == theirs.random_raw(50)).all()


def test_a_stream_depends_on_its_number_seed_and_purpose_only():
    def first(*arguments):
        trials, stream = streams(*arguments)
        return stream.pair(trials)[0, -1]

    assert first([5]) == first(range(6))
    assert len({first([5]), first([6]), first([5], 0), first([5], 7, Purpose.TIMING)}) == 4


def test_neighboring_trials_are_uniform_and_unrelated():
    trials, stream = streams(range(200_000))
    high, low = stream.pair(trials).copy()
    for one, other in ((high, low), (high[:-1], high[1:]), (high, stream.pair(trials)[0])):
        cells = np.histogram2d(one, other, 10, [[0, 1], [0, 1]])[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-5


def test_a_limit_parts_the_bits_where_its_chance_parts_their_uniforms():
    middles = np.array([0.5, 1.5, 2**31 + 0.5, 2**32 - 0.5]) / 2**32
    chances = (0, 1e-300, 0.3, 1, *middles, *np.nextafter(middles, 0), *np.nextafter(middles, 1))
    for chance, limit in zip(chances, limits_of(chances), strict=True):
        assert (limit - 0.5) / 2**32 < chance <= (limit + 0.5) / 2**32


@pytest.mark.parametrize("arms", [2, 20])
def test_treating_is_picking_an_arm_and_then_a_response(arms):
    (trials, quick), (same, plain) = streams(range(1003)), streams(range(1003))
    shares = np.random.default_rng(1).dirichlet([1] * arms, 1003).T.copy()
    success, guesses = np.linspace(0, 1, arms + 2)[1:-1], np.zeros(1003)
    arm, response = quick.treat(trials, shares, tuple(success), guesses)
    uniform, luck = plain.pair(same)
    np.testing.assert_array_equal(arm, pick(shares, uniform))
    np.testing.assert_array_equal(response, luck < success[arm])
    np.testing.assert_array_equal(guesses, shares.max(axis=0))


@pytest.mark.parametrize("chances", [[0, 0.3, 0.7], [0.3, 0, 0.7], [0.1] * 10 + [0]])
def test_a_row_of_chance_zero_is_never_picked(chances):
    extremes = np.array([0.5, 0.3 * 2**32, 2**32 - 0.5]) / 2**32
    rows = pick(np.repeat(np.array(chances, float)[:, None], 3, axis=1), extremes)
    assert all(chances[row] > 0 for row in rows)
