"""A plan holds its bound under every named null, and writes a file that keeps the names."""

import pytest
import tomli
from support import scenario

import ptw

NULL = {"name": "null", "success": [0.3, 0.3]}
DRIFT = {"name": "null, improving", "success": [0.3, 0.3], "trend": {"size": 3}}
WORKS = {"name": "works", "success": 0.3, "odds_ratio": [1, 6]}
TEST = {"test": "wald", "alternative": "better"}


def urn(truths, **keys):
    design = {"burn_in": "$first"}
    keys |= {"parameters": {"first": 2}, "truth": truths, "analysis": TEST}
    return scenario("rpw", 14, None, design, **keys)


def errors(table):
    rows = table[table.metric == "false_rejection"]
    return dict(zip(rows.truth, rows.estimate, strict=True))


def test_one_bound_holds_under_every_null_with_drift(tmp_path):
    alone = [
        ptw.plan(urn([null, WORKS]), find="critical", workers=1)["analysis.critical"].item()
        for null in (NULL, DRIFT)
    ]
    assert alone[0] != alone[1]
    plan = ptw.plan(urn([NULL, DRIFT, WORKS], horizon=100), find="critical", out=tmp_path)
    (row,) = plan.to_dict("records")
    assert (row["truth"], row["analysis.critical"]) == ("works", max(alone))

    table = ptw.exact(tmp_path / "planned.toml", workers=1)
    found = errors(table)
    assert max(found["null"], found["null, improving"]) == pytest.approx(row["type_i_error"])
    assert found[row["worst_null"]] == pytest.approx(row["type_i_error"])
    assert row["type_i_error"] <= 0.05
    total = table[(table.metric == "regret_total") & (table.truth == "works")].estimate.item()
    assert row["regret_total"] == pytest.approx(total)


def test_nulls_alone_get_one_plan():
    plan = ptw.plan(urn([NULL, DRIFT]), find="critical", workers=1)
    with_effect = ptw.plan(urn([NULL, DRIFT, WORKS]), find="critical", workers=1)
    assert list(plan["analysis.critical"]) == list(with_effect["analysis.critical"])


def test_each_alternative_gets_a_size_unless_one_is_named(tmp_path):
    strong = WORKS | {"name": "strong", "odds_ratio": [1, 20]}
    keys = scenario("block", 14, None, truth=[NULL, WORKS, strong], analysis=TEST)
    both = ptw.plan(keys, out=tmp_path, workers=1)
    assert list(both.truth) == ["works", "strong"] and both.patients[0] > both.patients[1]
    assert list(ptw.plan(keys, truth="strong", workers=1).patients) == [both.patients[1]]
    planned = tomli.loads((tmp_path / "planned.toml").read_text("utf-8"))
    assert [design["patients"] for design in planned["design"]] == list(both.patients)
    with pytest.raises(ptw.InputError, match="did you mean 'strong'"):
        ptw.plan(keys, truth="strng")


def test_a_null_takes_nothing_from_the_world_of_the_alternative():
    works = WORKS | {"trend": {"size": 3}}
    drifting, steady = (
        ptw.plan(urn([NULL, alternative]), find="critical", workers=1).type_i_error.item()
        for alternative in (works, WORKS)
    )
    assert drifting == pytest.approx(steady)


@pytest.mark.parametrize("set_by_truth", [False, True])
def test_a_null_that_the_plan_adds_on_another_endpoint_is_written_as_a_truth(set_by_truth):
    pain = {"name": "pain", "mean": [0, 1]}
    works = {"name": "works", "mean": [0, 1]} | ({"endpoint": [pain]} if set_by_truth else {})
    analysis = TEST | {"endpoint": "pain"}
    keys = scenario("complete", 30, None, truth=[works], endpoint=[pain], analysis=analysis)
    plan = ptw.plan(keys, find="critical", replications=200, workers=1)
    found = errors(ptw.simulate(plan.attrs["scenario"], workers=1))
    assert found.pop("works") == 0
    assert list(found.values()) == [plan.type_i_error.item()] != [0]
