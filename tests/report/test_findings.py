"""A report's findings and cautions, and the terminal's table: which figure is called what."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CONFIGS, scenario, write

from ptw.commands.read_run import read_run
from ptw.commands.run_options import RunOptions
from ptw.commands.studies import open_study, run_study
from ptw.reports.cautions import cautions
from ptw.reports.drawing import colour
from ptw.reports.findings import findings
from ptw.reports.main_measures import main_measures
from ptw.reports.names import metric_label
from ptw.reports.outline import Outline
from ptw.reports.text import figure_text
from ptw.results.glossary import METRICS
from ptw.results.overview import legend, no_null_notes, side_by_side
from ptw.results.simulated import Machines

DESIGNS = [{"name": "urn", "rule": "rpw"}, {"name": "equal", "rule": "block"}]
ONE_SIDED = {"test": "wald", "known_sd": True, "alternative": "better", "alpha": 0.025}

NULL_DOUBTS = {"No null scenario", "Partial nulls", "Stops that are not binding"}


def run_of(method="auto", **keys):
    document = {"patients": 12, "analysis": {}, "design": DESIGNS} | keys
    document = {key: value for key, value in document.items() if value is not None}
    return run_study(open_study(document), RunOptions(Machines(1), method))


def by_heading(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def read(run):
    """The sentences with the small print, the table's rows, and the cautions."""
    outline = Outline(run)
    *blocks, note = findings(outline)
    said = " ".join(block for block in blocks if isinstance(block, str))
    tables = [by_heading(block.rows) for block in blocks if not isinstance(block, str)]
    rows = [
        {k: v for part in parts for k, v in part.items()} for parts in zip(*tables, strict=True)
    ]
    doubts = {term.name: " ".join(term.lines) for term in cautions(outline)}
    return f"{said} {note.text}", rows, doubts


def number(cell):
    return float(cell.split()[0])


def wald_claims(control, new, n=6):
    """The chances of benefit and of harm, with n patients on each arm."""
    chances = [0.0, 0.0]
    for x in range(n + 1):
        for y in range(n + 1):
            variance = (x * (n - x) + y * (n - y)) / n**3
            if variance and abs(y - x) / n >= stats.norm.isf(0.025) * variance**0.5:
                chances[y < x] += stats.binom.pmf(x, n, control) * stats.binom.pmf(y, n, new)
    return chances


@pytest.mark.parametrize(
    ("treatments", "cost"),
    [
        ({"success": [[0.4, 0.4], [0.1, 0.1], [0.4, 0.7]]}, "Expected failures"),
        ({"risk": [[0.6, 0.6], [0.9, 0.9], [0.6, 0.3]]}, "Expected events"),
    ],
)
def test_each_design_is_set_beside_its_nulls_and_the_conventional_one(treatments, cost):
    said, (urn, equal), doubts = read(run_of(treatments=treatments))
    error = max(sum(wald_claims(p, p)) for p in (0.4, 0.1))
    heading = f"Change in {cost.split()[1]} from “equal”"
    assert number(equal["Largest type I error"]) == pytest.approx(error, rel=5e-4)
    assert number(equal["Power"]) == pytest.approx(wald_claims(0.4, 0.7)[0], rel=5e-4)
    assert number(equal[cost]) == 5.4 and equal[heading] == "–"
    change = urn[heading]
    assert number(change) == pytest.approx(number(urn[cost]) - 5.4, abs=1e-3)
    assert change.startswith("-") and f"is {change} for “urn”" in said
    assert f"{error:.5f} for “equal”" in doubts["High type I error"]
    assert "“urn”" in doubts["Favoring a worse arm"] and not NULL_DOUBTS & doubts.keys()
    assert "“equal”" not in doubts["Favoring a worse arm"]


def test_a_harmful_treatment_has_no_power_and_no_null_gives_no_error():
    run = run_of("enumerate", treatments={"risk": [0.2, 0.7]})
    said, (_, equal), doubts = read(run)
    assert not {"Power", "Type I error"} & equal.keys() and "power" not in said.lower()
    assert number(equal["Harm declared"]) == pytest.approx(wald_claims(0.8, 0.3)[1], rel=5e-4)
    assert "no null scenario" in doubts["No null scenario"] and no_null_notes(run)


def test_the_worst_error_stands_in_for_a_null_scenario():
    run = run_of("lattice", treatments={"success": [0.4, 0.7]})
    _, (_, equal), doubts = read(run)
    worst = max(sum(wald_claims(p / 50, p / 50)) for p in range(1, 26))
    assert number(equal["Worst type I error"]) == pytest.approx(worst, abs=1e-3)
    assert "“equal”" in doubts["High type I error"]
    assert not NULL_DOUBTS & doubts.keys() and not no_null_notes(run)


