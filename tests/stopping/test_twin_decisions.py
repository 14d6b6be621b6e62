"""Decisions and allocation: the twin against cases worked by hand, and ptw against the twin."""

from functools import cache

import pytest
from hypothesis import Phase, assume, given, settings
from twin.allocation import probabilities
from twin.decision_answers import DecisionTwin
from twin.decision_scenarios import designs, small_design, tiny_design
from twin.posteriors import Beta, Normal, against_the_rest, all_within, beats, highest, lowest
from twin.protocol import Protocol

import ptw


def examples(n):
    """A design is made from one seed, which leaves nothing to shrink."""
    return settings(max_examples=n, phases=[Phase.generate])


def check(twin, *, exact=True):
    try:
        if exact:
            twin.check_exact()
        twin.check_simulation()
    except ptw.InputError as refusal:
        assume("can never fire" not in str(refusal))  # a random decision may hide a later one
        raise


@examples(18)
@given(designs(tiny_design, clocks=["patients", "responses", "events"]))
def test_every_path(scenario):
    check(DecisionTwin(scenario))


@examples(6)
@given(designs(tiny_design, clocks=["time"]))
def test_every_path_by_the_calendar(scenario):
    check(DecisionTwin(scenario))


@examples(8)
@given(designs(tiny_design, predictive=True))
def test_every_path_with_predictions(scenario):
    check(DecisionTwin(scenario))


@examples(4)
@given(designs(small_design))
def test_random_times(scenario):
    check(DecisionTwin(scenario, trials=600), exact=False)


@examples(3)
@given(designs(small_design, normal=True))
def test_normal_outcomes(scenario):
    check(DecisionTwin(scenario, trials=600), exact=False)


def trial(patients, treatments, stopping, *decisions, design=None, **keys):
    """By default the first patients go one to each arm, and the priors are uniform."""
    arms = len(treatments.get("risk") or treatments["success"])
    return {
        "patients": patients,
        "treatments": treatments,
        "design": design or {"rule": "complete", "burn_in": arms},
        "stopping": {"prior": [1, 1], **stopping, "decision": list(decisions)},
        **keys,
    }


def rule(when, then, **keys):
    return {"when": when, "then": then, **keys}


