"""Predictive probabilities at a look, against plain simulations of the rest of the trial."""

import math

import numpy as np
import pytest
from scipy import stats
from support import Watcher, close, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials

DRAWS, BAR = 4000, stats.norm.isf(0.1)
FORESEE = {"when": "predictive", "below": 0.05, "then": "futility"}


def keys_of(treatments, analysis, decision=FORESEE, look=20, **more):
    return {
        "patients": 40,
        "seed": 1,
        "treatments": treatments,
        "design": {"rule": "block", "size": 2},
        "analysis": {"alternative": "better", "alpha": 0.1} | analysis,
        "stopping": {"looks": [look], "decision": [decision]},
    } | more


def at_the_look(keys, number):
    """One trial's predictive probability and its error, and its first patients' (arm, response)."""
    (scenario,), seen = open_study(keys).scenarios, []
    watcher = Watcher(lambda *now: seen.append((now[2][0], now[3][0])))
    simulate_trials(scenario, range(number, number + 1), [watcher])
    (reading,) = watcher.readings[0][1]
    error = 0 if reading.errors is None else reading.errors[1, 0]
    return (reading.values[1, 0], error), np.array(seen[:20], float).T


def agrees(figure, wins):
    return close(figure, np.mean(wins), stats.sem(wins) + 1 / len(wins))


@pytest.mark.parametrize("number", range(3))
@pytest.mark.parametrize("test", ["score", "fisher", "bayes"])
def test_a_sampled_prediction_agrees_with_the_exact_one(test, number, monkeypatch):
    keys = keys_of({"risk": [0.6, 0.4]}, {"test": test}, delay=3, dropout={"t2": 0.2})
    (truth, no_error), _ = at_the_look(keys, number)
    monkeypatch.setattr("ptw.stopping.exact_prediction._MOST_WITH_DROPOUT", 0)
    (estimate, error), _ = at_the_look(keys, number)
    assert no_error == 0 < error and close((estimate, error), truth)


@pytest.mark.parametrize("number", range(3))
def test_normal(number):
    figure, (arm, y) = at_the_look(keys_of({"mean": [5, 5.8], "sd": 2}, {"test": "t"}), number)
    random, arms = np.random.default_rng(number), [y[arm == k] for k in (1, 0)]
    sd = math.sqrt(np.mean([known.var(ddof=1) for known in arms]))
    ends = []
    for known in arms:
        mean = random.normal(known.mean(), sd / math.sqrt(10), DRAWS)
        ends.append(np.vstack([np.tile(known, (DRAWS, 1)).T, random.normal(mean, sd, (10, DRAWS))]))
    assert agrees(figure, stats.ttest_ind(*ends, equal_var=False, alternative="greater")[1] <= 0.1)


@pytest.mark.parametrize("number", range(3))
def test_ordinal(number):
    treatments = {"categories": [0.3, 0.4, 0.3], "odds_ratio": [1, 2]}
    figure, (arm, y) = at_the_look(keys_of(treatments, {"test": "mann-whitney"}), number)
    random, ends = np.random.default_rng(number), []
    for known in (y[arm == 1], y[arm == 0]):
        chances = random.dirichlet(0.5 + np.bincount(known.astype(int), minlength=3), DRAWS)
        new = (random.random((10, DRAWS, 1)) > chances.cumsum(axis=1)).sum(axis=2)
        ends.append(np.vstack([np.tile(known, (DRAWS, 1)).T, new]))
    test = stats.mannwhitneyu(
        *ends, use_continuity=False, alternative="greater", method="asymptotic"
    )
    assert agrees(figure, test.pvalue <= 0.1)


@pytest.mark.parametrize("number", range(2))
@pytest.mark.parametrize("end", [{"follow_up": 5}, {"events": 22}], ids=str)
def test_survival(end, number):
    keys = keys_of({"median": [6, 10]}, {"test": "log-rank"}, **end)
    keys["stopping"]["prior"] = [1, 8]
    figure, (arm, time) = at_the_look(keys, number)
    random, entry = np.random.default_rng(number), np.arange(1.0, 41)
    seen, so_far = entry[:20] + time <= 20, np.minimum(time, 20 - entry[:20])
    wins = []
    for _ in range(DRAWS):
        hazards = random.gamma(1 + np.bincount(arm.astype(int), seen))
        hazards /= 8 + np.bincount(arm.astype(int), so_far)
        arms = np.append(arm, random.permutation([0, 1] * 10)).astype(int)
        more = random.exponential(1 / hazards[arms]) * np.append(~seen, [1] * 20)
        times = np.append(so_far, [0] * 20) + more
        now = 45 if "follow_up" in end else np.sort(entry + times)[21]
        event, times = entry + times <= now, np.minimum(times, now - entry + 1e-9)
        at_risk = times >= times[event, None]
        share = at_risk @ arms / at_risk.sum(axis=1)
        wins.append((share - arms[event]).sum() >= BAR * math.sqrt(share @ (1 - share)))
    assert agrees(figure, wins)


