"""Arms that open and fill, and the controls that they are compared with."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from support import CONFIGS, Follower, assert_agree, close, design_for, each_rule, exact, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.engines.final_analysis import final_data
from ptw.engines.simulate import simulate_trials
from ptw.outcomes.table import OUTCOMES
from ptw.parts.controls import against
from ptw.rules.table import RULES

TRUTHS = {
    "binary": {"success": [0.3, 0.5, 0.6, 0.4]},
    "normal": {"mean": [0, 0.5, 1, 0.2]},
    "survival": {"median": [6, 9, 12, 8]},
    "ordinal": {"categories": [0.3, 0.3, 0.4], "odds_ratio": [1, 2, 3, 1.5]},
}
DROP = {"when": "better", "below": 0.3, "then": "drop", "at": "interim"}
GRADUATE = {"when": "better", "above": 0.9, "then": "graduate"}


def trial(rule="block", outcome="binary", patients=40, design=(), arms=(), **keys):
    return {
        "patients": patients,
        "seed": 1,
        "treatments": {"names": ["ctl", *"ABC"], **TRUTHS[outcome], **dict(arms)},
        "design": {"rule": rule, **design_for(rule, patients), **dict(design)},
        **({"follow_up": 5} if outcome == "survival" else {}),
        **keys,
    }


def watched(keys, trials=60):
    """(patients, trials): the arms given, −1 after the end; and their probabilities."""
    one, step = open_study(keys).scenarios[0], iter(range(keys["patients"]))
    arms, chances = np.full((one.patients, trials), -1), np.zeros((one.patients, one.arms, trials))

    def watch(numbers, shares, arm, response):
        patient = next(step)
        arms[patient, numbers], chances[patient][:, numbers] = arm, shares

    ended = simulate_trials(one, range(trials), [Follower(watch)])
    return arms, chances, ended.take(np.argsort(ended.number))


def test_the_published_platform(cli, tmp_path):
    cli("simulate", CONFIGS / "platform.toml", "--replications", 4000, "--out", "out", "--report")
    cli("check", "out", CONFIGS / "platform.expected.csv")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "B opens once 200 patients are enrolled" in page and "enrolled while it was open" in page
    row = (tmp_path / "out" / "late-arm.csv").read_text().splitlines()[2].split(",")
    picture = (tmp_path / "out" / "figures" / "ptw-late-arms.svg").read_text()
    assert row[0] == "all" and f">{float(row[1]):.2f}"[:-1] in picture and "Power" in picture
    assert "Patients enrolled" in (tmp_path / "out" / "figures" / "ptw-lives.svg").read_text()


@pytest.mark.parametrize(("controls", "power"), [("all", 0.8153), ("adjusted", 0.7536)])
def test_power_with_no_drift(controls, power):
    analysis = {"known_sd": True, "alternative": "better", "alpha": 0.025, "controls": controls}
    arms = {"mean": [0, 0.2, 0.35], "opens": {"t3": 200}}
    keys = trial(patients=500, analysis=analysis) | {"treatments": arms}
    assert close(simulated(keys, 8000)["rejection", "t3"], power)


def test_every_outcome_has_a_truth_here():
    assert TRUTHS.keys() == OUTCOMES.keys()


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=8)
@given(
    outcome=st.sampled_from(list(TRUTHS)),
    opens=st.sampled_from([{}, {"B": 10, "C": {"after": "A"}}, {"C": {"time": 25}, "B": 30}]),
    design=st.sampled_from(
        [{}, {"burn_in": 6}, {"update_every": 7, "floor": 0.1}, {"update_every": "look"}]
    ),
    share=st.sampled_from([{}, {"control_share": "sqrt"}]),
)
def test_patients_go_only_to_open_arms_that_have_room(rule, outcome, opens, design, share):
    outcome = "binary" if RULES[rule].binary_only else outcome
    if rule == "forward-gittins":  # its own blocks say when it updates
        design = {key: value for key, value in design.items() if key != "update_every"}
    arms = {"opens": opens, "max_patients": {"A": 5, "B": 8}}
    stopping = {"every": 12, "decision": [GRADUATE, DROP]}
    try:
        given, chances, ended = watched(
            trial(rule, outcome, 40, design | share, arms, stopping=stopping)
        )
    except ptw.InputError as refusal:
        assert RULES[rule].two_arms_only
        assert "design.rule" in str(refusal) and "; " in str(refusal)
        return
    assert (ended.assigned[1] <= 5).all() and (ended.assigned[2] <= 8).all()
    assert np.allclose(chances.sum(axis=1), given >= 0)
    patient, lives = np.arange(40)[:, None, None], ended.windows
    is_open = (patient >= lives.patients_before) & (patient < lives.patients_until)
    assert not chances[~is_open].any()
    if "B" in opens:
        assert not chances[: opens["B"], 2].any()
    if opens.get("C") == {"time": 25}:
        assert not chances[:24, 3].any()
    elif opens:
        assert not (chances[:, 1] * chances[:, 3]).any()
    left = ~(ended.decision_state.open | ended.decision_state.waiting) & (ended.enrolled == 40)
    assert (lives.patients_until[left] <= 12 * np.ceil(lives.decided[left] / 12)).all()


def test_blocks_start_afresh_over_the_open_arms():
    given, _, ended = watched(trial(patients=27, arms={"opens": {"B": 5, "C": 11}}))
    for first, last, arms in ((0, 4, 2), (5, 11, 3), (11, 19, 4), (19, 27, 4)):
        assert (np.repeat(range(arms), 2) == np.sort(given[first:last], axis=0).T).all()
    assert (ended.windows.opened[2:].T == [5, 11]).all()


def test_a_new_arm_has_a_burn_in_of_its_own():
    keys = trial("myopic", patients=60, design={"burn_in": 9}, arms={"opens": {"C": 20}})
    given, chances, _ = watched(keys)
    so_far = np.cumsum(given == 3, axis=0) - (given == 3)
    assert np.allclose(chances[20:, 3][so_far[20:] < 3], 0.25)
    assert set(chances[20:, 3][so_far[20:] >= 3]) & {0.0, 1.0}


@pytest.mark.parametrize("outcome", TRUTHS)
def test_the_trial_ends_when_every_treatment_is_full(outcome):
    found = simulated(trial(outcome=outcome, patients=100, arms={"max_patients": 4}), 200)
    assert [found["patients", arm] for arm in "ABC"] == [(4, 0)] * 3
    assert 2 <= found["patients", "ctl"][0] <= 8
    wait = 5 * (outcome == "survival")
    assert found["duration", ""][0] == pytest.approx(found["sample_size", ""][0] + wait)
    assert found["time_to_decision", "B"][0] == pytest.approx(found["duration", ""][0])


def test_the_trial_waits_for_an_arm_that_is_yet_to_open():
    arms = {"success": [1, 0, 1], "opens": {"t3": 20}}
    stopping = {"looks": [8], "decision": [DROP]}
    found = exact(trial(patients=24, stopping=stopping) | {"treatments": arms})
    assert [found["patients", arm] for arm in ("t1", "t2", "t3")] == pytest.approx([18, 4, 2])
    assert (found["dropped", "t2"], found["dropped", "t3"]) == pytest.approx((1, 0))
    assert (found["time_to_decision", "t2"], found["opened_at", "t3"]) == pytest.approx((8, 20))


@pytest.mark.parametrize("controls", ["concurrent", "all", "adjusted"])
def test_simulation_and_enumeration_agree(controls):
    arms = {"success": [0.3, 0.5, 0.7], "opens": {"t3": 2}, "max_patients": {"t2": 2}}
    stopping = {"looks": [4], "decision": [GRADUATE | {"above": 0.77}, DROP]}
    analysis = {"test": "bayes", "alpha": 0.47, "controls": controls}
    keys = trial("thompson", patients=6, stopping=stopping, analysis=analysis, delay=1)
    keys["treatments"] = arms
    assert_agree(simulated(keys, 20_000), exact(keys), 20_000)


def test_adjusted_controls_give_the_least_squares_estimate_and_its_error():
    analysis = {"known_sd": True, "controls": "adjusted"}
    arms = {"opens": {"B": 14, "C": 30}, "max_patients": {"A": 12}}
    keys = trial("complete", "normal", 70, arms=arms, analysis=analysis, trend={"size": 3})
    one, rows = open_study(keys).scenarios[0], []
    ended = simulate_trials(
        one, range(20), [Follower(lambda _, *seen: rows.append([a.copy() for a in seen]))]
    )
    z = against(final_data(ended, one), one.test.statistic)
    chances, given, responses = map(np.array, zip(*rows, strict=True))
    for column in range(20):
        period = np.unique(chances[:, :, column] > 0, axis=0, return_inverse=True)[1].ravel()
        x = np.hstack([np.eye(4)[given[:, column], 1:], np.eye(period.max() + 1)[period]])
        covariance = np.linalg.inv(x.T @ x)
        fitted = covariance @ x.T @ responses[:, column]
        assert z[:, column] == pytest.approx((fitted / covariance.diagonal() ** 0.5)[:3], rel=1e-6)


DRIFTING = [("normal", "t"), ("normal", "mann-whitney"), ("binary", "score"), ("binary", "bayes")]
DRIFTING += [("ordinal", "mann-whitney"), ("survival", "log-rank")]


@pytest.mark.parametrize(("outcome", "test"), DRIFTING)
@pytest.mark.parametrize("looks", [False, True])
def test_concurrent_controls_hold_the_level_under_drift_and_all_do_not(outcome, test, looks):
    key, values = list(TRUTHS[outcome].items())[-1]
    arms = TRUTHS[outcome] | {
        key: [values[0]] * 3,
        "opens": {"t3": 100},
        "names": ["t1", "t2", "t3"],
    }
    trend = {"shape": "step", "size": -0.7 if outcome == "survival" else 1, "at": 0.4}
    keys = trial(outcome=outcome, patients=250, trend=trend) | {"treatments": arms}
    if looks and test == "bayes":  # a decision, which the same key governs
        keys["stopping"] = {
            "looks": [200],
            "decision": [GRADUATE | {"above": 0.95, "at": "interim"}],
        }
    elif looks:
        keys["stopping"] = {"rule": "spending", "looks": [160, 200], "crossing": "leave"}
    metric = "graduated" if looks else "rejection_better"

    def error(controls):
        analysis = {"test": test, "alternative": "better", "controls": controls}
        return simulated(keys | {"analysis": analysis}, 1500)[metric, "t3"]

    assert close(error("concurrent"), 0.05, 0.002) and error("all")[0] > 0.15


def test_the_platform_s_error_is_that_of_any_null_arm():
    analysis = {"known_sd": True, "alternative": "better"}
    arms = {"mean": [0, 0, 0, 1], "opens": {"B": {"after": "A"}}, "max_patients": {"A": 10}}
    keys = trial(outcome="normal", patients=60, arms=arms, analysis=analysis)
    # A and B share no control, so their errors are independent.
    assert close(simulated(keys, 20_000)["false_rejection", ""], 1 - norm.cdf(1.644854) ** 2)


@pytest.mark.parametrize(
    ("arms", "keys", "words"),
    [
        ({"opens": {"ctl": 5}}, {}, "opens.ctl: the control is open throughout"),
        ({"opens": {"D": 5}}, {}, "opens: no treatment is called 'D'"),
        ({"opens": {"A": 40}}, {}, "opens.A: is not before the last"),
        ({"opens": dict.fromkeys("ABC", 5)}, {}, "fewer than two arms"),
        ({"opens": {"A": {"after": "B"}, "B": {"after": "A"}}}, {}, "wait for each other"),
        ({"opens": {"A": {}}}, {}, "opens.A.time: missing"),
        ({}, {"design": {"rule": "block", "late_burn_in": 3}}, "no arm opens late"),
        ({"opens": {"A": 5}}, {"analysis": {"test": "randomization"}}, 'give "all"'),
        (
            {"opens": {"A": 5}},
            {"analysis": {"test": "fisher", "controls": "adjusted"}},
            "test of means",
        ),
    ],
)
def test_refusals(arms, keys, words):
    with pytest.raises(ptw.InputError, match=words):
        ptw.simulate(trial(arms=arms) | keys)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("rule", each_rule(lambda rule: rule.takes_new_arms))
def test_a_randomization_test_reruns_a_late_arm(rule):
    analysis = {"test": "randomization", "controls": "all", "resamples": 39, "alpha": 0.1}
    keys = trial(
        rule, patients=24, analysis=analysis | {"alternative": "better"}, trend={"size": 6}
    )
    keys["treatments"] = {"success": [0.05] * 3, "opens": {"t3": 12}}
    rate, _ = simulated(keys, 1000)["rejection", "t3"]
    assert rate <= 0.1 + 4.5 * (0.09 / 1000) ** 0.5


@pytest.mark.parametrize("outcome", ["binary", "normal"])
def test_looks_by_responses_go_on_once_every_treatment_is_full(outcome):
    """Where the responses keep their order, a delay cannot change what those looks decide."""
    stopping = {"clock": "responses", "every": 4, "decision": [GRADUATE | {"then": "success"}]}
    keys = trial(outcome=outcome, arms={"max_patients": 4}, stopping=stopping)
    timed = {"delay": {"distribution": "fixed", "mean": 9}, "accrual": {"process": "poisson"}}
    found = [
        simulated(keys | more, 300)["stopped_success", ""] for more in ({}, {"delay": 9}, timed)
    ]
    assert np.allclose(found, found[0]) and 0.1 < found[0][0] < 0.9
