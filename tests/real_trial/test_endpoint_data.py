"""A real trial with several endpoints: its columns, CDISC's long form, and simulated files."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import write

import ptw
from ptw.commands.studies import open_study
from ptw.engines.single import single_trial
from ptw.real_trial.review import review

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RANDOM = {"distribution": "exponential", "mean": 2}
SOON = {"distribution": "exponential", "mean": 0.5}
POISSON = {"rate": 3, "process": "poisson"}
BLED = {"name": "bled", "risk": [0.2, 0.4], "correlation": 0.5}
NET = {"name": "net", "score": {"primary": 1, "bled": -2}}
PAIN = {"name": "pain", "mean": [0, -1], "better": "lower", "correlation": 0.5}
GRADE = {"name": "grade", "categories": [0.3, 0.4, 0.3], "odds_ratio": [1, 2], "correlation": 0.8}
DEATH = {"name": "death", "median": [4, 8]}


def design(endpoints, read, stopping=(), rule=(), **keys):
    decision = {"when": "better", "above": 0.97, "then": "success"}
    noted = {"when": "worse", "above": 0.9, "then": "note", "name": "primary"}
    return {
        "patients": 30,
        "seed": 1,
        "treatments": {"success": [0.4, 0.6]},
        "endpoint": endpoints,
        "design": {"rule": "thompson", "burn_in": 8, **dict(rule)},
        "stopping": {"every": 10, "decision": [noted, decision | read], **dict(stopping)},
        **keys,
    }


def reading(name):
    return {"read": {"endpoint": name}, "rule": {"endpoint": name}}


IMPUTES = {"read": {"early": True}, "rule": {"rule": "block", "burn_in": 0}}
GATE = {"and": {"when": "better", "endpoint": "bled", "margin": -0.3, "above": 0.6}}
CASES = {
    "gate": design([BLED | {"delay": 3, "dropout": 0.2}], GATE),
    "measurement": design([PAIN | {"delay": 4}], **reading("pain"), delay=1),
    "categories": design([GRADE], **reading("grade"), delay=5),
    "score": design([BLED | {"delay": 2, "dropout": 0.1}, NET], **reading("net")),
    "survival": design([DEATH], **reading("death"), follow_up=5, accrual={"rate": 3}),
    "random delays": design(
        [BLED | {"delay": RANDOM, "dropout": 0.2}], **reading("bled"), delay=SOON, accrual=POISSON,
        stopping={"clock": "time", "every": 4},
    ),
    "visits": design([GRADE | {"delay": 1, "predicts": True}], **IMPUTES, delay=6, dropout=0.1),
    "timed visits": design(
        [PAIN | {"delay": SOON, "predicts": True}], **IMPUTES, delay=RANDOM, accrual=POISSON,
        treatments={"mean": [0, 0.5]},
    ),
    "model": design([BLED], **reading("bled"), model={"endpoint": "bled", "time": "looks"}),
    "test": design(
        [PAIN | {"delay": 2}], {"when": "z", "above": 3}, analysis={"endpoint": "pain"},
        stopping={"rule": "spending"},
    ),
}  # fmt: skip


@pytest.fixture(autouse=True)
def without_reruns(monkeypatch):
    monkeypatch.setattr("ptw.real_trial.p_values.add_randomization_test", lambda *_: None)


@pytest.mark.parametrize("name", CASES)
def test_a_simulated_trial_is_read_back_to_the_same_looks(cli, name):
    keys = CASES[name]
    (one,) = open_study(keys).scenarios
    for number in (1, 2):
        text = cli("trial", write(keys), "--number", number, "--format", "csv").out
        patients = pd.read_csv(io.StringIO(text))
        found = ptw.analyze(patients, design=keys)
        looks = [look for look in found.attrs["looks"] if look["look"]]
        simulated = [review(one.names, one, look) for look in single_trial(one, number - 1).looks]
        assert [look["words"] for look in looks] == [look.words for look in simulated] != []
        for theirs, ours in zip(looks, simulated, strict=True):
            values = [q["value"] for q in theirs["quantities"] if q["applied"]]
            expected = [q.value for q in ours.quantities]
            assert np.allclose(np.array(values, float), expected, atol=1e-7, equal_nan=True)


WIDE = pd.DataFrame(
    {
        "usubjid": [f"P{number}" for number in range(10)],
        "arm": ["t1", "t2"] * 5,
        "outcome": [0, 1, 0, 1, 1, 1, 0, 0, 0, 1],
        "bled": [0, 1, 0, 1, 0, 1, 1, 0, 0, 1],
    }
)
HARM = {"when": "worse", "endpoint": "bled", "above": 0.99, "then": "harm"}
GATED = {
    "patients": 20,
    "endpoint": [{"name": "bled", "risk": [0.2, 0.2]}, NET],
    "design": {"rule": "complete"},
    "stopping": {"every": 10, "decision": HARM},
}


def chance_of_harm(data, keys=GATED, **options):
    look = ptw.analyze(data, design=keys, **options).attrs["looks"][0]
    return look["quantities"][0]["value"]


def test_a_decision_reads_its_own_column():
    control, treatment = stats.beta(1.5, 4.5), stats.beta(4.5, 1.5)
    right = integrate.quad(lambda risk: control.pdf(risk) * treatment.sf(risk), 0, 1)[0]
    assert chance_of_harm(WIDE) == pytest.approx(right, abs=1e-6)


def test_a_column_is_named_by_a_flag_or_in_the_design_file():
    renamed = WIDE.rename(columns={"bled": "BLEEDFL"})
    right = chance_of_harm(WIDE)
    assert chance_of_harm(renamed, endpoint="bled=BLEEDFL") == right
    assert chance_of_harm(renamed, GATED | {"data": {"endpoint": {"bled": "BLEEDFL"}}}) == right
    coded = renamed.assign(BLEEDFL=np.where(WIDE.bled, "major", "none"))
    table = {"outcome": "BLEEDFL", "failure_value": "major"}
    assert chance_of_harm(coded, GATED | {"data": {"endpoint": {"bled": table}}}) == right


def long_form(wide=WIDE):
    rows = wide.rename(columns={"outcome": "RESP"}).melt(
        ["usubjid", "arm"], var_name="PARAMCD", value_name="AVAL"
    )
    return rows.dropna().sort_values("usubjid", kind="stable")


def test_the_long_form_gives_what_the_columns_do():
    """One patient has no row for the primary yet."""
    wide = WIDE.assign(outcome=[*WIDE.outcome[:-1], np.nan])
    ours = ptw.analyze(long_form(wide), design=GATED, where="PARAMCD=RESP")
    theirs = ptw.analyze(wide, design=GATED)
    pd.testing.assert_frame_equal(ours, theirs)
    assert ours.attrs["looks"] == theirs.attrs["looks"]


def test_each_endpoint_and_score_has_its_estimates(cli):
    WIDE.to_csv("data.csv", index=False)
    said = cli("analyze", "data.csv", "--design", write(GATED)).out
    assert "bled" in said and "net" in said
    found = ptw.analyze(Path("data.csv"), design=GATED).set_index(["metric", "treatment"]).estimate
    scores = (WIDE.outcome - 2 * WIDE.bled).groupby(WIDE.arm).mean()
    assert found["mean.net", "t2"] == pytest.approx(scores["t2"])


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (WIDE.drop(columns="bled"), {}, "no column, parameter or visit is called 'bled'"),
        (WIDE, {"endpoint": "bleed=x"}, "no endpoint called 'bleed'"),
        (WIDE, {"endpoint": "bled"}, "write NAME=COLUMN"),
        (WIDE.assign(bled=list("abcabcabca")), {}, "This is the endpoint 'bled'"),
        (long_form(), {}, "two rows for the primary"),
        (long_form().drop(columns="usubjid"), {"where": "PARAMCD=RESP"}, "name it with --id"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(ptw.InputError, match=words):
        ptw.analyze(data, design=GATED, **options)
