"""A shared model in each engine: the routes agree, a look has one fit, and a trial reads back."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import CONFIGS, Follower, assert_agree, close, exact, simulated, write

import ptw
from ptw.commands.studies import open_study
from ptw.engines.routes import Route, choose_route
from ptw.engines.simulate import simulate_trials
from ptw.engines.single import single_trial
from ptw.numerics.latent.logistic import LogisticSolver
from ptw.parts.trials import Trials
from ptw.real_trial.review import review

OUTCOMES = {
    "risk": ({"risk": [0.6, 0.3, 0.5]}, {}),
    "normal": (
        {"mean": [0, -0.5, -1], "better": "lower"},
        {"prior": {"baseline": [0, 5], "effect": [0, 5], "variance": {"a": 1, "b": 1}}},
    ),
    "ordinal": ({"categories": [0.3, 0.4, 0.3], "odds_ratio": [1, 2, 4]}, {}),
    "survival": ({"median": [4, 8, 12]}, {"prior": {"baseline": [-2, 2]}, "intervals": [2]}),
}
DECISIONS = [
    {"when": "better", "above": 0.98, "then": "success"},
    {"when": "best", "below": 0.1, "then": "drop"},
]
SEX = {"name": "sex", "levels": ["F", "M"], "effects": [0, 0.5]}
LATE = {
    "delay": {"distribution": "exponential", "mean": 2},
    "accrual": {"rate": 3, "process": "poisson"},
    "dropout": 0.1,
}


def design(outcome, model, rule=(), treatments=(), stopping=(), **keys):
    truth, priors = OUTCOMES[outcome]
    if outcome == "survival":
        keys |= {"events": 25, "dropout": {"share": 0.1, "by": 6}}
    return {
        "patients": 48,
        "seed": 1,
        "covariate": [SEX],
        "treatments": truth | dict(treatments),
        "model": {"covariates": "sex"} | priors | model,
        "design": {"rule": "thompson", "power": 0.5, "burn_in": 9, **dict(rule)},
        "stopping": {"every": 12, "decision": DECISIONS, **dict(stopping)},
        **keys,
    }


BY_LOOK = {
    "looks": design("risk", {"time": "looks"}, stopping={"clock": "responses"}, **LATE),
    "patients": design("normal", {"time": {"every": 10, "walk": 1}}, **LATE),
    "arms": design("ordinal", {"time": "periods"}, **LATE),
    "survival": design("survival", {"time": "looks"}, accrual=LATE["accrual"]),
    "strata": design("risk", {}, {"stratify": "sex"}, **LATE),
}
BY_PATIENT = {
    "platform": design("risk", {"time": "periods"}, treatments={"opens": {"t3": 15}}, delay=3),
    "every patient": design("risk", {"time": "looks"}, {"update_every": 1, "stratify": "sex"}),
    "between looks": design("survival", {"time": {"every": 20}}, {"update_every": 5}),
    "myopic": design("normal", {}) | {"design": {"rule": "myopic", "burn_in": 9, "floor": 0.1}},
    "stages": design("risk", {"time": "looks"})
    | {"design": {"stage": [{"rule": "block", "until": {"events": 5}}, {"rule": "thompson"}]}},
}


def in_order(scenario, numbers, *recorders):
    results = simulate_trials(scenario, numbers, recorders)
    return replace(results.take(np.argsort(results.number)), record=None).arrays()


@pytest.mark.parametrize("name", BY_LOOK)
def test_going_by_look_gives_each_trial_the_same_cells_and_end(name):
    (scenario,) = open_study(BY_LOOK[name]).scenarios
    assert choose_route(scenario) is Route.BY_LOOK
    general = in_order(scenario, range(40), Follower())
    for ours, theirs in zip(in_order(scenario, range(40)), general, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", BY_PATIENT)
def test_a_trial_does_not_depend_on_its_batch(name):
    (scenario,) = open_study(BY_PATIENT[name]).scenarios
    for few, many in zip(in_order(scenario, range(3)), in_order(scenario, range(30)), strict=True):
        np.testing.assert_array_equal(few, many[..., :3])


@pytest.mark.parametrize("name", [*BY_LOOK, *BY_PATIENT])
def test_a_simulated_trial_reads_back_with_the_same_quantities(cli, name):
    keys = (BY_LOOK | BY_PATIENT)[name]
    (scenario,) = open_study(keys).scenarios
    single = single_trial(scenario, 1)
    file = write(keys)
    Path("trial.csv").write_text(cli("trial", file, "--number", 2, "--format", "csv").out)
    run = cli("analyze", "trial.csv", "--design", file, "--format", "json")
    held = [look for look in json.loads(run.out)["looks"] if look["look"]]
    assert len(held) == len(single.looks) > 0
    for theirs, look in zip(held, single.looks, strict=True):
        values = [one["value"] for one in theirs["quantities"] if one["applied"]]
        expected = [one.value for one in review(scenario.names, scenario, look).quantities]
        assert values == pytest.approx(expected, abs=1e-6)


def test_the_rule_and_the_decisions_share_one_fit_a_look(monkeypatch):
    sizes = []
    fit = LogisticSolver.fit

    def counted(solver, successes, patients):
        sizes.append(patients.shape[1])
        return fit(solver, successes, patients)

    monkeypatch.setattr(LogisticSolver, "fit", counted)
    (scenario,) = open_study(design("risk", {"time": "looks"})).scenarios
    results = simulate_trials(scenario, range(100))
    assert (~results.decision_state.open).any()
    assert sizes == [(results.enrolled >= patients).sum() for patients in (12, 24, 36, 48)]


def test_enumeration_agrees_with_simulation():
    keys = {
        "patients": 9,
        "seed": 1,
        "treatments": {"success": [0.3, 0.7]},
        "trend": {"size": 1},
        "model": {"time": "looks"},
        "design": {"rule": "thompson"},
        "stopping": {"every": 3, "decision": [{"when": "better", "above": 0.8, "then": "success"}]},
    }
    truth = exact(keys)
    assert {("model_bias", "t2"), ("model_no_events", "")} <= truth.keys()
    assert_agree(simulated(keys, 5000), truth, 5000)


@pytest.mark.parametrize(
    ("outcome", "effects"),
    [
        ("risk", np.log([0.3 / 0.7 / 1.5, 1 / 1.5])),
        ("normal", [-0.5, -1]),
        ("ordinal", np.log([2, 4])),
        ("survival", np.log([1 / 2, 1 / 3])),
    ],
)
def test_a_large_trial_estimates_the_effect_between_like_patients(outcome, effects):
    keys = design(outcome, {"time": {"every": 300}}, trend={"shape": "step", "size": 1})
    keys |= {"patients": 600, "design": {"rule": "complete"}}
    keys |= {"events": 500} if outcome == "survival" else {}
    del keys["stopping"]
    found = simulated(keys, 600)
    for name, effect in zip(("t2", "t3"), effects, strict=True):
        assert close(found["model_effect", name], effect, rounding=0.02)
        bias = found["model_effect", name][0] - effect
        assert found["model_bias", name][0] == pytest.approx(bias)
        spread = found["model_effect_sd", name][0]
        assert found["model_rmse", name][0] == pytest.approx(np.hypot(bias, spread), rel=0.01)
        assert close(found["model_coverage", name], 0.95)
    assert found["model_failed", ""][0] == 0


def test_the_share_of_fits_with_an_arm_without_events():
    keys = {
        "patients": 20,
        "seed": 1,
        "treatments": {"risk": [0.1, 0.5]},
        "model": {},
        "design": {"rule": "block", "size": 2},
        "stopping": {"every": 10, "decision": [{"when": "better", "above": 0.9, "then": "note"}]},
    }
    chances = [1 - (1 - 0.9**n - 0.1**n) * (1 - 2 * 0.5**n) for n in (5, 10)]
    assert close(simulated(keys, 4000)["model_no_events", ""], np.mean(chances))


def test_a_fit_that_fails_is_counted_and_decides_nothing(cli, monkeypatch):
    fit = LogisticSolver.fit
    monkeypatch.setattr(LogisticSolver, "fit", lambda solver, y, n: fit(solver, y * np.nan, n))
    keys = design("risk", {}, {"burn_in": 0}, replications=400)
    assert "could not be fitted" in cli("simulate", write(keys), "--workers", 1).out
    found = simulated(keys)
    assert found["model_failed", ""][0] == found["undecided", ""][0] == 1
    assert close(found["allocation", "t2"], 1 / 3)
    assert ("model_effect", "t2") not in found


def test_a_forecast_follows_the_latest_period():
    """The last 100 patients are to come. Pooling the periods would put the arms close."""
    early = [("t1", y) for y in [1] * 81 + [0] * 9] + [("t2", y) for y in [1] * 10]
    late = [("t1", y) for y in [1] * 2 + [0] * 18] + [("t2", y) for y in [1] * 48 + [0] * 32]
    data = pd.DataFrame(early + late, columns=["arm", "y"])
    keys = {
        "patients": 300,
        "seed": 1,
        "replications": 300,
        "treatments": {"names": ["t1", "t2"]},
        "analysis": {"test": "bayes", "alternative": "better"},
        "design": {"rule": "complete"},
    }

    def chance(**model):
        found = ptw.analyze(data, design=keys | model, outcome="y", resamples=100, workers=1)
        return found.query("metric == 'predictive'").estimate.item()

    assert chance() < 0.02
    assert chance(model={"time": {"every": 100}}) > 0.98


DRIFT = {
    "patients": 360,
    "seed": 1,
    "treatments": {"names": ["control", "A", "B"], "success": [0.2, 0.2, 0.2]},
    "trend": {"size": 2},
    "stopping": {
        "every": 90,
        "decision": [{"when": "better", "above": 0.975, "at": "final", "then": "success"}],
    },
    "design": {"rule": "thompson", "burn_in": 90},
}


@pytest.mark.parametrize(("model", "error"), [({}, 0.4041), ({"time": "looks"}, 0.0928)])
def test_the_error_under_drift_is_that_of_an_independent_simulator(model, error):
    assert close(simulated(DRIFT | {"model": model}, 3000)["rejection_better", ""], error, 0.0035)


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ("basket", {("graduated", "lung"): 0.3080, ("dropped", "lung"): 0.2043}),
        ("dose-finding", {("rejection_better", ""): 0.6632, ("patients", "d1"): 20.64}),
    ],
)
def test_an_example_agrees_with_an_independent_simulator(example, expected):
    frame = ptw.simulate(CONFIGS / f"{example}.toml", replications=600, workers=1)
    rows = frame.query("scenario == 2").set_index(["metric", "treatment"])
    for key, value in expected.items():
        assert close(rows.loc[key, ["estimate", "mcse"]], value), key


def test_the_final_test_is_against_an_arm_that_was_promoted():
    """Both treatments beat the first control, and the one that is promoted is far the better."""
    promote = {"when": "better", "above": 0.99, "at": "interim", "then": "promote"}
    keys = {
        "patients": 600,
        "seed": 1,
        "treatments": {"success": [0.1, 0.9, 0.5]},
        "model": {},
        "design": {"rule": "block"},
        "analysis": {"test": "bayes"},
        "stopping": {"looks": [90], "decision": [promote]},
    }
    assert simulated(keys, 100)["rejection_worse", "t3"][0] > 0.8


def drawn_responses(keys, arm, level, followed=0.0):
    """Return responses that are drawn from the posterior of one large simulated trial."""
    keys = keys | {"patients": 8000, "design": {"rule": "complete"}}
    del keys["stopping"]
    (scenario,) = open_study(keys).scenarios
    data = simulate_trials(scenario, range(1)).data(scenario, None)
    uniforms = partial(np.random.default_rng(1).random, 20_000)
    trials = Trials(3, 20_000, True)
    trials.levels = np.full((1, 20_000), level, np.int8)
    truth = scenario.model.draw_given(data, uniforms).for_patient(trials, followed)
    return truth.respond(np.full(20_000, arm, np.int8), uniforms())


@pytest.mark.parametrize(
    ("outcome", "mean", "sd"),
    [("risk", 0.586, 0.493), ("normal", 0.0, 1.0), ("ordinal", 1.471, 0.696)],
)
def test_a_forecasts_patients_respond_as_those_of_their_level_did(outcome, mean, sd):
    """The figures are those of men on the second arm, on the scale on which higher is better."""
    responses = drawn_responses(design(outcome, {}), 1, 1)
    assert [responses.mean(), responses.std()] == pytest.approx([mean, sd], abs=0.06 * sd + 0.01)


def test_a_forecasts_further_times_follow_the_hazard_from_the_time_followed():
    keys = design("survival", {}) | {"events": 7000, "dropout": 0}
    keys["treatments"] = {"hazard": [0.5] * 3, "period": [{"from": 2, "hazard": 0.1}]}
    further = drawn_responses(keys, 1, 0, followed=1.5)
    surviving = [(further > time).mean() for time in (0.5, 5.5)]
    assert surviving == pytest.approx(np.exp([-0.25, -0.75]), abs=0.03)


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_with_no_control_each_arms_own_value_is_estimated(outcome):
    keys = design(outcome, {"covariates": [], "intervals": []}, treatments={"control": False})
    keys |= {"patients": 600, "design": {"rule": "complete"}}
    keys |= {"events": 500} if outcome == "survival" else {}
    del keys["stopping"], keys["covariate"]
    truth = {"risk": 0.3, "normal": -0.5, "ordinal": 0.6425, "survival": np.log(np.log(2) / 8)}
    found = simulated(keys, 600)
    assert close(found["model_estimate", "t2"], truth[outcome], rounding=0.005)
    bias = found["model_estimate", "t2"][0] - truth[outcome]
    assert found["model_bias", "t2"][0] == pytest.approx(bias, abs=1e-4)
    assert close(found["model_coverage", "t2"], 0.95)


def test_a_confirmatory_trials_power_has_the_models_variance():
    """A covariate explains most of the variance. At an SD of 1 the power is about 0.94."""
    decision = {"when": "confirmatory", "patients": 50, "above": 0.7, "then": "graduate"}
    keys = design("normal", {}, stopping={"every": 600, "decision": [decision]})
    keys |= {"patients": 600, "covariate": [SEX | {"effects": [0, 6]}], "design": {"rule": "block"}}
    assert simulated(keys, 50)["graduated", "t3"][0] > 0.9