@pytest.mark.parametrize(
    "keys",
    [
        keys_of({"mean": [0, 3]}, {"test": "t"}, look=2),
        keys_of({"median": [1e6, 1e7]}, {"test": "log-rank"}, follow_up=1e8),
    ],
    ids=["one response an arm", "no event yet"],
)
def test_nothing_is_foreseen_before_there_is_a_posterior(keys):
    assert simulated(keys, 20)["stopped_futility", ""][0] == 0


THREE = {"rule": "thompson", "burn_in": 12, "update_every": "look"}
POISSON = {"rate": 2, "process": "poisson"}
SITE = {"name": "site", "levels": ["a", "b", "c"]}
VARIED = {
    "current shares": keys_of({"mean": [0, 0.3, 0.5]}, {"test": "t"}, design=THREE, dropout=0.2),
    "skewed": keys_of({"categories": [0.9, 0.07, 0.03], "odds_ratio": [1, 2]}, {"test": "wald"}),
    "few events": keys_of(
        {"median": [20, 30]}, {"test": "log-rank"}, events=15, accrual=POISSON,
        dropout={"share": 0.2, "by": 10},
    ),
    "cells": keys_of(
        {"success": [0.3, 0.5, 0.5], "opens": {"t3": 10}, "max_patients": 9},
        {"test": "score", "stratify": "site"}, design={"rule": "complete"}, covariate=[SITE],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", VARIED)
def test_a_batch_decides_as_each_trial_does_alone_and_in_full(name):
    bounds = {"low": 0.02, "middle": 0.3, "high": 0.9}
    remaining = "current" if name == "current shares" else "equal"
    decisions = [
        {"when": "predictive", "above": bound, "then": "note", "name": key, "remaining": remaining}
        for key, bound in bounds.items()
    ]
    keys = VARIED[name] | {"stopping": {"clock": "time", "looks": [20], "decision": decisions}}
    if "accrual" in keys:
        keys["stopping"]["looks"] = [12]
    (scenario,) = open_study(keys).scenarios

    def noted_in(numbers):
        results = simulate_trials(scenario, numbers)
        return results.decision_state.noted[..., results.number.argsort()]

    together = noted_in(range(30))
    apart = noted_in(range(23, 30))
    assert (apart == together[..., 23:]).all() and 0 < together.mean() < 1
    for number in range(2):
        watcher = Watcher(lambda *_: None)
        simulate_trials(scenario, range(number, number + 1), [watcher])
        for reading, noted in zip(watcher.readings[0][1], together[..., number], strict=True):
            error = np.sqrt(reading.bounds * (1 - reading.bounds) / 4096)
            near = abs(reading.values - reading.bounds) < 4.5 * error
            assert ((noted == reading.holds[:, 0]) | near[:, 0]).all()


def test_of_arms_that_pass_the_bound_the_likeliest_wins():
    wins = {"when": "predictive", "above": 0.2, "then": "success"}
    keys = keys_of({"mean": [0, 0.6, 0.6]}, {"test": "t"}, wins, look=21, design={"rule": "block"})
    (scenario,) = open_study(keys).scenarios
    results = simulate_trials(scenario, range(4))
    compared = 0
    for number, scores in zip(results.number, results.decision_state.scores.T, strict=True):
        watcher = Watcher(lambda *_: None)
        simulate_trials(scenario, range(number, number + 1), [watcher])
        (reading,) = watcher.readings[0][1]
        for arm in np.flatnonzero(np.isfinite(scores)):
            chance = reading.values[arm, 0]
            assert close((scores[arm], math.sqrt(chance * (1 - chance) / 4096)), chance, 1e-4)
            compared += 1
    assert compared


def test_a_randomization_test_is_not_foreseen():
    keys = keys_of({"median": [6, 10]}, {"test": "randomization"}, follow_up=5)
    keys["stopping"]["rule"] = "spending"
    with pytest.raises(ptw.InputError, match=r"cannot predict .* reruns .* use log-rank"):
        open_study(keys)
