import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plans import planned, reproduced
from scipy import optimize
from scipy.stats import norm, t
from support import ERRORS, close, exact, scenario, simulated, write

import ptw

Z = norm.ppf(0.975) + norm.ppf(0.8)


def before_caution(plan, key):
    """Return a value found and its error, less the 1.645 errors that the search adds for safety."""
    error = plan[f"{key}_mcse"]
    return plan[key] - 1.645 * error, error


def test_equal_randomization_needs_the_textbook_size_and_holds_up_on_another_seed():
    plan, keys = planned(scenario("complete", 150, analysis={}))
    assert close(before_caution(plan, "patients"), 2 * Z**2 * (0.24 + 0.16) / 0.04, rounding=1)
    assert plan.method == "simulated" and 0 < plan.patients_mcse < 2
    assert reproduced(keys) == [plan.power, plan.type_i_error, plan.worst_error]
    assert reproduced(keys, seed=99)[0] > 0.8 - ERRORS * plan.power_mcse


def test_the_effect_for_normal_outcomes_is_the_textbooks():
    keys = scenario("block", 200, None, treatments={"mean": [10, 11], "sd": 2}, analysis={})
    plan, _ = planned(keys, find="effect", replications=5000)
    # Sample variances cost a little power.
    assert close(before_caution(plan, "mean.t2"), 10 + Z * 2 * (4 / 200) ** 0.5, rounding=0.004)


def wald(success, critical, patients=53):
    keys = scenario("rpw", patients, success, analysis={"critical": critical})
    return exact(keys)["rejection", "t2"]


def test_the_critical_value_holds_the_worst_type_i_error_and_is_the_least_that_does():
    nulls = [0.1, 0.3, 0.5]
    assert [wald((p, p), 1.96) for p in nulls] == pytest.approx([0.0658, 0.0691, 0.0636], abs=5e-5)
    assert wald((0.1, 0.5), 2.143) == pytest.approx(0.903, abs=5e-4)
    plan, _ = planned(scenario("rpw", 53, (0.1, 0.5), analysis={}), find="critical", nulls=nulls)
    critical = plan["analysis.critical"]
    assert plan.method == "exact" and plan.reached
    assert plan.type_i_error == pytest.approx(max(wald((p, p), critical) for p in nulls), abs=1e-12)
    assert plan.type_i_error <= 0.05
    assert max(wald((p, p), critical - 0.001) for p in nulls) > 0.05


def test_the_size_is_the_smallest_on_a_sawtooth(cli):
    keys = scenario("block", 30, (0.1, 0.7), {"size": 2}, analysis={"test": "fisher"})
    powers = {n: exact(keys | {"patients": n})["rejection", "t2"] for n in range(2, 36)}
    dips = [
        n for n in range(12, 30) if powers[n + 1] < powers[n] > max(powers[m] for m in range(2, n))
    ]
    target = (powers[dips[-1]] + max(powers[dips[-1] + 1], powers[dips[-1] - 1])) / 2
    out = cli("plan", write(keys), "--power", target).out
    size = pd.read_csv("results/trial-plan/plan.csv").patients[0]
    assert size == min(n for n, power in powers.items() if power >= target)
    assert re.search(rf"dips below the target at {size + 1}\b", out) and "not monotone" in out


def test_the_level_and_then_the_size_for_designs_side_by_side(cli):
    keys = scenario(["rpw", "complete"], 14, (0.1, 0.9), analysis={"test": "bayes"})
    out = cli("plan", write(keys), "--find", "critical,patients", "--null", 0.1, "--null", 0.2).out
    assert re.search(r"design +patients +threshold +failures +power +type I error", out)
    plans = pd.read_csv("results/trial-plan/plan.csv")
    assert (plans.power >= 0.8).all() and (plans.type_i_error <= 0.05).all()
    rates = np.reshape(reproduced("results/trial-plan/planned.toml", ptw.exact), (2, 4))
    assert list(rates[:, 0]) == pytest.approx(list(plans.power))
    assert list(rates[:, 1:3].max(axis=1)) == pytest.approx(list(plans.type_i_error))


def test_a_stopping_threshold_is_calibrated():
    stopping = {"rule": "posterior", "looks": [0.5], "success": 0.9}
    keys = scenario("complete", 20, (0.3, 0.7), stopping=stopping)
    plan, _ = planned(keys, find="threshold", type_i_error=0.025)

    def error(success):
        null = {"treatments": {"success": [0.3, 0.3]}, "stopping": stopping | {"success": success}}
        return exact(keys | null)["rejection", ""]

    assert error(plan["stopping.success"]) <= 0.025 < error(plan["stopping.success"] - 1e-5)


