"""Repeated intervals, and the figures of the stagewise ordering."""

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats

import ptw
from ptw.numerics.stagewise import StagewiseResult

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ONE_SIDED = {"alternative": "better", "alpha": 0.025}
FUTILE = {"when": "z", "below": 0.2, "then": "futility", "at": "interim"}


def design(analysis=None, treatments=None, **stopping):
    return {
        "seed": 1,
        "patients": 120,
        "treatments": {"mean": [0, 0]} if treatments is None else treatments,
        "design": {"rule": "complete"},
        "analysis": {"test": "wald", "known_sd": True, **ONE_SIDED} | (analysis or {}),
        "stopping": {"rule": "spending", "shape": "pocock", "looks": [40, 80]} | stopping,
    }


def with_z(*looks):
    """Return a trial whose z, with SDs of 1, has these values at these sizes."""
    outcome = np.zeros(looks[-1][0])
    for size, z in looks:
        outcome[size - 1] = z * np.sqrt(size) - outcome.sum()
    return pd.DataFrame({"arm": np.resize(["t1", "t2"], len(outcome)), "outcome": outcome})


def noisy(size, effect=0.0):
    outcome = np.random.default_rng(4).normal(size=size) + effect * (np.arange(size) % 2)
    return pd.DataFrame({"arm": np.resize(["t1", "t2"], size), "outcome": outcome})


def analyzed(data, keys, **options):
    return ptw.analyze(data, design=keys, resamples=19, **options).set_index("metric")


def limits(found, metric):
    return list(found.loc[metric, ["lower", "upper"]])


def upper_tail(sizes, low, high, z, effect):
    """Return P(effect) by SciPy's multivariate normal, for SDs of 1 and equal arms."""
    sizes = np.array(sizes, float)
    correlations = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes))
    means = effect * np.sqrt(sizes) / 2
    chance = stats.norm.sf([*high, z][0] - means[0])
    for k in range(1, len(sizes)):
        normal = stats.multivariate_normal(means[: k + 1], correlations[: k + 1, : k + 1], seed=1)
        chance += normal.cdf([*high[:k], 30], lower_limit=[*low[:k], [*high, z][k]])
    return chance


def assert_stagewise(found, sizes, low, high, z, sides=1):
    p = upper_tail(sizes, low, high, z, 0)
    assert found.estimate["adjusted_p_value"] == pytest.approx(sides * p, abs=5e-5)
    effects = found.loc["adjusted_estimate", ["estimate", "lower", "upper"]]
    chances = [upper_tail(sizes, low, high, z, effect) for effect in effects]
    assert chances == pytest.approx([0.5, 0.025, 0.975], abs=1e-4)


def bounds(found):
    return [found.estimate[f"look.{look}.bound.1"] for look in (1, 2)]


@pytest.mark.parametrize(
    ("stopping", "floor"),
    [({}, -30), ({"decision": [FUTILE]}, 0.2), ({"decision": [FUTILE | {"binding": False}]}, -30)],
)
def test_futility_bounds_count_only_if_binding(stopping, floor):
    found = analyzed(with_z((40, 1), (80, 1.5), (120, 2.4)), design(**stopping))
    assert_stagewise(found, [40, 80, 120], [floor] * 2, bounds(found), 2.4)
    assert "repeated_interval" not in found.index


def test_the_bounds_of_beta_spending_count():
    found = analyzed(with_z((40, 1.5), (80, 1.9), (120, 2.4)), design(futility={"power": 0.8}))
    floors = [found.estimate[f"look.{look}.bound.2"] for look in (1, 2)]
    assert_stagewise(found, [40, 80, 120], floors, bounds(found), 2.4)


def test_a_two_sided_design_counts_its_bounds_for_harm():
    keys = design({"alternative": "two-sided", "alpha": 0.05})
    found = analyzed(with_z((40, 1), (80, 1.5), (120, 2.1)), keys)
    high = np.array(bounds(found))
    assert_stagewise(found, [40, 80, 120], -high, high, 2.1, sides=2)


