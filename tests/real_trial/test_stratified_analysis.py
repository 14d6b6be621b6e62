"""`ptw analyze` under a stratified Fisher, Bayesian or randomization test, and Dunnett's method."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ptw

SITE = list("aabababbbbab")
ARM = np.array([0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 1, 0])
SUCCESS = np.array([0, 1, 1, 0, 0, 1, 1, 1, 0, 0, 1, 0])
IN_A = np.array(SITE) == "a"


def analyzed(analysis, outcome=SUCCESS):
    truth = {"success": [0.5, 0.5]} if outcome is SUCCESS else {"mean": [0, 0], "sd": 1}
    design = {
        "patients": len(ARM),
        "seed": 1,
        "treatments": {"names": ["old", "new"]} | truth,
        "design": {"rule": "complete"},
        "covariate": [{"name": "site", "levels": ["a", "b"]}],
        "analysis": {"stratify": "site", "alternative": "better"} | analysis,
    }
    data = pd.DataFrame({"arm": np.array(["old", "new"])[ARM], "outcome": outcome, "site": SITE})
    return ptw.analyze(data, design=design).set_index("metric")


def weighted_difference(arms, outcome):
    """Return the Mantel–Haenszel mean difference of each row of `arms`."""
    total = weight = 0
    for own in (IN_A, ~IN_A):
        n = arms[:, own].sum(axis=1)
        total = total + arms[:, own] @ outcome[own] - n * outcome[own].mean()
        weight = weight + n * (own.sum() - n) / own.sum()
    return total / np.where(weight > 0, weight, np.nan)


@pytest.mark.parametrize("outcome", [SUCCESS, SUCCESS * 0.7 + IN_A * 3.1 + np.arange(12) % 3 / 10])
def test_the_randomization_p_value_is_over_every_allocation(outcome):
    every = np.array(list(itertools.product([0, 1], repeat=len(ARM))))
    observed = weighted_difference(ARM[None], outcome)
    expected = np.mean(weighted_difference(every, outcome) >= observed - 1e-9)
    found = analyzed({"test": "randomization"}, outcome).loc["p_value"]
    assert found.estimate == pytest.approx(expected) and "stratified by site" in found.basis


def test_fishers_p_value_is_conditional_on_both_tables():
    laws = [
        stats.hypergeom.pmf(range(8), own.sum(), SUCCESS[own].sum(), ARM[own].sum())
        for own in (IN_A, ~IN_A)
    ]
    chances, seen = np.convolve(*laws), SUCCESS @ ARM
    found = analyzed({"test": "fisher"}).estimate["ordinary_p_value"]
    assert found == pytest.approx(chances[seen:].sum())


def test_the_probability_of_being_better_is_the_bayesian_tests():
    random, effect = np.random.default_rng(0), 0
    for own in (IN_A, ~IN_A):
        old, new = (SUCCESS[own & (arm == ARM)] for arm in (0, 1))
        old_rate, new_rate = (
            random.beta(1 + y.sum(), 1 + (1 - y).sum(), 400_000) for y in (old, new)
        )
        effect = effect + (new_rate - old_rate) * len(old) * len(new) / own.sum()
    found = analyzed({"test": "bayes", "prior": [2, 2]}).loc["prob_better"]
    assert found.estimate == pytest.approx(np.mean(effect > 0), abs=0.002)
    assert "stratified by site" in found.basis


def test_dunnetts_p_values_with_concurrent_controls():
    arm = np.array([0, 1] * 6 + [0, 1, 2] * 6)
    outcome = np.random.default_rng(2).normal(0.8 * (arm > 0)).round(2)
    names = ["control", "A", "B"]
    design = {
        "patients": 30,
        "seed": 1,
        "treatments": {"names": names, "mean": [0, 0, 0], "sd": 1, "opens": {"B": 12}},
        "design": {"rule": "complete"},
        "analysis": {"known_sd": True, "adjust": "dunnett", "alternative": "better"},
    }
    data = pd.DataFrame({"arm": np.array(names)[arm], "outcome": outcome})
    found = ptw.analyze(data, design=design).query("metric == 'ordinary_p_value'").estimate
    control = outcome[arm == 0]
    z = [
        (outcome[arm == 1].mean() - control.mean()) / np.sqrt(2 / 12),
        (outcome[arm == 2].mean() - control[6:].mean()) / np.sqrt(2 / 6),
    ]
    correlation = 6 / (12 * 6) / np.sqrt(2 / 12 * 2 / 6)
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    assert found.tolist() == pytest.approx([1 - law.cdf([one, one]) for one in z], rel=1e-3)
