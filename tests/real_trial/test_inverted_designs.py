"""Which design is simulated for a real trial's adjusted figures, and for which there are none."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from real_trial.test_inversion import (
    OF_A_LIMIT,
    OF_A_MEDIAN,
    alternating,
    analyzed,
    figures,
    stops,
    z_above,
)
from support import ERRORS, write

from ptw.real_trial.inversion import tails

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FEW = 200
WINS = {"when": "better", "above": 0.97, "then": "success"}
FAILS = {"when": "better", "below": 0.2, "then": "drop", "at": "interim"}
RANDOM = {"distribution": "exponential", "mean": 2}
SEX = [{"name": "sex", "levels": ["F", "M"]}]
THREE = {"names": ["control", "A", "B"], "success": [0.3, 0.4, 0.5]}
PLAIN = {
    "patients": 60,
    "seed": 2,
    "treatments": {"success": [0.3, 0.5]},
    "design": {"rule": "thompson", "burn_in": 12},
    "stopping": {"looks": [30], "decision": [WINS, FAILS]},
}
SURVIVAL = {"treatments": {"median": [4, 8]}, "accrual": {"rate": 5}}
VISIT = {"name": "visit", "success": [0.3, 0.5], "correlation": 0.9, "predicts": True}


@pytest.fixture
def simulated(monkeypatch):
    """Keep each scenario that is simulated."""
    scenarios, simulate = [], tails.simulate_trials

    def noted(scenario, *arguments, **options):
        scenarios.append(scenario)
        return simulate(scenario, *arguments, **options)

    monkeypatch.setattr(tails, "simulate_trials", noted)
    return scenarios


def rehearsed(cli, keys, trials=FEW):
    """Analyze one simulated trial of a design."""
    Path("trial.csv").write_text(cli("trial", write(keys), "--format", "csv").out)
    return analyzed("trial.csv", keys, adjusted_trials=trials, final=True)


WORKING = {
    "delay and dropout": {"delay": RANDOM, "dropout": 0.1, "accrual": {"process": "poisson"}},
    "a late arm": {"treatments": THREE | {"opens": {"B": 15}}},
    "adjusted controls": {
        "treatments": THREE | {"opens": {"B": 15}},
        "analysis": {"test": "wald", "controls": "adjusted"},
    },
    "stages": {"design": {"stage": [{"rule": "block", "length": 20}, {"rule": "thompson"}]}},
    "a model": {"treatments": THREE, "model": {"arms": "exchangeable"}},
    "stratified allocation": {"covariate": SEX, "design": {"rule": "block", "stratify": "sex"}},
    "a model with a covariate": {"covariate": SEX, "model": {"covariates": "sex"}},
    "a late arm in strata": {
        "treatments": THREE | {"opens": {"B": 15}},
        "covariate": SEX,
        "analysis": {"test": "score", "stratify": "sex"},
    },
    "ordered": {"treatments": {"categories": [0.3, 0.4, 0.3], "odds_ratio": [1, 2]}},
    "events": SURVIVAL | {"events": 40},
    "follow-up": SURVIVAL | {"follow_up": 6, "dropout": {"share": 0.1, "by": 6}},
    "a visit": {"delay": 8, "endpoint": [VISIT]},
    "early": {"delay": 8, "early": {"sensitivity": 0.9, "specificity": 0.8}},
    "a score and a time": {
        "follow_up": 5,
        "design": {"rule": "thompson", "burn_in": 12, "endpoint": "net"},
        "endpoint": [
            {"name": "pain", "mean": [0, -1], "better": "lower", "correlation": 0.5},
            {"name": "death", "median": [4, 8]},
            {"name": "net", "score": {"primary": 1, "pain": -0.2}},
        ],
    },
}


@pytest.mark.parametrize("name", WORKING)
def test_a_design_has_figures_near_the_ordinary_ones(cli, name):
    rows, notes = rehearsed(cli, PLAIN | WORKING[name])
    treatments = [arm for metric, arm in rows if metric == "prob_better"]
    assert treatments
    for arm in treatments:
        assert ("adjusted_estimate", arm) in rows, notes
        estimate, lower, upper = figures(rows["adjusted_estimate", arm])
        ordinary = rows.get(("hazard_ratio", arm)) or rows["difference", arm]
        assert lower < estimate < upper and lower < ordinary.estimate < upper
        assert 0 < rows["adjusted_p_value", arm].estimate < 1


REFUSED = {
    "differ by subgroup": {
        "covariate": SEX,
        "stopping": {"looks": [30], "decision": [WINS | {"by": "sex"}]},
    },
    "promote another arm": {
        "treatments": THREE,
        "stopping": {"looks": [30], "decision": [WINS | {"then": "promote"}]},
    },
    "domains' levels": {
        "treatments": {"domains": {"x": ["x0", "x1"], "y": ["y0", "y1"]}, "success": 0.3}
    },
    "allows for a drift": {"model": {"time": "looks"}},
    "adjust for different things": {
        "covariate": [*SEX, {"name": "age", "levels": ["young", "old"]}],
        "analysis": {"test": "score", "stratify": "sex"},
        "model": {"covariates": "age"},
    },
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_design_that_cannot_be_inverted_gets_the_reason(cli, simulated, reason):
    rows, notes = rehearsed(cli, PLAIN | REFUSED[reason])
    assert reason in notes and not simulated
    assert not any(metric.startswith("adjusted") for metric, _ in rows)


def test_nothing_is_simulated_for_a_fixed_design_or_when_the_user_skips_it(cli, simulated):
    rows, notes = rehearsed(cli, PLAIN, trials=0)
    assert "--adjusted-trials is 0" in notes and ("adjusted_estimate", "t2") not in rows
    fixed = {key: value for key, value in PLAIN.items() if key != "stopping"}
    rows, notes = rehearsed(cli, fixed | {"design": {"rule": "complete"}}, trials=None)
    assert "allows for the design" not in notes
    assert ("adjusted_estimate", "t2") not in rows and not simulated


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (("--design", "trial.toml", "--adjusted-trials", 50), "give 0 to skip"),
        (("--adjusted-trials", FEW), "needs the trial's design"),
        (("--design", "trial.toml", "--adjusted-trials", FEW), "this analysis has none"),
    ],
)
def test_a_number_of_trials_that_cannot_be_used_is_refused(cli, options, said):
    write(PLAIN | {"design": {"rule": "complete"}})
    Path("trial.csv").write_text("arm,outcome\na,0\nb,1\na,1\nb,0\n")
    assert said in cli("analyze", "trial.csv", *options, status=2).err


def test_the_other_endpoints_are_at_their_estimates_and_not_the_files(cli, simulated):
    pain = {"name": "pain", "mean": [0, -1], "sd": 2, "better": "lower", "correlation": 0.7}
    keys = PLAIN | {"patients": 160, "design": {"rule": "complete"}, "endpoint": [pain]}
    keys |= stops([80], WINS | {"above": 1 - 1e-9})
    Path("trial.csv").write_text(cli("trial", write(keys), "--format", "csv").out)
    misleading = pain | {"mean": [9, 9], "sd": 1, "correlation": 0.0}
    analyzed("trial.csv", keys | {"endpoint": [misleading]}, adjusted_trials=FEW)
    by_arm = pd.read_csv("trial.csv").groupby("arm").pain
    own = simulated[0].of("pain")
    assert own.outcome.values == pytest.approx(by_arm.mean().tolist())
    assert own.outcome.sds == pytest.approx(by_arm.std().tolist())
    assert own.endpoint_keys.correlation == pytest.approx(0.7, abs=0.2)


PROGNOSTIC = {
    "binary": ({"treatments": {"risk": [0.5, 0.3]}}, "score", "difference"),
    "normal": ({"treatments": {"mean": [0, -0.3], "better": "lower"}}, "t", "difference"),
    "ordered": (WORKING["ordered"], "t", "difference"),
    "survival": (SURVIVAL | {"follow_up": 5}, "log-rank", "hazard_ratio"),
}


@pytest.mark.parametrize("name", PROGNOSTIC)
def test_a_stratified_design_is_simulated_with_its_covariates_effect(cli, simulated, name):
    outcome, test, metric = PROGNOSTIC[name]
    keys = PLAIN | outcome | stops([100], z_above(90))
    keys |= {
        "patients": 200,
        "design": {"rule": "complete"},
        "covariate": [SEX[0] | {"effects": [0, 2]}],
        "analysis": {"test": test, "stratify": "sex"},
    }
    rows, _ = rehearsed(cli, keys, trials=FEW)
    # The effect has a standard error of at most 0.35.
    assert np.diff(simulated[0].trial.covariate[0].effects) == pytest.approx(2, abs=0.35 * ERRORS)
    scale = np.log if metric == "hazard_ratio" else np.asarray
    ordinary = scale(figures(rows[metric, "t2"]))
    error = (ordinary[2] - ordinary[1]) / 4
    allowed = ERRORS * error * np.sqrt(10) * np.array([OF_A_MEDIAN, OF_A_LIMIT, OF_A_LIMIT])
    assert (abs(scale(figures(rows["adjusted_estimate", "t2"])) - ordinary) < allowed).all()


def test_the_designs_parts_keep_the_plans_true_values(cli, simulated):
    keys = PLAIN | {"treatments": {"mean": [0, 1], "sd": 3}, "analysis": {"known_sd": True}}
    rehearsed(cli, keys)
    assert simulated[0].test.outcome.sds == (3, 3) != simulated[0].outcome.sds


BEHIND_AT_FIRST = alternating(
    a=np.r_[np.arange(10) < 6, np.arange(20) < 4], b=np.r_[np.arange(10) < 3, np.arange(20) < 14]
).astype({"outcome": int})
FUTILE = {"when": "z", "below": 0, "then": "futility", "at": "interim", "name": "futile"}
BY_SCORE = {"patients": 60, "analysis": {"test": "score"}}


def adjusted(data, keys, **options):
    rows, _ = analyzed(data, BY_SCORE | keys, adjusted_trials=400, **options)
    return [*figures(rows["adjusted_estimate", "b"]), rows["adjusted_p_value", "b"].estimate]


def test_a_stop_that_the_data_go_past_is_left_out():
    overruled = adjusted(BEHIND_AT_FIRST, stops([20], z_above(2), FUTILE))
    assert overruled == adjusted(BEHIND_AT_FIRST, stops([20], z_above(2)))
    # With the same totals in another order, the bound is not met, and so it stays in the design.
    ahead_at_first = alternating(
        a=np.r_[np.arange(10) < 4, np.arange(20) < 6],
        b=np.r_[np.arange(10) < 6, np.arange(20) < 11],
    ).astype({"outcome": int})
    assert overruled != adjusted(ahead_at_first, stops([20], z_above(2), FUTILE))


def test_a_trial_that_ends_off_its_plan_is_simulated_to_its_real_end():
    as_it_went = adjusted(BEHIND_AT_FIRST, stops([20], z_above(2)))
    short = {"patients": 100} | stops([20, 80], z_above(2))
    assert adjusted(BEHIND_AT_FIRST, short, final=True) == as_it_went
    assert adjusted(BEHIND_AT_FIRST, {"patients": 50} | stops([20], z_above(2))) == as_it_went


def test_logged_looks_are_at_their_real_sizes_without_what_was_overruled(tmp_path):
    log = tmp_path / "trial.log"
    keys = stops([16], z_above(2), FUTILE)
    held = {"log": log, "look": True, "overrule": "futile", "adjusted_trials": None}
    analyzed(BEHIND_AT_FIRST[:22], BY_SCORE | keys, **held)
    logged = adjusted(BEHIND_AT_FIRST, keys, log=log, final=True)
    assert logged == adjusted(BEHIND_AT_FIRST, stops([22], z_above(2)))
    assert logged != adjusted(BEHIND_AT_FIRST, stops([16], z_above(2)))