# One success beats one failure with probability 5/6. With one response each, t2 so leads t1 with
# probability 0.7 * 0.6 = 0.42, and trails it with 0.3 * 0.4 = 0.12.
TWO = {"success": [0.3, 0.6]}
WIN = rule("best", "success", above=0.81, at="interim")
BY_HAND = {
    "either arm wins": (
        trial(3, TWO, {"looks": [2]}, WIN),
        {
            ("stopped_success", "", 1): 0.54,
            ("rejection_better", "t2"): 0.42,
            ("rejection_worse", "t2"): 0.12,
            ("sample_size",): 2.46,
        },
    ),
    "risk, and a control by name": (
        trial(3, {"risk": [0.7, 0.4], "control": "t2"}, {"looks": [2]}, WIN),
        {("rejection_better", "t1"): 0.12, ("failures",): 1.1 + 0.46 * 0.55},
    ),
    # The third response spoils the lead if it goes against it:
    # a winner's failure, or a loser's success, leaves 0.7.
    "a pending response reverses a success": (
        trial(4, TWO, {"looks": [2], "clock": "responses"}, WIN, delay=1),
        {("sample_size",): 3.46, ("reversed",): 0.42 * (0.4 + 0.3) / 2 + 0.12 * (0.7 + 0.6) / 2},
    ),
    "a pending response reverses the graduation that ended the trial": (
        trial(
            4,
            TWO,
            {"looks": [2], "clock": "responses"},
            rule("better", "graduate", above=0.81, at="interim"),
            delay=1,
        ),
        {("stopped_success",): 0.42, ("reversed",): 0.42 * (0.4 + 0.3) / 2},
    ),
    "a look by the calendar, after the last patient": (
        trial(3, TWO, {"looks": [8], "clock": "time"}, WIN, delay=2, accrual={"rate": 0.5}),
        {("stopped_success", "", 1): 0.54, ("sample_size",): 3},
    ),
    # At the first event the other arm has no response (2/3), or a success (5/6).
    "the clock of events": (
        trial(2, {"risk": [0.7, 0.4]}, {"every": 1, "clock": "events"}, WIN),
        {("stopped_success", "", 1): 0.54 / 2},
    ),
    # One success and two failures give the chances of being best 11/15, 2/15 and 2/15.
    "two arms are dropped together, and the last wins": (
        trial(
            4,
            {"success": [0.3, 0.6, 0.5], "control": False},
            {"looks": [3]},
            rule("best", "drop", below=0.14, at="interim"),
        ),
        {("rejection_better", "t2"): 0.7 * 0.6 * 0.5, ("stopped_success",): 0.06 + 0.21 + 0.14},
    ),
    "graduation, and harm": (
        trial(
            4,
            {"success": [0.3, 0.6, 0.5]},
            {"looks": [3]},
            rule("better", "graduate", above=0.81, at="interim", name="up"),
            rule("worse", "harm", above=0.81, at="interim"),
        ),
        {
            ("graduated", "t3", 1): 0.35,
            ("decision.up",): 0.7 * 0.8,
            ("stopped_success",): 0.7 * 0.3,
            ("stopped_harm",): 0.3 * 0.7,
            ("ended_with_graduate",): 0.7 * 0.5,
            ("undecided",): 0.7 * 0.2 + 0.3 * 0.3,
        },
    ),
    # Only 2/2 against 0/2 reaches 0.91. From 1/1 against 0/1 its chance is 4/9, and otherwise 0.
    "a prediction": (
        trial(
            4,
            TWO,
            {"looks": [2]},
            rule("better", "success", above=0.91, at="final"),
            rule("predictive", "note", above=0.443, name="under"),
            rule("predictive", "note", above=0.445, name="over"),
            rule("predictive", "futility", below=0.1),
        ),
        {("decision.under",): 0.42, ("decision.over",): 0, ("stopped_futility",): 0.58},
    ),
    # The third patient's chance of t2 is 1 after a lead, 0 after trailing, and otherwise a half.
    "suspension at a look": (
        trial(
            3,
            TWO,
            {"looks": [2]},
            WIN | {"at": "final"},
            design={"rule": "thompson", "burn_in": 2, "update_every": "look", "suspend": 0.2},
        ),
        {("allocation", "t2"): (1 + 0.42 + 0.46 / 2) / 3},
    ),
}


@cache
def twin_of(name):
    return DecisionTwin(BY_HAND[name][0])


@pytest.mark.parametrize("name", BY_HAND)
def test_the_twin_by_hand(name):
    expected = BY_HAND[name][1]
    assert {key: twin_of(name).law(*key).mean for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("name", BY_HAND)
def test_the_cases_worked_by_hand(name):
    check(twin_of(name))


def test_the_twins_posteriors():
    flat, up, down = Beta(1, 1), Beta(2, 1), Beta(1, 2)
    assert against_the_rest(highest, [up, down, down]) == pytest.approx([11 / 15, 2 / 15, 2 / 15])
    assert lowest(down, (up, up)) == pytest.approx(11 / 15)
    assert beats(flat, flat, 0.2) == pytest.approx(0.8**2 / 2)
    assert all_within([flat] * 3, 0.3) == pytest.approx(3 * 0.3**2 - 2 * 0.3**3)
    assert beats(Normal(6, 9), Normal(0, 16), 1) == pytest.approx(0.841345, abs=1e-4)


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({"control_share": "match"}, [6 / 16, 6 / 16, 3 / 16, 1 / 16]),
        ({"control_share": 0.4, "suspend": 0.07}, [0.4, 0.4, 0.2, 0]),
        ({"control_share": 0.4, "suspend": 0.2, "floor": {"t4": 0.15}}, [0.4, 0.45, 0, 0.15]),
        ({"cap": {"t1": 0.3}, "floor": 0.16}, [0.3, 0.36, 0.18, 0.16]),
    ],
)
def test_the_twins_allocation(design, expected):
    protocol = Protocol(trial(5, {"success": [0.5] * 4}, {"every": 1}, design=design))
    assert probabilities(protocol, {0: 10, 1: 6, 2: 3, 3: 1}) == pytest.approx(expected)