def test_assurance_under_a_design_prior(cli):
    prior = {"success": {"distribution": "beta", "a": [2, 8], "b": [8, 2]}}
    keys = scenario("block", 20, None, treatments=prior, analysis={"test": "bayes"})
    assert "assurance" in cli("plan", write(keys), "--power", 0.7).out
    plan = pd.read_csv("results/trial-plan/plan.csv").iloc[0]
    assurance, error = simulated(keys | {"patients": int(plan.patients)}, 20_000)["rejection", ""]
    assert plan.power >= 0.7 and abs(assurance - plan.power) < ERRORS * error


def test_a_target_out_of_reach_is_said_so_with_the_best(cli):
    out = cli("plan", write(scenario(analysis={})), "--max-patients", 12, status=1).out
    assert "NOT REACHED" in out and "the best tried" in " ".join(out.split())
    assert not pd.read_csv("results/trial-plan/plan.csv").reached[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (scenario(), "analysis: missing"),
        (scenario(analysis={}, plan={"powr": 0.9}), "did you mean 'power'"),
        (scenario(analysis={}, plan={"find": ["patients", "effect"]}), "keep one"),
        (scenario(analysis={}, plan={"type_i_error": 0.1}), "is not used"),
        (scenario(analysis={}, plan={"nulls": [30]}), "plan.nulls"),
        (scenario(analysis={}, plan={"nulls": "every"}), 'or "all"'),
        (scenario(analysis={}, plan={"decision": "win"}), "is not used"),
        (scenario(analysis={"alternative": "better"}, plan={"toward": "harm"}), "never declares"),
        (
            scenario("block", analysis={}, treatments={"mean": [0, 1]}, plan={"nulls": "all"}),
            "list values",
        ),
        (scenario(analysis={}, dropout=[0, 0.1]), "cannot be swept"),
        (scenario(patients=[10, 20], analysis={}), "is what the plan finds"),
        (
            scenario("two-stage", 6, design={"first": 1, "winner": 3, "loser": 1}, analysis={}),
            "cannot vary its patients",
        ),
    ],
)
def test_a_plan_that_cannot_be_made_is_refused(cli, keys, words):
    assert words in cli("plan", write(keys), status=2).err
    assert not Path("results").exists()


@pytest.mark.parametrize(("margin", "null"), [(0.15, "0.3/0.45"), (-0.2, "0.3/0.1")])
def test_the_default_null_is_at_the_tests_margin(margin, null):
    analysis = {"test": "bayes", "alternative": "greater", "margin": margin, "threshold": 0.975}
    plan, _ = planned(scenario("block", 30, (0.3, 0.7), analysis=analysis), find="critical")
    assert plan.worst_null == null and 0.015 < plan.type_i_error <= 0.025
    assert plan["analysis.threshold"] == pytest.approx(0.975, abs=0.02)


THREE_ARMS = scenario("complete", 150, (0.3, 0.7, 0.5), replications=4000)
THREE_ARMS["analysis"] = {"alternative": "greater", "alpha": 0.025}


def test_a_true_rejection_is_no_type_i_error():
    plan, _ = planned(THREE_ARMS, find="critical", nulls=[[0.3, 0.3, 0.7]])
    students = t.isf(0.025, 98) * (50 / 49) ** 0.5  # Wald's variances divide by n, not n - 1
    assert plan.reached and close(before_caution(plan, "analysis.critical"), students)
    with pytest.raises(ptw.InputError, match="holds for no treatment"):
        planned(THREE_ARMS, find="critical", nulls=[[0.3, 0.5, 0.7]])


def test_an_effect_is_that_of_the_treatment_moved():
    plan, _ = planned(THREE_ARMS, find="effect")
    textbook = optimize.brentq(lambda p: p - 0.3 - Z * ((0.21 + p * (1 - p)) / 50) ** 0.5, 0.3, 1)
    # With about 50 patients on an arm, the normal approximation is good to 0.005.
    assert close(before_caution(plan, "success.t3"), textbook, rounding=0.005)


def test_a_size_bounded_by_the_looks_is_said_to_be():
    stopping = {"rule": "posterior", "looks": [120], "futility": 0.01}
    keys = scenario("complete", success=(0.1, 0.9), analysis={}, stopping=stopping)
    del keys["patients"]
    frame = ptw.plan(keys, replications=200)
    assert frame.patients[0] == 120 and "smallest value of patients" in frame.attrs["notes"][0]


def test_no_size_is_sought_where_the_null_is_true(cli):
    out = cli("plan", write(scenario(success=(0.5, 0.5), analysis={})), status=1).out
    assert "null hypothesis is true" in out
