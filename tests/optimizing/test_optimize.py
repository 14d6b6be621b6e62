"""`ptw optimize` finds the best design, and its figures are those of the file that it writes."""

import itertools
from pathlib import Path

import pytest
from commands import test_slow_runs
from results.test_results import contents
from scipy import stats
from support import ERRORS, write
from two_stage import power_and_size

import ptw

saves = test_slow_runs.saves
GRID = {"patients": [20, 24, 28], "look": [8, 12], "stop": [0.4, 0.7], "win": [0.95, 0.98]}
TWO_STAGE = {
    "patients": "$patients",
    "treatments": {"names": ["control", "new"]},
    "truth": [{"name": "alike", "success": [0.2, 0.2]}, {"name": "works", "success": [0.2, 0.7]}],
    "parameters": GRID,
    "design": {"rule": "block", "size": 2},
    "stopping": {
        "looks": ["$look"],
        "decision": [
            {"when": "better", "above": "$win", "then": "success"},
            {"when": "better", "below": "$stop", "then": "futility", "at": "interim"},
        ],
    },
    "optimize": {
        "minimize": "sample_size",
        "require": [
            {"metric": "false_rejection", "at_most": 0.06},
            {"metric": "rejection_better", "treatment": "new", "truth": "works", "at_least": 0.7},
        ],
    },
}
#: A z test with a known SD, whose power has a closed form.
Z_TEST = {
    "patients": "$patients",
    "seed": 1,
    "truth": [{"name": "alike", "mean": [0, 0]}, {"name": "works", "mean": [0, 1]}],
    "parameters": {"patients": {"from": 10, "to": 70, "step": 2}, "z": {"from": 1, "to": 3}},
    "design": {"rule": "block", "size": 2},
    "analysis": {"test": "wald", "known_sd": True, "alternative": "better", "critical": "$z"},
    "optimize": {
        "minimize": "sample_size",
        "trials": 200_000,
        "require": [
            {"metric": "false_rejection", "at_most": 0.05},
            {"metric": "rejection_better", "truth": "works", "at_least": 0.9},
        ],
    },
}


def by_plain_sums(values):
    (error, null_size), (power, size) = (power_and_size(*values, 0.2, new) for new in (0.2, 0.7))
    return (null_size + size) / 2, error, power


def with_goals(keys, **goals):
    return keys | {"optimize": keys["optimize"] | goals}


def test_the_exact_answer_and_its_ranking_are_those_of_plain_sums(cli):
    said = cli("optimize", write(TWO_STAGE), "--workers", 1, "--out", "out").out
    assert "All 24 candidates were computed" in said
    table = pytest.importorskip("pandas").read_csv("out/candidates.csv")
    expected = {values: by_plain_sums(values) for values in itertools.product(*GRID.values())}
    for row in table.to_dict("records"):
        size, error, power = expected[tuple(row[name] for name in GRID)]
        found = [row["objective"], row["false_rejection"], row["rejection_better.new"]]
        assert found == pytest.approx([size, error, power], abs=1e-9)
        assert row["meets"] == (error <= 0.06 and power >= 0.7)
    meeting = table[table.meets]
    assert 2 < len(meeting) < 20 and list(meeting["rank"]) == list(range(1, len(meeting) + 1))
    assert meeting.objective.is_monotonic_increasing

    assert "$" not in Path("out/optimized.toml").read_text("utf-8")
    again = ptw.exact("out/optimized.toml", workers=1)
    sizes = again[again.metric == "sample_size"]
    assert list(sizes.truth) == ["alike", "works"]
    assert sizes.estimate.mean() == pytest.approx(table.objective[0])


