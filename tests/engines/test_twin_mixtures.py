"""Platforms, strata, early endpoints and ordinal outcomes, alone and mixed, against the twin."""

import math
import random

import pytest
from twin.decision_answers import DecisionTwin
from twin.evidence import least_squares
from twin.mixed_scenarios import mixed_design
from twin.posteriors import beats, mean_utility

import ptw


def check(scenario, trials=math.inf):
    """Hold ptw to the twin, which sums over every path unless it is given `trials`."""
    twin = DecisionTwin(scenario, trials)
    if trials == math.inf and not twin.protocol.early and not twin.protocol.ordinal:
        twin.check_exact()
    twin.check_simulation()
    return twin


def check_random(features, number, trials=math.inf):
    """Check the first design of a random series that ptw accepts."""
    draw = random.Random(f"{features} {number}")
    for _ in range(20):
        scenario = mixed_design(draw, features.split(), tiny=trials == math.inf)
        try:
            return check(scenario, trials)
        except ptw.InputError as refusal:
            if "can never fire" not in str(refusal):  # a random decision may hide a later one
                raise
    pytest.fail("no design was accepted")


def numbered(counts):
    return [(features, number) for features, count in counts.items() for number in range(count)]


TINY = {
    "platform": 2,
    "platform held": 4,
    "strata": 1,
    "strata held": 1,
    "platform strata": 2,
    "early": 2,
    "early held": 1,
    "ordinal": 1,
    "ordinal platform": 1,
}
WITH_RANDOM_TIMES = {
    "held": 4,
    "held platform": 2,
    "held strata": 1,
    "held ordinal": 1,
    "early platform": 1,
    "early strata": 1,
    "ordinal platform strata": 1,
}


@pytest.mark.parametrize(("features", "number"), numbered(TINY))
def test_every_path(features, number):
    check_random(features, number)


@pytest.mark.parametrize(("features", "number"), numbered(WITH_RANDOM_TIMES))
def test_random_times(features, number):
    check_random(features, number, trials=700)


def trial(patients, design, success=(0.3, 0.5, 0.7), arms=(), **keys):
    treatments = {"success": list(success), **dict(arms)}
    return {"patients": patients, "treatments": treatments, "design": design, **keys}


COMPLETE = {"rule": "complete"}
NEVER = [{"when": "best", "above": 0.999, "then": "success"}]
SEX = {"name": "sex", "levels": ["f", "m"], "frequencies": [0.3, 0.7]}
BY_HAND = {
    # After one patient each, t2 is the best with probability 5/6. Then t3 takes a third.
    "an arm that opens between updates": (
        trial(
            4,
            {"rule": "thompson", "burn_in": 2, "late_burn_in": 0, "update_every": 5},
            success=(0, 1, 0.5),
            arms={"opens": {"t3": 3}},
        ),
        {("allocation", "t2"): (1 + 5 / 6 + 5 / 9) / 4, ("allocation", "t3"): 1 / 3 / 4},
    ),
    # The second patient follows the first one's success only if they are of one sex.
    "strata borrow nothing": (
        trial(2, {"rule": "myopic", "stratify": "sex"}, success=(0, 1), covariate=[SEX]),
        {("allocation", "t2"): (0.5 + 0.58 + 0.42 / 2) / 2},
    ),
    # The early endpoint points to t2 after 0.8 of t1's failures and 0.9 of t2's successes.
    "an early endpoint taken for the final one": (
        trial(
            2,
            {"rule": "myopic"},
            success=(0, 1),
            delay=1,
            early={"sensitivity": 0.9, "specificity": 0.8, "assume": [0, 1]},
        ),
        {("allocation", "t2"): (0.5 + 0.85) / 2},
    ),
}


@pytest.mark.parametrize("name", BY_HAND)
def test_cases_worked_by_hand(name):
    scenario, expected = BY_HAND[name]
    twin = check(scenario)
    assert {key: twin.law(*key).mean for key in expected} == pytest.approx(expected)


def test_a_late_burn_in_is_rounded_up():
    design = {"rule": "myopic", "update_every": "look", "burn_in": 3}
    check(trial(4, design, arms={"opens": {"t3": 1}}, stopping={"looks": [3], "decision": NEVER}))


def test_the_twins_mean_utility():
    """With two categories the posteriors are betas, and a success beats a failure by 5/6."""
    up, down = (mean_utility([0, 1], [response], [1, 1]) for response in (1, 0))
    assert beats(up, down, 0) == pytest.approx(5 / 6)
    assert mean_utility([0, 0.5, 1], [], [1, 1, 1]).below(0.25) == pytest.approx(1 / 8)


def test_the_twins_least_squares():
    """The late arm's controls are three parts its own, and one part bridged by the other arm."""
    weights = least_squares(((0, 0), (1, 0), (0, 1), (1, 1), (2, 1)), 2, 0)
    assert weights == pytest.approx([-1 / 4, 1 / 4, -3 / 4, -1 / 4, 1])


CORNERS = {
    "duration under dropout by name": trial(3, COMPLETE, (0.3, 0.5), delay=1, dropout={"t2": 0.4}),
    "a late burn-in beside a control's share": trial(
        3, {"rule": "thompson", "control_share": 0.5, "late_burn_in": 2}, arms={"opens": {"t3": 1}}
    ),
    "adjusted controls that do not vary": trial(
        3,
        COMPLETE,
        arms={"opens": {"t3": 1}},
        analysis={"test": "wald", "controls": "adjusted"},
    ),
    "a decision on z with adjusted controls": trial(
        4,
        COMPLETE,
        arms={"max_patients": 2},
        analysis={"test": "score", "controls": "adjusted"},
        stopping={"looks": [3], "decision": [{"when": "z", "below": 0.213, "then": "futility"}]},
    ),
    "the earlier of two openings": trial(
        4,
        COMPLETE | {"burn_in": 2},
        arms={"opens": {"t3": {"after": "t2", "time": 3}}, "max_patients": {"t2": 1}},
    ),
    "a look by time after every arm is full": trial(
        4,
        COMPLETE,
        (0.3, 0.5),
        arms={"max_patients": 1},
        stopping={"clock": "time", "looks": [1.5], "decision": NEVER},
    ),
}


@pytest.mark.parametrize("name", CORNERS)
def test_corners(name):
    check(CORNERS[name])


def test_an_arm_that_opens_before_the_first_patient_is_open_to_them():
    check(trial(3, {"rule": "thompson"}, arms={"opens": {"t3": {"time": 0.5}}}))


def test_the_duration_under_dropout_by_name_follows_the_last_patients_arm():
    design = {"rule": "myopic", "burn_in": 2}
    check(trial(4, design, (0.1, 0.9), delay=1, dropout={"t2": 0.4}))
