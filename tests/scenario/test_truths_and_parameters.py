"""`[[truth]]` and `[parameters]` give the scenarios that could be written out by hand."""

import warnings

import pytest
import tomli_w
from support import scenario

import ptw
from ptw.commands.studies import open_study

TRUTHS = [
    {"name": "null", "risk": [0.3, 0.3]},
    {"name": "null, improving", "risk": [0.3, 0.3], "trend": {"size": -0.43}, "dropout": 0.1},
    {"name": "works", "risk": 0.3, "odds_ratio": [1, 0.5]},
]
BY_HAND = [
    {"treatments": {"risk": [0.3, 0.3]}, "dropout": 0.05},
    {"treatments": {"risk": [0.3, 0.3]}, "trend": {"size": -0.43}, "dropout": 0.1},
    {"treatments": {"risk": 0.3, "odds_ratio": [1, 0.5]}, "dropout": 0.05},
]


def with_truths(truths=TRUTHS, **keys):
    return scenario(success=None, truth=truths, analysis={"test": "score"}, **keys)


def resolved(keys):
    return [one.resolved for one in open_study(keys).scenarios]


def test_each_truth_gives_the_figures_of_its_own_file():
    table = ptw.simulate(with_truths(dropout=0.05), replications=200, workers=1)
    assert list(table.columns[:4]) == ["scenario", "design", "patients", "truth"]
    for truth, keys in zip(TRUTHS, BY_HAND, strict=True):
        alone = scenario(analysis={"test": "score"}) | keys
        expected = ptw.simulate(alone, replications=200, workers=1)
        assert list(table[table.truth == truth["name"]].estimate) == list(expected.estimate)


def test_a_list_in_a_truth_sweeps_that_truth_alone():
    truths = [TRUTHS[0], {"name": "works", "risk": [0.2, 0.4], "risk_ratio": [1, 0.5]}]
    study = open_study(with_truths(truths))
    assert study.shown["truth"] == ["null", "works", "works"]
    values = [one.outcome.values for one in study.scenarios]
    assert values == [(0.3, 0.3), (0.2, 0.1), (0.4, 0.2)]
    assert study.truth_columns == ("truth", "risk")


def test_a_parameter_of_one_truth_does_not_repeat_the_others():
    works = {"name": "works", "risk": 0.4, "risk_ratio": [1, "$ratio"]}
    study = open_study(with_truths([TRUTHS[0], works], parameters={"ratio": [0.5, 0.25]}))
    assert study.shown["truth"] == ["null", "works", "works"]
    assert study.shown["ratio"] == ["", "0.5", "0.25"]
    assert [one.outcome.values[1] for one in study.scenarios] == [0.3, 0.2, 0.1]


def test_a_truth_adds_to_covariates_and_may_do_without_a_trend():
    truths = [
        {"name": "plain", "success": [0.4, 0.5], "trend": False},
        {"name": "prognostic", "success": [0.4, 0.5], "covariate": {"sex": {"effects": [0, 1]}}},
    ]
    sex = {"name": "sex", "levels": ["F", "M"]}
    plain, prognostic = resolved(with_truths(truths, covariate=[sex], trend={"size": 1}))
    assert "trend" not in plain and "effects" not in plain["covariate"][0]
    assert prognostic["trend"]["size"] == 1 and prognostic["covariate"][0]["effects"] == [0, 1]


def test_a_parameter_ties_keys_and_sweeps_only_the_designs_that_use_it():
    stopping = {"rule": "posterior", "looks": ["$first", 16], "success": "$win"}
    designs = [
        {"name": "tied", "rule": "thompson", "burn_in": "$first"},
        {"name": "fixed", "rule": "block", "stopping": False},
    ]
    keys = scenario(stopping=stopping, parameters={"first": [4, 8], "win": 0.99})
    study = open_study(keys | {"design": designs})
    assert study.key_columns == ("scenario", "design", "patients", "first")
    assert study.shown["first"] == ["4", "8", ""]
    for first, found in zip((4, 8), study.scenarios, strict=False):
        typed = {"rule": "posterior", "looks": [first, 16], "success": 0.99}
        by_hand = scenario(stopping=typed) | {"design": designs[0] | {"burn_in": first}}
        assert [found.resolved] == resolved(by_hand)


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ({"from": 0.1, "to": 0.4, "step": 0.1}, ["0.1", "0.2", "0.3", "0.4"]),
        ({"from": 0, "to": 0.25, "step": 0.1}, ["0", "0.1", "0.2", "0.25"]),
    ],
)
def test_a_range_includes_both_ends(given, values):
    study = open_study(scenario(design={"floor": "$low"}, parameters={"low": given}))
    assert study.shown["low"] == values