def test_a_stop_at_the_first_look_has_the_ordinary_figures():
    keys = design({"test": "wald", "known_sd": False})
    data = noisy(40, effect=1.5)
    found = analyzed(data, keys, level=0.9)
    arms = data.groupby("arm").outcome
    difference, error = np.diff(arms.mean())[0], np.hypot(*arms.sem())
    assert found.estimate["adjusted_p_value"] == pytest.approx(found.estimate["ordinary_p_value"])
    assert found.estimate["adjusted_estimate"] == pytest.approx(difference)
    expected = stats.norm.interval(0.9, difference, error)
    assert limits(found, "adjusted_estimate") == pytest.approx(expected)


def test_responses_after_a_stop_take_the_place_of_its_look():
    found = analyzed(with_z((40, 1), (80, 2.9), (96, 2.0)), design(), final=True)
    assert_stagewise(found, [40, 96], [-30], bounds(found)[:1], 2.0)


def test_a_result_on_the_last_bound_has_the_designs_level():
    bound = analyzed(with_z((120, 0)), design()).estimate["look.3.bound.1"]
    found = analyzed(with_z((120, bound)), design())
    assert found.estimate["adjusted_p_value"] == pytest.approx(0.025, abs=1e-6)
    assert limits(found, "adjusted_estimate")[0] == pytest.approx(0, abs=1e-5)


def test_a_lower_outcome_and_a_margin_move_the_figures_as_they_should():
    data = with_z((40, 1), (80, 1.5), (120, 2.4))
    plain = analyzed(data, design())
    shifted = data.assign(outcome=0.3 * (data.arm == "t2") - data.outcome)
    keys = design({"margin": -0.3}, {"mean": [0, 0], "better": "lower"})
    found = analyzed(shifted, keys)
    assert found.estimate["adjusted_p_value"] == pytest.approx(plain.estimate["adjusted_p_value"])
    expected = 0.3 - np.array(limits(plain, "adjusted_estimate"))[::-1]
    assert limits(found, "adjusted_estimate") == pytest.approx(expected)


@pytest.mark.parametrize("test", ["t", "regression"])
def test_a_repeated_interval_takes_students_quantile_and_no_credit_for_futility(test):
    keys = design(decision=[FUTILE | {"below": -0.5}])
    keys["analysis"] = {"test": test, **ONE_SIDED} | ({"variance": "pooled"} if test == "t" else {})
    data = noisy(80, effect=0.3)
    bound = bounds(analyzed(data, keys | {"stopping": design()["stopping"]}))[1]
    control, new = (own for _, own in data.groupby("arm").outcome)
    expected = stats.ttest_ind(new, control).confidence_interval(1 - 2 * stats.norm.sf(bound))
    assert limits(analyzed(data, keys), "repeated_interval") == pytest.approx(expected, abs=1e-5)


def test_the_score_tests_repeated_limits_are_the_margins_on_its_bound():
    keys = design(treatments={}) | {"analysis": {"test": "score", **ONE_SIDED}}
    data = noisy(40, effect=0.5)
    data["outcome"] = (data.outcome > 0).astype(int)
    found = analyzed(data, keys)
    bound = found.estimate["look.1.bound.1"]
    for margin, z in zip(limits(found, "repeated_interval"), (bound, -bound), strict=True):
        at_margin = analyzed(data, keys | {"analysis": keys["analysis"] | {"margin": margin}})
        assert at_margin.estimate["look.1.quantity.1"] == pytest.approx(z)


def test_strata_give_the_standard_error_of_the_weighted_difference():
    keys = design({"stratify": "sex"}) | {"covariate": [{"name": "sex", "levels": ["f", "m"]}]}
    data = with_z((40, 3.0)).assign(sex=["f"] * 10 + ["m"] * 30)
    found = analyzed(data, keys)
    expected = stats.norm.interval(0.95, 3 * 2 / np.sqrt(40), 2 / np.sqrt(40))
    assert limits(found, "adjusted_estimate") == pytest.approx(expected)


def test_a_test_with_no_standard_error_has_only_a_p_value():
    keys = design() | {"analysis": {"test": "mann-whitney", **ONE_SIDED}}
    found = analyzed(noisy(120), keys)
    assert "adjusted_p_value" in found.index
    assert "adjusted_estimate" not in found.index