def test_a_test_for_harm_alone_has_its_power_there():
    keys = {"analysis": {"alternative": "worse", "alpha": 0.025}, "design": DESIGNS[1]}
    said, (row,), _ = read(run_of(treatments={"risk": [[0.2, 0.2], [0.2, 0.7]]}, **keys))
    assert number(row["Power"]) == pytest.approx(wald_claims(0.8, 0.3)[1], rel=5e-4)
    assert number(row["Type I error"]) == pytest.approx(wald_claims(0.8, 0.8)[1], rel=5e-4)
    assert "is declared worse" in said


def normal(analysis=ONE_SIDED, **treatments):
    keys = {"patients": 60, "replications": 4000, "seed": 1, "design": DESIGNS[1]}
    return run_of(None, treatments=treatments, analysis=analysis, **keys)


def near(cell, chance):
    return abs(number(cell) - chance) < 4 * (chance * (1 - chance) / 4000) ** 0.5


def power(effect, control, treated):
    return stats.norm.sf(stats.norm.isf(0.025) - effect / (1 / control + 1 / treated) ** 0.5)


def test_under_a_margin_equal_arms_give_the_power():
    test = ONE_SIDED | {"margin": -0.5}
    said, (row,), doubts = read(normal(test, mean=[[0, 0], [0, -0.5]]))
    assert near(row["Power"], power(0.5, 30, 30)) and near(row["Type I error"], 0.025)
    assert "declared non-inferior." in said and not doubts
    _, _, doubts = read(normal(test, mean=[[0, 0], [0, -0.9]]))
    assert "may be higher than is shown" in doubts["Partial nulls"]


def test_a_late_arm_has_its_own_figures():
    means = {"control": 0, "A": 0.5, "B": [0, 0.9]}
    run = normal(names=["control", "A", "B"], mean=means, opens={"B": 24})
    null, hoped = by_heading(side_by_side(run))
    assert (null["mean.B"], hoped["type I error"]) == ("0", "")
    assert near(null["B better"], 0.025) and null["type I error"] == null["B better"]
    assert (
        near(hoped["B better"], power(0.9, 12, 12))
        and hoped["power (best arm)"] == hoped["B better"]
    )
    _, rows, doubts = read(run)
    assert [(row["Mean on B"], row["Truly best"]) for row in rows] == [("0", "A"), ("0.9", "B")]
    assert near(rows[0]["Power (best arm)"], power(0.5, 24, 24))
    assert "every treatment just at its null" in doubts["Partial nulls"]


def test_the_power_for_the_best_arm_is_told_from_that_for_any():
    run = normal(mean=[0, 0.5, 0.7])
    best = power(0.7, 20, 20)
    margins = [effect * 10**0.5 - stats.norm.isf(0.025) for effect in (0.5, 0.7)]
    either = 1 - stats.multivariate_normal(margins, [[1, 0.5], [0.5, 1]]).cdf([0, 0])
    said, (row,), _ = read(run)
    for cells in ({k.lower(): v for k, v in row.items()}, *by_heading(side_by_side(run))):
        assert near(cells["power (best arm)"], best) and near(cells["power (any arm)"], either)
        assert "power" not in cells
    assert "power for any arm is" in said and "he power is" not in said


@pytest.mark.parametrize("order", ["eu", "ue", "zue"])
def test_a_changes_error_is_the_paired_one_where_the_folder_has_it(cli, order):
    rules = {"e": "complete", "u": "rpw", "z": "zelen"}
    designs = [{"name": name, "rule": rules[name]} for name in order]
    keys = scenario(patients=12, replications=2000) | {"design": designs}
    cli("simulate", write(keys), "--workers", 1, "--out", "out")

    def error(run):
        said, rows, _ = read(run)
        (change,) = (row["Change in failures from “e”"] for row in rows if row["Design"] == "u")
        return float(change.split()[1].strip("()")), "upper bound" in said

    run = read_run(Path("out"))
    paired = pd.read_csv("out/differences.csv").query("metric == 'failures'").mcse
    alone = pd.read_csv("out/summary.csv").query("metric == 'failures' and design != 'z'").mcse
    assert error(run) == (pytest.approx(paired.sum(), rel=0.05), len(order) > 2)
    assert paired.sum() < 0.8 * alone.sum()
    assert error(replace(run, differences=[])) == (pytest.approx(alone.sum(), rel=0.05), True)
    table = Path("out/differences.csv")
    table.write_text(table.read_text("utf-8").splitlines()[0], "utf-8")
    assert "differences.csv: not as ptw wrote it" in cli("report", "out", status=2).err


