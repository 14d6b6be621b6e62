"""Wide tables: the figures of the whole trial."""

import pandas as pd
import pytest
from support import scenario, write

import ptw


def table(tmp_path, treatments, names=("placebo", "low", "high")):
    keys = scenario("complete", 30, replications=200, analysis={"test": "wald"})
    keys["treatments"] = {"success": [0.2, 0.6, 0.7], "names": list(names)}
    cell = {"power": "{rejection_better}", "size": "{sample_size}", "share": "{allocation}"}
    keys["table"] = {"file": "wide.csv", "rows": "treatment", "treatments": treatments}
    keys["table"] |= {"cell": cell, "margin": {"error": "{rejection_better_mcse}"}}
    keys["table"]["rank_by"] = "rejection_better"
    summary = ptw.simulate(keys, workers=1, out=tmp_path).query("metric == 'rejection_better'")
    return pd.read_csv(tmp_path / "wide.csv", index_col=0), summary.set_index("treatment")


def test_any_is_the_whole_trial(tmp_path):
    wide, power = table(tmp_path, ["low", "high", "any"])
    assert list(wide.index) == ["any", "high", "low"]
    assert list(wide.power) == pytest.approx(list(power.estimate[["", "high", "low"]]))
    assert wide.error["any"] == pytest.approx(power.mcse[""])
    assert wide["size"]["any"] == 30 and pd.isna(wide.share["any"])


def test_an_arm_called_any_keeps_its_name(tmp_path):
    wide, power = table(tmp_path, "any", ("placebo", "any", "high"))
    assert wide.power["any"] == pytest.approx(power.estimate["any"]) != power.estimate[""]
    with pytest.raises(ptw.InputError, match="did you mean 'Any'"):
        table(tmp_path, "any", ("placebo", "Any", "high"))


def test_any_is_no_part_of_a_sum(tmp_path):
    with pytest.raises(ptw.InputError, match="list it alone"):
        table(tmp_path, "any or low")


def test_a_metric_that_no_scenario_has_is_named(cli):
    wide = {"file": "wide.csv", "cell": "{allocation} {rejection}", "rank_by": "coverage"}
    said = cli("simulate", write(scenario(replications=20, table=wide)), "--workers", 1).err
    assert "wide.csv asks for rejection" in said and "wide.csv asks for coverage" in said
    assert "allocation" not in said
