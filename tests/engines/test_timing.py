import numpy as np
import pytest
from support import scenario, write

from ptw import limits
from ptw.engines.calendars.time_queue import TICKS_IN_A_GAP, TimeQueue
from ptw.numerics.variates import exponential
from ptw.parts.trials import NO_RESPONSE, Trials


def test_the_exponential_draw_is_minus_the_log():
    ends = [2.0**-33, 0.5, 0.5**0.5, np.nextafter(0.5**0.5, 0), 1 - 2.0**-33]
    uniform = np.append(np.random.default_rng(1).random(100_000) ** 2, ends)
    np.testing.assert_allclose(exponential(uniform.copy()), -np.log(uniform), rtol=1e-15)


@pytest.mark.parametrize("wait", [1, 6, 60])
@pytest.mark.parametrize("start", [0, 2 * limits.PATIENTS])
def test_responses_come_in_order_of_time_then_patient_however_late_or_many(start, wait):
    patients, size, random = 150, 37, np.random.default_rng(wait)
    arrivals = start + np.arange(patients + 1.0)
    known = arrivals[:-1, None] + random.integers(0, 4 * wait, (patients, size)) / 2
    arms = random.integers(NO_RESPONSE, 20, (patients, size), np.int8)
    queue = TimeQueue(patients, 3, np.float64, TICKS_IN_A_GAP, traced=True, binary=False)
    trials = Trials(20, size, binary=False)
    queue.start(trials)
    for patient in range(patients):
        trials.enrolled += 1
        told = [[] for _ in range(size)]
        for arm, who, _, listed in queue.exchange(
            trials, arms[patient], np.full(size, patient), known[patient], arrivals[patient + 1]
        ):
            for trial in listed:
                told[trial].append((who[trial], arm[trial]))
        for trial in range(size):
            when, on = known[:, trial], arms[:, trial]
            due = np.flatnonzero((np.floor(when) == arrivals[patient]) & (on >= 0))
            assert told[trial] == [(who, on[who]) for who in sorted(due, key=when.item)]


def test_one_trial_can_be_followed_under_a_random_delay_with_no_looks(cli):
    keys = scenario("rpw", 12, delay={"distribution": "exponential", "mean": 2})
    assert len(cli("trial", write(keys), "--format", "csv").out.splitlines()) == 13