def test_a_parameter_never_takes_the_name_of_another_column():
    stopping = {"rule": "posterior", "looks": ["$look"], "success": 0.99}
    parameters = {"patients": [20, 30], "look": [5, 10]}
    study = open_study(scenario(patients="$patients", stopping=stopping, parameters=parameters))
    assert study.key_columns == ("scenario", "design", "patients", "parameters.look")
    assert study.shown["patients"] == ["20", "20", "30", "30"]


def test_a_dollar_sign_in_a_name_is_text_and_an_unused_parameter_is_named():
    study = open_study(scenario(design={"name": "$cheap"}, parameters={"cheap": [1, 2]}))
    assert study.shown["design"] == ["$cheap"]
    assert "parameters.cheap: does nothing" in study.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (with_truths([{"risk": [0.3, 0.3]}]), r"truth.name \(truth 1\): missing"),
        (with_truths([TRUTHS[0], TRUTHS[0]]), r"truth.name \(truth 2\): 'null' is taken"),
        (with_truths([{"name": "a", "rsik": [0.3, 0.3]}]), "did you mean 'risk'"),
        (with_truths([{"name": "a", "risk": [0.3, 3]}]), r"truth.risk \('a'\): 3 is out of range"),
        (with_truths([{"name": "a"}]), r"truth.success \('a'\): missing"),
        (with_truths([TRUTHS[0] | {"names": ["a", "b"]}]), r"move it to \[treatments\]"),
        (with_truths([TRUTHS[0] | {"patients": 9}]), "belongs to the whole file"),
        (with_truths([TRUTHS[0] | {"covariate": {"age": {}}}]), "no covariate is called 'age'"),
        (with_truths(design={"trend": False}), "design.trend: is also set by the truth"),
        (with_truths(treatments={"risk": 0.3, "odds_ratio": [1, 2]}), "give this truth its own"),
        (scenario(patients="$n"), r"define it under \[parameters\]"),
        (scenario(patients="$size", parameters={"sise": 9}), "patients: no parameter is called"),
        (scenario(patients="$n", parameters={"n": [9, 0]}), r"out of range.*\(with n = 0\)"),
        (scenario(patients="$n", parameters={"n": {"from": 9, "to": 20}}), "ptw optimize"),
        (scenario(patients="$n", parameters={"n": {"from": 9, "to": 2}}), "parameters.n.to"),
        (scenario(patients="$n", parameters={"n": {"from": 9, "to": 1e9, "step": 1}}), "limit"),
        (scenario(patients="$n", parameters={"n": []}), "empty list"),
    ],
)
def test_what_cannot_be_honored_is_refused(keys, message):
    with pytest.raises(ptw.InputError, match=message):
        open_study(keys)


def test_explain_says_what_is_true_under_each_name(cli, tmp_path):
    file = tmp_path / "truths.toml"
    file.write_text(tomli_w.dumps(with_truths()))
    said = " ".join(cli("explain", file).out.split())
    assert "For “works”: A bad event" in said and "For “null, improving”:" in said


def test_a_real_trial_is_analyzed_by_a_file_with_truths_and_parameters():
    truths = [{"name": "works", "risk": [0.2, 0.3], "odds_ratio": [1, "$effect"]}, *TRUTHS[:2]]
    parameters = {"effect": [0.5, 0.6], "level": 0.01}
    tied = with_truths(truths, rule="complete", parameters=parameters)
    tied["analysis"]["alpha"] = "$level"
    plain = scenario("complete", analysis={"test": "score", "alpha": 0.01}) | BY_HAND[0]
    data = pytest.importorskip("pandas").DataFrame({"arm": ["t1", "t2"] * 10})
    data["outcome"] = ["success", "failure", "failure", "failure"] * 5
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        one, other = (
            ptw.analyze(data, design=keys, future=()) for keys in (tied, plain | {"dropout": 0})
        )
    assert one.equals(other) and len(one) > 5
