"""More regimens than a byte, or a queue's usual entry, can number."""

import numpy as np
import pytest
from support import Follower, scenario

from ptw.commands.studies import open_study
from ptw.engines.routes import Route, choose_route
from ptw.engines.simulate import simulate_trials
from ptw.rules.biased_coins import _ranges_with_one_more

DOMAINS = {name: ["none", *(f"{name}{level}" for level in (1, 2, 3))] for name in "abcd"}
#: Each regimen's patients all fail or all succeed, so a response counted elsewhere would show.
SUCCEEDS = np.random.default_rng(0).integers(0, 2, 256)
RANDOM_DELAY = {"distribution": "exponential", "mean": 9}
NOTES = {
    "every": 100,
    "decision": [{"when": "better", "above": 2 / 3, "then": "note", "name": "a"}],
}


def trial(rule, **keys):
    treatments = {"domains": DOMAINS, "success": SUCCEEDS.astype(float).tolist()}
    (one,) = open_study(scenario(rule, 300, None, treatments=treatments, **keys)).scenarios
    return one


@pytest.mark.parametrize(
    ("rule", "keys"),
    [
        ("block", {}),
        ("rpw", {"delay": 7}),
        ("myopic", {"delay": RANDOM_DELAY}),
        ("complete", {"delay": RANDOM_DELAY, "dropout": 0.2, "stopping": NOTES}),
    ],
)
def test_each_patient_is_counted_on_their_own_regimen(rule, keys):
    follower = Follower()
    results = simulate_trials(trial(rule, **keys), range(4), [follower])
    arms = np.array([arm for arm, _ in follower.patients])
    assert arms.min() >= 0 and arms.max() > 127
    assert ([np.bincount(own, minlength=256) for own in arms.T] == results.assigned.T).all()
    assert (results.counts.total == results.counts.responses * SUCCEEDS[:, None]).all()


def test_many_regimens_go_by_look_and_get_the_same_trials():
    one = trial("complete", delay=RANDOM_DELAY, dropout=0.2, stopping=NOTES)
    assert choose_route(one) is Route.BY_LOOK
    quick, general = (simulate_trials(one, range(4), watch) for watch in ([], [Follower()]))
    assert quick.decision_state.noted[0, 128:].any()
    assert (quick.decision_state.noted == general.decision_state.noted).all()
    assert (quick.assigned == general.assigned).all()


def test_minimization_finds_each_arms_range_without_trying_it():
    random = np.random.default_rng(1)
    counts = random.integers(0, 3, (4, 2, 200))
    open = random.random((4, 200)) < 0.7
    found = _ranges_with_one_more(counts, open)
    for arm, column in zip(*np.nonzero(open), strict=True):
        tried = counts[..., column] + np.eye(4, dtype=int)[arm, :, None]
        assert (found[arm, :, column] == np.ptp(tried[open[:, column]], axis=0)).all()
