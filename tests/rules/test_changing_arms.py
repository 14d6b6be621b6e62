"""Every rule for three or more arms, when arms open late, fill, or are dropped."""

import io
from collections import defaultdict
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_changing_arms import TWINS
from support import Follower, assert_agree, close, each_rule, exact, figures, simulated, write

import ptw
from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMES = ["ctl", "A", "B", "C"]
TRUTH = [0.5, 0.15, 0.7, 0.6]
DROP = {"when": "better", "below": 0.25, "then": "drop", "at": "interim"}
COVARIATES = [{"name": "sex", "levels": ["F", "M"]}, {"name": "age", "levels": ["lo", "hi"]}]
MANY_ARMS = each_rule(lambda rule: not rule.two_arms_only)
DESIGNS = [
    {"rule": "efron"},
    {"rule": "smith"},
    {"rule": "minimization"},
    {"rule": "minimization", "imbalance": "variance"},
    {"rule": "dbcd"},
    {"rule": "rpw"},
    {"rule": "model-I", "n0": 5, "u": 3, "v": 1, "gfu": 3},
    {"rule": "zelen"},
    {"rule": "model-II", "a": 0.6, "b": 0.8, "gfu": 3},
    {"rule": "drop-the-loser"},
    {"rule": "block", "sizes": [1, 2]},  # times the arms at the start
]
each_design = pytest.mark.parametrize(
    "design", DESIGNS, ids=lambda design: "-".join(map(str, design.values()))
)


def trial(design, patients, arms=(), **keys):
    treatments = {"names": NAMES, "success": TRUTH, **dict(arms)}
    if "sizes" in design:
        starting = len(treatments["names"]) - len(treatments.get("opens", ()))
        design = design | {"sizes": [starting * size for size in design["sizes"]]}
    return {"patients": patients, "seed": 1, "treatments": treatments, "design": design, **keys}


def watched(keys, trials):
    """Return the arms given (patients, trials) and the probabilities (patients, arms, trials)."""
    (scenario,) = open_study(keys).scenarios
    arms = np.full((scenario.patients, len(trials)), -1)
    chances = np.zeros((scenario.patients, scenario.arms, len(trials)))
    patients = iter(range(scenario.patients))

    def watch(numbers, shares, arm, response):
        patient = next(patients)
        columns = numbers - trials[0]
        arms[patient, columns] = arm
        chances[patient][:, columns] = shares

    simulate_trials(scenario, trials, [Follower(watch)])
    return arms, chances


def twin_probabilities(keys, rows, dropped_after):
    """Yield the twin's probabilities for each patient in `rows`."""
    design, treatments = keys["design"], keys["treatments"]
    opens, most = treatments["opens"], treatments["max_patients"]
    starting = [k for k, name in enumerate(NAMES) if name not in opens]
    twins = defaultdict(lambda: TWINS[design["rule"]](design, starting, TRUTH))
    given_arms, awaited = [], []
    for patient, row in enumerate(rows):
        open_arms = {
            k
            for k, name in enumerate(NAMES)
            if opens.get(name, 0) <= patient < dropped_after.get(name, np.inf)
            and given_arms.count(name) < most.get(name, np.inf)
        }
        twin = twins[row["sex"] if "stratify" in design else None]
        yield twin.arrive(open_arms, (row["sex"], row["age"]))
        arm = NAMES.index(row["arm"])
        twin.assign(arm)
        given_arms.append(row["arm"])
        awaited.append((twin, arm, row["outcome"]))
        if len(awaited) > keys["delay"]:
            twin, arm, outcome = awaited.pop(0)
            if outcome != "lost":
                twin.respond(arm, outcome == "success")


def patients_of(cli, keys):
    return pd.read_csv(io.StringIO(cli("trial", write(keys), "--format", "csv").out))


def assert_same_chances(rows, expected):
    chances = [one[NAMES.index(row["arm"])] for one, row in zip(expected, rows, strict=True)]
    assert [row["chance"] for row in rows] == pytest.approx(chances, abs=1e-9)


def compare_with_twin(cli, keys):
    """Hold `ptw trial`'s chances, and the next allocation from `ptw analyze`, to the twin's."""
    data = patients_of(cli, keys)
    rows = data.to_dict("records")
    last = rows[-1]
    levels = {"sex": last["sex"], "age": last["age"]}
    found = ptw.analyze(data[:-1], design=keys, next_levels=levels)
    found = dict(zip(zip(found.metric, found.treatment, strict=True), found.estimate, strict=True))
    dropped_after = {
        name: found[metric.replace("dropped", "patients"), ""]
        for metric, name in found
        if metric.startswith("look.") and metric.endswith(".dropped")
    }
    expected = list(twin_probabilities(keys, rows, dropped_after))
    next_allocation = [found["next_allocation", name] for name in NAMES]
    assert next_allocation == pytest.approx([expected[-1].get(k, 0) for k in range(4)], abs=1e-9)
    if keys["design"]["rule"] not in ("block", "drop-the-loser"):  # a simulation knows its draws
        assert_same_chances(rows, expected)


