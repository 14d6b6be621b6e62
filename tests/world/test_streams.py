import numpy as np
import pytest
from scipy import stats

from ptw.parts.trials import NUMBER, Trials
from ptw.world.streams import Purpose, Stream, pick


def streams(numbers, seed=7, purpose=Purpose.PATIENT):
    trials = Trials(2, len(numbers), binary=True)
    trials[NUMBER] = np.array(numbers, np.uint64)
    return trials, Stream(trials, seed, purpose)


def test_the_kernel_is_sfc64_bit_for_bit():
    trials, stream = streams(range(70))
    words = trials["stream.PATIENT"].copy()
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


@pytest.mark.parametrize("chances", [[0, 0.3, 0.7], [0.3, 0, 0.7], [0.1] * 10 + [0]])
def test_a_row_of_chance_zero_is_never_picked(chances):
    extremes = np.array([0.5, 0.3 * 2**32, 2**32 - 0.5]) / 2**32
    rows = pick(np.repeat(np.array(chances, float)[:, None], 3, axis=1), extremes)
    assert all(chances[row] > 0 for row in rows)
