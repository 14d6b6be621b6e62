"""Decisions that keep, suspend or promote arms, or judge them against a fixed value."""

import itertools
import math
from collections import Counter
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_agree, close, design_for, exact, simulated, watched

import ptw
from ptw.commands.studies import open_study
from ptw.engines.observers import Recorder
from ptw.engines.simulate import simulate_trials
from ptw.errors import InputError
from ptw.rules.table import RULES
from ptw.stopping.decision_state import DECISION_STATE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def trial(success, *decisions, patients=60, every=20, control=True, design=(), **keys):
    treatments = {"success": list(success)} | ({} if control else {"control": False})
    return {
        "patients": patients,
        "seed": 1,
        "treatments": treatments,
        "design": {"rule": "complete"} | dict(design),
        "stopping": {"every": every, "prior": [1, 1], "decision": list(decisions)},
    } | keys


def rule(when, then, **keys):
    return {"when": when, "then": then} | keys


# A plain twin, which follows every course of a trial of six patients with a look after three.


@cache
def beats(arm, control):
    """Return P(arm > control), from each one's successes and failures."""
    ours, theirs = (stats.beta(1 + s, 1 + f) for s, f in (arm, control))
    return integrate.fixed_quad(lambda p: ours.pdf(p) * theirs.cdf(p), 0, 1, n=12)[0]


def after_three_more(counts, arms, success):
    """Yield the counts after three patients are shared at random among the arms, with a chance."""
    for patients in itertools.product(itertools.product(arms, (0, 1)), repeat=3):
        new = [list(arm) for arm in counts]
        chance = 1.0
        for arm, failed in patients:
            new[arm][failed] += 1
            chance *= (1 - success[arm] if failed else success[arm]) / len(arms)
        yield tuple(map(tuple, new)), chance


def plain_promotion(success):
    found = Counter()

    def go_on(counts, control, treatments, erred, chance, looks):
        for now, step in after_three_more(counts, [control, *treatments], success):
            weight, leader, left, error = chance * step, control, list(treatments), erred
            while left:
                best = max(left, key=lambda arm: round(beats(now[arm], now[leader]), 10))
                if beats(now[best], now[leader]) < 0.72:
                    break
                found["rejection_better", f"t{best + 1}"] += weight
                error |= success[best] <= success[leader]
                left.remove(best)
                leader = best
            for arm in [arm for arm in left if beats(now[arm], now[leader]) <= 0.26]:
                found["dropped", f"t{arm + 1}"] += weight
                left.remove(arm)
            if left and looks == 1:
                go_on(now, leader, left, error, weight, 2)
                continue
            found["false_rejection", ""] += weight * error
            found["sample_size", ""] += weight * 3 * looks
            if not left:
                found[("won", f"t{leader + 1}") if leader else ("stopped_futility", "")] += weight

    go_on(((0, 0),) * 3, 0, [1, 2], False, 1.0, 1)
    return found


@pytest.mark.parametrize("success", [(0.2, 0.6, 0.6), (0.5, 0.3, 0.4)])
def test_promotion_agrees_with_a_plain_twin(success):
    decisions = rule("better", "promote", above=0.72), rule("better", "drop", below=0.26)
    keys = trial(success, *decisions, patients=6, every=3)
    found, expected = exact(keys), plain_promotion(success)
    assert expected["false_rejection", ""] > 0.01
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-9)
    assert_agree(simulated(keys, 10_000), found, 10_000)


def plain_baskets(success):
    found = Counter()
    arms = range(len(success))

    def above(counts, value):
        return stats.beta.sf(value, 1 + counts[0], 1 + counts[1])

    above = cache(above)
    for first, chance in after_three_more(((0, 0),) * len(arms), arms, success):
        left = [arm for arm in arms if above(first[arm], 0.5) > 0.2]
        taking = [arm for arm in left if above(first[arm], 0.5) > 0.4]
        if not taking:
            found["stopped_futility", ""] += chance
            continue
        for last, step in after_three_more(first, taking, success):
            graduates = [arm for arm in left if above(last[arm], 0.3) >= 0.6]
            found["false_rejection", ""] += (
                chance * step * any(success[a] <= 0.3 for a in graduates)
            )
            for arm in graduates:
                found["rejection_better", f"t{arm + 1}"] += chance * step
    return found


@pytest.mark.parametrize("success", [(0.3, 0.6), (0.1, 0.3, 0.35)])
def test_suspension_against_a_fixed_rate_agrees_with_a_plain_twin(success):
    decisions = (
        rule("better", "suspend", against=0.5, below=0.4),
        rule("better", "drop", against=0.5, below=0.2, at="interim"),
        rule("better", "graduate", against=0.3, above=0.6, at="final"),
    )
    keys = trial(success, *decisions, patients=6, every=3, control=False)
    found, expected = exact(keys), plain_baskets(success)
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-9)
    assert_agree(simulated(keys, 10_000), found, 10_000)


