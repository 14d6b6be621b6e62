"""Calibrating decisions, and the errors that a plan states."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli
from plans import planned, reproduced
from scipy.stats import chi2
from support import ERRORS, exact, scenario, write

import ptw


def design(*decisions, patients=16, success=(0.3, 0.8), **stopping):
    stopping = (stopping or {"looks": [0.5]}) | {"decision": list(decisions)}
    return scenario("block", patients, success, {"size": 2}, stopping=stopping)


def bounds(keys):
    found = (keys | keys["design"][0])["stopping"]["decision"]
    return [one.get("above", one.get("below")) for one in found]


WIN = {"when": "better", "above": 0.9, "then": "success"}
HARM = {"when": "worse", "above": 0.9, "then": "harm"}
FUTILE = {"when": "better", "below": 0.1, "then": "futility"}


def test_success_and_harm_stay_mirrored_and_hold_the_error_over_the_nulls():
    plan, keys = planned(design(WIN, HARM, FUTILE), find="critical", nulls=[0.3, 0.5])
    bound = plan["stopping.decision.1.above"]
    assert bounds(keys) == [bound, bound, 0.1]

    def side(bound):
        moved = WIN | {"above": bound}, HARM | {"above": bound}, FUTILE
        found = (exact(design(*moved, success=(p, p))) for p in (0.3, 0.5))
        return max(one[f"rejection_{way}", ""] for one in found for way in ("better", "worse"))

    assert side(bound) <= 0.025 < side(bound - 1e-5)


def test_a_drop_mirrors_a_success_where_there_is_no_control():
    drop = {"when": "best", "below": 0.03, "then": "drop"}
    keys = design(drop, {"when": "best", "above": 0.97, "then": "success"})
    keys["treatments"]["control"] = False
    plan, keys = planned(keys, find="critical")
    assert sum(bounds(keys)) == pytest.approx(1) and bounds(keys)[0] != 0.03
    assert plan.reached and plan.type_i_error <= 0.05


def test_bounds_that_share_a_name_are_scaled_together_with_the_size(cli):
    early = WIN | {"above": {"by_look": [0.999, 0.995]}, "at": "interim", "name": "win"}
    late = WIN | {"above": 0.98, "at": "final", "name": "win"}
    keys = design(early, late, FUTILE | {"name": "other"}, success=(0.1, 0.9), looks=[0.5, 0.75])
    out = cli("plan", write(keys), "--find", "critical,patients", "--decision", "win").out
    assert "moved together" in out
    plan = pd.read_csv("results/trial-plan/plan.csv").iloc[0]
    assert plan.power >= 0.8 and plan.type_i_error <= 0.05
    file = "results/trial-plan/planned.toml"
    assert reproduced(file, ptw.exact)[:2] == pytest.approx([plan.power, plan.type_i_error])
    early, late, futile = bounds(tomli.loads(Path(file).read_text("utf-8")))
    assert (1 - np.array(early["by_look"])) / (1 - late) == pytest.approx([0.05, 0.25])
    assert futile == 0.1 and late != 0.98


def test_bounds_on_z_give_obrien_and_flemings_constant():
    win = {"when": "z", "above": {"by_look": [2 * 3**0.5, 2 * 1.5**0.5, 2]}, "then": "success"}
    keys = design(win | {"name": "win"}, patients=6, success=None, every=2)
    keys |= {"treatments": {"mean": [0, 1]}}
    keys |= {"analysis": {"known_sd": True, "alternative": "better", "critical": 30}}
    plan, _ = planned(keys, find="critical", decision="win", type_i_error=0.025)
    # 2.004 for three looks, in Jennison and Turnbull (2000), Table 2.3.
    error = plan["stopping.decision.1.above_mcse"]
    assert abs(plan["stopping.decision.1.above"] - 1.645 * error - 2.004) < ERRORS * error < 0.1


def test_a_futility_bound_is_raised_no_more_than_the_error_needs():
    def keys(bound, success=(0.3, 0.8)):
        futile = FUTILE | {"below": bound, "name": "stop", "at": "interim"}
        return design(futile, WIN | {"at": "final"}, success=success)

    plan, _ = planned(keys(0.1), find="critical", decision="stop", type_i_error=0.08)
    bound = plan["stopping.decision.1.below"]
    errors = [exact(keys(b, (0.3, 0.3)))["rejection", ""] for b in (bound, bound - 1e-5)]
    assert errors[0] <= 0.08 < errors[1]


def test_sizes_go_with_first_and_every_as_far_as_the_bounds_by_look_allow():
    win = WIN | {"above": 0.99}
    plan, _ = planned(design(win, success=(0.1, 0.8), first=6, every=4))

    def power(size):
        keys = design(win, patients=size, success=(0.1, 0.8), first=6, every=4)
        return exact(keys)["rejection_better", ""]

    assert power(int(plan.patients)) >= 0.8 > power(int(plan.patients) - 1)
    keys = design(WIN | {"above": {"by_look": [0.999, 0.99]}}, patients=12, first=8, every=4)
    plan, _ = planned(keys)
    assert not plan.reached and "up to patients = 12" in plan.notes and "has 2 bounds" in plan.notes
    del keys["patients"]
    with pytest.raises(ptw.InputError, match="give a size to start from"):
        planned(keys)


@pytest.mark.parametrize(
    ("keys", "name", "words"),
    [
        (design(WIN | {"name": "win"}), "wni", "did you mean 'win'"),
        (design(WIN, WIN | {"margin": -0.1}), None, "2 decisions declare"),
        (design(WIN, FUTILE | {"name": "f", "binding": False}), "f", "is not binding"),
        (design(WIN, FUTILE | {"name": "n", "then": "note"}), "n", "is only counted"),
        (scenario(analysis={}), "win", r"has no \[stopping\]"),
        (scenario(analysis={}, stopping={"rule": "urn"}), "win", "no bound to calibrate"),
    ],
)
def test_a_decision_that_cannot_be_calibrated_is_refused(keys, name, words):
    with pytest.raises(ptw.InputError, match=words):
        planned(keys, find="critical", decision=name)


def test_a_few_trials_without_an_error_do_not_prove_a_level():
    keys = scenario("complete", 10, None, treatments={"mean": [0, 1]}, analysis={})
    assert not planned(keys, find="critical", replications=5)[0].reached


@pytest.mark.parametrize(
    ("find", "key"),
    [("patients", "patients"), ("effect", "mean.t2"), ("critical", "analysis.critical")],
)
def test_the_stated_error_is_the_spread_over_seeds(find, key):
    keys = scenario("complete", 40, None, treatments={"mean": [0, 0.9]}, analysis={})
    seeds = range(0, 40, 2)
    plans = pd.DataFrame([planned(keys, find=find, seed=s, replications=1000)[0] for s in seeds])
    least, most = np.sqrt(chi2.ppf([1e-4, 1 - 1e-4], len(seeds) - 1) / (len(seeds) - 1))
    assert least < plans[key].std() / plans[f"{key}_mcse"].mean() < most


def test_a_lone_plan_shares_its_trials_among_workers_and_finds_the_same(monkeypatch):
    monkeypatch.setattr("ptw.parallel.tasks.Machines.start_seconds", 0)
    stopping = {"looks": [10], "decision": [{"when": "better", "above": 0.9, "then": "success"}]}
    keys = {"patients": 20, "seed": 1, "replications": 500, "treatments": {"mean": [0, 0.5]}}
    keys |= {"design": {"rule": "complete"}, "stopping": stopping, "plan": {"find": "critical"}}
    alone, shared = (ptw.plan(keys, workers=workers) for workers in (1, 2))
    assert alone.equals(shared)