def test_with_no_control_the_wrong_winner_is_not_power():
    stopping = {"every": 2, "decision": {"when": "best", "above": 0.8, "then": "success"}}
    treatments = {"control": False, "risk": [[0.5, 0.5], [0.4, 0.5]]}
    run = run_of(treatments=treatments, stopping=stopping, analysis=None, design=DESIGNS[0])
    null, hoped = ({(f.metric, f.treatment): f.estimate for f in some} for some in run.figures)
    said, (row,), doubts = read(run)
    assert hoped["won", "t2"] > 0.05 and "Here that is “t1”" in said
    assert number(row["Power"]) == pytest.approx(hoped["won", "t1"], rel=5e-4)
    assert number(row["Type I error"]) == pytest.approx(null["stopped_success", ""], rel=5e-4)
    assert "conventional" not in said and "customary 0.05" in doubts["High type I error"]


def test_a_null_of_another_size_is_not_borrowed_nor_is_its_twin():
    truths = {"success": [[0.4, 0.4], [0.4, 0.7]]}
    _, rows, _ = read(run_of(patients=[8, 12], treatments=truths))
    small, large = (row for row in rows if row["Design"] == "equal")
    for row, n in ((small, 4), (large, 6)):
        assert number(row["Type I error"]) == pytest.approx(sum(wald_claims(0.4, 0.4, n)), rel=5e-4)
    for row in (row for row in rows if row["Design"] == "urn"):
        theirs = number(row["Expected failures"]) - number(row["Change in failures from “equal”"])
        assert theirs == pytest.approx(0.45 * int(row["Patients"]), abs=1e-3)


UNEVEN = {
    "treatments": {"risk": [0.6, 0.3]},
    "design": [DESIGNS[1] | {"patients": 12}, {"name": "small", "rule": "block", "patients": 4}],
}


def test_a_trial_gains_nothing_by_being_small():
    run = run_of("enumerate", **UNEVEN)
    said, (_, small), doubts = read(run)
    assert "per 100 patients enrolled is 0 for “small”" in said
    assert "among those enrolled is -3.6 for “small”, which enrols 8 fewer patients" in said
    assert small["Regret per 100 patients"] == "15" and "-3.6" not in small.values()
    assert "horizon = 12 " in doubts["Trials of different sizes"]
    assert any("smaller trial has fewer" in line for line in legend(run, side_by_side(run)[0]))
    swept = run_of(patients=[8, 12], treatments=UNEVEN["treatments"])
    assert "Trials of different sizes" not in read(swept)[2]


def test_with_a_horizon_the_designs_are_compared_on_all_its_patients():
    def events(n):
        """With n on each arm; the rest of the 20 get the arm with fewer, or either in a tie."""
        chances = np.outer(*(stats.binom.pmf(range(n + 1), n, risk) for risk in (0.6, 0.3)))
        wrong = np.triu(chances, 1).sum() + chances.trace() / 2
        return 0.9 * n + (20 - 2 * n) * (0.3 + 0.3 * wrong)

    said, (_, small), doubts = read(run_of("enumerate", horizon=20, **UNEVEN))
    change = small["Change in events over the horizon from “equal”"]
    assert number(change) == pytest.approx(events(2) - events(6), rel=5e-4)
    assert said.index(f"all 20 patients of the horizon is {change}") < said.index("those enrolled")
    assert "Trials of different sizes" not in doubts


def test_the_change_over_the_horizon_has_its_paired_error(cli):
    keys = {"patients": 12, "horizon": 20, "replications": 2000, "seed": 1}
    cli("simulate", write(keys | UNEVEN), "--workers", 1, "--out", "out")
    run = read_run(Path("out"))
    (paired,) = (figure for _, _, figure in run.differences if figure.metric == "regret_total")
    assert read(run)[1][1]["Change in events over the horizon from “equal”"] == figure_text(
        paired, signed=True
    )


def test_the_files_target_is_the_level_in_a_finished_folder_too(cli):
    keys = {"patients": 12, "treatments": {"success": [0.4, 0.4]}, "design": DESIGNS[1]}
    keys["analysis"] = {"alpha": 0.05}

    def doubts(target):
        file = write(keys | {"plan": {"find": "critical", "type_i_error": target}})
        cli("exact", file, "--out", "out")
        return read(read_run(Path("out")))[2]

    assert "above the target 0.1: 0.13677" in doubts(0.1)["High type I error"]
    assert "High type I error" not in doubts(0.9)
    assert "is not used" in doubts("5%")["No target for the type I error"]