def test_a_trial_that_goes_on_has_no_adjusted_estimate():
    found = analyzed(with_z((40, 1), (60, 1)), design())
    assert not found.index.str.startswith("adjusted").any()
    reach = found.estimate["look.1.bound.1"]
    expected = np.array([1 - reach, 1 + reach]) * 2 / np.sqrt(40)
    assert limits(found, "repeated_interval") == pytest.approx(expected)


def test_the_estimate_is_median_unbiased_and_the_limits_cover():
    information, high, drift = np.array([1.0, 2.0, 3.0]), np.array([2.3, 2.3]), 2.5
    steps = np.random.default_rng(2).normal(drift / np.sqrt(3), size=(1500, 3))
    chances = []
    for z in steps.cumsum(axis=1) / np.sqrt(information):
        last = int(np.argmax([*(z[:2] >= high), True]))
        low = np.full(last, -np.inf)
        result = StagewiseResult(information[: last + 1], low, high[:last], z[last])
        chances.append(result.upper_tail(drift * np.sqrt(information[last] / 3)))
    assert stats.kstest(chances, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("z", [-60.0, 0.0, 500.0])
def test_extreme_results_and_looks_with_the_same_information_have_limits(z):
    result = StagewiseResult(np.array([1.0, 2.0, 2.0]), np.full(2, -np.inf), np.full(2, 2.5), z)
    drifts = [result.drift_at(chance) for chance in (0.025, 0.5, 0.975)]
    assert [result.upper_tail(drift) for drift in drifts] == pytest.approx([0.025, 0.5, 0.975])


TIMES = {
    "time": np.tile([1.0, 1.7], 20) + np.arange(40) / 9,
    "event": 1,
    "entry": np.arange(40) / 9,
}
GRADES = {"outcome": np.resize([1, 2, 1, 3, 2, 3, 1, 3, 3, 1], 40)}
CATEGORIES = {"categories": [0.3, 0.3, 0.4], "odds_ratio": [1, 1]}


@pytest.mark.parametrize(
    ("test", "treatments", "columns", "ordinary"),
    [
        ("log-rank", {"median": [5, 5]}, TIMES, "hazard_ratio"),
        ("log-rank", {"median": [5, 5], "better": "lower"}, TIMES, "hazard_ratio"),
        ("wald", CATEGORIES, GRADES, "difference"),
        ("regression", CATEGORIES, GRADES, "regression_effect"),
    ],
)
def test_the_estimate_is_on_the_files_scale(test, treatments, columns, ordinary):
    keys = design(treatments=treatments) | {"analysis": {"test": test}}
    options = {}
    if test == "log-rank":
        keys["events"] = 100
        options = {"enrolled": "entry"}
    data = pd.DataFrame({"arm": np.resize(["t1", "t2"], 40), **columns})
    keys["stopping"]["looks"] = [60]
    found = analyzed(data, keys, final=True, **options)
    assert found.estimate["adjusted_estimate"] == pytest.approx(found.estimate[ordinary], rel=0.3)


def test_a_logged_look_counts_at_its_real_size(tmp_path):
    data, log = with_z((46, 1), (84, 1.5), (124, 2.4)), tmp_path / "trial.log"
    for size in (46, 84):
        analyzed(data.head(size), design(), log=log, look=True)
    found = analyzed(data, design(), log=log, final=True)
    assert_stagewise(found, [46, 84, 124], [-30] * 2, bounds(found), 2.4)


def test_the_ordinary_figures_are_printed_beside_the_adjusted(cli, tmp_path):
    with_z((40, 1), (80, 1.5), (120, 2.4)).to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "design.toml").write_text(tomli_w.dumps(design()))
    printed = cli("analyze", tmp_path / "trial.csv", "--design", tmp_path / "design.toml").out
    table = printed.partition("Allowing for the design\n")[2].splitlines()
    assert table[0].endswith("Ordinary")
    assert table[3].split()[-1] == f"{stats.norm.sf(2.4):.4f}"
    assert "median-unbiased, by the stagewise ordering" in printed
