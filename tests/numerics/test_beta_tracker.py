"""The recurrence against integration. tests/rules/test_thompson.py follows it into far tails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from ptw.numerics.beta import BetaPosterior
from ptw.numerics.beta_tracker import BetaTracker


@pytest.mark.parametrize("arms", [2, 3, 5])
def test_arms_with_their_own_priors_close_and_open_while_responses_arrive(arms):
    random, size = np.random.default_rng(0), 7
    a, b = random.uniform(0.3, 6, (2, arms))
    tracker, open = BetaTracker(a, b), np.ones((arms, size), bool)
    memory, (won, seen) = tracker.start(size), np.zeros((2, arms, size), np.int32)
    for patient in range(400):
        arm = random.integers(-1, arms, size)
        response = random.random(size) < 0.1 + 0.8 * arm / arms
        responded = np.arange(arms)[:, None] == arm
        won, seen = won + (responded & response), seen + responded
        tracker.observe(memory, won, seen, arm, response)
        if patient % 60 == 59:
            open[:] = random.random(open.shape) < 0.7
            open[random.integers(arms, size=size), range(size)] = True
        found = tracker.log_best(memory, won, seen, open)
        if patient % 20 == 18:
            exact = BetaPosterior(a[:, None] + won, b[:, None] + seen - won)._log_tails(open)
            assert_allclose(*special.log_softmax([found, exact], axis=1), rtol=0, atol=1e-6)