def test_a_one_sided_error_that_only_custom_lets_pass_is_a_caution():
    # Only 2 of 2 against 0 of 2 is past the bound, with probability 0.3² × 0.7² = 0.0441.
    stopping = {"looks": [4], "decision": {"when": "better", "above": 0.9, "then": "success"}}
    keys = {"patients": 4, "stopping": stopping, "analysis": None, "design": DESIGNS[1]}
    doubts = read(run_of("enumerate", treatments={"success": [0.3, 0.3]}, **keys))[2]
    assert "0.0441" in doubts["No target for the type I error"]
    assert "High type I error" not in doubts


def test_a_duration_is_shown_where_the_file_has_a_calendar():
    keys = {"treatments": {"success": [0.4, 0.7]}}
    run = run_of(accrual={"rate": 4}, **keys)
    assert read(run)[1][0]["Expected duration"] == "3"
    assert by_heading(side_by_side(run))[0]["duration"] == "3.0"
    assert "duration" in [measure.metric for measure in main_measures(Outline(run))]
    assert "duration" not in side_by_side(run_of(**keys))[0]


def test_designs_are_compared_at_the_first_setting_and_then_across_the_others():
    truths = {"success": [[0.4, 0.4], [0.4, 0.7]]}
    said, rows, _ = read(run_of(patients=[12, 8], treatments=truths))
    power = {(row["Design"], row["Patients"]): row["Power"] for row in rows}
    assert "With patients = 12 and success probability = 0.4/0.7:" in said
    assert f"is {power['urn', '12']} for “urn”, and {power['equal', '12']} for “equal”." in said
    most = max(("urn", "equal"), key=lambda d: abs(number(power[d, "8"]) - number(power[d, "12"])))
    moved = f"for “{most}” with patients = 8: from {power[most, '12']} to {power[most, '8']}."
    assert f"the power most {moved}" in said and "ranges" not in said


def test_stops_that_are_not_binding_are_a_caution():
    run = run_study(open_study(CONFIGS / "survival.toml", replications=20), RunOptions(Machines(1)))
    assert "not binding" in read(run)[2]["Stops that are not binding"]


def test_a_prior_gives_assurance_and_no_test_gives_neither():
    drawn = {"success": {"distribution": "beta"}}
    _, (row, _), _ = read(run_of(None, treatments=drawn, replications=50, seed=1))
    assert "Assurance" in row and not {"Power", "Type I error"} & row.keys()
    _, (row, _), doubts = read(run_of(treatments={"success": [0.4, 0.7]}, analysis=None))
    assert list(row) == [
        "Design",
        "Patients",
        "Expected failures",
        "Change in failures from “equal”",
    ]
    assert not NULL_DOUBTS & doubts.keys()


@pytest.mark.parametrize("command", ["simulate", "exact"])
def test_a_folder_of_version_1_claims_no_power(command, tmp_path):
    folder = shutil.copytree(CONFIGS.parent / "tests/format-1" / command, tmp_path / "old")
    said, rows, _ = read(read_run(folder))
    assert "Probability of rejecting" in rows[0] and "power" not in said.lower()


def test_the_starter_shows_type_one_error_beside_power(cli):
    out = cli("simulate", CONFIGS / "starter.toml", "--replications", "200", "--workers", "1").out
    assert re.search("power  type I error", out) and "\ncorrect guesses: " in out


def test_no_label_is_a_code_name_and_no_colour_repeats():
    scenarios = open_study(CONFIGS / "starter.toml").scenarios
    assert not [name for name in METRICS if "_" in metric_label(name, scenarios)]
    assert len({colour(index) for index in range(100)}) == 100


def test_a_plans_report_has_its_answer_and_goes_with_it(cli):
    keys = {"treatments": {"success": [0.2, 0.8]}, "analysis": {}, "design": DESIGNS[1]}
    file, page = write(keys), Path("out/report.html")
    row = cli("plan", file, "--out", "out", "--report").out.split("\nequal ")[1].split()
    plan, found = page.read_text("utf-8").split(">Cautions</h2>")[0].split(">Findings</h2>")
    assert f'<td class="n">{row[0]}</td>' in plan and f'<td class="n">{row[0]}</td>' in found
    wanted = wald_claims(0.2, 0.8, int(row[0]) // 2)[0] if int(row[0]) % 2 == 0 else float(row[2])
    assert float(re.search(r"he power is (0\.\d+)", found)[1]) == pytest.approx(wanted, abs=1e-4)
    assert "ptw exact planned.toml" in page.read_text("utf-8")
    cli("plan", file, "--out", "out", "--power", "0.5")
    assert not page.exists() and not list(Path("out").glob("figures/*"))
    cli("exact", "out/planned.toml", "--out", "run")
    assert "another folder" in cli("plan", file, "--out", "run", "--report", status=2).err
