"""The regression test in whole trials, and controls that a regression adjusts."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import close, exact, scenario, simulated, write

import ptw
from ptw.commands.studies import open_study
from ptw.engines.final_analysis import final_data
from ptw.engines.routes import Route, choose_route
from ptw.engines.simulate import simulate_trials
from ptw.errors import InputError

TEST = {"test": "regression", "alternative": "better", "alpha": 0.1}
NAMES = {"names": ["control", "A", "B"]}
SEX = {"name": "sex", "levels": ["F", "M"], "effects": [0, 0.8]}
SITE = {"name": "site", "levels": ["x", "y", "z"], "effects": [0, 0.5, -0.5]}
#: For each outcome: a null truth, and the keys that it needs.
NULLS = {
    "binary": ({"risk": [0.4] * 3}, {}),
    "normal": ({"mean": [0] * 3}, {}),
    "ordinal": ({"categories": [0.3, 0.4, 0.3], "odds_ratio": [1] * 3}, {}),
    "survival": ({"median": [30] * 3}, {"follow_up": 60}),
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def trial(treatments, analysis, patients=120, rule="complete", design=(), **keys):
    return scenario(rule, patients, None, design, treatments=treatments, analysis=analysis, **keys)


def late_arm(outcome, analysis, **keys):
    """B opens halfway, just as all patients begin to do better."""
    treatments, own = NULLS[outcome]
    better = -1 if outcome in ("binary", "survival") else 1
    trend = {"shape": "step", "size": better}
    treatments = NAMES | treatments | {"opens": {"B": 120}}
    return trial(treatments, analysis, 240, trend=trend, **own, **keys)


@pytest.mark.parametrize("outcome", NULLS)
def test_a_term_for_time_holds_the_level_that_drift_breaks(outcome):
    def error(**keys):
        return simulated(late_arm(outcome, TEST | keys), 2000)["rejection_better", "B"]

    assert error(controls="all")[0] > 0.25
    assert close(error(controls="all", time={"every": 40}), 0.1)
    assert error(controls="adjusted") == error(controls="all", time="periods")
    assert close(error(controls="adjusted"), 0.1)
    assert close(error(time={"every": 50}), 0.1)


@pytest.mark.parametrize(
    ("outcome", "keys"),
    [
        ("survival", {"test": "log-rank"}),
        ("survival", {"test": "log-rank", "stratify": "sex"}),
        ("survival", {"test": "bayes"}),
        ("binary", {"test": "score", "stratify": "sex"}),
        ("normal", {"test": "t", "stratify": "sex"}),
        ("normal", {"test": "bayes", "stratify": "sex"}),
        ("ordinal", {"stratify": "sex"}),
    ],
)
def test_adjusted_controls_serve_times_to_an_event_and_strata(outcome, keys):
    found = simulated(
        late_arm(outcome, TEST | keys | {"controls": "adjusted"}, covariate=[SEX]), 2000
    )
    assert close(found["rejection_better", "B"], 0.1, rounding=0.01)


@pytest.mark.parametrize("outcome", ["binary", "normal"])
def test_it_holds_its_level_under_spending_and_drift(outcome):
    """An adaptive rule moves the level a little even so, since it steers the information."""
    treatments = {key: values[:2] for key, values in NULLS[outcome][0].items()}
    looks = {"rule": "spending", "every": 100}

    def error(rule, **keys):
        design = {"update_every": "look", "power": 0.5} if rule == "thompson" else {}
        keys = trial(treatments, TEST | keys, 400, rule, design, stopping=looks)
        return simulated(keys | {"trend": {"size": 2 if "mean" in treatments else -2}}, 4000)[
            "false_rejection", ""
        ]

    assert close(error("complete", time="looks"), 0.1)
    assert error("thompson", time="looks")[0] < error("thompson")[0] / 2


def test_with_no_terms_it_is_the_pooled_t_test_and_woolfs_test():
    means = NAMES | {"mean": [0, 0.3, 0.6]}
    ours, theirs = (
        simulated(trial(means, TEST | {"adjust": "dunnett"} | keys, 30), 500)
        for keys in ({}, {"test": "t", "variance": "pooled"})
    )
    for figure in (("rejection", "A"), ("rejection", "B"), ("coverage", "B")):
        assert ours[figure] == pytest.approx(theirs[figure])
    at_margin = {"risk": 0.5, "odds_ratio": [1, 1.5]}
    analysis = TEST | {"margin": {"odds_ratio": 1.5}}
    ours, theirs = (
        exact(trial(at_margin, analysis | {"test": t}, 14)) for t in ("regression", "wald")
    )
    assert ours["false_rejection", ""] == pytest.approx(theirs["false_rejection", ""])
    assert ours["undefined", "t2"] == pytest.approx(theirs["undefined", "t2"])
    assert ours["upper_error", "t2"] == pytest.approx(ours["false_rejection", ""])


@pytest.mark.parametrize("outcome", ["binary", "ordinal", "survival"])
def test_its_limits_are_of_the_ratio_between_patients_who_are_alike(outcome):
    treatments, own = NULLS[outcome]
    key = "hazard_ratio" if outcome == "survival" else "odds_ratio"
    control = {
        name: values if name == "categories" else values[0] for name, values in treatments.items()
    }
    strong = SEX | {"effects": [-1, 1]}

    def figures(**keys):
        truth = control | {key: [1, 3]}
        return simulated(trial(truth, TEST | keys, 300, covariate=[strong], **own), 1500)

    adjusted = figures(covariates="sex")
    assert close(adjusted["coverage", "t2"], 0.8)
    assert close(adjusted["regression_bias", "t2"], 0, rounding=0.02)
    assert 0.1 < adjusted["regression_rmse", "t2"][0] < 0.35
    assert ("coverage", "t2") not in figures()


def test_exact_figures_with_periods_agree_with_simulation():
    keys = trial({"success": [0.3, 0.6]}, TEST | {"time": {"every": 5}, "alpha": 0.3}, 10, "rpw")
    assert close(simulated(keys, 4000)["rejection", ""], exact(keys)["rejection", ""])


@pytest.mark.parametrize("outcome", ["binary", "survival"])
@pytest.mark.parametrize("time", ["looks", {"every": 25}])
def test_going_by_look_gives_the_same_fit(outcome, time, monkeypatch):
    treatments, own = NULLS[outcome]
    looks = {"rule": "spending", "every": 20, "clock": "events" if own else "responses"}
    keys = trial(treatments, TEST | {"time": time, "covariates": "sex"}, covariate=[SEX], **own)
    keys |= {"stopping": looks, "delay": {"distribution": "exponential", "mean": 4}}
    (design,) = open_study(keys, ()).scenarios
    assert choose_route(design) is Route.BY_LOOK

    def z():
        results = simulate_trials(design, range(50))
        return np.sort(design.test.z(final_data(results, design)))  # the trials' order differs

    by_look = z()
    monkeypatch.setattr("ptw.engines.simulate.choose_route", lambda _: Route.BY_PATIENT)
    np.testing.assert_allclose(by_look, z(), atol=1e-9)
    assert np.isfinite(by_look).mean() > 0.9


@pytest.mark.parametrize("outcome", ["normal", "survival"])
def test_z_decisions_and_predictions_take_it(outcome):
    """A prediction is calibrated: trials that are given up on seldom succeed."""
    treatments, own = NULLS[outcome]
    decisions = [
        {"when": "z", "below": 0, "then": "note", "name": "behind", "at": "interim"},
        {"when": "predictive", "below": 0.05, "then": "futility"},
    ]
    analysis = TEST | {"time": {"every": 30}, "covariates": "sex"}
    keys = trial(treatments, analysis, covariate=[SEX], **own)
    found = simulated(keys | {"stopping": {"looks": [90], "decision": decisions}}, 300)
    assert close(found["decision.behind", "t2"], 0.5)
    assert 0.1 < found["stopped_futility", ""][0] < 0.7
    assert found["rejection", ""][0] > simulated(keys, 300)["rejection", ""][0] - 0.03


def test_a_plan_gains_by_a_covariate():
    """The covariate doubles the variance, so adjusting for it gives the plain trial's size."""
    analysis = TEST | {"alpha": 0.025, "covariates": "sex"}
    keys = trial({"mean": [0, 0.5]}, analysis, covariate=[SEX | {"effects": [0, 2]}])
    plan = ptw.plan(keys, power=0.8, replications=4000, workers=1).iloc[0]
    assert plan.patients == pytest.approx(4 * (2.8016 / 0.5) ** 2 + 4, rel=0.07)


