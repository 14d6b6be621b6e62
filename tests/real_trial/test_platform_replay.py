"""Replaying real trials with an early endpoint, or with an arm that opens late."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import ptw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA = pd.DataFrame({
    "arm": list("abababab"),
    "outcome": [0, 1, 1, 0, None, None, None, None],
    "week4": ["no", "yes", "yes", "no", "no", "yes", "yes", None],
})  # fmt: skip


def design(assume, **keys):
    return {
        "patients": 20,
        "seed": 1,
        "delay": 4,
        "early": {"delay": 1, "assume": assume},
        "design": {"rule": "thompson", "power": 1},
        **keys,
    }


def analyzed(keys, data=DATA, **options):
    return ptw.analyze(data, design=keys, **options).set_index(["metric", "treatment"])


def b_is_better(a, b):
    """Under uniform priors, from (successes, failures)."""
    first, second = (stats.beta(1 + won, 1 + failed) for won, failed in (a, b))
    return integrate.quad(lambda x: second.pdf(x) * first.cdf(x), 0, 1)[0]


def test_the_next_allocation_is_the_mean_over_the_imputations():
    # On each arm one early "no" went on to fail and one "yes" to succeed: chances of 1/3 and 2/3.
    expected = 0
    for a_no, a_yes, b_yes in product((0, 1), repeat=3):
        chance = (2 - a_no) * (1 + a_yes) * (1 + b_yes) / 27
        expected += chance * b_is_better(
            (1 + a_no + a_yes, 3 - a_no - a_yes), (1 + b_yes, 2 - b_yes)
        )
    found = analyzed(design("learned"), early="week4=yes").loc["next_allocation", "b"]
    assert 0 < found.mcse < 0.01 and abs(found.estimate - expected) < 4 * found.mcse


def test_a_decision_may_count_early_values():
    wins = {"when": "better", "above": 0.99, "then": "success"}
    keys = design([0, 1], stopping={"looks": [6], "prior": [1, 1], "decision": [wins]})
    final = analyzed(keys, early="week4=yes").estimate
    wins["early"] = True
    early = analyzed(keys, early="week4=yes").estimate
    assert final["look.1.quantity.1", "b"] == pytest.approx(b_is_better((0, 1), (1, 0)))
    assert early["look.1.quantity.1", "b"] == pytest.approx(b_is_better((1, 2), (1, 1)))
    assert early["today.quantity.1", "b"] == pytest.approx(b_is_better((2, 2), (2, 1)))


def test_a_perfect_early_endpoint_gives_the_p_value_of_a_shorter_delay():
    data = pd.DataFrame({"arm": list("abbbabbb"), "outcome": [0, 1, 1, 1, 0, 1, 0, 1]})
    keys = design([0, 1], patients=8)
    ours = analyzed(keys, data.assign(week4=data.outcome), early="week4=1").loc["p_value", "b"]
    del keys["early"]
    theirs = analyzed(keys | {"delay": 1}, data).loc["p_value", "b"]
    assert theirs.mcse == 0 and abs(ours.estimate - theirs.estimate) < 4 * ours.mcse


@pytest.mark.parametrize(
    ("early", "words"),
    [(None, "--early week4=responder"), ("week4", "name the good one"), ("week4=1", "'yes', 'no'")],
)
def test_the_good_value_is_never_guessed(early, words):
    with pytest.raises(ptw.InputError, match=words):
        analyzed(design("learned"), early=early)


def test_the_randomization_test_opens_a_late_arm_when_the_design_does():
    data = pd.DataFrame({"arm": list("abcba"), "outcome": [0.5, 1.5, 9.0, 2.5, 4.0]})
    keys = {
        "treatments": {"names": list("abc"), "opens": {"c": 2}},
        "design": {"rule": "complete"},
        "analysis": {"test": "randomization", "controls": "all", "alternative": "better"},
    }
    arms = np.array(list(product("ab", "ab", "abc", "abc", "abc")))
    means = [
        (data.outcome.to_numpy() * (arms == k)).sum(1) / (arms == k).sum(1).clip(1) for k in "ac"
    ]
    beyond = (means[1] - means[0] >= 6.75) & (arms == "a").any(1) & (arms == "c").any(1)
    assert analyzed(keys, data).estimate["p_value", "c"] == pytest.approx(beyond.mean())
    with pytest.raises(ptw.InputError, match="could not have given 'c' to patient 2"):
        analyzed(keys, data.assign(arm=list("acbba")))