@each_design
@pytest.mark.parametrize(
    ("opens", "delay", "strata"),
    [({"B": 4, "C": 13}, 0, {}), ({"C": 9}, 3, {"stratify": "sex"}), ({}, 2, {})],
    ids=["two late", "strata", "none late"],
)
def test_a_trial_and_its_analysis_follow_the_twin(cli, design, opens, delay, strata):
    arms = {"opens": opens, "max_patients": {"B": 4}}
    stopping = {"looks": [11, 18], "decision": [DROP | {"min_responses": 2}]}
    keys = trial(design | strata, 24, arms, delay=delay, stopping=stopping, covariate=COVARIATES)
    compare_with_twin(cli, keys)


@each_design
def test_reruns_give_the_p_value_of_the_twin_s_every_assignment(design):
    outcomes = ["success", "failure", "success", "success", "failure", "success"]
    arms = {"opens": {"B": 3, "C": 3}, "max_patients": {}}
    analysis = {"test": "randomization", "controls": "all", "statistic": "successes"}
    analysis |= {"alternative": "better", "resamples": 4000}
    covariate = [COVARIATES[0]]
    keys = trial(design | {"stratify": "sex"}, 6, arms, delay=1, covariate=covariate)
    paths = [([], 1.0)]
    for outcome, sex in zip(outcomes, "FFMFMF", strict=True):
        patient = {"outcome": outcome, "sex": sex, "age": "lo"}
        paths = [
            ([*rows, patient | {"arm": NAMES[arm]}], chance * p)
            for rows, chance in paths
            for arm, p in next_by_twin(keys, rows, patient).items()
            if p > 1e-12
        ]

    def successes(rows):
        return sum(row["arm"] == "A" and row["outcome"] == "success" for row in rows)

    observed = next(rows for rows, _ in paths if successes(rows) == 2)
    expected = sum(chance for rows, chance in paths if successes(rows) >= 2)
    data = pd.DataFrame(observed).drop(columns="age")
    found = figures(ptw.analyze(data, design=keys | {"analysis": analysis}, workers=1))
    assert 0.05 < expected < 0.95 and close(found["p_value", "A"], expected)


def next_by_twin(keys, rows, patient):
    """Return the twin's probabilities for a patient who comes after `rows`."""
    each = twin_probabilities(keys, [*rows, patient], {})
    return next(islice(each, len(rows), None))


def test_gfu_2_splits_by_the_open_arms_true_success(cli):
    arms = {"opens": {"C": 9}, "max_patients": {"B": 4}}
    keys = trial({"rule": "rpw", "gfu": 2}, 24, arms, delay=0, covariate=COVARIATES)
    rows = patients_of(cli, keys).to_dict("records")
    assert_same_chances(rows, twin_probabilities(keys, rows, {}))


@each_design
@settings(max_examples=3)
@given(opening=st.integers(1, 12), most=st.integers(1, 5), stratified=st.booleans())
def test_a_trial_does_not_depend_on_its_batch(design, opening, most, stratified):
    arms = {"opens": {"C": opening}, "max_patients": {"A": most}}
    delay = {"distribution": "exponential", "mean": 2}
    design = design | {"stratify": "sex"} if stratified else design
    keys = trial(design, 16, arms, delay=delay, covariate=COVARIATES)
    _, together = watched(keys, range(12))
    _, alone = watched(keys, range(7, 8))
    assert (alone[..., 0] == together[..., 7]).all()


@pytest.mark.parametrize("rule", MANY_ARMS)
@settings(max_examples=3)
@given(opening=st.integers(1, 15), most=st.integers(1, 5), stratified=st.booleans())
def test_no_patient_gets_an_arm_that_is_not_open(rule, opening, most, stratified):
    design = {"rule": rule, "stratify": "sex"} if stratified else {"rule": rule}
    arms = {"opens": {"B": opening, "C": {"after": "A"}}, "max_patients": {"A": most}}
    delay = {"distribution": "exponential", "mean": 2}
    keys = trial(design, 20, arms, covariate=COVARIATES, delay=delay, dropout=0.1)
    given_arms, chances = watched(keys, range(30))
    full = np.cumsum(given_arms == 1, axis=0) - (given_arms == 1) == most
    assert np.allclose(chances.sum(axis=1), 1) and (chances >= 0).all()
    assert not chances[:opening, 2].any()
    assert not chances[:, 1][full].any() and not chances[:, 3][~full].any()


