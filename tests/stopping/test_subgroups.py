"""Decisions by subgroup: against a plain twin, a published simulation, and the plain trial."""

import io
import math
import random
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import betaln
from support import Follower, close, design_for, each_rule, exact, scenario, simulated, write

import ptw
from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials
from ptw.stopping.look import DECISION_STATE

SEVERITY = [{"name": "severity", "levels": ["mild", "severe"], "frequencies": [0.6, 0.4]}]
EVERYONE = {"by": "severity", "groups": {"all": ["mild", "severe"]}}
GRADUATE = {"when": "better", "above": 0.9, "then": "graduate"}
DROP = {"when": "better", "below": 0.3, "then": "drop", "at": "interim"}


def by_level(mild, severe):
    return {"mild": mild, "severe": severe}


def trial(success, decisions, rule="complete", patients=60, every=20, **keys):
    return scenario(
        rule,
        patients,
        None,
        covariate=SEVERITY,
        stopping={"every": every, "decision": decisions, **keys.pop("stopping", {})},
        **({"treatments": {"success": success}} | keys),
    )


def by_severity(*decisions):
    return [decision | {"by": "severity"} for decision in decisions]


def only(keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (one,) = open_study(keys).scenarios
    return one


def prob_better(new, control):
    """Return P(new > control) under uniform priors, from (successes, failures) on each."""
    a, b, c, d = new[0] + 1, new[1] + 1, control[0] + 1, control[1] + 1
    i = np.arange(a)
    logs = betaln(c + i, b + d) - np.log(b + i) - betaln(1 + i, b) - betaln(c, d)
    return np.exp(logs).sum()


def twin(chance, rates, poisson):
    """Run one trial of two levels, arrival by arrival, with a look at every 20 units of time."""
    counts = {level: [[0, 0], [0, 0]] for level in rates}
    ended = {}

    def look(last):
        for level in rates.keys() - ended.keys():
            better = prob_better(counts[level][1], counts[level][0])
            if better >= 0.9:
                ended[level] = "graduated"
            elif better <= 0.3 and not last:
                ended[level] = "dropped"

    time, enrolled, last_entry, looks = 0.0, 0, 0.0, [20.5, 40.5, 60.5]
    while enrolled < 60:
        time += chance.expovariate(1) if poisson else 1
        while looks and looks[0] < time and len(ended) < 2:
            looks.pop(0)
            look(last=False)
        if len(ended) == 2:
            break
        level = "mild" if chance.random() < 0.6 else "severe"
        if level not in ended:
            arm = chance.random() < 0.5
            counts[level][arm][chance.random() >= rates[level][arm]] += 1
            enrolled += 1
            last_entry = time
    else:
        look(last=True)
    return {
        ("sample_size", ""): enrolled,
        ("duration", ""): last_entry,
        ("patients.severity=severe", "new"): sum(counts["severe"][1]),
        ("dropped.severity=severe", "new"): ended.get("severe") == "dropped",
        ("rejection_better.severity=mild", "new"): ended.get("mild") == "graduated",
        ("rejection_better", "new"): "graduated" in ended.values(),
        ("false_rejection", ""): ended.get("severe") == "graduated",
    }


@pytest.mark.parametrize("poisson", [False, True])
def test_arrivals_are_turned_away_as_in_a_plain_twin(poisson):
    rates = by_level((0.3, 0.65), (0.4, 0.3))
    success = {"control": by_level(0.3, 0.4), "new": by_level(0.65, 0.3)}
    keys = trial(success, by_severity(GRADUATE, DROP))
    keys["accrual"] = {"process": "poisson" if poisson else "even"}
    keys["stopping"] = {
        "clock": "time",
        "looks": [20.5, 40.5, 60.5],
        "prior": [1, 1],
        "decision": keys["stopping"]["decision"],
    }
    found = simulated(keys, 8000)
    chance = random.Random(1)
    plain = pd.DataFrame([twin(chance, rates, poisson) for _ in range(3000)]).astype(float)
    for key in plain:
        assert close(found[key], plain[key].mean(), plain[key].sem()), key


def test_two_subgroups_match_an_independent_simulation():
    """Its figures are from 20,000 trials, with posteriors by quadrature."""
    success = {"control": by_level(0.4, 0.25), "new": by_level(0.58, 0.15)}
    decisions = by_severity(GRADUATE | {"above": 0.99}, DROP | {"below": 0.2})
    keys = trial(success, decisions, patients=400, every=100, accrual={"rate": 10})
    found = simulated(keys | {"model": {"subgroups": "severity"}}, 3000)
    expected = {
        ("rejection_better.severity=mild", "new"): (0.6236, 0.0034),
        ("rejection_better.severity=severe", "new"): (0.0034, 0.0004),
        ("dropped.severity=mild", "new"): (0.0338, 0.0013),
        ("dropped.severity=severe", "new"): (0.5128, 0.0035),
        ("sample_size", ""): (357.04, 0.55),
        ("duration", ""): (45.71, 0.10),
    }
    assert not [key for key, figure in expected.items() if not close(found[key], *figure)]
    assert found["false_rejection", ""] == found["rejection_better.severity=severe", "new"]


def analyzed(rows, **design):
    data = pd.DataFrame(rows, columns=["arm", "j", "y"])
    keys = {
        "patients": len(data),
        "seed": 1,
        "covariate": [{"name": "j", "levels": sorted(set(data.j))}],
        "treatments": {"names": ["control", "new"]},
        "design": {"rule": "complete"},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = ptw.analyze(
            data, design=keys | design, arm="arm", outcome="y", final=True, resamples=10, workers=1
        )
    return {(row.metric, row.treatment): row.estimate for row in frame.itertuples()}


def test_the_posterior_of_four_subgroups_matches_importance_sampling():
    counts = {
        "control": [(3, 15), (5, 18), (0, 10), (6, 14)],
        "new": [(8, 16), (9, 18), (3, 11), (5, 13)],
    }
    rows = [
        (arm, level, int(patient < successes))
        for arm, levels in counts.items()
        for level, (successes, patients) in zip("abcd", levels, strict=True)
        for patient in range(patients)
    ]
    spread = {"distribution": "half-t", "scale": 0.5, "df": 3, "within": [0, 20]}
    found = analyzed(rows, model={"subgroups": "j", "spread": spread})
    for metric, expected, tolerance in (
        ("model_effect", [0.9554, 0.8712, 0.9815, 0.6235], 0.002),
        ("model_effect_sd", [0.5278, 0.4936, 0.6272, 0.5582], 0.002),
        ("prob_better", [0.9724, 0.9640, 0.9595, 0.8735], 0.001),
    ):
        figures = [found[f"{metric}.j={level}", "new"] for level in "abcd"]
        assert figures == pytest.approx(expected, abs=tolerance)
    effects = [found[f"model_effect.j={level}", "new"] for level in "abcd"]
    assert found["model_effect", "new"] == pytest.approx(np.mean(effects), abs=1e-3)

    apart = analyzed(rows, model={"subgroups": "j", "spread": False})
    alone = analyzed(
        [row for row in rows if row[1] in "ab"], model={"subgroups": "j", "spread": False}
    )
    key = ("prob_better.j=a", "new")
    assert apart[key] == pytest.approx(alone[key], abs=1e-6)
    assert abs(apart[key] - found[key]) > 0.005


def accepted(keys):
    try:
        return only(keys)
    except ptw.InputError:
        return None


def with_rule(rule, decisions, arms=3):
    success = [0.3, 0.5, 0.35][:arms]
    return trial(success, decisions, rule, 24, 8, design=design_for(rule, 24))


SUSPEND = {"when": "better", "below": 0.45, "then": "suspend", "at": "interim"}
EAGER = [GRADUATE | {"above": 0.8}, DROP]


@pytest.mark.parametrize("rule", each_rule())
def test_one_subgroup_gives_the_plain_trial(rule):
    """Each rule takes three arms if it can. A rule that takes neither design is refused both."""
    for decisions, arms in (([*EAGER, SUSPEND], 3), (EAGER, 3), (EAGER, 2)):
        plain = accepted(with_rule(rule, decisions, arms))
        grouped = accepted(with_rule(rule, [one | EVERYONE for one in decisions], arms))
        assert (plain is None) == (grouped is None)
        if plain:
            break
    else:
        return
    ours, theirs = (simulate_trials(one, range(100)) for one in (grouped, plain))
    ours, theirs = (one.take(np.argsort(one.number)) for one in (ours, theirs))
    np.testing.assert_array_equal(ours.assigned, theirs.assigned)
    np.testing.assert_array_equal(ours.decision_state.ending(), theirs.decision_state.ending())
    np.testing.assert_array_equal(
        ours.decision_state.scopes[-1].better, theirs.decision_state.better
    )


class Gatekeeper(Follower):
    """It counts the patients who got an arm, or entered a level, that was not open to them."""

    wrong = restricted = 0

    def on_allocation(self, trials, probabilities, arm, patient):
        state = trials[DECISION_STATE]
        for level, own in enumerate(state.scopes[:2]):
            here = np.flatnonzero((trials.levels[0] == level) & ~state.over)
            allowed = (own.taking() | own.waiting)[:, here] & (own.stop_reason[here] == 0)
            self.wrong += np.count_nonzero(probabilities[:, here][~allowed])
            self.restricted += np.count_nonzero(~allowed)


@pytest.mark.parametrize("rule", each_rule())
def test_no_patient_gets_an_arm_that_is_closed_in_their_level(rule):
    designs = [([*EAGER, SUSPEND], 3), (EAGER, 3), (EAGER, 2)]
    candidates = (accepted(with_rule(rule, by_severity(*one), arms)) for one, arms in designs)
    if one := next(filter(None, candidates), None):
        keeper = Gatekeeper()
        results = simulate_trials(one, range(100), [keeper])
        assert keeper.wrong == 0
        assert keeper.restricted > 0 or one.arms == 2
        assert any((own.stop_reason != 0).any() for own in results.decision_state.scopes)


LATE = {"distribution": "exponential", "mean": 4}
PROTOCOLS = {
    "delay and dropout": {"delay": LATE, "dropout": 0.1, "accrual": {"process": "poisson"}},
    "burn-in": {"design": {"burn_in": 45}},
    "late arm": {"treatments": {"success": [0.3, 0.5, 0.35], "opens": {"t3": 25}}},
    "measurement": {"treatments": {"mean": {"a": 0, "b": 0, "c": by_level(1, -0.5)}}},
    "ordinal": {"treatments": {"categories": [0.3, 0.3, 0.4], "odds_ratio": [1, 3, 1]}},
    "survival": {"treatments": {"median": [5, 12, 5]}, "follow_up": 10},
    "lag": {"stopping": {"lag": 3}},
    "safety": {"endpoint": [{"name": "bleeding", "risk": [0.2, 0.2, 0.4], "delay": LATE}]},
}


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_trial_reads_back_to_its_own_decisions(name, cli):
    decisions = by_severity(*EAGER)
    if name == "safety":
        decisions += by_severity(
            {"when": "worse", "endpoint": "bleeding", "above": 0.8, "then": "drop"}
        )
    keys = trial([0.3, 0.5, 0.35], decisions, "thompson", **PROTOCOLS[name])
    one = only(keys)
    keeper = Gatekeeper()
    results = simulate_trials(one, range(60), [keeper])
    assert keeper.wrong == 0 < keeper.restricted

    alone = simulate_trials(one, range(7, 8))
    among_others = results.take(np.flatnonzero(results.number == 7))
    np.testing.assert_array_equal(alone.assigned, among_others.assigned)

    file = write(keys)
    patients = cli("trial", file, "--number", 8, "--format", "csv").out
    Path("patients.csv").write_text(patients, "utf-8")
    rows = pd.read_csv(
        io.StringIO(cli("analyze", "patients.csv", "--design", file, "--format", "csv").out)
    )
    for level, own in zip(("mild", "severe"), alone.decision_state.scopes, strict=True):
        for metric, marked in (("dropped", own.dropped()), ("graduated", own.graduated)):
            told = rows[rows.metric.str.fullmatch(rf"look\.\d+\.{metric}\.severity={level}")]
            assert set(told.treatment) == set(np.array(one.names)[marked[:, 0]])


def test_a_level_is_judged_on_its_own_patients():
    """The mild patients are binomial, and among them the plain trial of that size is exact."""
    decision = {"when": "better", "above": 0.8, "then": "note", "at": "final", "name": "good"}
    success = {"control": by_level(0.3, 0.9), "new": by_level(0.7, 0.1)}
    found = exact(trial(success, by_severity(decision), patients=4, every=2))
    expected = 0.0
    for mild in range(1, 5):
        plain = scenario("complete", mild, (0.3, 0.7), stopping={"decision": [decision]})
        chance = math.comb(4, mild) * 0.6**mild * 0.4 ** (4 - mild)
        expected += chance * exact(plain)["decision.good", "t2"]
    assert found["decision.good.severity=mild", "new"] == pytest.approx(expected)


def test_later_patients_get_the_arm_for_their_own_level():
    success = {"control": by_level(0.05, 0.95), "new": by_level(0.95, 0.05)}
    keys = trial(success, by_severity(GRADUATE, DROP), patients=200, every=100, horizon=1200)
    found = simulated(keys, 50)
    assert found["selected", "new"][0] == pytest.approx(0.6)
    assert found["regret_after", ""][0] == pytest.approx(0)
    pooled = simulated(trial(success, [GRADUATE], patients=1000, every=999, horizon=2000), 50)
    assert pooled["regret_after", ""][0] == pytest.approx(1001 * 0.4 * 0.9)


def test_a_plan_counts_true_claims_and_holds_the_error_over_all_levels():
    success = {"control": by_level(0.3, 0.4), "new": by_level(0.7, 0.4)}
    decisions = by_severity(GRADUATE | {"at": "final"})
    plan = {"find": "critical", "type_i_error": 0.1}
    keys = trial(success, decisions, patients=40, plan=plan, replications=4000)
    row = ptw.plan(keys, workers=1).iloc[0]
    at_bound = by_severity(
        GRADUATE | {"at": "final", "above": float(row["stopping.decision.1.above"])}
    )
    null = simulated(trial(success | {"new": success["control"]}, at_bound, patients=40), 4000)
    works = simulated(trial(success, at_bound, patients=40), 4000)
    assert close(null["false_rejection", ""], row.type_i_error, row.type_i_error_mcse)
    assert close(works["rejection_better.severity=mild", "new"], row.power, row.power_mcse)


GROUPS = {"by": "severity", "groups": {"all": ["mild", "severe"], "mild": "mild"}}


@pytest.mark.parametrize(
    ("decisions", "keys", "message"),
    [
        ([DROP | {"by": "sex"}], {}, "decision.1.by: no covariate is called 'sex'"),
        ([DROP | {"groups": {"a": "mild"}}], {}, "decision.1.by: missing"),
        ([DROP | {"by": "severity", "groups": {"a": "mid"}}], {}, "'mid' is no level"),
        ([DROP | {"by": "severity", "groups": {"mild": "severe"}}], {}, "already stands for"),
        ([DROP | GROUPS], {}, "would pool levels"),
        (by_severity(DROP), {"model": {"arms": "separate"}}, 'add subgroups = "severity"'),
        ([DROP, GRADUATE | {"then": "promote", "by": "severity"}], {}, "its own control"),
        (by_severity(GRADUATE | {"then": "stop-enrolment"}), {}, "acts on the whole trial"),
        ([*by_severity(GRADUATE), DROP | {"when": "predictive"}], {}, "cannot predict"),
        ([DROP], {"model": {"spread": False}}, "is for subgroups"),
        ([DROP], {"model": {"subgroups": "sex"}}, "model.subgroups: no covariate"),
        ([DROP], {"model": {"subgroups": "severity", "covariates": "severity"}}, "own baselines"),
    ],
)
def test_what_cannot_be_decided_by_level_is_refused(decisions, keys, message):
    with pytest.raises(ptw.InputError, match=message):
        only(trial([0.3, 0.5, 0.35], decisions, **keys))
