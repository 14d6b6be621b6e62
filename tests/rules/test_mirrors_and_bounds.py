"""How a trial is written down changes nothing, and a design's bounds all hold at once."""

import copy
import random

import numpy as np
import pytest
from generated import analysis, fitting, stopping
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import design_for, scenario, simulated, watched

import ptw
from ptw.analyses.table import TESTS
from ptw.commands.studies import open_study
from ptw.rules.table import RULES
from ptw.stopping.table import STOPPING

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PARTS = [("rule", name) for name in RULES] + [("test", name) for name in TESTS]
PARTS += [("stopping", name) for name in STOPPING]
SEEDS = st.integers(0, 10**6)
FLIPPED = {"lower_error": "upper_error", "upper_error": "lower_error"}


def trial(draw, kind, name, outcome):
    """A scenario with that part, less its truth; and its number of arms."""
    chosen = {"rule": "thompson", "test": draw.choice([None, "bayes"]), "stopping": None}
    if name == "spending":
        chosen["test"] = fitting(TESTS, outcome)[0]
    chosen[kind] = name
    rule, test, stop = chosen.values()
    keys = {"patients": 12, "seed": 1, "design": {"rule": rule, **design_for(rule, 12)}}
    keys |= {"follow_up": 1} if outcome == "survival" else {"delay": draw.choice([0, 0, 2])}
    keys |= {"analysis": analysis(draw, test)} if test else {}
    keys |= {"stopping": stopping(draw, stop, ["patients", "time"])} if stop else {}
    if draw.random() < 0.5:
        keys["trend"] = {"size": 0.7}
        keys["covariate"] = [{"name": "x", "levels": ["a", "b"], "effects": [0.0, 0.5]}]
    parts = {"design": RULES[rule], "analysis": TESTS.get(test), "stopping": STOPPING.get(stop)}
    for table, part in parts.items():
        if part and "prior" in part.Keys.known() and outcome == "binary":
            keys[table]["prior"] = [1, 2]
    return keys, 2 if RULES[rule].two_arms_only or stop == "sprt" else draw.choice([2, 3])


def run(keys):
    try:
        return {key: estimate for key, (estimate, _) in simulated(keys, 30).items()}
    except ptw.InputError:
        return {}


def mirrored(keys, treatments):
    keys = copy.deepcopy(keys) | {"treatments": treatments}
    for table in ("design", "analysis", "stopping"):
        keys.get(table, {}).get("prior", []).reverse()
    if "trend" in keys:
        keys["trend"]["size"] *= -1
        keys["covariate"][0]["effects"] = [0.0, -0.5]
    return keys


@pytest.mark.parametrize(("kind", "name"), [part for part in PARTS if part[1] != "log-rank"])
@settings(max_examples=2)
@given(seed=SEEDS)
def test_a_bad_outcome_is_the_mirror_of_a_good_one(kind, name, seed):
    draw, compared = random.Random(f"{name}{seed}"), 0
    for outcome in ("binary", "normal"):
        keys, arms = trial(draw, kind, name, outcome)
        values = [draw.choice([0.25, 0.5, 0.875]) for _ in range(arms)]
        good, bad = {"success": values}, {"risk": [1 - value for value in values]}
        if outcome == "normal":
            good, bad = {"mean": values}, {"mean": [-v for v in values], "better": "lower"}
        expected = {
            (FLIPPED.get(metric, metric), arm): value
            * (-1) ** (metric in ("bias", "mean_response"))
            for (metric, arm), value in run(keys | {"treatments": good}).items()
        }
        assert run(mirrored(keys, bad)) == pytest.approx(expected), keys
        compared += len(expected)
    assume(compared)


@pytest.mark.parametrize(("kind", "name"), PARTS)
@settings(max_examples=2)
@given(seed=SEEDS)
def test_the_control_may_be_listed_anywhere(kind, name, seed):
    draw = random.Random(f"{name}{seed}")
    table = {"rule": RULES, "test": TESTS, "stopping": STOPPING}[kind]
    outcome = draw.choice(
        [o for o in ("binary", "normal", "survival") if name in fitting(table, o)]
    )
    keys, arms = trial(draw, kind, name, outcome)
    truth = {"binary": "success", "normal": "mean", "survival": "median"}[outcome]
    lists = {"names": ["c", "a", "b"][:arms], truth: [0.3, 0.8, 0.5][:arms]}
    lists |= {"sd": [1, 2, 3][:arms]} if outcome == "normal" else {}
    moved = {key: [*values[1:], values[0]] for key, values in lists.items()} | {"control": "c"}
    expected = run(keys | {"treatments": lists})
    assert run(keys | {"treatments": moved}) == pytest.approx(expected)
    assume(expected)


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=12)
@given(
    share=st.sampled_from([None, 0.3, "sqrt", "match"]),
    floor=st.sampled_from([0, 0.1, 0.2, {"t2": 0.2}]),
    cap=st.sampled_from([1, 1, 0.7, 0.5, {"t2": 0.75}]),
    suspend=st.sampled_from([None, None, 0.2]),
    every=st.sampled_from([1, 3, "look"]),
)
def test_bounds_hold_together_for_every_patient(rule, share, floor, cap, suspend, every):
    arms = 2 if RULES[rule].two_arms_only else 4
    design = {"control_share": share, "floor": floor, "cap": cap, "suspend": suspend}
    design = {key: value for key, value in design.items() if value} | {"update_every": every}
    keys = {"patients": 16, "seed": 1, "treatments": {"success": [0.5, 0.2, 0.8, 0.4][:arms]}}
    keys["design"] = {"rule": rule, **design_for(rule, 16), **design}
    keys["stopping"] = {
        "looks": [7],
        "decision": [{"when": "better", "below": 0.3, "then": "drop"}],
    }
    keys["stopping"]["decision"][0]["at"] = "interim"
    try:
        (scenario,) = open_study(keys).scenarios
    except ptw.InputError as refusal:
        assert any(f"design.{key}: " in str(refusal) for key in design)
        return
    seen = []
    ended = watched(scenario, range(30), lambda *now: seen.append([a.copy() for a in now]))
    left = ended.decision_state.open[:, np.argsort(ended.number)]
    floors, caps = (
        np.array(scenario.treatments.each("", bound, none))[:, None]
        for bound, none in ((floor, 0), (cap, 1))
    )
    for patient, (numbers, shares, arm, _) in enumerate(seen):
        open = left[:, numbers] | (patient < 7)
        assert shares.sum(axis=0) == pytest.approx(1) and (shares[arm, range(len(arm))] > 0).all()
        assert (shares >= floors * open - 1e-9).all() and (shares <= caps * open + 1e-9).all()
        root = np.sqrt(open[1:].sum(axis=0))
        control = {"match": shares[1:].max(axis=0), "sqrt": 1 / (1 + root)}.get(share, share)
        assert not share or shares[0] == pytest.approx(control)
        if suspend and not floor and cap == 1:
            rest = shares[bool(share) :]
            assert ((rest == 0) | (rest >= np.minimum(suspend, rest.max(axis=0)) - 1e-9)).all()


def test_arms_that_tie_for_the_lead_are_not_suspended_by_rounding():
    design = {"control_share": 0.52, "suspend": 0.273}
    bounds = open_study(scenario("thompson", 9, (0.5,) * 3, design)).scenarios[0].bounds
    shares = bounds.apply(np.array([[0.4], [0.3], [0.3 + 1e-14]]), None)
    assert shares[:, 0] == pytest.approx([0.52, 0.24, 0.24])