# Designs whose figures come from a separate simulator, with an error of at most 0.001.


def test_a_design_that_promotes():
    decisions = rule("better", "promote", above=0.99), rule("better", "drop", below=0.01)
    found = simulated(trial((0.3, 0.45, 0.55), *decisions, patients=600, every=100), 4000)
    assert close(found["stopped_success", ""], 0.5732, 0.001)
    assert close(found["sample_size", ""], 469.5, 0.26)
    assert close(found["dropped", "t2"], 0.5405, 0.001)
    assert close(found["promoted", "t3"], 0.9045, 0.001)


def test_a_design_that_suspends():
    decisions = (
        rule("better", "suspend", against=0.4, below=0.15),
        rule("better", "graduate", against=0.25, above=0.9, at="final"),
    )
    keys = trial((0.15, 0.3, 0.45), *decisions, patients=120, control=False, delay=15)
    found = simulated(keys, 8000)
    assert close(found["patients", "t1"], 17.43, 0.01)
    assert close(found["rejection_better", "t2"], 0.2701, 0.001)
    assert close(found["stopped_futility", ""], 0.0747, 0.001)
    assert found["false_rejection", ""] == found["rejection_better", "t1"]


def test_a_design_that_decides_on_a_confirmatory_trial():
    decisions = (
        rule("confirmatory", "success", patients=300, above=0.85),
        rule("confirmatory", "futility", patients=300, below=0.1, at="interim"),
    )
    blocks = {"rule": "block", "size": 2}
    found = exact(trial((0.3, 0.5), *decisions, patients=120, every=40, design=blocks))
    assert found["stopped_success", ""] == pytest.approx(0.54004, abs=1e-5)
    assert found["stopped_futility", ""] == pytest.approx(0.03737, abs=1e-5)


def test_a_design_that_weighs_the_chance_of_being_better_by_size():
    decisions = (
        rule("best", "drop", among="treatments", below=0.05, at="interim"),
        rule("better", "graduate", above=0.975, at="final"),
    )
    design = {"rule": "thompson", "target": "better", "weighting": "size", "power": 0.5}
    design |= {"control_share": "equal", "update_every": "look", "burn_in": 80}
    keys = trial((0.3, 0.3, 0.4, 0.5), *decisions, patients=200, every=40, design=design, delay=10)
    keys["stopping"]["first"] = 80
    found = simulated(keys, 4000)
    for arm, share in enumerate((0.3057, 0.1565, 0.2325, 0.3053), 1):
        assert close(found["allocation", f"t{arm}"], share, 0.0003)
    assert close(found["dropped", "t2"], 0.7589, 0.001)


# Closed forms.


def test_keep_stays_with_the_highest_z_at_its_one_look():
    keys = {
        "patients": 90,
        "seed": 1,
        "treatments": {"mean": [0, 0.1, 0.4], "sd": 1},
        "design": {"rule": "block", "size": 3},
        "analysis": {"known_sd": True},
        "stopping": {"looks": [15, 45], "decision": [rule("z", "keep", top=1, look=2)]},
    }
    found = simulated(keys, 5000)
    assert close(found["dropped", "t2"], stats.norm.cdf(0.3 / math.sqrt(2 / 15)))
    assert found["dropped", "t2"][0] + found["dropped", "t3"][0] == pytest.approx(1)


def test_keep_gives_a_tie_to_the_first():
    keys = trial((1, 1, 1, 1), rule("best", "keep", top=2), design={"rule": "block", "size": 4})
    found = simulated(keys, 20)
    assert [found["dropped", arm][0] for arm in ("t2", "t3", "t4")] == [0, 0, 1]


def test_the_last_treatment_is_not_dropped_as_the_worst():
    decision = rule("worst", "drop", among="treatments", above=0.9)
    found = simulated(trial((0.5, 0, 1), decision, design={"rule": "block", "size": 3}), 20)
    assert (found["dropped", "t2"][0], found["dropped", "t3"][0]) == (1, 0)


def test_a_decision_may_be_repeated_after_a_promotion():
    drop = rule("better", "drop", below=0.01)
    decisions = drop, rule("better", "promote", above=0.99, only="best"), drop
    found = simulated(trial((0, 0, 1), *decisions, design={"rule": "block", "size": 3}), 5)
    assert (found["won", "t3"][0], found["sample_size", ""][0]) == (1, 20)