@pytest.mark.parametrize("stratify", [False, True])
def test_analyze_gives_the_plain_logistic_regression(stratify, cli):
    random = np.random.default_rng(5)
    arm, sex, site = (random.integers(levels, size=150) for levels in (3, 2, 3))
    died = random.random(150) < special.expit(0.8 * sex - 0.5 * arm)
    data = pd.DataFrame({"arm": np.take(NAMES["names"], arm), "died": died * 1})
    data = data.assign(sex=np.take(SEX["levels"], sex), site=np.take(SITE["levels"], site))
    terms = {"stratify" if stratify else "covariates": ["site", "sex"], "time": {"every": 60}}
    design = trial(NAMES | {"risk": [0.5] * 3}, TEST | terms, 150, covariate=[SEX, SITE])
    options = {"outcome": "died", "failure_value": 1, "resamples": 19, "workers": 1}
    found = ptw.analyze(data, design=design, **options).set_index(["metric", "treatment"])

    factors = [np.arange(150) // 60, *([3 * sex + site] if stratify else [sex, site]), arm]
    matrix = np.column_stack([np.ones(150), *(np.eye(f.max() + 1)[f, 1:] for f in factors)])
    best = optimize.root(lambda x: matrix.T @ (died - special.expit(matrix @ x)), 0 * matrix[0]).x
    risk = special.expit(matrix @ best)
    error = np.sqrt(np.linalg.inv(matrix.T * risk * (1 - risk) @ matrix)[-1, -1])
    limits = np.exp(best[-1] + error * np.array([0, -1.959964, 1.959964]))
    effect = found.loc[("regression_effect", "B"), ["estimate", "lower", "upper"]]
    assert effect.tolist() == pytest.approx(limits, rel=1e-5)
    p = stats.norm.cdf(best[-1] / error)
    assert found.estimate["ordinary_p_value", "B"] == pytest.approx(p, rel=1e-4)

    said = " ".join(cli("explain", write(design)).out.split())
    assert "from a logistic regression on arm" in said and "after every 60 patients" in said


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariates": "age"}, "analysis.covariates: no covariate is called 'age'"),
        ({"covariates": "sex", "stratify": "sex"}, "is in stratify too"),
        ({"time": "looks"}, "analysis.time: goes by looks, but there are none"),
        ({"time": {"every": 10, "walk": 1}}, "needs a prior"),
        ({"time": {"every": 1}}, "use longer periods"),
        ({"margin": -0.1}, "tests an odds ratio"),
        ({"margin": {"risk_ratio": 0.8}}, "tests an odds ratio"),
    ],
)
def test_what_cannot_be_honored_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        simulated(trial({"success": [0.3, 0.5]}, TEST | keys, 200, covariate=[SEX]), 10)


def test_it_tests_another_endpoint_with_periods_of_its_own():
    score = {"name": "score", "mean": [0, 0.4]}
    analysis = TEST | {"time": "looks", "covariates": "sex"}
    keys = {"covariate": [SEX | {"effects": [0, 0]}], "stopping": {"rule": "spending", "every": 40}}
    as_second = trial(
        {"risk": [0.3, 0.3]}, analysis | {"endpoint": "score"}, endpoint=[score], **keys
    )
    power, error = simulated(trial({"mean": [0, 0.4]}, analysis, **keys), 2000)["rejection", ""]
    assert close(simulated(as_second, 2000)["rejection", ""], power, error)


@pytest.mark.parametrize("outcome", ["normal", "survival"])
def test_a_decision_by_level_keeps_the_term_for_time(outcome):
    ahead = {"when": "z", "by": "sex", "above": 1.2816, "then": "graduate", "at": "final"}
    analysis = TEST | {"controls": "all", "time": {"every": 60}}
    keys = late_arm(outcome, analysis, covariate=[SEX], stopping={"decision": [ahead]})
    assert close(simulated(keys, 1000)["graduated.sex=F", "B"], 0.1)
