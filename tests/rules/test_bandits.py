from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import pytest
from by_hand import Batch
from support import close, exact, scenario, simulated

from ptw.errors import BadKey
from ptw.rules.bandits import Gittins, Myopic
from ptw.rules.gittins_index import gittins_indices
from ptw.rules.optimal import Optimal

UNIFORM = {"distribution": "beta", "a": [1, 1], "b": [1, 1]}
NORMAL = {"binary": False}


def test_optimal_gives_the_published_figures():
    """Jacko's BinaryBandit: 60 patients, uniform priors, ties split evenly."""
    assert exact(scenario("optimal", 60, treatments={"success": UNIFORM}))[
        "successes", ""
    ] == pytest.approx(38.562343246635564, abs=1e-9)
    figures = exact(scenario("optimal", 60, [0.3, 0.5]))
    assert figures["successes", ""] == pytest.approx(27.667781619675154, abs=1e-9)
    assert figures["successes_sd", ""] ** 2 == pytest.approx(23.650456467947016, abs=1e-9)


@pytest.mark.parametrize(
    ("patients", "horizon", "prior"), [(10, None, (1, 1)), (9, 200, (0.5, 2)), (1, 5, (3, 1))]
)
def test_optimal_agrees_with_a_recursion_in_fractions(patients, horizon, prior):
    a, b = map(Fraction, prior)

    def mean(arm):
        return (a + arm[0]) / (a + b + sum(arm))

    def give(arm, other):
        (s, f), p = arm, mean(arm)
        return p * (1 + value((s + 1, f), other)) + (1 - p) * value((s, f + 1), other)

    @cache
    def value(one, two):
        if sum(one + two) == patients:
            return ((horizon or patients) - patients) * max(mean(one), mean(two))
        return max(give(one, two), give(two, one))

    states = [s for s in product(range(patients + 1), repeat=4) if sum(s) <= patients]
    expected = []
    for state in states:
        one, two = state[:2], state[2:]
        lead = give(one, two) - give(two, one) if sum(state) < patients else mean(one) - mean(two)
        expected.append(0.5 if lead == 0 else float(lead > 0))
    batch = Batch(Optimal, 2, patients, len(states), {"horizon": horizon}, prior=prior)
    s1, f1, s2, f2 = np.array(states).T
    batch.trials.total[:], batch.trials.responses[:] = (s1, s2), (s1 + f1, s2 + f2)
    batch.trials.enrolled = patients  # so the earlier states are those of delayed responses
    assert batch.probabilities().tolist() == [expected, [1 - share for share in expected]]


def test_no_rule_beats_optimal_over_the_prior():
    def successes(rule):
        return exact(scenario(rule, 12, treatments={"success": UNIFORM}))["successes", ""]

    rivals = ["myopic", "gittins", "thompson", "zelen", "rpw", "dbcd", "erade", "drop-the-loser"]
    assert min(found := [successes(rule) for rule in rivals]) > 6
    assert max(found) < successes("optimal")


@pytest.mark.parametrize("rule", ["optimal", "gittins", "myopic"])
def test_swapping_the_arms_swaps_the_results(rule):
    one, two = (exact(scenario(rule, 15, success)) for success in ([0.3, 0.6], [0.6, 0.3]))
    assert one["allocation", "t1"] == pytest.approx(two["allocation", "t2"], abs=1e-13)
    assert one["allocation", "t1"] < 0.4


def test_optimal_with_no_response_in_time_is_a_fair_coin():
    figures = simulated(scenario("optimal", 16, [0.1, 0.9], delay=16))
    assert close(figures["allocation", "t1"], 0.5)
    assert close(figures["allocation_sd", "t1"], 0.125)


@pytest.mark.parametrize(
    ("rule", "arguments", "words"),
    [
        (Optimal, {"patients": 501}, "patients: .* at most 500"),
        (Gittins, {"patients": 2001}, "patients: .* at most 2,000"),
        (Myopic, {"setting": NORMAL, "prior": (1, 1)}, "remove it"),
    ],
)
def test_refusals(rule, arguments, words):
    with pytest.raises(BadKey, match=words):
        Batch(rule, **arguments)


def test_myopic_splits_ties_between_posterior_means():
    assert Batch(Myopic, 3).treat([1, 0], [], [0]).tolist() == [0.5, 0.5, 0]
    assert Batch(Myopic).treat([1], [1, 1, 1, 0, 1, 0]).tolist() == [1, 0]
    assert Batch(Myopic, prior=(1, 5)).treat([1], [1, 1, 1, 0, 1, 0]).tolist() == [0, 1]
    assert Batch(Myopic, prior=(0.1, 0.2)).treat([], [1, 0, 0]).tolist() == [0.5, 0.5]


@pytest.mark.parametrize("unit", [1e-15, 1.0])
def test_myopic_with_normal_outcomes(unit):
    batch = Batch(Myopic, 3, setting=NORMAL)
    assert batch.treat([-unit], [-3 * unit]) == pytest.approx([1 / 3] * 3)
    assert batch.treat([], [2 * unit], [-2 * unit]).tolist() == [0, 1, 0]


def test_gittins_indices_match_the_published_ones():
    indices = gittins_indices(100, 0.99, 1.0, 1.0)
    assert indices[[0, 1, 1], [0, 1, 0]] == pytest.approx([0.8699, 0.9102, 0.7005], abs=5e-5)


def index_by_bisection(a, b, discount):
    """The known success rate at which one is indifferent, with no band and no grid."""
    low, high, depth = 0.0, 1.0, int(9 / (1 - discount))
    for _ in range(22):
        rate = (low + high) / 2
        gain = np.zeros(depth + 1)
        for n in range(depth - 1, -1, -1):
            p = (a + np.arange(n + 1)) / (a + b + n)
            gain = np.maximum(p - rate + discount * (p * gain[1:] + (1 - p) * gain[:-1]), 0)
        low, high = (rate, high) if gain[0] > 0 else (low, rate)
    return low


@pytest.mark.parametrize(
    ("discount", "prior", "states"),
    [
        (0.99, (1.0, 1.0), [(100, 47), (60, 1)]),
        (0.9, (0.5, 3.0), [(0, 0), (7, 7), (100, 0), (100, 100), (81, 33)]),
        (0.0, (1.0, 1.0), [(5, 2)]),
    ],
)
def test_gittins_indices_agree_with_bisection(discount, prior, states):
    indices = gittins_indices(100, discount, *prior)
    for n, s in states:
        expected = index_by_bisection(prior[0] + s, prior[1] + n - s, discount)
        assert indices[n, s] == pytest.approx(expected, abs=1e-5)


def test_gittins_tries_unknown_arms_that_myopic_passes_over():
    history = [1] * 14 + [0] * 6, [], []
    assert Batch(Gittins, 3).treat(*history).tolist() == [0, 0.5, 0.5]
    assert Batch(Myopic, 3).treat(*history).tolist() == [1, 0, 0]