def test_only_the_likeliest_best_is_judged():
    blocks = {"rule": "block", "size": 4}
    success = rule("better", "success", above=0.9, only="best")
    found = simulated(trial((0, 0.6, 1, 0), success, every=40, design=blocks), 200)
    assert found["rejection_better", ""][0] == 1
    assert found["rejection_better", "t2"][0] + found["rejection_better", "t3"][0] == 1
    futility = rule("better", "futility", above=0.9, only="best")  # t4 is no bar to it
    assert (
        simulated(trial((0, 0, 1, 0), futility, design=blocks), 20)["stopped_futility", ""][0] == 1
    )


@pytest.mark.parametrize(
    ("treatments", "value", "more"),
    [
        ({"risk": [0.3, 0.1, 0.4]}, 0.3, {}),
        ({"mean": [5, 4, 5.3], "sd": 1, "better": "lower"}, 5, {}),
        ({"median": [6, 14, 5]}, 6, {"follow_up": 50}),
        ({"hazard": [0.1, 0.25, 0.08], "better": "lower"}, 0.1, {"follow_up": 50}),
        ({"categories": [0.5, 0, 0.5], "odds_ratio": [1, 5, 0.8], "utilities": [0, 1, 2]}, 1, {}),
    ],
)
def test_a_claim_against_a_value_is_false_unless_the_truth_is_beyond_it(treatments, value, more):
    """The first arm is at the value, the second is better, and the third is worse."""
    decision = rule("better", "graduate", against=value, above=0.8, at="final")
    keys = {"patients": 120, "seed": 1, "design": {"rule": "block"}} | more
    keys |= {"treatments": treatments | {"control": False}, "stopping": {"decision": [decision]}}
    trials = ptw.simulate(keys, replications=600, workers=1, per_trial=True)
    first, second, third = (trials[f"rejection_better.t{arm}"] > 0 for arm in (1, 2, 3))
    assert ((trials["false_rejection"] > 0) == (first | third)).all()
    assert first.mean() == pytest.approx(0.2, abs=0.08)
    assert third.mean() < first.mean() < 0.9 < second.mean()


@pytest.mark.parametrize("test", ["wald", "mann-whitney", "bayes"])
def test_after_a_promotion_the_test_is_against_the_new_control(test):
    """A is surely promoted, and B is as good as A, so the test of B has its own level."""
    keys = {
        "patients": 150,
        "seed": 1,
        "treatments": {"names": ["control", "A", "B"], "mean": [0, 3, 3], "opens": {"B": 40}},
        "design": {"rule": "block"},
        "analysis": {"test": test, "alternative": "better", "alpha": 0.1},
        "stopping": {"looks": [30], "decision": [rule("better", "promote", above=0.999, look=1)]},
    }
    found = simulated(keys, 2000)
    assert found["promoted", "A"][0] > 0.99
    assert close(found["rejection_better", "B"], 0.1, rounding=0.01)
    assert close(found["false_rejection", ""], found["rejection_better", "B"][0])


def test_a_test_of_another_endpoint_is_against_the_new_control_too():
    """A and B both have much less pain than the first control, and the same as each other."""
    keys = {
        "patients": 90,
        "seed": 1,
        "treatments": {"names": ["control", "A", "B"], "mean": [0, 5, 0]},
        "endpoint": [{"name": "pain", "mean": [3, 0, 0], "better": "lower"}],
        "design": {"rule": "block"},
        "analysis": {"test": "t", "endpoint": "pain", "alternative": "better", "alpha": 0.1},
        "stopping": {"looks": [30], "decision": [rule("better", "promote", above=0.9999, look=1)]},
    }
    found = simulated(keys, 1000)
    assert close(found["rejection_better", "B"], 0.1)
    assert found["false_rejection", ""] == found["rejection_better", "B"]


def test_the_control_share_goes_to_the_promoted_arm():
    design = {"rule": "thompson", "target": "better", "control_share": 0.6, "burn_in": 20}
    keys = trial((0, 0, 1, 0), rule("better", "promote", above=0.99), design=design)
    (scenario,) = open_study(keys).scenarios
    shares = []
    watched(
        scenario, range(3), lambda _, probabilities, *__: shares.append(probabilities[:, 0].copy())
    )
    assert shares[20] == pytest.approx([0, 0.2, 0.6, 0.2])


# Every rule.


class _Checker(Recorder):
    follows_patients = True

    def __init__(self):
        self.seen = Counter()

    def on_allocation(self, trials, probabilities, arm, patient):
        state = trials[DECISION_STATE]
        running = ~state.over
        assert state.taking()[arm, np.arange(trials.size)][running].all()
        assert not probabilities[~state.taking() & running].any()
        assert probabilities.sum(axis=0)[running] == pytest.approx(1)
        self.seen["left"] += (~state.open & ~state.waiting & running).sum()
        self.seen["suspended"] += (state.open & ~state.taking() & running).sum()


