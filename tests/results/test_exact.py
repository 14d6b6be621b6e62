"""Exact figures against published ones and closed forms."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_agree, close, exact, scenario, simulated, write

import ptw
from ptw import limits
from ptw.commands.studies import open_study
from ptw.engines.enumerate import Enumeration
from ptw.engines.growth import TooLarge

ONE_SIDED = {"test": "wald", "alpha": 0.025, "alternative": "greater"}


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("complete", (0.5, 0.05, 0.3, 0.045826, 0.61016)),
        ("rpw", (0.367615, 0.118324, 0.273523, 0.049615, 0.54721)),
    ],
)
def test_a_hundred_patients(rule, expected):
    found = exact(scenario(rule, 100, analysis=ONE_SIDED))
    shares = [found[m, "t1"] for m in ("allocation", "allocation_sd")]
    shares += [found[m, ""] / 100 for m in ("failures", "successes_sd")]
    assert shares == pytest.approx(expected[:4], abs=5e-7)
    assert found["rejection", "t2"] == pytest.approx(expected[4], abs=5e-6)


@pytest.mark.parametrize(
    ("rule", "design", "mean", "sd"),
    [
        ("model-I", {"n0": 2}, 0.618310, 0.1489),
        ("model-I", {"n0": 1}, 0.629838, 0.162),
        ("model-I", {"n0": 0}, 0.648745, 0.186),
        ("model-II", {"a": 0}, 0.661111, 0.1013),
    ],
)
def test_recurrences_give_lecoutres_table_2(rule, design, mean, sd):
    found = exact(scenario(rule, 50, design=design), method="recurrence")
    assert found["allocation", "t2"] == pytest.approx(mean, abs=5e-7)
    assert found["allocation_sd", "t2"] == pytest.approx(sd, abs=7e-4)


@pytest.mark.parametrize(
    "design", [{"burn_in": 4}, {"update_every": 3}, {"burn_in": 3, "update_every": 2}]
)
def test_recurrences_allow_for_burn_in_and_held_updates(design):
    keys = scenario("model-I", 7, (0.2, 0.5, 0.9), design | {"gfu": 2}, delay=1)
    by_recurrence, by_states = exact(keys, method="recurrence"), exact(keys, method="enumerate")
    assert by_recurrence == pytest.approx({key: by_states[key] for key in by_recurrence})


def test_recurrences_serve_twenty_arms_and_name_what_they_lack():
    keys = scenario("model-II", 3000, np.linspace(0.1, 0.8, 20).tolist(), {"a": 0.5, "gfu": 2})
    with pytest.warns(UserWarning, match="no exact ordering, selected.*ptw simulate"):
        ptw.exact(keys)
    found = exact(keys)
    assert_agree(simulated(keys, 2000), found, 2000)
    assert found["allocation", "t20"] == pytest.approx(found["allocation_limit", "t20"], abs=1e-3)


@pytest.mark.parametrize(
    ("success", "limit"), [((1, 1), 0.5), ((1, 0.3), 1), ((0, 0), 0.5), ((0, 0.5), 1 / 3)]
)
@pytest.mark.parametrize("rule", ["rpw", "zelen"])
def test_limits_at_the_edges(rule, success, limit):
    assert exact(scenario(rule, 3, success))["allocation_limit", "t1"] == pytest.approx(limit)


def test_the_path_and_the_distribution_are_written(cli):
    cli("exact", write(scenario(["zelen", "complete"], 12)))
    path = pd.read_csv("results/trial-exact/recurrence.csv").query(
        "scenario == 1 & treatment == 't1'"
    )
    assert list(path.step) == list(range(13))
    assert list(path.estimate) == pytest.approx(1 / 3 + (0.5 - 1 / 3) * 0.4 ** np.arange(13))
    counts = pd.read_csv("results/trial-exact/distribution.csv").query("scenario == 2")
    assert list(counts.probability) == pytest.approx(stats.binom.pmf(counts["count"], 12, 0.5))


def test_zelens_regret_and_closed_forms():
    found = exact(scenario("zelen", 50, (0.8, 0.6), horizon=60))
    assert found["regret", ""] == pytest.approx(3.388889, abs=5e-7)
    assert found["regret_vs_equal", ""] == pytest.approx(3.388889 - 5, abs=5e-7)
    assert found["first_arm_patients_formula", ""] == pytest.approx(50 * found["allocation", "t1"])
    assert found["last_allocation_formula", ""] == pytest.approx(2 / 3)
    assert found["regret_after", ""] == pytest.approx(10 * 0.2 * found["selected", "t2"])
    bound = 10 + 0.04 / 0.36 - 50 * 0.04 / 1.2
    assert found["regret_total_vs_equal_bound", ""] == pytest.approx(bound)
    assert found["regret_total_vs_equal", ""] < bound


def test_the_two_level_prior_integrates_formula_2_4():
    x, w = np.polynomial.legendre.leggauss(12)
    (high, ratio), weights = np.meshgrid((x + 1) / 2, (x + 1) / 2), np.outer(w, w) / 4

    def advantage(a, b):  # (2.4), with z0 = 0.8 so that the two halves differ
        z, total = 0.8, 0
        for _ in range(8):
            total, z = total + z, z * a + (1 - z) * (1 - b)
        return (4 - total) * (a - b)

    halves = 1.5 * advantage(high, high * ratio) + 0.5 * advantage(high * ratio, high)
    prior = {"success": {"distribution": "two-level", "q1": 1.5}}
    keys = scenario("zelen", 8, None, {"z0": [0.8, 0.2]}, treatments=prior, horizon=8)
    expected = (weights * high * halves).sum()
    assert exact(keys)["regret_vs_equal", ""] == pytest.approx(expected, abs=1e-9)
    assert close(simulated(keys, 40_000)["regret_vs_equal", ""], expected)


def test_efrons_coin_tends_to_five_eighths_correct_guesses():
    few, many = (
        exact(scenario("efron", n, (0, 0)), method="enumerate")["correct_guesses", ""]
        for n in (200, 400)
    )
    assert (400 * many - 200 * few) / 200 == pytest.approx(5 / 8, abs=1e-6)


def test_blocks_of_four_are_guessed_seventeen_times_in_twenty_four():
    assert exact(scenario("block", 8))["correct_guesses", ""] == pytest.approx(17 / 24)


@pytest.mark.parametrize("favors", ["t1", "t2"])
@pytest.mark.parametrize("delta", [0.1, 1 / math.sqrt(12), 0.5])
def test_example_1_is_formula_2(delta, favors):
    stages, bias = {"first": 1, "winner": 3, "loser": 1}, {"delta": delta, "favors": favors}
    found = exact(
        scenario("two-stage", 6, (0.5, 0.5), stages, selection_bias=bias, ties="larger-arm")
    )
    expected = pytest.approx(0.5 + delta * (1 - 4 * delta**2) / 8, abs=1e-12)
    assert found["selected", favors] == expected and found["selected_formula", favors] == expected


@pytest.mark.parametrize("stages", [(6, 14, 2), (6, 2, 14)])
@pytest.mark.parametrize(("mean", "delta"), [([0, 0], 0.8), ([0.6, 0], 0)])
def test_formulas_4_and_5_hold_at_any_sd(stages, mean, delta):
    design = dict(zip(("first", "winner", "loser"), stages, strict=True))
    world = {
        "treatments": {"mean": mean, "sd": 2},
        "selection_bias": {"delta": delta, "favors": "t2"},
    }
    found = simulated(scenario("two-stage", 28, None, design, **world), 50_000)
    assert close(found["selected", "t1"], found["selected_formula", "t1"][0])


def test_walds_approximation_is_near_and_on_the_safe_side():
    world = {
        "treatments": {"mean": [0.4, 0], "sd": 2},
        "stopping": {"rule": "sprt", "boundary": 16},
    }
    found = simulated(scenario("leader", 100_000, None, **world), 10_000)
    approximation = found["selected_approximation", "t1"][0]
    assert approximation == pytest.approx(1 / (1 + math.exp(-4 * 8 * 0.1)))
    assert found["undecided", ""][0] == 0
    assert close(found["selected", "t1"], approximation + 0.004, 0.001)  # overshoot helps a little
    cut_short = simulated(scenario("leader", 10, None, **world), 100)
    assert ("selected_approximation", "t1") not in cut_short


@pytest.mark.parametrize(
    "keys",
    [
        scenario("rpw", 500),
        scenario("model-II", 100, design={"a": 0.3}),
        scenario("rpw", 300, (0.2, 0.5, 0.9), {"gfu": 3}),
        scenario("block", 5000),
        scenario("dbcd", 400, design={"burn_in": 20}),
    ],
)
def test_the_size_said_to_fit_does_and_is_not_far_too_small(keys):
    def enumerate_at(patients):
        return list(Enumeration(open_study(keys | {"patients": patients}).scenarios[0], 40_000))

    with pytest.raises(TooLarge) as refusal:
        enumerate_at(keys["patients"])
    assert enumerate_at(refusal.value.fits)[-1].weight.sum() == pytest.approx(1)
    with pytest.raises(TooLarge):
        enumerate_at(2 * refusal.value.fits)


def test_states_that_merge_at_each_look_are_held_to_their_peak_and_not_their_trend():
    decision = {"when": "better", "above": 0.99, "then": "success"}
    stopping = {"every": 10, "decision": [decision]}
    (one,) = open_study(scenario("block", 50, delay=10, stopping=stopping)).scenarios
    roomy = Enumeration(one)
    list(roomy)
    peak = max(roomy.growth.states)
    assert sum(ended.weight.sum() for ended in Enumeration(one, peak) if ended) == pytest.approx(1)
    with pytest.raises(TooLarge):
        list(Enumeration(one, peak // 2))


def test_too_many_states_are_refused_with_a_size_that_fits(cli):
    err = cli(
        "exact", write(scenario("thompson", limits.PATIENTS)), "--method", "enumerate", status=2
    ).err
    fits = int(re.search(r"about (\d+) patients would fit.*ptw simulate", err)[1])
    assert fits > 150 and math.comb(fits + 3, 3) < limits.STATES


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        (scenario("complete", success=None, treatments={"mean": [0, 1]}), "treatments.mean"),
        (scenario(delay={"distribution": "exponential", "mean": 2}), "delay"),
        (scenario(analysis={"test": "randomization"}), "analysis.test"),
    ],
)
def test_what_has_no_exact_answer_points_to_simulation(cli, keys, key):
    err = cli("exact", write(keys), status=2).err
    assert f"trial.toml: {key}:" in err and "ptw simulate" in err


def test_flags_give_a_quick_answer_and_write_nothing(cli, tmp_path):
    flags = ["--rule", "model-II", "--a", 0, "--success", "0.6,0.8", "--patients=50"]
    assert re.search(r"allocation +t2 +0.661111", cli("exact", *flags).out)
    assert not list(tmp_path.iterdir())
    assert "did you mean 'gfu'" in cli("exact", *flags, "--gfuu", 1, status=2).err
    assert "nothing is simulated" in cli("exact", *flags, "--seed", 1, status=2).err
    assert "not both" in cli("exact", write(scenario()), "--patients", 5, status=2).err
