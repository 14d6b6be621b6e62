"""A truth on the margin gives a type I error, in the terminal as in the tables."""

import csv
from pathlib import Path

import pytest
from support import scenario, simulated, write

from ptw.commands.studies import open_study
from ptw.results.verdicts import Verdict


def non_inferiority(ratio, margin, alternative="better"):
    analysis = {"test": "log-rank", "alternative": alternative, "alpha": 0.2, "margin": margin}
    arms = {"median": 3, "hazard_ratio": [1, ratio]}
    return scenario("block", 40, None, treatments=arms, follow_up=5, analysis=analysis)


@pytest.mark.parametrize("alternative", ["better", "worse", "two-sided"])
@pytest.mark.parametrize(("ratio", "margin"), [(1.4, -0.3365), (1.25, -0.2231), (0.8, 0.223)])
def test_a_truth_within_rounding_of_the_margin_is_on_the_null(ratio, margin, alternative):
    keys = non_inferiority(ratio, margin, alternative)
    found = simulated(keys, 200)
    assert found["false_rejection", ""] == found["rejection", ""] and found["rejection", ""][0] > 0
    verdict = Verdict(*open_study(keys).scenarios)
    assert verdict.null and verdict.on_edge and verdict.target is None


def test_a_truth_just_inside_the_margin_is_not():
    keys = non_inferiority(1.39, -0.3365)
    assert simulated(keys, 200)["false_rejection", ""][0] == 0
    assert Verdict(*open_study(keys).scenarios).target == "t2"


def test_a_false_claim_of_harm_is_shown_beside_the_power_of_non_inferiority(cli):
    harm = {"when": "worse", "above": 0.8, "then": "harm"}
    keys = scenario("block", 60, ([0.6, 0.6], [0.6, 0.65]), replications=400)
    keys["analysis"] = {"alternative": "better", "margin": -0.2}
    keys["stopping"] = {"looks": [30], "decision": [harm]}
    said = cli("simulate", write(keys), "--workers", 1, "--out", "out").out
    rows = csv.DictReader(Path("out/summary.csv").read_text("utf-8").splitlines())
    errors = [float(row["estimate"]) for row in rows if row["metric"] == "false_rejection"]
    header, _, *shown = said.split("\n\n")[1].splitlines()
    end = header.index("type I error") + len("type I error")
    assert [line[end - 5 : end] for line in shown] == [f"{error:.3f}" for error in errors]
    assert min(errors) > 0 and "counts claims of harm only" in said