def test_a_simulated_answer_is_near_the_closed_form_and_confirmed_afresh():
    table = ptw.optimize(Z_TEST, workers=1)
    best = table.iloc[0]
    assert table.attrs["met"] and best.method == "confirmed"
    assert best.seed not in set(table.seed[1:])
    error = stats.norm.sf(best.z)
    power = stats.norm.sf(best.z - best.patients**0.5 / 2)
    assert error <= 0.05 and power >= 0.9
    assert 36 <= best.patients <= 38  # 34.3 would do with no margin for error
    assert abs(best.rejection_better - power) < ERRORS * best.rejection_better_mcse

    again = ptw.simulate(table.attrs["scenario"], workers=1).set_index(["truth", "metric"])
    assert again.estimate.loc[[("alike", "false_rejection")]].item() == best.false_rejection


def test_one_seed_gives_one_answer_on_any_workers_and_after_an_interruption(
    cli, saves, monkeypatch
):
    monkeypatch.setattr("ptw.commands.optimizing._SLOW_RUN", 1e-9)
    monkeypatch.setattr("ptw.parallel.tasks.Machines.start_seconds", 0)
    keys = Z_TEST | {"parameters": {"patients": [30, 40, 50], "z": 1.8}}
    command = ("optimize", write(keys), "--trials", 20_000, "--out")
    cli(*command, "one", "--workers", 1)
    whole = saves.count
    cli(*command, "two", "--workers", 2)
    saves.count = 0
    saves.last = whole // 2
    cli(*command, "resumed", "--workers", 1, status=130)
    assert "Going on" in cli(*command, "resumed", "--workers", 1).err
    assert saves.count == whole
    assert contents("one") == contents("two") == contents("resumed")


@pytest.mark.parametrize("keys", [TWO_STAGE, Z_TEST], ids=["exact", "simulated"])
def test_if_nothing_meets_the_constraints_the_miss_is_said(cli, keys):
    power = {"metric": "rejection_better", "truth": "works", "at_least": 0.99}
    keys = with_goals(keys, require=[keys["optimize"]["require"][0], power])
    keys["parameters"] = keys["parameters"] | {"patients": [14, 16]}
    said = " ".join(
        cli("optimize", write(keys), "--minutes", 0.0005, "--out", "out", status=1).out.split()
    )
    assert "NOT MET" in said and "under “works”, and must be at least 0.99. It misses by" in said
    assert "does NOT meet" in Path("out/optimized.toml").read_text("utf-8")


def test_each_design_gets_its_own_answer_beside_one_that_is_given(cli, monkeypatch):
    fixed = {"name": "given", "rule": "block", "patients": 30, "stopping": False}
    fixed["analysis"] = {"test": "fisher", "alternative": "better"}
    urn = {"name": "urn", "rule": "$rule", "burn_in": "$look"}
    keys = TWO_STAGE | {"design": [fixed, {"name": "blocks", "rule": "block"}, urn]}
    keys["parameters"] = GRID | {
        "patients": [14, 22],
        "stop": 0.4,
        "win": 0.95,
        "rule": ["rpw", "complete"],
    }
    monkeypatch.setattr("ptw.reports.study._pictures", lambda outline: [])  # they are slow
    cli("optimize", write(keys), "--workers", 1, "--out", "out", "--report", status=None)
    table = pytest.importorskip("pandas").read_csv("out/candidates.csv")
    assert dict(table.design.value_counts()) == {"given": 1, "blocks": 4, "urn": 8}
    again = ptw.exact("out/optimized.toml", workers=1)
    sizes = again[again.metric == "sample_size"].groupby("design").estimate.mean()
    assert dict(sizes) == pytest.approx(
        dict(zip(table.design[:3], table.objective[:3], strict=True))
    )
    page = Path("out/report.html").read_text("utf-8")
    assert "as given" in page and "what each constraint costs" in page and "At an end" in page


