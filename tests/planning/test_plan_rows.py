"""A file's null scenarios in a plan, and the file that the plan writes."""

from pathlib import Path

import pandas as pd
import pytest
import tomli
from support import CONFIGS, exact, scenario, write

import ptw
from ptw.commands.studies import open_study
from ptw.planning.file_text import lines_of

NULL, HOPE = [0.4, 0.4, 0.4], [0.4, 0.2, 0.05]
STOPS = {"rule": "posterior", "every": 3, "success": 0.9}


def plans(truths, **goals):
    keys = scenario("rpw", 14, None, treatments={"success": truths}, analysis={})
    return ptw.plan(keys, workers=1, **goals)


def test_a_design_gets_one_plan_and_a_file_like_its_own(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    design = {"name": "adaptive", "update_every": "look"}
    keys = scenario("thompson", 6, None, design, treatments={"risk": [NULL, HOPE]}, stopping=STOPS)
    out = cli("plan", write(keys), "--find", "critical", "--type-i-error", 0.2, "--out", "out").out
    (plan,) = pd.read_csv("out/plan.csv").itertuples()
    assert (plan.design, plan.worst_null, plan.power_for) == ("adaptive", "0.4/0.4/0.4", "any arm")
    assert " events  power (any arm)  power (best arm) " in out and "failures" not in out
    assert "worst null" in out and plan.worst_error_at in out

    text = Path("out/planned.toml").read_text("utf-8")
    written = tomli.loads(text)
    assert written["design"] == [keys["design"]] and written["patients"] == 6
    hope, null, worst = written["treatments"]["risk"]
    assert (hope, null) == (HOPE, NULL) and f"{worst}, # the worst null" in text
    at_hope, at_null = (exact(written | {"treatments": {"risk": risk}}) for risk in (HOPE, NULL))
    assert plan.power == pytest.approx(at_hope["rejection_better", ""])
    assert plan.best_power == pytest.approx(at_hope["rejection_better", "t3"])
    assert plan.best_power < plan.power and plan.type_i_error <= 0.2
    assert plan.type_i_error == pytest.approx(at_null["rejection", ""])


def test_the_files_nulls_are_held_and_one_answer_is_one_design():
    found = plans([[0.2, 0.2], [0.2, 0.7], [0.5, 0.5], [0.2, 0.9]], find="critical")
    listed = plans([0.2, 0.7], find="critical", nulls=[0.2, 0.5])
    assert list(found.design) == ["rpw success=0.2/0.7", "rpw success=0.2/0.9"]
    assert found.drop(columns="design").iloc[0].equals(listed.drop(columns="design").iloc[0])
    (design,) = found.attrs["scenario"]["design"]
    assert design["name"] == "rpw"
    assert design["treatments"]["success"][:4] == [[0.2, 0.7], [0.2, 0.9], [0.2, 0.2], [0.5, 0.5]]


def test_a_null_row_is_no_missed_target_and_each_size_is_a_design():
    found = plans([[0.1, 0.1], [0.1, 0.8], [0.1, 0.9]])
    assert list(found.reached) == [True, True]
    names = [design["name"] for design in found.attrs["scenario"]["design"]]
    assert names == ["rpw planned for success=0.1/0.8", "rpw planned for success=0.1/0.9"]


def test_a_null_far_from_the_control_does_not_stand_for_it():
    far = plans([[0.02, 0.02], [0.4, 0.9]], find="critical")
    assert far["analysis.critical"][0] == plans([0.4, 0.9], find="critical")["analysis.critical"][0]


def test_listed_nulls_replace_the_files_and_say_so():
    found = plans([[0.2, 0.2], [0.2, 0.7]], find="critical", nulls=[0.05])
    assert list(found.worst_null) == ["0.05/0.05"]
    assert "replace the file's 0.2/0.2" in found.attrs["notes"][0]


def test_an_effect_is_still_found_for_each_control():
    found = plans([[0.1, 0.1], [0.1, 0.2], [0.2, 0.2]], find="effect", power=0.5)
    assert list(found.worst_null) == ["0.1/0.1", "0.2/0.2"]


@pytest.mark.parametrize("name", ["esett", "survival", "platform", "ordinal", "normal-margin"])
def test_a_file_written_again_holds_the_same_scenarios(name):
    study = open_study(CONFIGS / f"{name}.toml")
    again = open_study(tomli.loads("\n".join(lines_of(study.document))))
    assert [s.resolved for s in again.scenarios] == [s.resolved for s in study.scenarios]


def compared(**keys):
    fixed = {"name": "fixed", "rule": "block", "stopping": False, "analysis": {"alpha": 0.1}}
    designs = [fixed, {"name": "adaptive", "rule": "rpw"}]
    truths = {"success": [[0.4, 0.4], [0.4, 0.9]]}
    return {"patients": 12, "treatments": truths, "stopping": STOPS, "design": designs} | keys


def test_a_design_that_is_not_named_is_kept_as_it_is(cli):
    path, flags = write(compared(accrual={"rate": 4})), ("--find", "critical", "--workers", 1)
    out = cli("plan", path, *flags, "--design", "adaptive", "--out", "out").out
    assert "exact, as given" in out and "Every design" not in out
    written = tomli.loads(Path("out/planned.toml").read_text("utf-8"))
    fixed, adaptive = written["design"]
    assert fixed["analysis"] == {"alpha": 0.1} and "stopping" not in fixed | written
    assert adaptive["stopping"]["success"] > 0.9
    assert written["plan"] == {"find": "critical", "type_i_error": 0.05}
    alone = exact(scenario("block", 12, (0.4, 0.9), analysis={"alpha": 0.1}))
    row = pd.read_csv("out/plan.csv").iloc[0]
    assert (row.power, row.duration) == pytest.approx((alone["rejection_better", ""], 3))
    assert "Every design was calibrated" in cli("plan", path, *flags, "--out", "all").out


def test_a_design_that_is_kept_needs_its_name_and_its_size():
    with pytest.raises(ptw.InputError, match=r"plan\.designs: no design is called 'adaptiv'"):
        ptw.plan(compared(), designs="adaptiv")
    keys = compared()
    del keys["patients"]
    with pytest.raises(ptw.InputError, match="patients: missing for a design that is not planned"):
        ptw.plan(keys, designs="adaptive")