LATE = {"success": [0.3, 0.5, 0.4, 0.6], "opens": {"t4": 10}}
PROTOCOLS = {
    "promote": trial(
        (0.3, 0.5, 0.4, 0.6),
        rule("better", "promote", above=0.8),
        rule("better", "suspend", below=0.4),
        rule("better", "keep", top=2, look=3),
        delay=2,
        dropout=0.1,
    ),
    "late": trial(
        (),
        rule("better", "promote", above=0.8),
        rule("better", "suspend", below=0.4),
        treatments=LATE,
    ),
    "baskets": trial(
        (0.3, 0.5, 0.4),
        rule("better", "drop", against=0.4, below=0.22),
        rule("better", "suspend", against=0.4, below=0.4),
        control=False,
        delay=3,
    ),
    "two baskets": trial(
        (0.3, 0.5),
        rule("better", "drop", against=0.4, below=0.22),
        rule("better", "suspend", against=0.4, below=0.4),
        control=False,
        delay=3,
    ),
}


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_no_patient_gets_a_closed_or_suspended_arm(name, protocol):
    keys = PROTOCOLS[protocol] | {"patients": 30, "design": {"rule": name} | design_for(name, 30)}
    keys["stopping"] = keys["stopping"] | {"every": 6}
    try:
        (scenario,) = open_study(keys).scenarios
    except InputError:
        kind = RULES[name]
        assert kind.two_arms_only or not (kind.takes_new_arms and kind.survives_dropping)
        return
    checker = _Checker()
    simulate_trials(scenario, range(100), [checker])
    assert checker.seen["left"] and checker.seen["suspended"]


@pytest.mark.parametrize("protocol", ["promote", "baskets", "two baskets"])
@pytest.mark.parametrize(
    "design", [{"rule": "complete"}, {"rule": "thompson", "update_every": "look", "burn_in": 12}]
)
@pytest.mark.parametrize("clock", ["patients", "responses"])
def test_the_quicker_routes_give_the_same_trials(protocol, design, clock):
    keys = PROTOCOLS[protocol] | {"design": design, "dropout": 0.1 if clock == "responses" else 0}
    keys["stopping"] = keys["stopping"] | {"every": 12, "clock": clock}
    (scenario,) = open_study(keys).scenarios
    quick, general = simulate_trials(scenario, range(200)), watched(scenario, range(200))
    quick, general = (one.take(np.argsort(one.number)) for one in (quick, general))
    assert (quick.assigned == general.assigned).all()
    for ours, theirs in zip(
        *(one.decision_state.arrays() for one in (quick, general)), strict=True
    ):
        assert np.array_equal(ours, theirs)


THREE = (0.3, 0.4, 0.5)
BASKET = rule("better", "graduate", against=0.3, above=0.9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (trial(THREE, BASKET), "decision.1.against: is for a trial with no control"),
        (trial(THREE, BASKET | {"against": 30}, control=False), "against: is a success prob"),
        (trial(THREE, BASKET | {"margin": 0.1}, control=False), "margin: adds nothing"),
        (trial(THREE, BASKET, rule("best", "success", above=0.9), control=False), "2.then: decl"),
        (trial(THREE, rule("best", "promote", above=0.9), control=False), "no control to replace"),
        (trial(THREE, rule("better", "keep")), "top: missing"),
        (trial(THREE, rule("better", "keep", top=2)), "top: keeps every treatment"),
        (trial(THREE, rule("better", "keep", top=1, above=0.5)), "above: keep takes"),
        (trial(THREE, rule("better", "drop", top=1)), "top: is for"),
        (trial(THREE, rule("worse", "keep", top=1)), "that do worst"),
        (trial(THREE, rule("better", "drop", below=0.1, look=4)), "which is look 3"),
        (trial(THREE, rule("better", "suspend", below=0.1, look=3)), "for interim looks"),
        (trial(THREE, rule("ed", "drop", below=0.1)), "when: .ed. needs the doses"),
        (trial(THREE, rule("better", "drop", below=0.1, fraction=0.5)), "fraction: is for"),
        (
            trial(THREE, rule("confirmatory", "drop", below=0.1)),
            "patients: a confirmatory trial needs",
        ),
        (trial(THREE, rule("confirmatory", "drop", below=0.1, events=9)), "events: is for times"),
        (trial(THREE, BASKET, control=False, design={"rule": "rpw", "cap": 0.6}), "cap: is below"),
        (
            trial(
                THREE,
                rule("best", "note", above=0.9),
                design={"rule": "thompson", "target": "better"},
            ),
            "add a control_share",
        ),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        open_study(keys)
