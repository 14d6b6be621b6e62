"""Leaps, stages and deferred looks against the general course, which a watcher forces."""

from dataclasses import replace

import numpy as np
import pytest
from support import scenario

from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials
from ptw.numerics.moments import Looks
from ptw.rules.contract import Rule
from ptw.rules.thompson import Thompson

THREE, AT_LOOKS = (0.3, 0.5, 0.7), {"update_every": "look", "floor": 0.1}
FIVE = (0, 0.2, 0.5, 0.9, 1)
POISSON = {"process": "poisson", "rate": 1.5}
DECISIONS = [
    {"when": "best", "above": 0.95, "then": "success"},
    {"when": "best", "below": 0.05, "then": "drop"},
]


def staged(rule="thompson", design=AT_LOOKS, clock="responses", success=THREE, **keys):
    stopping = {"every": 12, "clock": clock, "decision": DECISIONS}
    return scenario(rule, 60, success, design, stopping=stopping, **keys)


def survival(rule="complete", **keys):
    stopping = {"rule": "spending", "clock": "events", "looks": [8, 16]}
    given = {"treatments": {"median": [8, 24]}, "events": 24, "stopping": stopping}
    return scenario(rule, 60, None, analysis={"test": "log-rank"}, **given | keys)


CASES = [
    scenario("rpw", 150),
    scenario("model-I", 30, THREE, {"u": 3, "v": 1, "z0": [0.2, 0.3, 0.5]}, delay=4),
    scenario("model-II", 30, FIVE, {"a": 0.5, "b": 0.9}, delay=30),
    scenario("complete", 30, THREE, {"weights": [1, 0, 2]}, delay=2),
    scenario("rpw", 60, delay={"distribution": "exponential", "mean": 5}),
    scenario("zelen", 40, delay={"distribution": "uniform", "mean": [0, 30]}, accrual=POISSON),
    scenario("rpw", 40, delay={"distribution": "fixed", "mean": [2, 5]}),
    scenario("model-II", 30, FIVE, {"a": 0.5}, delay={"distribution": "exponential", "mean": 3}),
    scenario("rpw", 20, delay={"distribution": "exponential", "mean": [1, 3000]}, accrual=POISSON),
    scenario("rpw", 40, delay={"distribution": "uniform", "mean": 4, "half_width": 1e-5}),
    scenario("model-I", 40, THREE, delay={"distribution": "fixed", "mean": 3}, accrual=POISSON),
    scenario("complete", 30, delay={"distribution": "exponential", "mean": 2}, accrual=POISSON),
    *(staged(clock=clock, delay=n) for clock in ("responses", "patients") for n in (0, 5, 30, 70)),
    staged(design=AT_LOOKS | {"burn_in": 15}, delay={"distribution": "fixed", "mean": 2.5}),
    staged(success=None, treatments={"mean": [0, 0.3, 0.6]}, delay=7),
    staged("complete", {}, delay=12),
    staged("block", {}, delay=3),
    survival(),
    survival("block", follow_up=2, events=45, dropout={"share": 0.2, "by": 12}),
    survival("efron", accrual={"process": "poisson", "rate": 0.7}),
]


@pytest.mark.parametrize("keys", CASES)
def test_each_trial_ends_as_it_does_patient_by_patient(keys):
    (one,), runs = open_study(keys).scenarios, []
    for watcher in None, lambda *_: None:
        looks = Looks()
        ended = simulate_trials(one, range(5, 155), watcher, looks)
        ended = replace(ended.take(np.argsort(ended.number)), record=None)
        figures = {(n, *f[:2]): f.estimate for n, f in looks.figures(150, exact=False)}
        runs.append((ended.arrays(), figures))
    (quick, quick_looks), (general, general_looks) = runs
    for ours, theirs in zip(quick, general, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert quick_looks == pytest.approx(general_looks, nan_ok=True)


@pytest.mark.parametrize(
    ("truth", "stopping"),
    [
        ({"success": [0.3, 0.6]}, None),
        ({"mean": [0, 0.5]}, None),
        ({"mean": [0, 0.5, 0]}, {"clock": "responses", "first": 12, "every": 2}),
        ({"risk": [0.6, 0.3, 0.6]}, {"clock": "events", "every": 5}),
        ({"risk": [0.6, 0.3, 0.6]}, {"clock": "time", "every": 7.5}),
        ({"risk": [0.6, 0.3, 0.6]}, {"clock": "patients", "every": 20}),
    ],
)
def test_counting_responses_at_once_is_hearing_each_in_turn(truth, stopping, monkeypatch):
    delay = {"distribution": "exponential", "mean": 12}
    keys = scenario("dbcd", 70, None, treatments=truth, delay=delay, accrual=POISSON, dropout=0.2)
    if stopping:
        keys["stopping"] = stopping | {"decision": DECISIONS}
        keys["design"] = {"rule": "thompson"} | AT_LOOKS
    (one,) = open_study(keys).scenarios

    def run():
        ended = simulate_trials(one, range(37), looks=(looks := Looks()))
        figures = [f.estimate for _, f in looks.figures(37, exact=False)]
        return ended.take(ended.number.argsort()).arrays(), figures

    with monkeypatch.context() as patch:
        patch.delattr("ptw.engines.waiting.ByTime.exchange")
        at_once, quick_looks = run()
    monkeypatch.setattr(Rule, "hears_each_response", lambda _: True)
    monkeypatch.setattr(Thompson, "hears_each_response", lambda _: True)
    monkeypatch.delattr("ptw.engines.waiting.ByTime.count")
    in_turn, general_looks = run()
    for ours, theirs in zip(at_once, in_turn, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert quick_looks == pytest.approx(general_looks, nan_ok=True)