@pytest.mark.parametrize("rule", [*each_rule(lambda rule: not rule.adaptive), "dbcd"])
def test_a_late_arm_does_not_catch_up(rule):
    """With no response known, the four arms share the last 20 patients equally, by symmetry."""
    arms = {"opens": {"C": 30}}
    keys = trial({"rule": rule}, 50, arms, delay=50, covariate=COVARIATES)
    given_arms, _ = watched(keys, range(400))
    patients = (given_arms[30:] == 3).sum(axis=0)
    assert abs(patients.mean() - 5) <= 4.5 * patients.std() / 20 + 1e-9


@pytest.mark.parametrize("rule", MANY_ARMS)
def test_an_arm_that_opens_at_once_or_never_fills_gives_the_plain_trial(rule):
    plain = watched(trial({"rule": rule}, 20), range(20))
    for arms in ({"opens": {"C": 0}}, {"max_patients": 20}):
        given_arms, chances = watched(trial({"rule": rule}, 20, arms), range(20))
        assert (given_arms == plain[0]).all() and np.allclose(chances, plain[1])


@pytest.mark.parametrize("rule", MANY_ARMS)
def test_until_an_arm_opens_the_trial_is_that_of_the_others(rule):
    others = {"names": NAMES[:3], "success": TRUTH[:3]}
    plain = watched(trial({"rule": rule}, 20, others, delay=1), range(20))
    given_arms, chances = watched(
        trial({"rule": rule}, 21, {"opens": {"C": 20}}, delay=1), range(20)
    )
    assert (given_arms[:20] == plain[0]).all() and np.allclose(chances[:20, :3], plain[1])


@each_design
def test_simulation_agrees_with_enumeration(design):
    # The urn's immigrations before and after the opening make many states.
    patients, opening, look = (3, 1, 2) if design["rule"] == "drop-the-loser" else (6, 2, 4)
    arms = {"names": NAMES[:3], "success": TRUTH[:3], "opens": {"B": opening}}
    stopping = {"looks": [look], "decision": [DROP | {"below": 0.4}]}
    keys = trial(design, patients, arms, delay=1, stopping=stopping)
    assert_agree(simulated(keys, 5000), exact(keys), 5000)


@pytest.mark.parametrize("rule", ["smith", "dbcd"])
def test_an_arm_that_is_dropped_with_no_patient_does_not_end_the_steering(rule):
    """Once the control and one treatment have a success each, the two others are dropped."""
    stopping = {"looks": [2], "decision": [DROP | {"below": 0.3}]}
    keys = trial({"rule": rule}, 4, {"success": [1] * 4}, stopping=stopping)
    given_arms, chances = watched(keys, range(40))
    going_on = (given_arms[0] == 0) & (given_arms[3] >= 0)
    assert going_on.any() and not chances[2][:, going_on].all(axis=0).any()
    # Two arms are left, with one success and with two. Under dbcd, ρ³ is the estimate to the 1.5.
    one, two = (1, 1) if rule == "smith" else ((1.5 / 2) ** 1.5, (2.5 / 3) ** 1.5)
    assert chances[3][:, going_on].max(axis=0) == pytest.approx(one / (one + two / 2**2))


@pytest.mark.parametrize("rule", TWINS)
def test_the_words_state_a_convention_only_where_arms_change(rule):
    def words(arms):
        return open_study(trial({"rule": rule}, 20, arms)).scenarios[0].make_rule().words()

    plain, closing, late = words({}), words({"max_patients": 5}), words({"opens": {"C": 5}})
    assert "open" not in plain and "clos" not in plain
    assert "clos" in closing and "clos" in late
    assert "late arm" in late or "arm opens" in late


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"rule": "efron", "bias": 0.4}, "design.bias: would unbalance the arms while only two"),
        ({"rule": "rpw", "z0": [0.25] * 4}, "design.z0: .* give 0 for each arm that opens late"),
        ({"rule": "block", "size": 8}, "open at the start; use a multiple of 3"),
        ({"rule": "erade"}, "design.rule: .*two"),
    ],
)
def test_refusals(design, words):
    with pytest.raises(ptw.InputError, match=words):
        ptw.simulate(trial(design, 20, {"opens": {"C": 5}}))
