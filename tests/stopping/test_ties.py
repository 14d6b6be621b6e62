"""A posterior probability that is exactly its bound reaches it."""

import pytest
from support import exact, scenario

from ptw.numerics.beta import BetaPosterior
from ptw.numerics.prediction import predictive_success

THREE = {"success": [0.3, 0.5, 0.7], "control": False}


@pytest.mark.parametrize(
    ("when", "side", "bound", "then", "treatments"),
    [
        ("best", "above", 0.6, "success", THREE),
        ("best", "below", 0.2, "drop", THREE),
        ("worst", "above", 0.6, "drop", THREE),
        ("better", "above", 0.95, "success", {"success": [0.3, 0.7]}),
        ("better", "below", 0.05, "futility", {"success": [0.7, 0.3]}),
        ("worse", "above", 0.9, "harm", {"success": [0.7, 0.3]}),
    ],
)
def test_a_decision_holds_at_its_bound(when, side, bound, then, treatments):
    def size(shift):
        at = bound + shift * (1 if side == "above" else -1)
        decision = {"when": when, side: at, "then": then}
        stopping = {"prior": [1, 1], "every": 1, "decision": [decision]}
        keys = scenario("complete", 6, None, treatments=treatments, stopping=stopping)
        return exact(keys)["sample_size", ""]

    assert size(0) == pytest.approx(size(-1e-6), abs=1e-12)
    assert size(0) < size(1e-6) - 1e-3


def test_the_bayesian_test_and_a_prediction_hold_at_19_in_20():
    """Two successes of two, against none of two."""
    assert BetaPosterior([[1.0], [3.0]], [[3.0], [1.0]]).better() == pytest.approx(0.95)
    test = {"test": "bayes", "prior": [1, 1], "alternative": "better", "threshold": 0.95}
    keys = scenario("block", 4, (0.3, 0.7), analysis=test)
    assert exact(keys)["rejection_better", ""] == pytest.approx(0.7**4)
    assert predictive_success(1, 1, 1, 1, 2, 2, 0.95) == pytest.approx(1 / 9)


def test_three_like_responses_on_one_arm_are_a_chance_of_one_in_five():
    stopping = {"rule": "posterior", "prior": [1, 1], "looks": [3], "futility": 0.2}
    found = exact(scenario("complete", 4, (0.4, 0.7), stopping=stopping))
    assert found["stopped_futility", ""] == pytest.approx((0.4 + 0.3) ** 3 / 8)
