"""`ptw trial`: a trial of the simulation, which `ptw analyze` reads back to the same decisions."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import own_designs, scenario, write

import ptw
from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials
from ptw.engines.single import single_trial
from ptw.real_trial.review import review

OUTCOMES = {
    "success": {"success": [0.3, 0.5, 0.7]},
    "risk": {"risk": [0.6, 0.3, 0.5], "names": ["b", "a", "c"], "control": "a"},
    "normal": {"mean": [0, -0.5, -1], "sd": 1, "better": "lower"},
    "ordinal": {"categories": [0.02, 0.38, 0.3, 0.3], "odds_ratio": [1, 2, 4]},
    "survival": {"median": [4, 8, 12]},
}
DECISIONS = [
    {"when": "better", "above": 0.95, "then": "success"},
    {"when": "best", "below": 0.1, "then": "drop"},
]
RANDOM = {"distribution": "exponential", "mean": 2}
POISSON = {"rate": 3, "process": "poisson"}
SEX = {"name": "sex", "levels": ["F", "M"], "effects": [0, 0.1]}
EARLY = {"delay": 1, "sensitivity": 0.8, "specificity": 0.8}
PREDICTS = [DECISIONS[0], {"when": "predictive", "below": 0.2, "then": "futility"}]


def design(outcome, stopping=(), treatments=(), rule=(), **keys):
    ends = {"follow_up": 5} if outcome == "survival" and "events" not in keys else {}
    return {
        "patients": 36,
        "seed": 1,
        "treatments": OUTCOMES[outcome] | dict(treatments),
        "design": rule or {"rule": "thompson", "power": 0.5, "burn_in": 9},
        "stopping": {"every": 12, "decision": DECISIONS, **dict(stopping)},
        **ends,
        **keys,
    }


TIME, RESPONSES = {"clock": "time", "every": 4}, {"clock": "responses", "every": 10}
ENOUGH = {"decision": [{"when": "better", "above": 0.8, "then": "stop-enrolment"}, *DECISIONS]}
AT_LOOKS = {"rule": "thompson", "update_every": "look"}
IMPUTES = {"decision": [DECISIONS[0] | {"early": True}]}


def stages(until, **last):
    """The middle stage gives one arm alone, so a replay that is in the wrong stage must fail."""
    first = {"rule": "block", "weights": [2, 1, 1], "until": until}
    control = {"rule": "complete", "weights": [1, 0, 0], "length": 3}
    return {"stage": [first, control, {"rule": "thompson", "update_every": "look"} | last]}


CASES = {
    **{outcome: design(outcome) for outcome in OUTCOMES},
    "delay": design("success", delay=4, dropout=0.2),
    "random delay": design("risk", delay=RANDOM, accrual=POISSON, dropout=0.2),
    "responses": design("normal", RESPONSES, delay=RANDOM, dropout=0.1),
    "time": design("ordinal", TIME, delay=RANDOM, accrual=POISSON, dropout=0.1),
    "events": design(
        "survival", {"clock": "events", "every": 6}, accrual=POISSON, events=18,
        dropout={"share": 0.2, "by": 6},
    ),
    "even": design("survival", TIME, accrual={"rate": 3}),
    "reported late": design("survival", TIME, delay={"distribution": "fixed", "mean": 2}),
    "too few events": design("survival", events=30, dropout={"share": 0.6, "by": 6}),
    "strata": design("success", rule={"rule": "block", "stratify": "sex"}, covariate=[SEX]),
    "platform": design("success", treatments={"opens": {"t3": 10}, "max_patients": {"t2": 9}}),
    "full": design("risk", TIME | {"every": 2}, {"max_patients": 4}, {"rule": "block"}, delay=5),
    "early": design("success", IMPUTES, early=EARLY, delay=6),
    "prediction": design("normal", {"decision": PREDICTS}, delay=3),
    "stages": design("risk", rule=stages({"events": 4}, length=14), delay=2),
    "stages by time": design("normal", rule=stages({"time": 3}), accrual={"rate": 3}),
    "stages by responses": design(
        "ordinal", TIME, rule=stages({"responses": 2, "each_arm": True}, length=9), delay=RANDOM,
        accrual=POISSON, dropout=0.1,
    ),
    "enough": design("success", ENOUGH, delay={"distribution": "fixed", "mean": 5}, dropout=0.1),
    "enough by time": design("survival", ENOUGH | TIME, max_follow_up=6),
    "lag": design("normal", {"lag": 2.5}, rule=AT_LOOKS, delay=RANDOM, accrual=POISSON),
    "enough after a lag": design("success", ENOUGH | {"lag": 2.5}, rule=AT_LOOKS),
    "stages of survival": design("survival", rule=stages({"events": 4}, length=14)),
}  # fmt: skip


@pytest.fixture(autouse=True)
def only_the_looks(monkeypatch):
    """The rest of an analysis is slow, and has its own tests."""
    for work in ("p_values.add_randomization_test", "forecast.add_continuation"):
        monkeypatch.setattr(f"ptw.real_trial.{work}", lambda *_: None)


def read_back(cli, file, *options, design=None, plugin=()):
    """With no flag that says how."""
    Path("trial.csv").write_text(cli("trial", file, *options, *plugin, "--format", "csv").out)
    run = cli("analyze", "trial.csv", "--design", design or file, *plugin, "--format", "json")
    return json.loads(run.out)


def check(cli, keys, number):
    (one,) = open_study(keys).scenarios
    single = single_trial(one, number - 1)
    batch = simulate_trials(one, range(number - 1, number + 1))
    ours = batch.take(np.flatnonzero(batch.number == number - 1))
    assert np.array_equal(ours.assigned, single.results.assigned)
    assert np.allclose(ours.counts.total, single.results.counts.total)
    for name in ("stop_reason", "open", "better", "worse", "graduated"):
        assert np.array_equal(
            getattr(ours.decision_state, name), getattr(single.results.decision_state, name)
        )
    held = [
        look for look in read_back(cli, write(keys), "--number", number)["looks"] if look["look"]
    ]
    assert len(held) == len(single.looks) > 0
    for theirs, look in zip(held, single.looks, strict=True):
        mine = review(one.names, one, look)
        assert (theirs["look"], theirs["patients"]) == (mine.look, mine.patients)
        assert theirs["words"] == mine.words and theirs["clock"] == pytest.approx(mine.clock)
        values = [q["value"] for q in theirs["quantities"] if q["applied"]]
        expected = [q.value for q in mine.quantities]
        assert np.allclose(np.array(values, float), expected, atol=1e-7, equal_nan=True)
    return single.looks[-1].last


@pytest.mark.parametrize("name", CASES)
def test_the_trial_is_the_simulations_and_is_read_back_look_by_look(cli, name):
    """One trial that stops early, and one that does not."""
    (one,) = open_study(CASES[name]).scenarios
    ends = {single_trial(one, n).looks[-1].last: n + 1 for n in range(8)}
    for number in ends.values():
        check(cli, CASES[name], number)


def test_the_table_tells_the_looks_and_the_counts_of_the_csv(cli):
    file = write(CASES["success"])
    patients = pd.read_csv(io.StringIO(cli("trial", file, "--number", 2, "--format", "csv").out))
    told = cli("trial", file, "--number", 2).out
    assert "Trial 2 of" in told and "Look 1: 12 patients" in told and "What follows" in told
    rows = [line.split() for line in told.splitlines()]
    for arm, some in patients.groupby("arm").outcome:
        assert [arm, f"{len(some)}", f"{len(some)}", f"{(some == 'success').sum()}"] in rows


def test_one_scenario_of_several_is_chosen_and_has_a_design_of_its_own(cli, tmp_path):
    keys, (plugin,) = own_designs(tmp_path)
    assert "--scenario: 1 is greedy" in cli("trial", write(keys), "--plugin", plugin, status=2).err
    for number in (1, 2):
        options = ("--plugin", plugin, "--scenario", number)
        Path("design.toml").write_text(cli("trial", "trial.toml", *options, "--format", "toml").out)
        found = read_back(cli, "trial.toml", *options[2:], design="design.toml", plugin=options[:2])
        last = found["looks"][-1]
        assert last["words"] in cli("trial", "trial.toml", *options).out
        again = cli("trial", "design.toml", "--plugin", plugin, "--format", "csv")
        assert again.out == Path("trial.csv").read_text()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_data_frame_is_read_back_too_but_not_two_trials_at_once(cli):
    keys = CASES["time"]
    from_file, frame = read_back(cli, write(keys)), pd.read_csv("trial.csv")
    looks = ptw.analyze(frame, design=keys).attrs["looks"]
    assert [look["words"] for look in looks] == [look["words"] for look in from_file["looks"]] != []
    with pytest.raises(ptw.InputError, match="give one trial"):
        ptw.analyze(pd.concat([frame, frame.assign(simulated_trial=2)]), design=keys)


def test_names_that_a_reader_could_mistake(cli):
    covariates = [{"name": "arm", "levels": ["+", "-"]}, {"name": "result", "levels": ["0", "1"]}]
    check(
        cli, design("success", treatments={"names": ["2", "=a", "b, c"]}, covariate=covariates), 1
    )


@pytest.mark.parametrize("option", [("--number", 0), ("--scenario", 0), ("--scenario", 2)])
def test_a_number_out_of_range_is_refused(cli, option):
    assert option[0] in cli("trial", write(scenario()), *option, status=2).err


def test_every_design_is_offered_and_any_scenario_can_be_found(cli):
    designs = [{"rule": rule} for rule in ("block", "rpw", "zelen")]
    file = write(scenario(patients=[10, 20, 30, 40], delay=[0, 1]) | {"design": designs})
    asked = cli("trial", file, status=2).err
    assert "1 to 8 for block; 9 to 16 for rpw; 17 to 24 for zelen. --list" in asked
    header, _, *rows = map(str.split, cli("trial", file, "--list").out.splitlines())
    assert header == ["scenario", "design", "patients", "delay"] and len(rows) == 24
    number, *values = rows[18]
    title = "of {}, patients {}, delay {},".format(*values)
    assert title in cli("trial", file, "--scenario", number).out
    assert "--list" in cli("trial", file, "--list", "--number", 2, status=2).err


def told_looks(cli, keys, number):
    """The patients, and for each look its size, and its figures by the first word of their line."""
    file, looks = write(keys), []
    patients = pd.read_csv(
        io.StringIO(cli("trial", file, "--number", number, "--format", "csv").out)
    )
    for text in cli("trial", file, "--number", number).out.split("\n\n")[1:-1]:
        look = {"time": re.findall(r"time ([\d.]+)", text.splitlines()[0])}
        for start in ("P(best)", "Next"):
            lines = re.findall(rf"{re.escape(start)} [^:]*:(.*?\d)\.$", text, re.M | re.S)
            look[start] = dict(re.findall(r"(\w+)\s+(\d\.[\de-]+)", "".join(lines)))
        looks.append((int(re.findall(r"(\d+) patients", text)[0]), look))
    return patients, looks


def test_a_lagged_look_gives_the_chances_of_the_first_patient_after_the_lag(cli):
    keys = design("success", {"lag": 2.5, "decision": []}, rule=AT_LOOKS)
    patients, ((size, look), *_) = told_looks(cli, keys, 2)
    assert patients.chance[size + 1] == pytest.approx(1 / 3)
    arm, chance = patients.loc[size + 2, ["arm", "chance"]]
    assert look["Next"][arm] == f"{chance:.4f}" != "0.3333"


@pytest.mark.parametrize("name", [name for name in CASES if "lag" not in name])
def test_a_look_gives_the_chances_of_the_patient_after_it(cli, name):
    patients, looks = told_looks(cli, CASES[name], 2)
    for (size, look), (later, _) in zip(looks, [*looks[1:], looks[-1]], strict=True):
        if later == size:
            assert not look["Next"] and not look["P(best)"]
        else:
            arm, chance = patients.loc[size, ["arm", "chance"]]
            assert look["Next"][arm] == f"{chance:.4f}"


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_best_arms_chances_are_those_that_the_rule_used(cli, outcome):
    rule = {"rule": "thompson", "power": 0.5, "update_every": "look"}
    keys = design(outcome, {"decision": [DECISIONS[1]]}, rule=rule, patients=60)
    looks = [look for _, look in told_looks(cli, keys, 2)[1] if look["P(best)"]]
    assert looks
    for look in looks:
        roots = np.sqrt([float(look["P(best)"].get(arm, 0)) for arm in look["Next"]])
        assert list(map(float, look["Next"].values())) == pytest.approx(
            roots / roots.sum(), abs=1e-3
        )


def test_a_look_has_its_time_where_there_is_a_calendar(cli):
    patients, looks = told_looks(cli, design("success", RESPONSES, delay=RANDOM), 2)
    tenth = patients.responded.nsmallest(10).max()
    assert float(*looks[0][1]["time"]) == pytest.approx(tenth, rel=1e-5)
    assert told_looks(cli, design("success", accrual={"rate": 3}), 2)[1][0][1]["time"] == ["4"]
    assert told_looks(cli, CASES["delay"], 2)[1][0][1]["time"] == []