def test_candidates_that_the_file_refuses_are_counted_and_whole_numbers_are_found():
    parameters = {"patients": {"from": 20, "to": 23}, "look": [8, 22], "stop": 0.4, "win": 0.95}
    keys = with_goals(TWO_STAGE, require=[]) | {"parameters": parameters}
    table = ptw.optimize(keys, workers=1)
    assert set(table.patients) == {20, 21, 22, 23}
    assert len(table) < 8 and f"{8 - len(table)} candidates could not be run" in str(table.attrs)


def test_a_stop_that_is_not_binding_is_left_out_of_the_type_i_error():
    success, futility = TWO_STAGE["stopping"]["decision"]
    stopping = {"looks": ["$look"], "decision": [success, futility | {"binding": False}]}
    parameters = {"patients": 24, "look": 12, "stop": [0.4, 0.7], "win": 0.95}
    table = ptw.optimize(TWO_STAGE | {"stopping": stopping, "parameters": parameters}, workers=1)
    never_stopping, _ = power_and_size(24, 12, 0, 0.95, 0.2, 0.2)
    assert list(table.false_rejection) == pytest.approx([never_stopping] * 2)
    assert table.objective[0] != table.objective[1]


def test_a_parameter_of_the_truth_is_swept_and_never_chosen():
    truths = [TWO_STAGE["truth"][0], {"name": "works", "success": [0.2, "$new"]}]
    parameters = {"patients": [24, 28], "look": 12, "stop": 0.4, "win": 0.95, "new": [0.6, 0.9]}
    table = ptw.optimize(TWO_STAGE | {"truth": truths, "parameters": parameters}, workers=1)
    assert len(table) == 2 and set(table["rejection_better.new_truth"]) == {"works, new 0.6"}
    assert table.attrs["scenario"]["parameters"] == {"new": [0.6, 0.9]}


def test_explain_describes_the_search_and_a_design_within_it(cli):
    said = " ".join(cli("explain", write(Z_TEST)).out.split())
    assert "Seek the lowest sample_size" in said and "over patients (10 to 70)" in said
    assert "here at patients = 40, z = 2." in said and "40 in each trial" in said


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({k: v for k, v in TWO_STAGE.items() if k != "optimize"}, "optimize: missing"),
        (with_goals(TWO_STAGE, maximize="regret"), "keep one"),
        (with_goals(TWO_STAGE, minimize="sample_sise"), "did you mean 'sample_size'"),
        (with_goals(TWO_STAGE, minimize="regret_total"), "has no regret_total"),
        (with_goals(TWO_STAGE, minimize="allocation"), "optimize.treatment: missing"),
        (with_goals(TWO_STAGE, treatment="new"), "is of the whole trial"),
        (with_goals(TWO_STAGE, over=["work"]), "optimize.over: .* did you mean 'works'"),
        (with_goals(TWO_STAGE, require=[{"metric": "regret"}]), "require.1.at_most: missing"),
        (with_goals(TWO_STAGE, require={"metric": "rejection", "at_least": 80}), "write 0.8"),
        (with_goals(TWO_STAGE, trials=5000), "the search is exact"),
        (with_goals(TWO_STAGE, minutes=0), "optimize.minutes"),
        (TWO_STAGE | {"design": {"rule": "block", "burn_in": [0, 2]}}, "burn_in: is a list"),
        (TWO_STAGE | {"parameters": {k: v[0] for k, v in GRID.items()}}, "no design has one"),
        (TWO_STAGE | {"parameters": GRID | {"win": [2, 3]}}, "above"),
        (TWO_STAGE | {"truth": [{"name": "works", "success": [0.2, "$win"]}]}, "sets both"),
        (
            TWO_STAGE | {"horizon": "$patients", "design": [{"rule": "block"}, {"rule": "rpw"}]},
            "horizon: is one for all the designs",
        ),
    ],
)
def test_what_cannot_be_searched_is_refused_and_nothing_is_written(cli, keys, message):
    with pytest.raises(ptw.InputError, match=message):
        ptw.optimize(keys, out="out", workers=1)
    assert not Path("out").exists()
